"""Laws that every method in the table obeys."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.oracles import LAYOUTS, cells_of, layout, points_at, samples_at, xy_of
from xinterp.methods.table import METHOD_TYPES

pytestmark = pytest.mark.may_warn("overshoot")

MODEL = xi.Variogram("spherical", psill=1, range=40, nugget=0.1)
REQUIRED = {xi.KernelSmoother: {"radius": 25}}
DEFAULTS = [kind(**REQUIRED.get(kind, {})) for kind in METHOD_TYPES if kind is not xi.Binned]
FIXED = [method for method in DEFAULTS if not isinstance(method, xi.Kriging | xi.RBF)] + [
    xi.IDW(neighbors="all"),
    xi.IDW(power=1.5, radius=20, min_neighbors=3),
    xi.ProjectedNeighbor(max_edge=35),
    xi.RBF(scale=0.5),
    xi.RBF(scale=2, neighbors=15, smoothing=0.1),
    xi.RBF(kernel="thin_plate_spline", scale=10, smoothing=0.01),
    xi.TrendSurface(degree=3),
    xi.Kriging(variogram=MODEL),
    xi.Kriging(variogram=MODEL, neighbors=10, radius=30, exact=False),
    xi.Kriging(variogram=MODEL, trend=1, transform="log", exact=False),
    xi.Kriging(variogram=MODEL, trend=1, transform="sqrt", neighbors=20),
    xi.Kriging(variogram=MODEL, mean=3, block=(2, 2)),
]
EVERY = [*FIXED, xi.Kriging(), xi.RBF(), "auto"]
GRID = xi.Grid.from_bounds((-6, -6, 106, 106), 4)
SAMPLES = samples_at(layout("uniform", 60, 0)) + 3

every_method = pytest.mark.parametrize("method", EVERY, ids=str)
fixed_methods = pytest.mark.parametrize("method", FIXED, ids=str)


def mapped(samples, method, grid=GRID, **options):
    result = xi.interpolate(samples, grid, method, **options).values
    assert np.isfinite(result).mean() > 0.3
    return result


@every_method
def test_constant_field(method):
    result = mapped(
        xr.full_like(SAMPLES, 3.0),
        method,
        output="q50" if getattr(method, "transform", None) else "estimate",
    )
    assert_allclose(result[~np.isnan(result)], 3, rtol=1e-12)


@every_method
def test_shifted_origin(method):
    shifted = SAMPLES.assign_coords(x=SAMPLES.x + 500_000, y=SAMPLES.y + 5_000_000)
    grid = xi.Grid.from_bounds(np.add(GRID.bounds, [500_000, 5_000_000] * 2), 4)
    assert_allclose(mapped(shifted, method, grid), mapped(SAMPLES, method), atol=1e-7)


@every_method
@pytest.mark.parametrize("kind", ["uniform", "lattice"])
def test_row_order(method, kind):
    samples = samples_at(layout(kind, 64, 1)) + 3
    shuffled = samples[np.random.default_rng(0).permutation(64)]
    assert_allclose(mapped(shuffled, method), mapped(samples, method), rtol=0, atol=0)


@every_method
@pytest.mark.parametrize("chunks", [5, (1, 28), {"x": 9}])
def test_chunks(method, chunks):
    assert_allclose(mapped(SAMPLES, method, chunks=chunks), mapped(SAMPLES, method), atol=1e-10)


@every_method
@pytest.mark.parametrize("kind", ["uniform", "lattice"])
def test_grid_equals_points(method, kind):
    samples = samples_at(layout(kind, 64, 1)) + 3
    at_points = xi.interpolate(samples, points_at(cells_of(GRID)), method)
    assert at_points.dims == ("point",) and at_points.chunks is None
    assert_allclose(at_points, mapped(samples, method).ravel(), atol=1e-9)


@every_method
def test_the_stored_method_replays_the_map(method):
    result = xi.interpolate(SAMPLES, GRID, method)
    text = result.attrs["xinterp_method"]
    fitted = xi.method_from_json(text)
    assert set(json.loads(text)) == {"format", "method", "parameters", "per_step"}
    assert '"auto"' not in text
    assert fitted.to_json() == text
    replayed = xi.interpolate(SAMPLES, GRID, fitted)
    xr.testing.assert_identical(replayed, result)


@pytest.mark.parametrize("method", EVERY[:-1], ids=str)
def test_specifications_are_frozen_values(method):
    assert xi.method_from_json(method.to_json()) == method
    assert hash(pickle.loads(pickle.dumps(method))) == hash(method)
    assert type(method).__name__ in method.describe()
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.neighbors = 3
    with pytest.raises(TypeError):
        type(method)(1)


@pytest.mark.may_warn("cliffs", "unscored_samples")
@fixed_methods
@pytest.mark.parametrize("kind", LAYOUTS)
def test_leave_one_out_equals_deleting_each_sample(method, kind):
    samples = samples_at(layout(kind, 36, 2)) + 3
    outputs = ["estimate"] + ["variance"] * isinstance(method, xi.Kriging)
    fast = xi.cross_validate(samples, method).points
    slow = [
        xi.interpolate(
            samples.drop_isel(point=row), points_at(xy_of(samples)[[row]]), method, output=outputs
        )
        for row in range(len(samples))
    ]
    for output, name in zip(outputs, slow[0], strict=True):
        assert_allclose(fast[output], [each[name].item() for each in slow], rtol=1e-6, atol=1e-8)


@fixed_methods
def test_each_step_equals_that_step_alone(method):
    random = np.random.default_rng(3)
    values = random.uniform(2, 4, (6, 60)) + np.arange(6)[:, None]
    values[2:][random.random((4, 60)) < np.array([0.1, 0.1, 0.3, 0.6])[:, None]] = np.nan
    series = xr.DataArray(values, SAMPLES.coords, ("time", "point"), name="z")
    outputs = ["estimate"] + ["variance"] * isinstance(method, xi.Kriging)
    cube = xi.interpolate(series, GRID, method, output=outputs, chunks={"time": 4}).compute()
    for step in range(6):
        alone = xi.interpolate(series[step].dropna("point"), GRID, method, output=outputs)
        xr.testing.assert_allclose(cube.isel(time=step), alone, atol=1e-9)


@pytest.mark.may_warn("dropped_rows", "few_samples")
@every_method
@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_samples_give_a_sound_map_or_a_clear_error(method, count):
    samples = SAMPLES.where(np.arange(60) < count)
    try:
        result = xi.interpolate(samples, GRID, method).values
    except xi.XinterpError as error:
        assert len(str(error).split(". ")) >= 2  # a cause and a remedy
    else:
        assert count > 0
        assert np.nanmin(result) > 0 and np.nanmax(result) < 20


@every_method
@pytest.mark.parametrize("centre", [(180, -20), (10, 88)])
def test_longitude_convention_does_not_matter(method, centre):
    if getattr(method, "radius", None) or getattr(method, "max_edge", None):
        method = dataclasses.replace(
            method, **{"max_edge" if hasattr(method, "max_edge") else "radius": 1e5}
        )
    if isinstance(getattr(method, "variogram", None), xi.Variogram):
        method = dataclasses.replace(method, variogram=dataclasses.replace(MODEL, range=1e5))
    lon, lat = (xy_of(SAMPLES) / 50 - 1 + centre).T
    grid = xi.Grid.from_bounds(np.add(centre * 2, [-1, -1, 1, 1]), 0.1, 4326)
    maps = [
        mapped(xi.as_points({"x": x, "y": lat, "z": SAMPLES.values}, crs=4326)["z"], method, grid)
        for x in (lon, (lon + 180) % 360 - 180)
    ]
    assert_allclose(*maps, atol=1e-7)
    assert np.nanmin(maps) > 0 and np.nanmax(maps) < 12


@pytest.mark.parametrize("method", DEFAULTS[:-1], ids=str)
def test_what_a_method_would_ignore_is_refused(method):
    with pytest.raises(xi.XinterpError, match="no variance"):
        xi.interpolate(SAMPLES, GRID, method, output="stderr")
    if isinstance(method, xi.RBF):
        return
    with pytest.raises(xi.XinterpError, match="ignore the covariates"):
        xi.interpolate(
            SAMPLES.assign_coords(h=SAMPLES.x),
            SAMPLES.assign_coords(h=SAMPLES.x),
            method,
            covariates="h",
        )
