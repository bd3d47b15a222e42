"""Curvilinear, rotated and Gaussian grids as targets, masks and covariates."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.io.write.test_compliance import findings, no_network  # noqa: F401
from tests.rasters import open_cf
from tests.scenes import DRIFTING, at, gridded, height, stations

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
KINDS = ["curvilinear", "numbered", "rotated", "gaussian"]


def model(kind):
    """A template that holds `h`, and its cells' longitudes and latitudes."""
    if kind == "rotated":
        data, lon, lat = gridded("rotated")
        planes = {"lon": (("rlat", "rlon"), lon), "lat": (("rlat", "rlon"), lat)}
        return data.assign_coords(planes).set_coords("mapping")["h"], lon, lat
    if kind == "gaussian":
        nodes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(12)[0])) ** 3 / 4e5 + 51
        lon, lat = np.meshgrid(np.linspace(14, 16, 15), nodes)
        axes = {"lat": ("lat", nodes, {"units": "degrees_north"})}
        axes["lon"] = "lon", lon[0], {"units": "degrees_east"}
        return xr.DataArray(height(lon, lat), axes, ("lat", "lon"), "h"), lon, lat
    j, i = np.indices((16, 20))
    lon, lat = 13.6 + 0.13 * i + 0.03 * j, 50.3 + 0.11 * j - 0.02 * i + 0.0005 * i**2
    dims = ("y", "x") if kind == "numbered" else ("j", "i")
    coords = {"nav_lon": (dims, lon), "nav_lat": (dims, lat)}
    coords |= {"y": j[:, 0], "x": i[0]} if kind == "numbered" else {}
    return xr.DataArray(height(lon, lat), coords, dims, "h"), lon, lat


def series():
    z = stations(15)
    return xr.concat([z, 2 * z], pd.date_range("2024", periods=2, name="time"))


@pytest.mark.parametrize("kind", KINDS)
def test_the_result_is_lazy_and_has_the_template_s_labels(kind):
    template, lon, lat = model(kind)
    grid, chunks = pickle.loads(pickle.dumps(xi.Grid.like(template))), {template.dims[0]: 5}
    assert grid == xi.Grid.like(template) and str(lon.shape[0]) in repr(grid)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It was computed.")):
        cube = xi.interpolate(series(), grid, DRIFTING, mask="hull", chunks=chunks)
    assert cube.dims == ("time", *template.dims) and cube.chunks[1][0] == 5
    for name in set(template.coords) - {"mapping"}:
        assert cube[name].variable.equals(template[name].variable)
    expected = xi.interpolate(series(), at(lon, lat), DRIFTING, mask="hull")
    assert_allclose(cube, expected.values.reshape(cube.shape), atol=1e-6)
    assert (cube - template).shape == cube.shape and 0.1 < cube.isnull().mean() < 0.9
    assert xi.plot_map(cube, ax=Figure().add_subplot()).collections


@pytest.mark.parametrize("extension", [".nc", ".zarr"])
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_written_appended_to_and_serves_as_a_template(tmp_path, kind, extension):
    template = model(kind)[0]
    cube = xi.interpolate(series(), xi.Grid.like(template), DRIFTING, chunks=7)
    path = xi.write(cube[:1], tmp_path / f"a{extension}", dtype="float64")
    later = xi.interpolate(series()[1:], xi.Grid.like(path), DRIFTING)
    back = open_cf(xi.write(later, path, append="time"))["z"]
    back = back.reindex(rlat=cube.rlat) if kind == "rotated" else back
    assert back.dims == cube.dims
    assert_allclose(back, cube, atol=1e-6)
    for name in set(template.coords) - {"mapping"}:
        assert_allclose(back[name], template[name])
    # The checker cannot tell that numbered rows and columns are Y and X, and advises on the order.
    allowed = "recommended order" if kind in ("curvilinear", "numbered") else None
    assert [text for text in findings(path) if not (allowed and allowed in text)] == []


@pytest.mark.may_warn("extrapolated")
@pytest.mark.parametrize("kind", KINDS)
def test_a_model_s_own_fields_serve_as_covariates_and_masks(tmp_path, kind):
    """The samples are twice the height, which is linear, so the map must be too."""
    template = model(kind)[0]
    land, grid = template > 95, xi.Grid.like(template)
    template.to_netcdf(tmp_path / "h.nc")
    for source, mask in (template, land), (tmp_path / "h.nc", land.values):
        found = xi.interpolate(stations(), grid, DRIFTING, covariates={"h": source}, mask=mask)
        assert_allclose(found, 2 * template.where(land), atol=0.1)
    beyond = at([15.0, 25, -165], [51.0, 51, -51])
    found = xi.interpolate(stations(), beyond, DRIFTING, covariates={"h": template}, output="flags")
    assert found.values.tolist() == [0, 8, 8]


def test_a_cell_without_a_position_is_flagged():
    template = model("curvilinear")[0]
    template.nav_lon.values[:2, :3] = np.nan
    found = xi.interpolate(
        stations(), xi.Grid.like(template), xi.IDW(), output=["estimate", "flags"]
    )
    assert_array_equal(found["z"].isnull(), template.nav_lon.isnull())
    assert found["z_flags"][0, 0] == 128


def test_a_raster_that_is_turned_against_its_crs():
    j, i = np.indices((4, 5))
    planes = {
        "xc": (("y", "x"), 5e5 + 800.0 * i + 600 * j),
        "yc": (("y", "x"), 565e4 + 600.0 * i - 800 * j),
    }
    template = xr.DataArray(np.zeros((4, 5)), planes, ("y", "x")).rio.write_crs(32633)
    cells = xi.as_points(
        {"x": template.xc.values.ravel(), "y": template.yc.values.ravel()}, crs=32633
    )
    found = xi.interpolate(stations(), xi.Grid.like(template), xi.IDW())
    assert_allclose(found.values.ravel(), xi.interpolate(stations(), cells, xi.IDW()))


def test_a_bare_array_still_gives_points_and_what_needs_even_cells_is_refused(tmp_path):
    template = model("curvilinear")[0]
    assert xi.interpolate(stations(), template, xi.IDW()).dims == ("point",)
    grid = xi.Grid.like(template)
    assert xi.cross_validate(stations(), xi.IDW(), folds="like_map", target=grid).scores["n"]
    with pytest.raises(xi.XinterpError, match="only Zarr and NetCDF"):
        xi.write(xi.interpolate(stations(), grid, xi.IDW()), tmp_path / "a.tif")
    for method, message in (
        (xi.Binned(), "evenly spaced"),
        (xi.Kriging(block=True), "differ in size"),
    ):
        with pytest.raises(xi.XinterpError, match=message):
            xi.interpolate(stations(), grid, method)
