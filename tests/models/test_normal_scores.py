"""`Kriging(transform="normal")`."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm, rankdata

import xinterp as xi
from tests.oracles import layout, points_at, samples_at, xy_of
from xinterp.models.transforms.scores import ScoreTable

MODEL = xi.Variogram("exponential", psill=0.9, range=10, nugget=0.1)
NORMAL = xi.Kriging(variogram=MODEL, transform="normal")
PLACES = points_at(layout("uniform", 30, 1))


def with_values(xy, values):
    return samples_at(xy).copy(data=values)


@pytest.mark.parametrize("count", [2, 50, 5000])
def test_scores_are_those_of_the_ranks_and_lead_back(count):
    values = np.random.default_rng(0).lognormal(size=count).round(2 if count < 99 else 3)
    table = ScoreTable.of(values, np.ones(count))
    expected = norm.ppf((rankdata(values) - 0.5) / count)
    assert_allclose(table.forward(values), expected, atol=1e-9 if count < 99 else 0.01)
    assert_allclose(table.back(table.forward(values)), values, atol=1e-9)


def test_the_tails_run_on_but_stop_at_zero_and_at_ties():
    scores = norm.ppf((np.arange(100) + 0.5) / 100)
    far = np.array([-5.0, 5.0])
    assert_allclose(ScoreTable.of(scores * 2, np.ones(100)).back(far), [-10, 10])
    assert_allclose(ScoreTable.of(scores + 3, np.ones(100)).back(far), [0, 8])
    assert_allclose(ScoreTable.of(scores.clip(-1, 1), np.ones(100)).back(far), [-1, 1])


@pytest.mark.may_warn("outliers")
def test_a_cluster_of_high_values_does_not_raise_the_histogram():
    random = np.random.default_rng(0)
    xy = np.vstack([layout("lattice", 100, 0), random.normal(55, 1, (100, 2))])
    samples = with_values(xy, np.r_[random.uniform(0, 1, 100), random.uniform(9, 10, 100)])
    known = xi.Kriging(
        variogram=xi.Variogram("spherical", psill=1, range=9), transform="normal", mean=0
    )
    assert 0.01 < xi.interpolate(samples, points_at([[-20, -20]]), known, output="above_5") < 0.06


def test_every_output_agrees_with_simulation_despite_a_detection_limit():
    samples = np.exp(2 * samples_at(layout("uniform", 80, 0))).clip(0.5)
    fitted = xi.fit(samples, NORMAL)
    outputs = ["estimate", "stderr", "above_0.5", "below_0.5", "below_2", "above_1e9"]
    found, drawn = (
        fitted.predict(PLACES, output=outputs),
        fitted.simulate(PLACES, realizations=1000),
    )
    assert drawn.min() == 0.5 and (found["z_below_0.5"] == 0).all()
    assert (found["z_above_1000000000"] == 0).all()
    assert abs((drawn.mean("realization") - found["z"]) / found["z_stderr"]).max() < 4 / 1000**0.5
    assert (drawn.std("realization") / found["z_stderr"]).mean() == pytest.approx(1, abs=0.05)
    assert_allclose((drawn > 0.5).mean("realization"), found["z_above_0.5"], atol=0.06)
    assert_allclose((drawn < 2).mean("realization"), found["z_below_2"], atol=0.06)


def test_each_step_has_its_own_table_and_samples_come_back():
    samples = np.exp(samples_at(layout("uniform", 40, 0)))
    values = np.array([samples, 100 * samples**2, 0 * samples + 7])
    values[1, :9] = np.nan
    series = xr.DataArray(values, samples.coords, ("time", "point"), name="z")
    found = xi.interpolate(series, points_at(xy_of(samples)), NORMAL)
    assert_allclose(found.values[~np.isnan(values)], values[~np.isnan(values)], rtol=1e-6)
    alone = xi.interpolate(series[1].dropna("point"), PLACES, NORMAL)
    assert_allclose(xi.interpolate(series, PLACES, NORMAL)[1], alone)


def test_meuse_is_fitted_validated_and_stored(meuse):
    fitted = xi.fit(meuse["zinc"], xi.Kriging(transform="normal"))
    scores = fitted.cross_validate().scores
    assert scores["rmse"] < 240 and 0.85 < scores["coverage90"] < 0.95 and scores["crps"] < 110
    assert xi.method_from_json(fitted.method.to_json()) == fitted.method
