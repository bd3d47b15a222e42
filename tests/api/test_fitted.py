"""Fitting once and predicting many times, and what the fitted state costs."""

import dataclasses
import gc
import os
import pickle
import subprocess
import sys
import tracemalloc
import warnings

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

import xinterp as xi
from tests.oracles import layout, points_at, samples_at, xy_of
from xinterp.solvers import dense

MODEL = xi.Variogram("exponential", psill=0.6, range=20, nugget=0.05)
ALL = xi.Kriging(variogram=MODEL, neighbors="all")
GRID = xi.Grid.from_bounds((0, 0, 100, 100), 10)
SAMPLES = samples_at(layout("uniform", 70, 0)) + 3


def series(steps, count, gaps=0.0):
    random = np.random.default_rng(0)
    values = random.normal(size=(steps, count))
    values[random.random(values.shape) < gaps] = np.nan
    coords = points_at(layout("uniform", count, 0)).coords
    return xr.DataArray(values, coords, ("time", "point"), name="z")


def graph_bytes(result):
    return len(cloudpickle.dumps(dict(result.data.dask)))


@pytest.fixture
def factorisations(monkeypatch):
    calls, start = [], dense.Factors.__init__
    monkeypatch.setattr(dense.Factors, "__init__", lambda *given: calls.append(1) or start(*given))
    return calls


@pytest.mark.parametrize("method", ["auto", xi.Kriging(transform="log"), ALL], ids=str)
def test_predict_gives_what_interpolate_does(method):
    fitted = pickle.loads(pickle.dumps(xi.fit(SAMPLES, method)))
    options = {"output": ["estimate", "q5", "flags"], "mask": "hull", "clip": (2.5, None)}
    for target in GRID, points_at(layout("uniform", 9, 5)):
        expected = xi.interpolate(SAMPLES, target, method, **options)
        xr.testing.assert_identical(fitted.predict(target, **options), expected)
    assert fitted.method.to_json() == expected["z"].attrs["xinterp_method"]
    assert (
        fitted.cross_validate(folds=4).scores
        == xi.cross_validate(SAMPLES, fitted.method, folds=4).scores
    )


def test_a_fit_is_solved_once_and_does_not_change(factorisations):
    samples = SAMPLES.copy(deep=True)
    fitted = xi.fit(samples, ALL)
    assert len(factorisations) == 1
    before = fitted.predict(GRID, output=["estimate", "stderr"]).compute()
    samples[:] = 0
    xr.testing.assert_identical(fitted.predict(GRID, output=["estimate", "stderr"]), before)
    assert len(factorisations) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        fitted.method = xi.IDW()
    with pytest.raises(TypeError):
        fitted.methods["z"] = xi.IDW()


@pytest.mark.may_warn("dropped_rows")
def test_each_variable_takes_its_own_method():
    both = xr.Dataset({"a": SAMPLES, "b": 2 * SAMPLES.where(SAMPLES.x > 10)})
    methods = {"b": xi.IDW(), "a": "auto"}
    fitted = xi.fit(both, methods)
    maps = xi.interpolate(both, GRID, fitted.methods)
    for name, method in fitted.methods.items():
        assert_allclose(maps[name], xi.interpolate(both[name], GRID, method))
    assert list(fitted.methods) == ["a", "b"] and fitted.methods["b"] == xi.IDW()
    for call, message in [
        (lambda: fitted.method, "Pick one from `methods`"),
        (fitted.cross_validate, "one variable"),
        (lambda: fitted.predict(GRID, output="stderr"), "IDW has no variance"),
        (lambda: xi.fit(both, {"a": xi.IDW()}), "No method is given for b"),
        (lambda: xi.fit(both, methods | {"bb": xi.IDW()}), "Did you mean 'b'"),
    ]:
        with pytest.raises(xi.XinterpError, match=message):
            call()


def test_covariate_rasters_are_remembered_and_can_be_replaced(meuse, data):
    path, grid = data / "meuse" / "river_distance.tif", xi.Grid.around(meuse, 300)
    fitted = xi.fit(meuse["zinc"], xi.Kriging(), covariates={"dist": path})
    expected = xi.interpolate(meuse["zinc"], grid, xi.Kriging(), covariates={"dist": path})
    xr.testing.assert_identical(fitted.predict(grid), expected)
    places = meuse.isel(point=[0]).assign_coords(x=("point", [180000.0]), y=("point", [331000.0]))
    near, far = (
        fitted.predict(places.assign(dist=("point", [at])), covariates="dist") for at in (0.0, 0.8)
    )
    assert near > far + 100
    with pytest.raises(xi.XinterpError, match="not fitted with the covariate 'dem'"):
        fitted.predict(grid, covariates={"dem": path})


@pytest.mark.may_warn("duplicates")
def test_the_first_of_repeated_rows_keeps_its_covariate():
    carried = SAMPLES.assign_coords(h=np.sin(SAMPLES.x / 9))
    repeats = (carried[:10] + 1).assign_coords(h=carried.h[:10] + 5)
    places = points_at(layout("uniform", 20, 3)).assign_coords(h=("point", np.linspace(0, 1, 20)))
    rows = xr.concat([carried, repeats], "point")
    # The second step lacks the first five rows, so it takes their repeats, whole.
    steps = xr.concat([rows, rows.where(np.arange(80) >= 5)], "time")
    for method in ALL, xi.Kriging(variogram=MODEL, neighbors=12):
        found = xi.interpolate(steps, places, method, covariates="h", duplicates="first")
        for step, kept in enumerate([carried, rows[5:75]]):
            assert_allclose(found[step], xi.interpolate(kept, places, method, covariates="h"))


@pytest.mark.parametrize("chunks", ["auto", {"time": 1}])
def test_a_year_shares_one_factorisation_and_a_small_state(factorisations, chunks):
    cube = xi.interpolate(series(365, 450), GRID, ALL, output="stderr", chunks=chunks)
    cube[:20].compute()
    assert len(factorisations) == 1 and graph_bytes(cube) < 3e6


def test_workers_get_the_weights_and_not_the_factor():
    samples = samples_at(layout("uniform", 1500, 0))
    assert graph_bytes(xi.interpolate(samples, GRID, ALL)) < 1500 * 8 * 10
    error = xi.interpolate(samples, GRID, ALL, output="stderr")
    assert_allclose(cloudpickle.loads(cloudpickle.dumps(error)), error, rtol=1e-12)


@pytest.mark.may_warn("dropped_rows")
def test_the_gaps_of_many_steps_are_not_all_held_at_once():
    samples = series(1000, 300, gaps=0.4)  # their factors together would take 115 MB
    xi.interpolate(samples[:2], GRID, ALL, output="stderr").compute()
    tracemalloc.start()
    cube = xi.interpolate(samples, GRID, ALL, output="stderr").compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    assert_allclose(cube[-1], xi.interpolate(samples[-1], GRID, ALL, output="stderr"))


@pytest.mark.may_warn("overshoot")
def test_a_variogram_is_fitted_about_a_known_mean():
    samples = samples_at(layout("uniform", 400, 0))
    known, unknown = samples.where(samples.x < 30, drop=True), samples[samples.x.values > 30]
    limits = xi.interpolate(known, unknown, xi.Kriging(mean=50), output=["q5", "q95"])
    assert ((limits["z_q5"] < unknown) & (unknown < limits["z_q95"])).mean() > 0.85


def test_a_crowded_radius_is_refused_when_fitted():
    random = np.random.default_rng(0)
    xy = np.vstack([random.uniform(0, 1e4, (200_000, 2)), random.uniform(4321, 4323, (6000, 2))])
    with pytest.raises(xi.XinterpError, match="would hold 6,00"):
        xi.fit(samples_at(xy), xi.Kriging(variogram=MODEL, neighbors="all", radius=5))


def test_a_large_state_goes_to_a_cluster_without_a_warning():
    key = "distributed.admin.large-graph-warning-threshold"
    gc.collect()
    before = dask.utils.parse_bytes(dask.config.get(key))
    result = xi.interpolate(samples_at(layout("uniform", 600_000, 0)), GRID, xi.IDW(), chunks=4)
    assert 12e6 < graph_bytes(result) < 16e6  # once, for nine chunks
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, **loopback), warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        found = result.compute()
    assert_allclose(found, result.compute())
    del result
    gc.collect()
    assert dask.utils.parse_bytes(dask.config.get(key)) == before


def test_dask_s_query_planning_is_refused_clearly():
    script = (
        "import xinterp as xi\n"
        "rain = {'x': [0, 30], 'y': [5, 5], 'rain': [0, 6]}\n"
        "grid = xi.Grid.from_bounds((0, 0, 30, 10), 10)\n"
        "try: print(xi.interpolate(rain, grid, xi.IDW(power=1), chunks=2).values.round(6))\n"
        "except xi.XinterpError as error: print(error)"
    )
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    said = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert "Unset DASK_ARRAY__QUERY_PLANNING" in said


def test_the_regressor_works_with_scikit_learn():
    xy, z = xy_of(SAMPLES), SAMPLES.values
    regressor = clone(xi.Regressor(xi.IDW(power=3), crs=28992))
    assert regressor.get_params() == {"method": xi.IDW(power=3), "crs": 28992}
    errors = cross_val_score(regressor, xy, z, cv=KFold(5), scoring="neg_mean_absolute_error")
    own = xi.cross_validate(SAMPLES, xi.IDW(power=3), folds=np.arange(70) // 14)
    assert_allclose(-errors.mean(), own.scores["mae"])
    methods = [xi.TrendSurface(), ALL, xi.Nearest()]
    assert (
        GridSearchCV(xi.Regressor(), {"method": methods}).fit(xy, z).best_params_["method"] == ALL
    )


def test_the_regressor_s_further_columns_are_covariates():
    columns = np.column_stack([xy_of(SAMPLES), np.random.default_rng(0).normal(size=70)])
    regressor = xi.Regressor(ALL).fit(columns[:50], 3 * columns[:50, 2] + 1)
    assert_allclose(regressor.predict(columns[50:]), 3 * columns[50:, 2] + 1)
    with pytest.raises(xi.XinterpError, match="needs x and y"):
        xi.Regressor().fit(columns[:, :1], columns[:, 2])
