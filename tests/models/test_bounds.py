"""Values that are known only by a bound."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

import xinterp as xi
from tests.notices import warns
from xinterp.models.bounds import bounded, propagation
from xinterp.models.transforms.ranks import shares_of

MODEL = xi.Variogram("exponential", psill=0.9, range=25, nugget=0.1)
GIVEN = xi.Kriging(variogram=MODEL)
CELLS = np.random.default_rng(9).uniform(0, 100, (40, 2))
MOMENTS = ["estimate", "stderr"]


def at(xy, **more):
    return {"x": xy[:, 0], "y": xy[:, 1], **more}


def samples(xy, values, **more):
    return xi.as_points(at(xy, z=values, **more)).set_coords(list(more))["z"]


def covariances(first, second, model=MODEL):
    return model.sill - model(cdist(first, second))


def field(count, seed=0, model=MODEL, xy=None):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 100, (count, 2)) if xy is None else xy
    return xy, np.linalg.cholesky(covariances(xy, xy, model)) @ random.normal(size=len(xy))


def below(values, share):
    """The values as a laboratory gives them, and their marks."""
    limit = np.quantile(values, share)
    return np.maximum(values, limit), -1 * (values < limit)


def gibbs(joint, values, sides):
    """The mean and deviation of the entries of `joint` after the samples, from 200 chains.

    They move along the eigenvectors, since close samples would hardly move one at a time.
    """
    count, hidden, random = len(values), sides != 0, np.random.default_rng(0)
    precision = np.linalg.inv(joint[:count, :count])
    weights = precision @ joint[:count, count:]
    left = joint.diagonal()[count:] - (weights * joint[:count, count:]).sum(axis=0)
    given = np.linalg.inv(precision[np.ix_(hidden, hidden)])
    centre = -given @ precision[np.ix_(hidden, ~hidden)] @ values[~hidden]
    sizes, axes = np.linalg.eigh(given)
    axes, limits, signs = axes * np.sqrt(sizes), values[hidden], sides[hidden]
    chains = np.tile(limits + 0.01 * signs, (200, 1))
    scores, drawn = np.linalg.solve(axes, (chains - centre).T), []
    for _ in range(220):
        for axis, own in zip(axes.T, scores, strict=True):
            ends = own[:, None] + (limits - chains) / axis
            low = ends[:, axis * signs > 0].max(axis=1, initial=-8)
            high = ends[:, axis * signs < 0].min(axis=1, initial=8)
            new = ndtri(ndtr(low) + random.random(200) * (ndtr(high) - ndtr(low))).clip(low, high)
            chains += np.outer(new - own, axis)
            own[:] = new
        drawn.append(chains @ weights[hidden] + values[~hidden] @ weights[~hidden])
    drawn = np.vstack(drawn[40:])
    return drawn.mean(axis=0), np.sqrt(drawn.var(axis=0) + left)


def off_gibbs(xy, values, sides, method=GIVEN, errors=0.0, slope=False, cells=CELLS):
    """The largest misses of the mean and the deviation, in deviations of the target."""
    both = np.vstack([xy, cells])
    wave = np.sin(both[:, 0] / 9)
    joint = covariances(both, both, method.variogram) + 1e4 * (method.mean is None)
    joint += 1e4 * slope * np.outer(wave, wave) + np.diag(
        errors**2 * (np.arange(len(both)) < len(xy))
    )
    mean, deviation = gibbs(joint, values, sides)
    found = xi.interpolate(
        samples(xy, values, c=wave[: len(xy)]),
        xi.as_points(at(cells, c=wave[len(xy) :])),
        method,
        output=MOMENTS,
        censored=sides,
        errors=errors or None,
        covariates=["c"] * slope,
    )
    misses = found["z"].values - mean, found["z_stderr"].values - deviation
    return np.abs(misses / deviation).max(axis=1)


@pytest.mark.may_warn("negative_map")
@pytest.mark.parametrize("share", [0.3, 0.6, 0.85])
def test_means_and_deviations_are_those_of_a_gibbs_run(share):
    xy, z = field(30)
    assert off_gibbs(xy, *below(z, share)).max() < 0.05


def test_so_they_are_with_both_sides_errors_and_a_covariate():
    xy, z = field(30, 1)
    z, random = z + np.sin(xy[:, 0] / 9), np.random.default_rng(0)
    low, high = np.quantile(z, 0.3) + random.choice([0, 0, 0, 1], 30), np.quantile(z, 0.9)
    sides = np.where(z < low, -1, 1 * (z > high))
    values = np.where(sides < 0, low, np.minimum(z, high))
    assert off_gibbs(xy, values, sides, errors=0.3, slope=True).max() < 0.05


@pytest.mark.may_warn("negative_map")
def test_and_with_bounds_alone_around_a_known_mean():
    xy, _ = field(25)
    assert off_gibbs(xy, np.zeros(25), np.full(25, -1), replace(GIVEN, mean=0.0)).max() < 0.05


@pytest.mark.may_warn("negative_map")
@pytest.mark.parametrize("nugget", [0.1, 0.0])
def test_in_a_tight_cluster_the_deviation_is_a_little_low(nugget):
    """Bounds that repeat each other count for too much. The manual gives these figures."""
    model, random = replace(MODEL, nugget=nugget), np.random.default_rng(0)
    xy = random.uniform(0, 100, (15, 2))
    xy, z = field(
        0, 0, model, np.vstack([xy, xy[:2].repeat(9, 0) + random.normal(0, 0.3, (18, 2))])
    )
    limit, cells = z[:2].max() + 0.4, np.vstack([CELLS, xy[:2] + 0.5])
    own = np.maximum(z, limit), -1 * (z < limit), xi.Kriging(variogram=model)
    of_mean, of_deviation = off_gibbs(xy, *own, cells=cells)
    assert of_mean < 0.15 and of_deviation < 0.25


@pytest.mark.parametrize("transform", [None, "log", "sqrt", "normal"])
def test_without_a_bound_it_is_plain_kriging(transform):
    xy, z = field(40)
    own = samples(xy, np.exp(z / 2)), at(CELLS), xi.Kriging(transform=transform)
    plain = xi.interpolate(*own, output=MOMENTS)
    xr.testing.assert_equal(xi.interpolate(*own, output=MOMENTS, censored=np.zeros(40)), plain)


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_limit_that_says_nothing_changes_nothing(transform):
    xy, z = field(40)
    values, method = np.exp(z), replace(GIVEN, transform=transform)
    without = xi.interpolate(samples(xy[1:], values[1:]), at(CELLS), method, output=MOMENTS)
    values[0], sides = 1e9, -1 * (np.arange(40) == 0)
    found = xi.interpolate(samples(xy, values), at(CELLS), method, output=MOMENTS, censored=sides)
    xr.testing.assert_allclose(found, without, rtol=1e-4)


@pytest.mark.parametrize("transform", ["auto", "log", "sqrt", "normal"])
def test_a_diluted_sample_among_clean_ones_is_no_exceedance(transform):
    xy = np.indices((7, 7)).reshape(2, -1).T * 20.0
    truth = 300 * np.exp(-np.hypot(*(xy - 20).T) / 9)
    values, sides = np.maximum(truth, 0.5), -1 * (truth < 0.5)
    values[40] = 50
    method = transform if transform == "auto" else xi.Kriging(transform=transform)
    fitted = xi.fit(samples(xy, values), method, censored=sides)
    found = fitted.predict(at(xy), output=["estimate", "above_5", "above_0.5", "q99"])
    assert found["z_above_5"][40] < 0.05 and found["z"][40] < 1
    assert_allclose(found["z"][sides == 0], values[sides == 0], rtol=1e-5)
    assert (found["z_above_0.5"][values == 0.5] == 0).all()
    assert (found["z_q99"] <= values * (1 + 1e-5)).all()


def test_the_fit_sees_through_the_limit():
    xy, z = field(250, 3)
    values, sides = below(z, 0.65)
    method = xi.Kriging(variogram="exponential")
    whole, own = (
        xi.fit(samples(xy, each), method, censored=marks).method.variogram
        for each, marks in ((z, None), (values, sides))
    )
    assert np.var(values) < 0.3 * np.var(z)
    assert_allclose(own(np.array([5.0, 30.0])), whole(np.array([5.0, 30.0])), rtol=0.3)


@pytest.mark.may_warn("negative_map")
def test_neighbourhoods_stand_for_all_of_many_samples(monkeypatch):
    xy, z = field(560, 2)
    values, sides = below(z + xy[:, 0] / 50, 0.6)
    method = replace(GIVEN, neighbors="all", trend=1)

    def mapped(method):
        monkeypatch.setattr(bounded, "_remembered", {})
        own = samples(xy, values), at(CELLS), method
        chance = f"above_{values.min()}"
        return xi.interpolate(*own, output=[*MOMENTS, chance], censored=sides).to_dataarray().values

    near, moving = mapped(method), mapped(replace(GIVEN, neighbors=32))
    monkeypatch.setattr(propagation, "EXACT_UP_TO", 600)
    exact = mapped(method)
    assert np.abs((near - exact)[:2] / exact[1]).mean() < 0.08
    assert np.abs(near - exact)[2].max() < 0.02 and np.abs(moving - exact)[2].max() < 0.1


def test_realizations_keep_the_bounds_and_have_the_moments_of_the_map():
    xy, z = field(40)
    low, high = np.quantile(z, [0.4, 0.9])
    values, sides = np.exp(z.clip(low, high)), np.where(z < low, -1, 1 * (z > high))
    fitted = xi.fit(samples(xy, values), replace(GIVEN, transform="log"), censored=sides)
    drawn = np.log(fitted.simulate(at(np.vstack([xy, CELLS])), realizations=400).values)
    assert ((drawn[:, :40] - np.log(values)) * sides >= -1e-12).all()
    assert_allclose(drawn[:, :40][:, sides == 0] - z[sides == 0], 0, atol=1e-7)
    middle, upper = np.log(
        fitted.predict(at(CELLS), output=["q50", "q84.13"]).to_dataarray().values
    )
    assert (abs(drawn[:, 40:].mean(axis=0) - middle) < 0.2 * (upper - middle)).all()
    assert_allclose(drawn[:, 40:].std(axis=0), upper - middle, rtol=0.15)


def test_validation_scores_a_bound_by_its_probability():
    xy, z = field(50)
    values, sides = below(z, 0.5)
    first, second = np.flatnonzero(sides)[:2]
    values[second] = 1e6
    found = xi.cross_validate(samples(xy, values), GIVEN, censored=sides)
    others = np.arange(50) != first
    own = samples(xy[others], values[others]), at(xy[[first]]), GIVEN
    chance = xi.interpolate(*own, output=f"below_{values[first]}", censored=sides[others])
    assert_allclose(found.points["probability"][[first, second]], [chance[0], 1], atol=0.02)
    assert_array_equal(found.points["probability"].isnull(), sides == 0)
    assert_array_equal(found.points["z_censored"], sides)
    truth = xi.cross_validate(samples(xy, z), GIVEN).scores
    for folds in found, xi.cross_validate(samples(xy, values), GIVEN, censored=sides, folds=10):
        assert folds.scores["n"] == 50 and abs(folds.scores["bias"]) < 0.1
        assert 0.5 < folds.scores["rmse"] / truth["rmse"] < 1.2 and folds.scores["crps"] < 0.5
        assert 0.6 < folds.scores["msse"] < 1.5 and 0.8 < folds.scores["coverage90"] < 0.97


def test_select_ranks_only_what_takes_bounds():
    xy, z = field(50)
    values, sides = below(np.exp(z), 0.5)
    found = xi.select(samples(xy, values), censored=sides)
    assert found.best.transform == "log" and (found.table["error"] == "").all()
    with pytest.raises(xi.XinterpError, match='only bounds.*"half"'):
        xi.fit(samples(xy, values), xi.IDW(), censored=sides)
    with pytest.raises(xi.XinterpError, match='zeros="censored"'):
        xi.fit(samples(xy, values), xi.Kriging(zeros=True), censored=sides)


@pytest.mark.may_warn("no_structure", "overstated_extent", "only_bounds")
@pytest.mark.parametrize("detections", [1, 3])
@pytest.mark.parametrize(
    "method", ["auto", xi.Kriging(transform="normal"), xi.Kriging(neighbors=8)]
)
def test_a_few_detections_give_a_tame_map(method, detections):
    xy, z = field(60)
    values, sides = below(np.exp(z) + 5, 1 - detections / 60)
    chance = f"above_{values.min()}"
    found = xi.interpolate(
        samples(xy, values), at(CELLS), method, output=["estimate", chance], censored=sides
    )
    assert found["z"].max() < values.max() and found[f"z_{chance}"].mean() < 0.12


@pytest.mark.parametrize("transform", [None, "log", "normal"])
def test_bounds_alone_are_refused_or_pointed_out(transform):
    own, sides = samples(field(40)[0], np.full(40, 2.0)), np.full(40, -1)
    with pytest.raises(xi.XinterpError, match="only a bound"):
        xi.fit(own, xi.Kriging(transform=transform), censored=sides)
    with warns("only_bounds"):
        fitted = xi.fit(own, replace(GIVEN, transform=transform), censored=sides)
    assert fitted.predict(at(CELLS), output="above_2").max() < 0.05


@pytest.mark.may_warn("duplicates", "near_duplicates", "ill_conditioned")
@pytest.mark.parametrize("apart", [0, 1e-6])
def test_a_bound_may_contradict_a_measurement_at_its_place(apart):
    xy, z = field(30)
    own = samples(np.vstack([xy, xy[0] + apart]), np.append(z, z[0] - 2))
    sides, method = -1 * (np.arange(31) == 30), xi.Kriging(variogram=replace(MODEL, nugget=0))
    found = xi.interpolate(own, at(np.vstack([xy[:1], CELLS])), method, censored=sides)
    assert_allclose(found[0], z[0], atol=1e-6)
    assert z.min() - 2 < found.min() and found.max() < z.max()


def test_a_bounded_sample_shares_its_weight_among_those_beyond_its_limit():
    values, sides = np.array([1.0, 2, 3, 3.5, 4, 5, 6]), np.array([-1, 0, 0, -1, 0, 0, 1])
    shares, lower, upper = shares_of(values, sides, np.ones(7))
    assert_allclose(shares * 7, [0, 4 / 3, 4 / 3, 0, 1, 1, 0])
    assert_allclose([*lower, *upper], [4 / 21, 1, 1 / 7, 6])


@pytest.fixture(scope="module")
def quarters():
    """The third has no detection."""
    xy = field(40)[0]
    z = np.exp([field(0, seed, xy=xy)[1] * size for seed, size in enumerate((1, 1.5, 0.1, 1))])
    z[2] /= 10
    z[0, :5] = np.nan
    places = {"time": pd.date_range("2024", periods=4), "x": ("point", xy[:, 0])}
    values = np.maximum(z, 0.8), places | {"y": ("point", xy[:, 1])}, ("time", "point")
    return xr.DataArray(*values, name="z"), -1 * (z < 0.8)


def test_a_series_is_stored_and_replayed_step_by_step(quarters):
    values, sides = quarters
    with warns("only_bounds", match="1 step"):
        fitted = xi.fit(values, xi.Kriging(transform="log"), censored=sides)
    maps = pickle.loads(pickle.dumps(fitted)).predict(at(CELLS), output=[*MOMENTS, "above_0.8"])
    assert maps["z_above_0.8"][2].max() < 0.05 and (maps["z_stderr"] > 0).all()
    stored = xi.method_from_json(fitted.method.to_json())
    assert_allclose(xi.interpolate(values[1], at(CELLS), stored, censored=sides[1]), maps["z"][1])
    assert np.isfinite(fitted.cross_validate().scores["crps"])
    assert (fitted.simulate(values[0], realizations=3).values[:, sides < 0] <= 0.8).all()


@pytest.mark.may_warn("no_structure")
def test_steps_may_inform_each_other(quarters):
    values, sides = quarters
    method = xi.Kriging(transform="log", across_time=True)
    fitted = xi.fit(values, method, censored=sides)
    chances = fitted.predict(values[0], output="above_0.8").values
    assert_array_equal(chances[:, 5:], sides[:, 5:] == 0)
    assert fitted.cross_validate().points["probability"].count() == (sides < 0).sum()


def test_in_depth_it_follows_a_gibbs_run_too():
    random = np.random.default_rng(0)
    places = np.column_stack(
        [random.uniform(0, 100, (8, 2)).repeat(4, 0), np.tile([1, 3, 5, 7], 8)]
    )
    cells = np.column_stack([CELLS, random.uniform(1, 7, 40)])
    both = np.vstack([places, cells]) * [1, 1, 10]
    values, sides = below(field(0, xy=both[:32])[1], 0.5)
    mean, deviation = gibbs(covariances(both, both) + 1e4, values, sides)
    own = xi.as_points(at(places, depth=places[:, 2], z=values), vertical="depth")["z"]
    targets = xi.as_points(at(cells, depth=cells[:, 2]), vertical="depth")
    method = xi.Kriging(variogram=replace(MODEL, vertical_range=2.5))
    found = xi.interpolate(own, targets, method, output=MOMENTS, censored=sides)
    assert (abs(found.to_dataarray().values - [mean, deviation]) < 0.05 * deviation).all()
    fitted = xi.interpolate(own, targets, xi.Kriging(), censored=sides)
    assert np.corrcoef(fitted, mean)[0, 1] > 0.7


@pytest.mark.may_warn("negative_map")
def test_a_block_is_the_mean_of_its_points():
    xy, z = field(30)
    values, sides = below(z, 0.5)
    grid = xi.Grid.from_bounds((0, 0, 100, 100), 20)
    blocks = xi.interpolate(samples(xy, values), grid, replace(GIVEN, block=True), censored=sides)
    fine = xi.Grid.from_bounds((0, 0, 100, 100), 5)
    points = xi.interpolate(samples(xy, values), fine, GIVEN, censored=sides)
    assert_allclose(blocks, points.coarsen(x=4, y=4).mean(), atol=1e-9)


def few_detections(count, detected, seed):
    """Lognormal values that follow a covariate. Gives the samples, their marks and the cells."""
    xy, own = field(count + 100, seed)
    covariate = field(0, seed + 100, xy=xy)[1]
    z = np.exp(0.6 * own + 0.8 * covariate)[:count]
    limit = np.sort(z)[-detected - 1 : count - detected + 1].mean()
    known = samples(xy[:count], np.maximum(z, limit), c=covariate[:count])
    return known, -1 * (z < limit), at(xy[count:], c=covariate[count:])


@pytest.mark.may_warn("only_bounds", "no_structure", "extrapolated", "overshoot")
@pytest.mark.parametrize(("count", "detected"), [(8, 1), (20, 1), (20, 3), (40, 6)])
def test_a_covariate_does_not_take_a_concentration_below_zero(count, detected):
    known, sides, cells = few_detections(count, detected, seed=1)
    found = xi.interpolate(known, cells, censored=sides, covariates=["c"])
    assert found.min() > 0 and found.max() < 2 * known.max()


@pytest.mark.may_warn("only_bounds", "no_structure")
@pytest.mark.parametrize("seed", range(4))
def test_the_sill_stays_near_the_values_when_the_drift_uses_up_the_detections(seed):
    known, sides, _ = few_detections(10, 1, seed)
    method = xi.Kriging(variogram="exponential", transform="log")
    fitted = xi.fit(known, method, censored=sides, covariates=["c"])
    assert fitted.method.variogram.sill < 10  # the truth's is 0.36


@pytest.mark.may_warn("no_structure")
@pytest.mark.parametrize("method", ["auto", xi.Kriging(transform="log")])
def test_too_few_detections_for_a_variogram_are_pointed_out(method):
    known, sides, _ = few_detections(20, 3, seed=0)
    with warns("only_bounds", match="but 3 are"):
        xi.fit(known, method, censored=sides)
    known, sides, _ = few_detections(20, 4, seed=0)
    assert xi.fit(known, method, censored=sides).method.transform


@pytest.mark.may_warn("no_structure")
def test_non_detects_that_are_mapped_below_zero_are_pointed_out():
    xy, z = field(40)
    limit = np.quantile(z := np.exp(z), 0.8)
    with warns("negative_map", match="transform"):
        own = samples(xy, np.maximum(z, limit)), at(CELLS), xi.Kriging()
        assert xi.interpolate(*own, censored=-1 * (z < limit)).min() < 0
