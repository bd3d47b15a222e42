"""Contours against stored ones from gdal_contour 3.12, against geometry, and in files."""

import geopandas
import numpy as np
import pyogrio
import pytest
import rioxarray  # noqa: F401  (registers the accessor)
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
X, Y = np.arange(24) * 10.0 + 180_005, np.arange(20)[::-1] * 10.0 + 330_005
LEVELS = [-0.5, 0.1, 0.6]


def hills():
    """With a lake, a bay and a single cell that have no values."""
    values = np.sin(np.arange(24) / 3.1) * np.cos(np.arange(20)[:, None] / 2.7) + 0.03
    values[6:10, 9:14] = values[15:, :3] = values[3, 3] = np.nan
    return xr.DataArray(values, {"y": Y, "x": X}, name="z").rio.write_crs(28992)


def by_level(table):
    return [shapely.union_all(rows.geometry) for _, rows in table.groupby(table.columns[0])]


@pytest.mark.parametrize("chunks", [-1, 7, {"y": 1, "x": 13}])
@pytest.mark.parametrize("kind", ["lines", "classes"])
def test_they_are_gdals_for_any_chunks(data, kind, chunks):
    """The files are from `gdal_contour -fl -0.5 0.1 0.6`, the second with -p and outer levels."""
    expected = geopandas.read_file(data.parent / "tests" / "stored" / f"gdal_{kind}.geojson")
    found = xi.contours(hills().chunk(chunks), LEVELS, filled=kind == "classes")
    assert len(found) == len(expected) and found.crs == 28992 and found.is_valid.all()
    for ours, theirs in zip(by_level(found), by_level(expected.drop(columns="ID")), strict=True):
        assert shapely.hausdorff_distance(ours, theirs) < 1e-3
        assert_allclose([ours.length, ours.area], [theirs.length, theirs.area], rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_classes_tile_the_cells_even_where_values_lie_on_levels(seed):
    values = np.random.default_rng(seed).integers(0, 6, (20, 24)).astype(float)
    raster = xr.DataArray(np.where(values == 5, np.nan, values), {"y": Y, "x": X})
    whole, chunked = (xi.contours(at, interval=1, filled=True) for at in (raster, raster.chunk(7)))
    assert whole["lower"].tolist() == (whole["upper"] - 1).tolist() and whole.is_valid.all()
    assert_allclose([whole.area.sum(), whole.union_all().area], 100 * raster.count().item())
    assert_allclose(chunked.area, whole.area)
    lines = [by_level(xi.contours(at, interval=1)) for at in (raster, raster.chunk(7))]
    assert_allclose(*shapely.length(lines))


def test_a_cone_gives_closed_circles_at_round_levels():
    axis = np.linspace(-0.5, 0.5, 81)
    cone = xr.DataArray(np.hypot(axis, axis[:, None]), {"y": axis, "x": axis}).chunk(30)
    found = xi.contours(cone, interval=0.1)[:4]
    assert found["level"].tolist() == [0.1, 0.2, 0.3, 0.4] and found.is_ring.all()
    assert_allclose(found.length, 2 * np.pi * found["level"], rtol=2e-3)
    assert_allclose(np.diff(xi.contours(cone * 140)["level"].unique()), 10)
    ring = xi.contours(cone, [0.2, 0.4], filled=True).iloc[1]
    assert (ring["lower"], ring["upper"], len(ring.geometry.geoms[0].interiors)) == (0.2, 0.4, 1)


def test_no_contours_is_an_empty_table_and_a_warning():
    with warns("no_contours"):
        assert list(xi.contours(hills(), 9)) == ["level", "geometry"]


@pytest.mark.parametrize(
    ("raster", "options", "message"),
    [
        (hills(), {"levels": [1], "interval": 1}, "not both"),
        (hills(), {"interval": 0}, "interval must be a finite number above 0"),
        (hills(), {"interval": 1e-9}, "over 10,000 levels"),
        (hills(), {"levels": [np.nan]}, "Each level must be a finite number"),
        (hills() * np.nan, {}, "no values"),
        (hills().expand_dims(time=2), {}, "one map.*Select one"),
    ],
)
def test_refusals(raster, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.contours(raster, **options)


@pytest.mark.parametrize("filled", [False, True])
@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp", ".dxf"])
def test_files(tmp_path, suffix, filled):
    table = xi.contours(hills(), LEVELS, filled=filled)
    path = xi.write(table, tmp_path / f"c{suffix}")
    back = geopandas.read_file(path)
    assert_allclose([back.length.sum(), back.area.sum()], [table.length.sum(), table.area.sum()])
    assert all(file.stem == "c" and file.is_file() for file in tmp_path.iterdir())
    if suffix != ".dxf":
        assert back.crs == 28992 and np.allclose(back.iloc[:, 0], table.iloc[:, 0])
    elif filled:
        assert "-0.5 to 0.1" in set(back["Layer"])
    else:
        assert back["Layer"][0] == "-0.5" and back.geometry[0].coords[0][2] == -0.5
    with pytest.raises(xi.XinterpError, match="exists"):
        xi.write(table, path)


def test_a_shapefile_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    table = xi.contours(hills(), LEVELS)
    path = xi.write(table, tmp_path / "c.shp")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with monkeypatch.context() as patch, pytest.raises(OSError, match="unchanged"):
        patch.setattr(pyogrio, "read_dataframe", lambda _: [])
        xi.write(table[:2], path, overwrite=True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    xi.write(table[:2].set_crs(None, allow_override=True), path, overwrite=True)
    assert len(back := geopandas.read_file(path)) == 2 and back.crs is None
