"""Ranges in depth and time, and the fit of sums of structures."""

import datetime
import json
import math

import numpy as np
import pandas as pd
import pytest

import xinterp as xi
from tests import further_axes
from tests.notices import may_warn, warns
from xinterp.covariance.model import covariance_of
from xinterp.likelihood.blocks import blocks_of
from xinterp.likelihood.kinds import likelihood_of
from xinterp.likelihood.sums import SumFamily, Term
from xinterp.samples.gather import gather_sites
from xinterp.samples.spacing import Spacing

INF = math.inf
EXPONENTIAL, SMOOTH = ("exponential", None), ("matern", 1.5)


def structure(psill, length, vertical, **more):
    return xi.Variogram("exponential", psill=psill, range=length, vertical_range=vertical, **more)


TRUTH = structure(1, 150, 6, nugget=0.05) + structure(2, INF, 10) + structure(0.5, 0, 4)


def table(holes, levels, seed=0):
    """A draw of `TRUTH`, from its formula."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 600, (2, holes)).repeat(levels, axis=1)
    depth = np.tile(1 + 2.0 * np.arange(levels), holes)
    h, dz = np.hypot(x - x[:, None], y - y[:, None]), np.abs(depth - depth[:, None])
    matrix = np.exp(-np.hypot(h / 150, dz / 6)) + 2 * np.exp(-dz / 10)
    matrix += 0.5 * (h == 0) * np.exp(-dz / 4) + 0.05 * np.eye(len(x))
    values = np.linalg.cholesky(matrix) @ random.normal(size=len(x))
    return pd.DataFrame({"x": x, "y": y, "depth": depth, "v": values})


def points(rows):
    return xi.as_points(rows, vertical="depth")


def test_ranges_survive_json_and_repr():
    weekly = datetime.timedelta(weeks=1)
    model = structure(1, 0, 3, time_range="36h") + structure(2, "inf", INF, time_range=weekly)
    text = xi.Kriging(variogram=model, across_time=True).to_json()
    stored = json.loads(text, parse_constant=pytest.fail)["parameters"]["variogram"]
    assert [part["range"] for part in stored] == [0, "inf"]
    assert xi.method_from_json(text).variogram == model
    assert eval(repr(model), {"Variogram": xi.Variogram}) == model
    assert [part.time_range for part in covariance_of(model).structures] == [1.5, 7]
    assert model([0, 1e-9, 1e9]).tolist() == [0, 1, 1]
    assert "_range" not in xi.Kriging(variogram=structure(1, 5, None)).to_json()


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"range": 0}, "vertical_range"),
        ({"vertical_range": -1}, "vertical_range"),
        ({"vertical_range": math.nan}, "vertical_range"),
        ({"time_range": "3"}, "duration"),
        ({"time_range": "2 months"}, "duration"),
        ({"time_range": "-1h"}, "duration"),
        ({"model": "linear", "range": 0, "vertical_range": 1}, "no sill"),
    ],
)
def test_bad_ranges_are_refused(arguments, match):
    with pytest.raises(xi.XinterpError, match=match):
        xi.Variogram(**{"model": "exponential", "psill": 1, "range": 1} | arguments)


def test_ranges_must_be_those_of_the_samples():
    rows, flat = table(6, 4), structure(1, 100, None)
    with pytest.raises(xi.XinterpError, match=r"Structure 2.*`vertical_range`"):
        xi.fit(points(rows), xi.Kriging(variogram=structure(1, 100, 5) + flat))
    with pytest.raises(xi.XinterpError, match="no vertical coordinate"):
        xi.fit(rows[rows.depth == 1][["x", "y", "v"]], xi.Kriging(variogram=TRUTH))
    series = xi.as_points(rows.rename(columns={"depth": "step"}), time="step")
    with pytest.raises(xi.XinterpError, match="`time_range`"):
        xi.fit(series, xi.Kriging(variogram=flat, across_time=True))
    timed = structure(1, 100, None, time_range="3D")
    with pytest.raises(xi.XinterpError, match="plain numbers"):
        xi.fit(series, xi.Kriging(variogram=timed, across_time=True))
    with pytest.raises(xi.XinterpError, match="across_time"):
        xi.fit(series, xi.Kriging(variogram=timed))


FOUR = (
    Term(SMOOTH, (None, None, None)),
    Term(EXPONENTIAL, (INF, None, None)),
    Term(SMOOTH, (None, None, INF)),
    Term(EXPONENTIAL, (0.0, None, None)),
)


POWER = (Term(("power", 1.5), (None, None, None)),)


@pytest.mark.parametrize(("holes", "terms"), [(12, FOUR), (12, POWER), (70, FOUR[::3])])
def test_slopes_are_those_of_the_deviance(holes, terms):
    sites = further_axes.holes(("vertical", "time"), holes, 16)
    likelihood = likelihood_of(sites, None)
    family = SumFamily(terms, likelihood.spacing, sites.axes)
    free = family.free(stretch=True)
    assert (len(sites) > 500) == (holes == 70)  # exact, or in blocks
    at = family.middle + free * np.random.default_rng(0).uniform(0, 0.4, free.shape)
    found = likelihood.evaluate(family.covariance(at, free))

    def deviance(place, step):
        moved = at.copy()
        moved[tuple(place)] += step
        return likelihood.evaluate(family.covariance(moved)).deviance

    differences = [(deviance(p, 1e-4) - deviance(p, -1e-4)) / 2e-4 for p in np.argwhere(free)]
    np.testing.assert_allclose(found.slopes.slope, differences, rtol=1e-4, atol=1e-4)
    assert likelihood.deviance(family.variogram(at)) == pytest.approx(found.deviance, abs=1e-5)


def test_the_deviance_is_that_of_the_formula():
    sites = further_axes.holes(("vertical", "time"))
    likelihood = likelihood_of(sites, None)
    family = SumFamily(FOUR, likelihood.spacing, sites.axes)
    variogram = family.variogram(family.middle)
    matrix = further_axes.covariances(covariance_of(variogram), sites, sites, sites)
    inverse, z, freedom = np.linalg.inv(matrix), sites.values[0], len(sites) - 1
    square = z @ inverse @ z - (inverse @ z).sum() ** 2 / inverse.sum()
    expected = np.linalg.slogdet(matrix)[1] + np.log(inverse.mean() * len(z))
    expected += freedom * np.log(square / freedom)
    # The likelihood adds a trace of noise to the values.
    assert likelihood.deviance(variogram) == pytest.approx(expected, abs=0.5)


def test_the_fit_predicts_new_holes_nearly_as_the_truth_does():
    rows = table(90, 12)
    known, new = points(rows[:720]), points(rows[720:])
    fitted = xi.fit(known, xi.Kriging(variogram="exponential")).method
    ranges = [part.range for part in fitted.variogram.structures]
    assert 60 < ranges[0] < 400 and INF in ranges and 0 in ranges
    own, best = (
        xi.interpolate(known["v"], new.drop_vars("v"), method, output=["estimate", "stderr"])
        for method in (fitted, xi.Kriging(variogram=TRUTH))
    )
    (estimate, stderr), (best_estimate, best_stderr) = own.values(), best.values()
    assert ((estimate - new.v) ** 2).mean() < 1.06 * ((best_estimate - new.v) ** 2).mean()
    assert float(stderr.mean() / best_stderr.mean()) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("model", ["spherical", "gaussian", "matern", "linear", "power"])
def test_a_named_model_is_used_for_every_structure(model):
    fitted = xi.fit(points(table(12, 8)), xi.Kriging(variogram=model)).method.variogram
    assert {part.model for part in fitted.structures} == {model}


def test_the_unit_of_depth_makes_no_difference():
    rows = table(14, 8)
    metres, millimetres = (
        xi.fit(points(rows.assign(depth=rows.depth * unit)), xi.Kriging()).method.variogram
        for unit in (1, 1000)
    )
    assert millimetres.vertical_range == pytest.approx(1000 * metres.vertical_range, rel=1e-3)
    assert millimetres.range == pytest.approx(metres.range, rel=1e-3)


def test_exact_layers_are_followed_between_their_levels():
    rows = table(12, 6).assign(v=lambda at: 20 - at.depth / 2)
    between = points(rows[:5].assign(x=300.0, y=300.0, depth=rows.depth[:5] + 1)).drop_vars("v")
    with may_warn():
        estimate = xi.interpolate(points(rows)["v"], between)
    np.testing.assert_allclose(estimate, 20 - between.depth / 2, atol=0.1)


@pytest.mark.parametrize(
    ("holes", "levels", "match"), [(1, 30, "one place"), (2, 20, "two places"), (60, 1, "same")]
)
@pytest.mark.may_warn("far_targets")
def test_a_range_that_the_samples_cannot_show_is_announced(holes, levels, match):
    rows = table(holes, levels)
    with warns("unknown_range", match=match):
        fitted = xi.fit(points(rows)["v"], xi.Kriging())
    elsewhere = points(rows.assign(x=rows.x + 40, depth=rows.depth + 0.5)).drop_vars("v")
    estimate = fitted.predict(elsewhere).values
    assert rows.v.min() - 0.5 < estimate.min() <= estimate.max() < rows.v.max() + 0.5


def test_the_empirical_variogram_takes_level_pairs():
    rows = table(25, 5)
    lags = xi.empirical_variogram(points(rows), lags=1, max_distance=1000)
    by_level = rows.pivot(index="x", columns="depth", values="v")
    assert lags["semivariance"].item() == pytest.approx(by_level.var().mean())
    assert (lags["pairs"].item(), lags.attrs["vertical_tolerance"]) == (5 * 300, 0)


def test_one_structure_is_fitted_with_its_vertical_range():
    rows = table(30, 12)
    h, dz = (
        np.subtract.outer(at, at) for at in (rows.x.values + 1j * rows.y.values, rows.depth.values)
    )
    factor = np.linalg.cholesky(np.exp(-np.hypot(abs(h) / 150, dz / 6)))
    rows["v"] = factor @ np.random.default_rng(1).normal(size=len(rows))
    fitted = xi.fit_variogram_reml(points(rows), "exponential")
    assert fitted.range / fitted.vertical_range == pytest.approx(25, rel=0.3)


def test_blocks_hold_many_stations_however_uneven_the_times():
    hours = np.append(np.arange(100.0), 9000 + np.arange(100.0))
    rows = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["x", "y"])
    rows = rows.merge(pd.DataFrame({"depth": hours}), how="cross").assign(v=lambda at: at.x)
    sites = gather_sites(points(rows), "v")
    for block in blocks_of(Spacing.of(sites), sites.positions()):
        assert 12 <= len(set(sites.x[block])) <= 20
