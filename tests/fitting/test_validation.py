"""Folds, scores and selection."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats

import xinterp as xi
from tests.notices import warns
from tests.oracles import layout, samples_at, xy_of
from xinterp.models.distribution import Normal
from xinterp.models.transformed import BackTransformed
from xinterp.models.transforms import TRANSFORMS
from xinterp.samples import subsets

SAMPLES = samples_at(layout("uniform", 80, 0)) + 3
KRIGING = xi.Kriging(variogram=xi.Variogram("spherical", psill=0.3, range=50, nugget=0.04))


def test_scores_follow_their_definitions():
    result = xi.cross_validate(SAMPLES, KRIGING)
    o, e, v = (result.points[name].values for name in ("observed", "estimate", "variance"))
    r = stats.pearsonr(o, e)
    d = 1 - ((o - e) ** 2).sum() / ((abs(e - o.mean()) + abs(o - o.mean())) ** 2).sum()
    expected = {
        "r2": r.statistic**2,
        "p_value": r.pvalue,
        "rmse": np.sqrt(((o - e) ** 2).mean()),
        "mae": abs(o - e).mean(),
        "bias": (e - o).mean(),
        "mape": 100 * abs((o - e) / o).mean(),
        "d": d,
        "c": r.statistic * d,
        "msse": ((o - e) ** 2 / v).mean(),
        "coverage90": (abs(o - e) <= stats.norm.ppf(0.95) * np.sqrt(v)).mean(),
        "n": 80,
        "missing": 0,
    }
    assert_allclose(o, SAMPLES)
    assert_allclose([result.scores[name] for name in expected], list(expected.values()), rtol=1e-9)
    assert np.isnan(xi.cross_validate(SAMPLES - SAMPLES[0].item(), xi.IDW()).scores["mape"])
    assert "crps" not in xi.cross_validate(SAMPLES, xi.IDW()).scores


@pytest.mark.parametrize(
    ("transform", "forward"), [(None, float), ("log", np.log), ("sqrt", np.sqrt)]
)
def test_crps_is_its_integral(transform, forward):
    def squared_gap(value):
        return (stats.norm.cdf(forward(value), 1.6, 0.3) - (value >= 3)) ** 2

    expected = integrate.quad(squared_gap, 1e-9, 60, points=[3], limit=200)[0]
    scores = Normal(np.array([[1.6]]), np.array([[0.09]]))
    values = BackTransformed(scores, TRANSFORMS[transform]()) if transform else scores
    found = values.crps(np.array([[3.0]]))
    assert_allclose(found, expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("method", "refit"),
    [(KRIGING, False), (xi.IDW(), False), (xi.Kriging(variogram="gaussian"), True)],
    ids=str,
)
def test_each_fold_is_estimated_from_the_others(method, refit):
    labels = np.array(list("abc"))[np.arange(80) % 3]
    found = xi.cross_validate(SAMPLES, method, folds=labels, refit=refit).points["estimate"]
    for fold in "abc":
        expected = xi.interpolate(SAMPLES[labels != fold], SAMPLES[labels == fold], method)
        assert_allclose(found[labels == fold], expected, atol=1e-10)
    by_name = xi.cross_validate(
        SAMPLES.assign_coords(site=("point", labels)), method, folds="site", refit=refit
    )
    assert_allclose(by_name.points["estimate"], found)


@pytest.mark.parametrize("folds", [5, "blocks", ("blocks", 30)])
def test_folds_do_not_depend_on_row_order(folds):
    forward = xi.cross_validate(SAMPLES, xi.IDW(), folds=folds)
    backward = xi.cross_validate(SAMPLES[::-1], xi.IDW(), folds=folds)
    assert_allclose(forward.points["estimate"], backward.points["estimate"][::-1])
    if folds != 5:
        assert forward.scores["rmse"] > 1.1 * xi.cross_validate(SAMPLES, xi.IDW()).scores["rmse"]


@pytest.mark.parametrize("folds", [1, 81, "lo", [0, 1], np.zeros(80), ("blocks", 0), True])
def test_bad_folds(folds):
    with pytest.raises(xi.XinterpError, match="fold|block"):
        xi.cross_validate(SAMPLES, xi.IDW(), folds=folds)


def test_partial_scores_are_reported_and_ranked_on_the_same_points():
    with warns("unscored_samples", match="no estimate for"):
        partial = xi.cross_validate(SAMPLES, xi.ProjectedNeighbor())
    inside = ~np.isnan(partial.points["estimate"].values)
    assert partial.scores["missing"] == (~inside).sum() > 0
    choice = xi.select(SAMPLES, [xi.ProjectedNeighbor(), xi.IDW()])
    errors = (xi.cross_validate(SAMPLES, xi.IDW()).points["estimate"] - SAMPLES).values[inside]
    assert set(choice.table["n"]) == {inside.sum()}
    assert_allclose(
        choice.table.set_index("method")["rmse"][repr(xi.IDW())], np.sqrt((errors**2).mean())
    )
    assert any(f"{inside.sum()} of 80" in note for note in choice.notes)


@pytest.mark.parametrize(
    ("metric", "ascending"), [("rmse", True), ("mae", True), ("d", False), ("c", False)]
)
def test_given_candidates_are_ranked_by_the_metric(metric, ascending):
    choice = xi.select(
        SAMPLES, [xi.Nearest(), KRIGING, xi.IDW(), xi.MovingAverage()], metric=metric
    )
    scores = choice.table[metric].dropna().tolist()
    assert len(scores) >= 4 and scores == sorted(scores, reverse=not ascending)
    assert choice.best == choice.table["candidate"][0] and isinstance(choice.best, xi.Kriging)
    baseline = choice.table.iloc[-1]
    assert "mean" in baseline["method"]
    assert_allclose(baseline["rmse"], SAMPLES.std() * 80 / 79)


def test_the_baseline_does_not_win_by_its_negative_correlation():
    assert "mean" in xi.select(SAMPLES, [xi.IDW(), KRIGING], metric="r2").table["method"].iloc[-1]


def test_a_failing_candidate_is_listed_with_its_reason():
    choice = xi.select(SAMPLES - 3, [xi.Kriging(transform="log"), xi.IDW()])
    assert choice.best == xi.IDW()
    assert "log transform" in choice.table["error"].iloc[-1]
    with pytest.raises(xi.XinterpError, match="Every candidate failed.*log"):
        xi.select(SAMPLES - 3, [xi.Kriging(transform="log")])


def test_close_leaders_are_pointed_out():
    close = xi.select(
        SAMPLES,
        [
            xi.IDW(power=2.5, neighbors=8),
            xi.IDW(power=2.5001, neighbors=8),
            KRIGING,
            xi.Kriging(variogram=KRIGING.variogram, neighbors=40),
        ],
    )
    assert any("within noise" in note for note in close.notes)
    assert not xi.select(SAMPLES, [KRIGING, xi.TrendSurface()]).notes


@pytest.mark.parametrize("folds", ["loo", 4])
def test_the_exhaustive_searchs_running_sums_are_inverse_distance(folds):
    table = xi.select(SAMPLES[:30], "exhaustive", folds=folds).table
    weighted = table[table["method"].str.startswith("IDW")]
    assert len(weighted) == 6 * 29
    for _, row in weighted[::17].iterrows():
        assert_allclose(
            xi.cross_validate(SAMPLES[:30], row["candidate"], folds=folds).scores["rmse"],
            row["rmse"],
        )


@pytest.mark.may_warn("runaway_range")
def test_auto_is_the_best_of_select_and_respects_what_is_asked(meuse):
    grid = xi.Grid.around(meuse, 200)
    choice = xi.select(meuse["zinc"])
    assert xi.interpolate(meuse["zinc"], grid).attrs["xinterp_method"] == choice.best.to_json()
    assert (choice.table["missing"] == 0).all()
    carried = meuse.set_coords("dist")["zinc"]
    with_covariate = xi.select(carried, covariates="dist")
    assert '"covariates": ["dist"]' in with_covariate.best.to_json()
    assert with_covariate.table["rmse"][0] < choice.table["rmse"][0]
    x, y = xy_of(SAMPLES).T
    assert (
        xi.interpolate({"x": x, "y": y, "z": np.sign(x - 50)}, SAMPLES, output="stderr")
        .notnull()
        .all()
    )


def test_auto_stays_near_the_data_in_the_empty_corners(meuse):
    for name in "zinc", "copper", "lead", "cadmium":
        result = xi.interpolate(meuse[name], xi.Grid.around(meuse, 50))
        assert result.min() >= 0 and result.max() < 1.5 * meuse[name].max()


def test_many_samples_are_scored_on_patches(monkeypatch):
    monkeypatch.setattr(subsets, "STAND_IN_SITES", 5000)
    samples = samples_at(layout("uniform", 30_000, 1))
    choice = xi.select(samples, [xi.IDW(), xi.Nearest()])
    assert choice.table["n"][0] < 10_000
    assert_allclose(
        choice.table["rmse"][0], xi.cross_validate(samples, xi.IDW()).scores["rmse"], rtol=0.05
    )


def test_a_series_is_validated_step_by_step():
    series = xr.concat([SAMPLES, 2 * SAMPLES.where(SAMPLES.x > 20), *[SAMPLES] * 28], "time")
    found = xi.cross_validate(series, KRIGING).points["estimate"]
    alone = xi.cross_validate(series[1].dropna("point"), KRIGING).points["estimate"]
    assert_allclose(found[1].dropna("point"), alone)
    assert xi.select(series, [KRIGING, xi.IDW()]).validation.points.sizes == {
        "time": 24,
        "point": 80,
    }


def test_select_takes_one_variable(meuse):
    with pytest.raises(xi.XinterpError, match="one variable.*zinc"):
        xi.select(meuse)
    with pytest.raises(xi.XinterpError, match="nothing to refit"):
        xi.cross_validate(meuse["zinc"], xi.IDW(), refit=True)
