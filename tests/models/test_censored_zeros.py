"""`zeros="censored"`, and what the automatic choice makes of zeros."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import xinterp as xi
from tests.models.test_bounds import CELLS, GIVEN, MOMENTS, at, field, samples

GRID = xi.Grid.from_bounds((0, 0, 100, 100), 2.5)
CENSORED = replace(GIVEN, zeros="censored")


def rain(wet, count, seed=0, cells=2.5):
    random = np.random.default_rng(seed)
    noise = gaussian_filter(random.normal(size=GRID.shape), cells, mode="wrap")
    truth = np.maximum(noise - np.quantile(noise, 1 - wet), 0) * 10 / noise.std()
    rows, columns = np.divmod(random.choice(truth.size, count, replace=False), GRID.shape[1])
    return truth, samples(np.column_stack([GRID.x[columns], GRID.y[rows]]), truth[rows, columns])


@pytest.mark.parametrize(("transform", "power"), [(None, 1), ("sqrt", 2)])
def test_it_is_the_hidden_field_cut_off_at_zero(transform, power):
    xy, z = field(40)
    own = samples(xy, np.maximum(z, 0))
    hidden = xi.interpolate(own + 9, at(CELLS), GIVEN, output=MOMENTS, censored=-1 * (z < 0))
    scores = np.linspace(-7, 7, 20_001)[:, None]
    weights = np.exp(-(scores[:, 0] ** 2) / 2)
    values = np.maximum(hidden["z"].values - 9 + scores * hidden["z_stderr"].values, 0) ** power

    def mean(of):
        return weights @ of / weights.sum()

    outputs = ["variance", "above_0", "below_0", "below_0.5", "q30", "estimate"]
    method = replace(CENSORED, transform=transform)
    found = xi.interpolate(own**power, at(CELLS), method, output=outputs)
    assert_allclose(found["z_variance"], mean(values**2) - mean(values) ** 2, rtol=1e-3)
    assert_allclose(found["z_above_0"], mean(values > 0), atol=1e-3)
    assert_allclose(found["z_below_0.5"], mean(values < 0.5), atol=1e-3)
    assert (found["z_below_0"] == 0).all()
    assert_array_equal(found["z_q30"] > 0, mean(values > 0) > 0.7)
    is_wet = found["z"].values > 0
    assert found["z_above_0"][is_wet].min() > found["z_above_0"][~is_wet].max()
    gains = found["z"].values[is_wet] / mean(values)[is_wet]
    assert 1 <= gains[0] < 1.3
    assert_allclose(gains, gains[0], rtol=1e-3)


@pytest.mark.parametrize("transform", [None, "sqrt", "normal"])
def test_without_a_zero_it_is_plain_kriging(transform):
    xy, z = field(30)
    own, method = (samples(xy, z + 5), at(CELLS)), replace(GIVEN, transform=transform)
    found = xi.interpolate(*own, replace(method, zeros="censored"), output=MOMENTS)
    xr.testing.assert_allclose(found, xi.interpolate(*own, method, output=MOMENTS))


def test_rain_has_true_probabilities_wet_areas_and_totals():
    truth, gauges = rain(0.25, 150)
    fitted = xi.fit(gauges)
    assert fitted.method.zeros == "censored"
    maps = fitted.predict(GRID, output=["estimate", "above_0"]).compute()
    chances, is_wet = maps["z_above_0"].values, truth > 0
    assert np.mean((chances - is_wet) ** 2) < 0.07
    assert is_wet[chances < 0.1].mean() < 0.05 and is_wet[chances > 0.9].mean() > 0.9
    drawn = fitted.simulate(GRID, realizations=20).values
    for each in maps["z"].values, drawn:
        assert abs((each > 0).mean() - 0.25) < 0.03
        assert_allclose(each.mean(), truth.mean(), rtol=0.15)
    under = maps.sel(x=gauges.x, y=gauges.y)
    assert_allclose(under["z"], gauges, atol=1e-5)
    assert_array_equal(under["z_above_0"], gauges > 0)
    assert_allclose(fitted.simulate(gauges, realizations=5) - gauges.values, 0, atol=1e-5)
    stored = xi.method_from_json(fitted.method.to_json())
    assert_allclose(xi.interpolate(gauges, GRID, stored, chunks=13), maps["z"], atol=1e-9)


def test_the_default_keeps_detections_among_zeros():
    random = np.random.default_rng(0)
    xy = random.uniform(0, 100, (150, 2))
    is_found = random.random(150) < 0.12 + 0.7 * np.exp(-(np.hypot(*(xy - 25).T) ** 2) / 900)
    wells = samples(xy, is_found * random.lognormal(2, 0.8, 150))
    found = xi.interpolate(wells, xi.Grid.around(wells, 0.5)).compute()
    assert (found.sel(x=wells.x, y=wells.y, method="nearest")[is_found] > 0).all()
    assert_allclose(found.mean(), wells.mean(), rtol=0.2)


@pytest.mark.may_warn("overstated_extent", "outliers")
@pytest.mark.parametrize("turned", [lambda z: z, lambda z: 100 - z])
def test_normal_scores_keep_the_total_beyond_a_tie(turned):
    truth, gauges = rain(0.1, 220, cells=1.5)
    fitted, tie = xi.fit(turned(gauges), xi.Kriging(transform="normal")), turned(0.0)
    assert xi.method_from_json(fitted.method.to_json())._record.bounded_ties
    for each in fitted.predict(GRID), fitted.simulate(GRID, realizations=30):
        assert_allclose(abs(each.values - tie).mean(), truth.mean(), rtol=0.15)


def test_zeros_and_ones_map_to_a_probability():
    xy, z = field(400, 1)
    known = samples(xy[:100], (z[:100] > 0.3) * 1.0)
    fitted, truth = xi.fit(known), z[100:] > 0.3
    found = fitted.predict(at(xy[100:]), output=["estimate", "variance", "above_0.5"])
    chances = found["z"].values
    assert chances.min() > 0 and chances.max() < 1 and ((chances > 0.1) & (chances < 0.5)).any()
    assert np.mean((chances - truth) ** 2) < 0.8 * truth.var()
    assert_allclose(found["z_variance"], chances * (1 - chances))
    assert_allclose(found["z_above_0.5"], chances)
    assert_array_equal(fitted.predict(known), known)
    drawn = fitted.simulate(at(xy[:130]), realizations=200).values
    assert (drawn[:, :100] == known.values).all()
    assert_allclose(drawn[:, 100:].mean(axis=0), chances[:30], atol=0.12)
    other = xi.interpolate(1 - known, at(xy[100:]))
    assert_allclose(other, 1 - chances, atol=0.02)


def test_a_dry_step_stays_dry():
    gauges = rain(0.4, 50)[1]
    series = xr.concat([gauges, 0 * gauges], "time")
    for method in CENSORED, xi.Kriging(zeros="censored", transform="sqrt"):
        fitted = xi.fit(series, method)
        maps = fitted.predict(at(CELLS), output=[*MOMENTS, "above_0", "q99"]).to_dataarray()
        assert (maps[:, 1] == 0).all() and (maps[:, 0] > 0).any("point").all()
        assert (fitted.simulate(at(CELLS), realizations=3)[:, 1] == 0).all()


def test_what_cannot_be_hidden_below_zero_is_refused():
    with pytest.raises(xi.XinterpError, match="logarithm"):
        xi.Kriging(zeros="censored", transform="log")
    with pytest.raises(xi.XinterpError, match="block"):
        xi.Kriging(zeros="censored", block=True)
    with pytest.raises(xi.XinterpError, match="negative value"):
        xi.fit(samples(*field(20)), CENSORED)


def test_a_long_series_is_chosen_by_some_steps_and_scaled_to_all():
    xy = field(25)[0]
    sizes = np.geomspace(0.1, 10, 30)
    days = [size * np.maximum(field(0, seed, xy=xy)[1] + 0.5, 0) for seed, size in enumerate(sizes)]
    series = xr.concat([samples(xy, day) for day in days], "time")
    spreads = xi.interpolate(series, at(CELLS), output="stderr").mean("point").values / sizes
    assert np.quantile(spreads, 0.9) < 4 * np.quantile(spreads, 0.1)
