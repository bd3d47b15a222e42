"""Co-kriging with a given model: against gstat, against the formulas, and with other features."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xinterp as xi
from tests.notices import warns

# From gstat 2.1, for the samples and the model below: estimates, then variances.
GSTAT = {
    "all": (
        [5.30760199396, 4.97898763119, 4.92079568311, 4.95767564773, 6.72251983681],
        [0.769742334343, 0.692722309753, 0.642758245823, 0.478821525108, 0],
    ),
    "trend": (
        [5.42645078603, 4.92349679259, 4.91188153046, 5.08823769929, 6.72251983681],
        [0.812147208331, 0.693571265028, 0.711795798327, 0.498988831009, 0],
    ),
    "block": (
        [5.30523375541, 4.98097917873, 4.92532561361, 4.99887680752, 6.5838986214],
        [0.507401820663, 0.437249553393, 0.379210882001, 0.27565086747, 0.110040264606],
    ),
    "loo": (
        [6.10739244063, 6.70084035364, 4.13297871731, 6.33311046684, 6.03386606778],
        [0.50783158355, 0.51452940504, 0.763494947196, 0.532712585178, 0.819863409398],
    ),
    "nearest": (
        [5.32422493087, 4.96175378129, 5.02394958171, 5.03986719534, 6.72251983681],
        [0.72102503998, 0.699959382181, 0.58617000018, 0.47100142076, 0],
    ),
}
UNITS = np.outer([1, 300, 0.01], [1, 300, 0.01])
NUGGET = UNITS * [[0.1, 0.05, 0], [0.05, 0.2, 0.02], [0, 0.02, 0.1]]
LONG = UNITS * [[1, 0.7, 0.4], [0.7, 1, 0.1], [0.4, 0.1, 0.8]]
SHORT = UNITS * [[0.3, -0.1, 0.2], [-0.1, 0.5, 0], [0.2, 0, 0.4]]
BOTH = ["estimate", "variance"]


def model_with(ratio=1.0, **ranges):
    long = xi.Variogram("spherical", psill=1, range=60, **ranges)
    short = xi.Variogram("exponential", psill=1, range=25, azimuth=30, ratio=ratio, **ranges)
    return xi.Coregionalization(["a", "b", "c"], [(long, LONG), (short, SHORT)], NUGGET)


def points(name, x, y, values):
    return xi.as_points({"x": x, "y": y, name: values})[name]


def survey():
    """The first ten samples of b lie on those of a. No sample of c does."""
    i, j, k = np.arange(24), np.arange(40), np.arange(15)
    x, y = i * 37 % 101, (i * i * 11 + 5 * i) % 97
    a = points("a", x, y, 5 + np.sin(x / 17) + np.cos(y / 23) + i % 5 / 7)
    x = np.append(x[:10], (j * 53 % 103 + 0.31)[10:])
    y = np.append(y[:10], ((j * j * 7 + 3 * j) % 89 + 0.17)[10:])
    b = points("b", x, y, 900 + 300 * np.sin(x / 17) + 2 * y + j % 3 * 40)
    x, y = k * 29 % 99 + 0.55, k * 41 % 93 + 0.77
    return a, b, points("c", x, y, 0.01 * (np.cos(y / 23) + k % 4 / 5))


A, B, C = survey()
MODEL = model_with()
METHOD = xi.Kriging(variogram=MODEL)
TARGETS = xi.as_points(
    {axis: [*own, B[axis].values[19], A[axis].values[3]]
     for axis, own in {"x": [12.3, 55.1, 90.7], "y": [70.9, 40.2, 8.4]}.items()}
)  # fmt: skip
GRID = xi.Grid.from_bounds((0, 0, 100, 100), 10)


def mapped(method=METHOD, a=A, secondary=(B, C), target=TARGETS, output=BOTH, **options):
    found = xi.interpolate(a, target, method, secondary=list(secondary), output=output, **options)
    return np.array(list(found.data_vars.values()))


def places_of(*variables):
    return np.vstack([np.column_stack([each["x"], each["y"]]) for each in variables])


def by_formula(variables, targets, drift=None, errors=0.0, exact=True):
    """`drift` is a covariate at the first variable's samples, and at the targets."""
    places, which = places_of(*variables), np.repeat(range(3), list(map(len, variables)))

    def covariances(others, kinds, nugget):
        h, entry = cdist(places, others), np.ix_(which, kinds)
        r = np.minimum(h / 60, 1)
        spherical = 1 - 1.5 * r + 0.5 * r**3
        return LONG[entry] * spherical + SHORT[entry] * np.exp(-h / 25) + nugget[entry] * (h == 0)

    targets = places_of(targets)
    design, wanted = np.eye(3)[which], np.eye(3)[[0] * len(targets)]
    if drift:
        design = np.column_stack([design, np.append(drift[0], np.zeros((which > 0).sum()))])
        wanted = np.column_stack([wanted, drift[1]])
    matrix = covariances(places, which, NUGGET) + np.diag(errors * (which == 0))
    matrix = np.block([[matrix, design], [design.T, np.zeros([design.shape[1]] * 2)]])
    right = np.vstack([covariances(targets, [0] * len(targets), NUGGET * exact), wanted.T])
    weights = np.linalg.solve(matrix, right)
    sill = (LONG + SHORT + NUGGET * exact)[0, 0]
    values = np.concatenate(variables)
    return np.array([values @ weights[: len(values)], sill - (weights * right).sum(axis=0)])


@pytest.mark.parametrize(
    ("case", "options"),
    [("all", {}), ("trend", {"trend": 1}), ("block", {"block": (10, 6)})],
)
def test_equals_gstat(case, options):
    found = mapped(xi.Kriging(variogram=model_with(0.5), **options))
    assert_allclose(found, GSTAT[case], atol=1e-8, rtol=0)


def test_neighbors_count_for_each_variable_as_in_gstat():
    found = mapped(xi.Kriging(variogram=MODEL, neighbors=7))
    assert_allclose(found, GSTAT["nearest"], atol=1e-8, rtol=0)


def test_validation_holds_out_the_mapped_variable_alone_as_in_gstat():
    found = xi.cross_validate(A, xi.Kriging(variogram=model_with(0.5)), secondary=[B, C]).points
    assert_allclose([found[name][:5] for name in BOTH], GSTAT["loo"], atol=1e-8, rtol=0)
    assert found.attrs["held_out"] == "a alone"


def test_among_very_many_secondary_samples_validation_is_close_to_the_formulas():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 1100))
    b = points("b", x, y, 900 + 300 * np.sin(x / 17) + 2 * y)
    found = xi.cross_validate(A, METHOD, secondary=[b, C]).points
    for at in 0, 7:
        mean, variance = by_formula([A.drop_isel(point=at), b, C], A[[at]])[:, 0]
        assert abs(found["estimate"][at] - mean) < 0.3 * np.sqrt(variance)
        assert variance <= found["variance"][at] < 1.1 * variance


def test_folds_keep_every_secondary_sample():
    labels = np.arange(len(A)) % 3
    found = xi.cross_validate(A, METHOD, secondary=[B, C], folds=labels).points
    expected = by_formula([A[labels != 1], B, C], A[labels == 1])
    assert_allclose([found[name][labels == 1] for name in BOTH], expected)


@pytest.mark.parametrize("cell", [(31.0, 47.0), (float(B.x[19]), float(B.y[19]))])
def test_like_map_leaves_each_variable_as_far_as_it_is_from_the_target(cell):
    target = xi.as_points({"x": [cell[0]], "y": [cell[1]]})
    found = xi.cross_validate(A, METHOD, secondary=[B, C], folds="like_map", target=target).points
    kept = []
    for own in A, B, C:
        gap = cdist([cell], places_of(own)).min()
        kept.append(own[cdist(places_of(found), places_of(own))[0] > (gap or -1)])
    assert_allclose([found[name] for name in BOTH], by_formula(kept, found))
    assert "b, c as far as the targets lack it" in found.attrs["held_out"]


def test_like_map_finds_no_help_in_a_variable_that_the_cells_lack():
    twin = (300 * A).rename("b")
    shape = xi.Variogram("spherical", psill=1, range=60)
    sills = UNITS[:2, :2] * [[1, 0.99], [0.99, 1]]
    method = xi.Kriging(variogram=xi.Coregionalization(["a", "b"], [(shape, sills)]))
    beside, as_cells = (
        xi.cross_validate(A, method, secondary=twin, folds=folds).scores["rmse"]
        for folds in ("loo", "like_map")
    )
    alone = xi.cross_validate(A, xi.Kriging(variogram=shape), folds="like_map").scores["rmse"]
    assert beside < 0.1 * alone
    assert as_cells == pytest.approx(alone)


def test_the_order_of_names_and_of_variables_makes_no_difference():
    order = np.ix_([2, 0, 1], [2, 0, 1])
    structures = [(shape, np.array(sills)[order]) for shape, sills in MODEL.structures]
    turned = xi.Coregionalization(["c", "a", "b"], structures, NUGGET[order])
    found = mapped(xi.Kriging(variogram=turned), secondary=(C, B[::-1]))
    assert_allclose(found, by_formula([A, B, C], TARGETS), atol=1e-10)


def test_any_of_the_models_variables_can_be_mapped():
    found = mapped(a=B, secondary=(A, C), target=B[:3])
    assert_allclose(found, [B[:3], np.zeros(3)], atol=1e-6)


def test_covariates_errors_and_a_noisy_nugget_follow_the_formulas():
    own, there = np.cos(A.x.values / 9), np.cos(TARGETS.x.values / 9)
    found = mapped(
        xi.Kriging(variogram=MODEL, exact=False),
        A.assign_coords(d=("point", own)),
        target=TARGETS.assign_coords(d=("point", there)),
        covariates=["d"],
        errors=np.full(len(A), 0.3),
    )
    assert_allclose(found, by_formula([A, B, C], TARGETS, (own, there), 0.09, exact=False))


@pytest.mark.may_warn("far_targets", "overshoot")
def test_the_coefficients_are_those_of_the_mapped_variable():
    method = xi.Kriging(variogram=MODEL, trend=1)
    found = xi.fit(A, method, secondary=[B, C]).coefficients["estimate"]
    assert list(found["term"].values) == ["intercept", "x", "y"]
    far = xi.as_points({"x": [5e3, -4e3], "y": [1e3, 7e3]})
    expected = found.values @ [[1, 1], far.x, far.y]
    assert_allclose(mapped(method, target=far)[0], expected)


def test_a_transform_applies_to_the_mapped_variable_alone():
    method = xi.Kriging(variogram=MODEL, transform="log")
    found = mapped(method, np.exp(A), output=["q50"])
    assert_allclose(np.log(found[0]), by_formula([A, B, C], TARGETS)[0])


@pytest.mark.may_warn("far_targets")
def test_a_known_mean_is_the_map_far_from_the_samples():
    far = xi.as_points({"x": [1e4], "y": [1e4]})
    found = mapped(xi.Kriging(variogram=MODEL, mean=3.0), target=far)
    assert_allclose(found[:, 0], [3.0, MODEL.sill[0][0]])


def as_series(own, count=3):
    days = pd.date_range("2020-01-01", periods=count)
    wobble = [1 + 0.05 * np.sin(np.arange(len(own)) * day) for day in range(count)]
    return own * xr.DataArray(wobble, {"time": days}, ("time", "point"))


def test_each_step_of_a_series_is_as_if_alone():
    a, b = (as_series(own).rename(own.name).transpose("time", ...) for own in (A, B))
    a[1, :4], b[0, 5:9], b[2] = np.nan, np.nan, np.nan
    found = mapped(a=a, secondary=(b, C), output=[*BOTH, "flags"])
    for day in 0, 1:
        own = [each[day].dropna("point") for each in (a, b)]
        assert_allclose(found[:2, day], by_formula([*own, C], TARGETS), atol=1e-9)
    # One sample alone says nothing, since its mean is not known.
    assert_allclose(found[:2, 2], by_formula([a[2], B[:1], C], TARGETS), atol=1e-9)
    assert not found[2].any()


def test_across_time_a_day_with_only_secondary_samples_follows_them():
    a, b, c = (as_series(own).rename(own.name).transpose("time", ...) for own in (A, B, C))
    a[1] = np.nan
    method = xi.Kriging(variogram=model_with(time_range="1D"), across_time=True)
    raised = b + 300 * (b.time == b.time[1])
    usual, higher = (mapped(method, a, (own.rename("b"), c))[0, 1] for own in (b, raised))
    assert (higher > usual + 0.2).all()


@pytest.mark.may_warn("far_targets")  # the second level lies below every sample
def test_in_depth_with_one_level_it_is_the_flat_map():
    def at_depth(own):
        return xi.as_points(
            own.assign_coords(depth=("point", [2.0] * len(own.x))), vertical="depth"
        )

    a, b, c = (at_depth(own)[own.name] for own in (A, B, C))
    method = xi.Kriging(variogram=model_with(vertical_range=3))
    found = mapped(method, a, (b, c), GRID, levels=[2.0, 4.0])
    assert_allclose(found[:, 0], mapped(target=GRID), atol=1e-9)
    assert (found[1, 1] > found[1, 0]).all()


def test_chunks_a_pickle_and_the_json_give_the_same_map():
    fitted = xi.fit(A, METHOD, secondary=[B, C])
    whole = fitted.predict(GRID).values
    assert_allclose(pickle.loads(pickle.dumps(fitted)).predict(GRID, chunks=3), whole, atol=1e-12)
    again = xi.method_from_json(fitted.method.to_json())
    assert again.variogram == MODEL
    assert np.array_equal(xi.interpolate(A, GRID, again, secondary=[C, B]), whole)


def test_realizations_have_the_estimate_and_the_variance_of_the_map():
    drawn = xi.simulate(A, TARGETS, METHOD, secondary=[B, C], realizations=500).values
    mean, variance = mapped()
    assert (np.abs(drawn.mean(axis=0) - mean) <= 4 * np.sqrt(variance / 500) + 1e-6).all()
    assert_allclose(drawn.var(axis=0), variance, rtol=0.2, atol=1e-9)


def test_a_bound_in_a_secondary_variable_is_not_taken_for_its_limit():
    raised = B.copy(data=np.where(np.arange(len(B)) == 19, 5000.0, B))
    marks = -(np.arange(len(B)) == 19).astype(np.int8)
    attrs = {"xinterp_censored": 1}
    bounded = raised.assign_coords(b_censored=("point", marks, attrs))
    without = mapped(secondary=(B.drop_isel(point=19), C))[0]
    assert_allclose(mapped(secondary=(bounded, C))[0], without, atol=0.1)


def test_sills_on_another_scale_are_noticed():
    with warns("sills_mismatch", match="variance of c"):
        xi.fit(A, METHOD, secondary=[B, 1000 * C])


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (METHOD, {"secondary": None}, "rests on b, c too"),
        (METHOD, {"secondary": B}, "rests on c too"),
        (METHOD, {"secondary": [B, C, C.rename("d")]}, "would ignore the secondary d"),
        (xi.Kriging(variogram=MODEL.structures[0][0]), {}, "Give a Coregionalization"),
        (xi.Kriging(variogram="linear"), {}, "has no sill"),
        (xi.Kriging(pooled=False), {}, "pooled"),
        (xi.Kriging(stripes="remove"), {}, "stripes"),
        (xi.IDW(), {}, "would ignore the secondary"),
    ],
)
def test_what_would_be_ignored_is_refused(method, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.fit(A, method, **{"secondary": [B, C]} | options)


def test_a_model_that_does_not_name_the_mapped_variable_is_refused():
    with pytest.raises(xi.XinterpError, match="does not name gold"):
        xi.fit(A.rename("gold"), METHOD, secondary=[B, C])
