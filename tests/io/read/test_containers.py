"""Packed files, GDAL's formats, and rasters, swaths and lines as samples."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import tempfile
import zipfile

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pytest
import rasterio
import rasterio.shutil
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from xinterp.io.read import limits
from xinterp.notices import collecting

CSV = b"lon,lat,v\n5,52,1.5\n6,53,2.5\n"
SHAPES = gpd.GeoDataFrame({"v": [1.5, 2.5]}, geometry=shapely.points([5, 6], [52, 53]), crs=4326)
GEOJSON = SHAPES.to_json(drop_id=True).encode()
KML = (
    '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document><Folder>'
    + "".join(
        f'<Placemark><name>P</name><ExtendedData><Data name="v"><value>{v}</value></Data>'
        f"</ExtendedData><Point><coordinates>{at},0</coordinates></Point></Placemark>"
        for at, v in (("5,52", 1.5), ("6,53", 2.5))
    )
    + "</Folder></Document></kml>"
).encode()
_FIXES = '<{0} lat="52" lon="5"><ele>1.5</ele></{0}><{0} lat="53" lon="6"><ele>2.5</ele></{0}>'
_GPX = '<?xml version="1.0"?>\n<gpx version="1.1" creator="test">{}</gpx>'
GRID = b"ncols 2\nnrows 2\nxllcorner 4.5\nyllcorner 51.5\ncellsize 1\n"
GRID += b"NODATA_value -1\n-1 2.5\n1.5 -1\n"


def zipped(contents):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()


def tarred(contents):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in contents.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


FILES = {
    "a.csv.xz": lzma.compress(CSV),
    "a.csv.bz2": bz2.compress(CSV),
    "a.csv.zst": pa.compress(CSV, "zstd", asbytes=True),
    "a.tar.gz": gzip.compress(tarred({"../../a.csv": CSV, "README": b"Hello"}), mtime=0),
    "with notes.zip": zipped({"data/a.csv": CSV, "data/readme.txt": b"Hello"}),
    "twice.zip": zipped({"a.csv.gz": gzip.compress(CSV, mtime=0)}),
    "geojson.csv": GEOJSON,
    "what!.geojson": GEOJSON,
    "a.geojson.gz": gzip.compress(GEOJSON, mtime=0),
    "a.kml": KML,
    "a.kmz": zipped({"doc.kml": KML, "files/icon.png": b"\x89PNG"}),
    "waypoints.gpx": _GPX.format(_FIXES.format("wpt")).encode(),
    "track.xml": _GPX.format(f"<trk><trkseg>{_FIXES.format('trkpt')}</trkseg></trk>").encode(),
    "a.asc": GRID,
    "a.txt.xz": lzma.compress(GRID),
}


def assert_the_two_points(points):
    (variable,) = points.sortby("x").data_vars.values()
    assert_array_equal([variable.x, variable.y, variable], [[5, 6], [52, 53], [1.5, 2.5]])


@pytest.mark.parametrize("name", FILES)
def test_the_same_points_in_any_container_and_none_from_a_cut_one(
    save, tmp_path, monkeypatch, name
):
    (scratch := tmp_path / "a" / "b" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert_the_two_points(xi.read_points(save(FILES[name], name)))
    with pytest.raises(xi.XinterpError):
        xi.read_points(save(FILES[name][:-9], name))
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == [name]


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.fgb", "a.gml", "a.mif", "a.parquet"])
def test_a_format_in_a_strange_folder_or_zipped_in_one(tmp_path, name):
    (plain := tmp_path / "plain").mkdir()
    (SHAPES.to_parquet if name == "a.parquet" else SHAPES.to_file)(plain / name)
    folder = plain.rename(tmp_path / "new! #1")
    before = set(folder.iterdir())
    assert_the_two_points(xi.read_points(folder / name))
    assert set(folder.iterdir()) == before
    contents = {f"in/a folder/{part.name.upper()}": part.read_bytes() for part in before}
    (folder / "A.ZIP").write_bytes(zipped(contents))
    assert_the_two_points(xi.read_points(folder / "A.ZIP"))


def test_several_files_in_an_archive(tmp_path, save):
    with pytest.raises(xi.XinterpError, match="2 files.*a.csv, b.csv"):
        xi.read_points(save(zipped({"a.csv": CSV, "b.csv": CSV})))
    SHAPES.to_file(tmp_path / "wells.shp")
    SHAPES.set_geometry(shapely.buffer(SHAPES.geometry.values, 1)).to_file(tmp_path / "areas.shp")
    parts = {part.name: part.read_bytes() for part in tmp_path.glob("*s.*")}
    assert_the_two_points(xi.read_points(save(zipped(parts), "both.zip")))


@pytest.mark.parametrize(
    ("limit", "most", "content"),
    [
        ("bytes unpacked", 200, gzip.compress(GEOJSON, mtime=0)),
        ("bytes unpacked", 20, lzma.compress(CSV)),
        ("files in an archive", 1, FILES["a.tar.gz"]),
        ("files in an archive", 1, FILES["a.kmz"]),
        ("layers of packing", 1, gzip.compress(FILES["a.kmz"], mtime=0)),
        ("rows", 3, GRID),
        ("characters of fixed-width text", 10, b"x  y  v  name\n1  2  3  a b\n4  5  6  c\n"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(save, monkeypatch, limit, most, content):
    monkeypatch.setitem(limits.MOST, limit, most)
    with pytest.raises(xi.XinterpError, match=f"limit of {most} {limit}"):
        xi.read_points(save(content))


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.fgb"])
def test_one_instant_in_three_zones_is_one_step(tmp_path, save, name):
    import pyogrio

    times = ["2024-01-01T12:00:00Z", "2024-01-01T13:00:00+01:00", "2024-01-01T06:30:00-05:30"]
    features = [
        {
            "type": "Feature",
            "properties": {"at": at, "v": x},
            "geometry": {"type": "Point", "coordinates": [x, 0]},
        }
        for x, at in enumerate(times)
    ]
    path = save(json.dumps({"type": "FeatureCollection", "features": features}), "a.geojson")
    if name != "a.geojson":
        meta, _, wkb, (local, values) = pyogrio.raw.read(path)
        options = {"crs": meta["crs"], "geometry_type": "Point"}
        options["gdal_tz_offsets"] = {"at": np.array([100, 104, 78])}
        pyogrio.raw.write(path := tmp_path / name, wkb, [local, values], ["at", "v"], **options)
    with collecting() as notices:
        points = xi.read_points(path, time="at")
    # GDAL may remark that a GeoPackage should hold UTC.
    assert {notice.code for notice in notices} <= {"driver_remark"}
    assert_array_equal(points.time, [np.datetime64("2024-01-01T12:00")])


def test_an_ascii_grid_is_its_cells(files):
    points = xi.read_points(files / "esri-grid.asc")
    assert_array_equal(points.x, [5, 15, 25] * 3)
    assert_array_equal(points.y, np.repeat([25, 15, 5], 3))
    assert_array_equal(points["value"], range(1, 10))


@pytest.mark.parametrize("driver", ["GTiff", "HFA", "EHdr", "GSAG", "GSBG", "GPKG", "AAIGrid"])
def test_the_holes_of_any_raster_are_filled_without_a_warning(tmp_path, driver):
    x, y = np.meshgrid(np.arange(8) * 10 + 1005.0, 2055.0 - np.arange(6) * 10)
    plane = (x + 2 * y).astype(np.float32)
    holed = plane.copy()
    holed[2:4, 3:5] = -9999
    profile = {"width": 8, "height": 6, "count": 1, "dtype": "float32", "nodata": -9999}
    profile |= {"crs": "EPSG:28992", "transform": rasterio.Affine(10, 0, 1000, 0, -10, 2060)}
    path = tmp_path / ("a.gpkg" if driver == "GPKG" else "a.bil")
    with rasterio.open(tmp_path / "source.tif", "w", **profile) as raster:
        raster.write(holed, 1)
    rasterio.shutil.copy(tmp_path / "source.tif", path, driver=driver)
    points = xi.read_points(path)
    assert points.sizes["point"] == 44
    (filled,) = xi.interpolate(
        points, xi.Grid.like(path), xi.ProjectedNeighbor()
    ).data_vars.values()
    assert_allclose(filled, plane)


def test_the_empty_cells_of_a_raster_or_swath_in_memory_raise_no_warning():
    values = np.add.outer(np.arange(4.0), np.arange(5.0))
    holed = np.where(values == 3, np.nan, values)
    raster = xr.DataArray(holed, {"y": np.arange(4.0), "x": np.arange(5.0)}, name="v")
    assert xi.interpolate(raster, {"x": [2], "y": [1]}, xi.ProjectedNeighbor()) == pytest.approx(3)
    lon, lat = np.meshgrid(np.arange(5.0), np.arange(4.0))
    lon[0, 0] = np.nan
    dims = ("scan", "pixel")
    swath = xr.DataArray(holed, {"lon": (dims, lon), "lat": (dims, lat)}, dims, "v")
    samples = xi.reproject(xi.as_points(swath)["v"] * 2, 4087)
    # A plane in the projection itself, whose northings differ between releases of PROJ.
    samples = samples.copy(data=(samples.x + samples.y).values / 1e5)
    hole = xi.as_points({"lon": [2], "lat": [1]})
    moved = xi.reproject(hole, 4087)
    found = xi.interpolate(samples, hole, xi.ProjectedNeighbor())
    assert found.item() == pytest.approx((moved.x + moved.y).item() / 1e5)


def test_the_vertices_of_lines_are_samples(files, save):
    points = xi.read_points(files / "contour-lines.geojson")
    assert_array_equal(points.x, [1, 1.05, 1.1] * 3)
    assert_array_equal(points["elev"], np.repeat([10, 20, 30], 3))
    shapes = ["LINESTRING Z (0 0 5, 1 0 5, 1 1 5, 0 0 5)", "MULTIPOINT Z (3 3 6, 4 4 7)"]
    frame = gpd.GeoDataFrame(geometry=shapely.from_wkt(shapes))
    text = "shape;n\n" + "".join(f"{shape};1\n" for shape in shapes)
    for points in (xi.as_points(frame), xi.read_points(save(text))):
        assert_array_equal([points.x, points["z"]], [[0, 1, 1, 3, 4], [5, 5, 5, 6, 7]])


@pytest.mark.may_warn("driver_remark", "dropped_rows")
@settings(max_examples=250)
@given(data=st.data())
def test_a_cut_or_garbled_file_is_read_or_refused_but_never_crashes(tmp_path, files, data):
    contents = FILES | {path.name: path.read_bytes()[:600] for path in sorted(files.iterdir())}
    name = data.draw(st.sampled_from(list(contents)))
    content = bytearray(contents[name])
    for _ in range(data.draw(st.integers(1, 4))):
        at, cut = (
            data.draw(st.integers(0, len(content))),
            data.draw(st.sampled_from([0, 1, 5, 999])),
        )
        signs = st.sampled_from([b'"', b"\n", b" ", b",", b"-", b"9", b"(", b"e999", b"\t", b""])
        content[at : at + cut] = data.draw(signs | st.binary(max_size=3))
    (path := tmp_path / name).write_bytes(content)
    options = {"time": "date"} if name in ("date-and-time.csv", "long-format.csv") else {}
    if name == "one-position-column.csv":
        options = {"x": "location_2", "y": "location_1"}
    try:
        points = xi.read_points(path, **options)
    except xi.XinterpError:
        return
    assert np.isfinite([points.x, points.y]).all()
