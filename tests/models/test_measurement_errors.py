"""Kriging with each sample's own measurement error, against a direct solve."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.spatial.distance import cdist

import xinterp as xi
from tests.notices import warns
from tests.oracles import layout, points_at, samples_at, xy_of
from xinterp.cli.main import main

MODEL = xi.Variogram("exponential", psill=1, range=20, nugget=0.05)
METHOD = xi.Kriging(variogram=MODEL)
BOTH = ["estimate", "variance"]


def direct(xy, z, deviations, targets, nearest=None, scale=1.0):
    """Ordinary kriging under MODEL: estimates, variances and Lagrange terms."""
    rows = []
    for target in targets:
        distance = cdist([target], xy)[0]
        near = np.argsort(distance)[:nearest]
        matrix = np.pad(scale * np.exp(-cdist(xy[near], xy[near]) / 20), (0, 1), constant_values=1)
        matrix += np.diag(np.append(scale * 0.05 + deviations[near] ** 2, -1))
        to = np.append(scale * (np.exp(-distance / 20) + 0.05 * (distance == 0))[near], 1)
        weights = np.linalg.solve(matrix, to)
        rows.append((weights[:-1] @ z[near], scale * 1.05 - weights @ to, -weights[-1]))
    return np.transpose(rows)


def noisy(count, seed=0):
    samples = samples_at(layout("uniform", count, seed))
    deviations = np.random.default_rng(seed).choice([0, 0.1, 0.8], count)
    return samples.assign_coords(sd=("point", deviations)), xy_of(samples), deviations


def both(result):
    return result.to_dataarray().values.reshape(2, -1)


@pytest.mark.parametrize(("count", "nearest"), [(80, None), (80, 12), (900, 12)])
@pytest.mark.parametrize("on_grid", [False, True])
def test_equals_a_direct_solve(count, nearest, on_grid):
    samples, xy, deviations = noisy(count)
    grid = xi.Grid.from_bounds((40, 40, 48, 48), 1)
    cells = np.column_stack([each.ravel() for each in np.meshgrid(grid.x, grid.y)])
    cells = cells if on_grid else np.vstack([layout("uniform", 60, 1), xy[:9]])
    method = replace(METHOD, neighbors=nearest or "all")
    target = grid if on_grid else points_at(cells)
    found = xi.interpolate(samples, target, method, errors="sd", output=BOTH)
    expected = direct(xy, samples.values, deviations, cells, nearest)[:2]
    np.testing.assert_allclose(both(found), expected, atol=1e-10)


def test_the_fast_solver_takes_them():
    samples, xy, deviations = noisy(600)
    cells = np.vstack([layout("uniform", 8, 1), xy[:6]])
    found = both(xi.interpolate(samples, points_at(cells), METHOD, errors=deviations, output=BOTH))
    expected = direct(xy, samples.values, deviations, cells)
    np.testing.assert_allclose(found[0], expected[0], atol=1e-4 * samples.values.std())
    np.testing.assert_allclose(found[1], expected[1], rtol=0.05, atol=1e-9)


def test_a_logarithm_converts_them_by_its_slope():
    logs, xy, deviations = noisy(50)
    samples, cells = np.exp(logs), layout("uniform", 20, 1)
    method = replace(METHOD, transform="log")
    found = xi.interpolate(samples, points_at(cells), method, errors="sd")
    mean, variance, multiplier = direct(xy, logs.values, deviations / samples.values, cells)
    np.testing.assert_allclose(found, np.exp(mean + variance / 2 - multiplier), rtol=1e-9)


def test_a_step_s_scale_does_not_multiply_them():
    places, xy, deviations = noisy(60)
    values, cells = places.values * np.array([[1], [4]]), layout("uniform", 10, 1)
    series = xr.DataArray(values, places.coords, ("time", "point"), name="z")
    saved = json.loads(xi.fit(places, METHOD).method.to_json())
    text = json.dumps(saved | {"per_step": {"0": {"scale": 1.0}, "1": {"scale": 9.0}}})
    changing = deviations * np.array([[1], [0.5]])
    for errors in deviations, changing:
        method = xi.method_from_json(text)
        found = xi.interpolate(series, points_at(cells), method, errors=errors, output=BOTH)
        for step, scale in enumerate([1, 9]):
            own = np.broadcast_to(errors, values.shape)[step]
            expected = direct(xy, values[step], own, cells, scale=scale)[:2]
            np.testing.assert_allclose(both(found.isel(time=step)), expected, atol=1e-9)


@pytest.mark.may_warn("duplicates")
def test_duplicates_merge_by_inverse_variance():
    table = {"x": [0, 0, 9, 9, 4], "y": [0, 0, 1, 1, 7], "z": [1, 6, 2, 5, 3]}
    cells = layout("uniform", 5, 0) / 10
    found = xi.interpolate(table, points_at(cells), METHOD, errors=[1, 2, 0, 3, 1], output=BOTH)
    xy = np.array([[0, 0], [9, 1], [4, 7]])
    expected = direct(xy, np.array([2.0, 2, 3]), np.sqrt([0.8, 0, 1]), cells)[:2]
    np.testing.assert_allclose(both(found), expected, atol=1e-10)


@pytest.mark.parametrize("options", [{"folds": "loo"}, {"folds": np.arange(40)}])
def test_validation_judges_a_measurement_with_its_error(options):
    samples, xy, deviations = noisy(40)
    result, z = xi.cross_validate(samples, METHOD, errors="sd", **options), samples.values
    others = ~np.eye(40, dtype=bool)
    mean, variance, _ = np.hstack(
        [direct(xy[own], z[own], deviations[own], xy[~own]) for own in others]
    )
    np.testing.assert_allclose(result.points["estimate"], mean, atol=1e-9)
    np.testing.assert_allclose(result.points["variance"], variance, atol=1e-9)
    standardised = (z - mean) ** 2 / (variance + deviations**2)
    assert result.scores["msse"] == pytest.approx(standardised.mean())


def field_and_noise(count):
    random, xy = np.random.default_rng(3), layout("uniform", count + 200, 3)
    truth = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 25)) @ random.normal(size=len(xy))
    deviations = random.choice([0.05, 1.5], count)
    z = truth[:count] + deviations * random.normal(size=count)
    table = pd.DataFrame({"x": xy[:count, 0], "y": xy[:count, 1], "z": z, "sd": deviations})
    return table, points_at(xy[count:]), truth[count:]


@pytest.mark.parametrize(("count", "method"), [(150, "auto"), (600, "exponential")])
def test_the_fit_does_not_take_them_for_a_nugget(count, method):
    table, cells, truth = field_and_noise(count)
    method = method if method == "auto" else xi.Kriging(variogram=method)
    knowing, blind = xi.fit(table, method, errors="sd"), xi.fit(table[["x", "y", "z"]], method)
    assert knowing.method.variogram.nugget < 0.25 < 0.6 < blind.method.variogram.nugget
    misses = [(each.predict(cells).values - truth).std() for each in (knowing, blind)]
    assert misses[0] < 0.85 * misses[1]


def test_realizations_spread_as_kriging_says_on_an_uncertain_sample():
    samples, xy, deviations = noisy(40)
    drawn = xi.simulate(samples, points_at(xy), METHOD, errors="sd", realizations=400)
    expected = direct(xy, samples.values, deviations, xy)[1]
    np.testing.assert_allclose(drawn.var("realization"), expected, rtol=0.3, atol=1e-9)


@pytest.mark.parametrize(
    ("errors", "method", "message"),
    [
        ("sd", xi.IDW(), "IDW would ignore the samples' errors"),
        ("ds", METHOD, "no numbers 'ds'.*sd"),
        ([1, 2], METHOD, r"shape \(2,\)"),
        (-1, METHOD, "negative or infinite for 20 values"),
        (np.nan, METHOD, "missing"),
        ({"w": 1}, METHOD, "'w', which is not mapped"),
    ],
)
def test_bad_errors_are_refused(errors, method, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.fit(noisy(20)[0], method, errors=errors)


def test_each_variable_has_its_own():
    samples, xy, deviations = noisy(30)
    pair, cells = xr.Dataset({"a": samples, "b": samples}), layout("uniform", 5, 1)
    with pytest.raises(xi.XinterpError, match="mapping"):
        xi.fit(pair, METHOD, errors="sd")
    found = xi.interpolate(pair, points_at(cells), METHOD, errors={"b": "sd"})
    for name, own in ("a", 0 * deviations), ("b", deviations):
        np.testing.assert_allclose(found[name], direct(xy, samples.values, own, cells)[0])


def test_on_the_command_line(tmp_path):
    samples, xy, deviations = noisy(30)
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": samples, "sd": deviations})
    table.to_csv(source := tmp_path / "in.csv", index=False)
    (method := tmp_path / "m.json").write_text(METHOD.to_json())
    words = ["predict", source, source, "-v", "z", "-m", method]
    done = CliRunner().invoke(main, [*map(str, words), "--errors", "sd"])
    assert done.exit_code == 0, done.output
    found = pd.read_csv(io.StringIO(done.stdout)).iloc[:, -1]
    np.testing.assert_allclose(found, direct(xy, samples.values, deviations, xy)[0], atol=1e-6)


def test_a_stored_method_misses_the_errors_that_it_was_fitted_with():
    samples, _, _ = noisy(40)
    stored = xi.method_from_json(xi.fit(samples, METHOD, errors="sd").method.to_json())
    assert xi.fit(samples, stored, errors="sd").method == stored
    with warns("errors_missing"):
        xi.fit(samples, stored)
