"""What a LAS header says: the CRS, units, codes for no data, chunks and bounds."""

import struct

import laspy
import numpy as np
import pytest
from laspy.vlrs.known import WktCoordinateSystemVlr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer

import xinterp as xi
from tests.clouds import X, Y, geo_keys, las, loaded, write_in_chunks
from xinterp.io.read import parts

READERS = pytest.mark.parametrize(
    "read", [xi.read_points, lambda *a, **k: loaded(xi.open_points(*a, **k))], ids=["read", "open"]
)
PLAIN = CRS(25832).to_wkt("WKT1_GDAL")


def crs_of(points):
    return CRS(points["spatial_ref"].attrs["crs_wkt"])


@pytest.mark.parametrize("form", [1, 7])
@pytest.mark.parametrize("starts", [[25, 31], [32, 37], [1, 2, 59]])
def test_chunks_of_unequal_size_give_every_point_once(tmp_path, monkeypatch, form, starts):
    monkeypatch.setattr(parts, "PART_ROWS", 17)
    write_in_chunks(las(form=form), tmp_path / "a.laz", starts)
    points = loaded(xi.open_points(tmp_path / "a.laz")["z"])
    assert_allclose([points.x, points.y, points.z], [X, Y, X])


@READERS
@pytest.mark.parametrize(
    ("keys", "expected", "units"),
    [
        ({3072: 32119, 3076: 9003}, "EPSG:2264", None),
        ({3072: 26958, 3076: 9003}, "EPSG:2236", None),  # whose false easting is rounded
        ({3072: 26949, 3076: 9002}, "EPSG:2223", None),
        ({3072: 2264, 3076: 9003}, "EPSG:2264", None),
        ({3072: 26915, 3076: 9001, 4099: 9001}, "EPSG:26915", "m"),
        ({3072: 26915, 4096: 32767, 4099: 9002}, "EPSG:26915", "ft"),
        ({3072: 26915, 4096: 5703}, "EPSG:26915+5703", "m"),
        ({3072: 2264, 4096: 5703, 4099: 9003}, "EPSG:2264+6360", "US_survey_foot"),
        ({3072: 2264, 4096: 5103, 4099: 9003}, "EPSG:2264+6360", "US_survey_foot"),
        ({3072: 26915, 4096: 32767, 4098: 5103, 4099: 9001}, "EPSG:26915+5703", "m"),
        ({3072: 32633, 4096: 5030}, "EPSG:32633", None),  # an ellipsoid
    ],
)
def test_geotiff_keys_with_units_and_heights(tmp_path, read, keys, expected, units):
    las(form=1, records=[geo_keys({1024: 1} | keys)]).write(tmp_path / "a.las")
    for given in None, expected, expected.partition("+")[0]:
        points = read(tmp_path / "a.las", crs=given, columns=["z", "intensity"])
        assert crs_of(points) == CRS(expected)
        assert points["z"].attrs.get("units") == units and "units" not in points["intensity"].attrs


def test_a_crs_that_epsg_lacks_in_feet(tmp_path):
    feet = las(X + 1.7e6, Y + 1.5e7, form=1, records=[geo_keys({3072: 32633, 3076: 9002})])
    feet.write(tmp_path / "a.las")
    moved = xi.reproject(xi.read_points(tmp_path / "a.las"), 4326)
    to_degrees = Transformer.from_crs(32633, 4326, always_xy=True).transform
    assert_allclose([moved.x, moved.y], to_degrees((X + 1.7e6) * 0.3048, (Y + 1.5e7) * 0.3048))


def test_a_shift_to_wgs84_does_not_make_another_crs(tmp_path):
    datum = 'AUTHORITY["EPSG","6258"]'
    bound = PLAIN.replace(datum, f"TOWGS84[0,0,0,0,0,0,0],{datum}")
    heights = CRS(7837).to_wkt("WKT1_GDAL")
    geoid = heights.replace("2005,", '2005,EXTENSION["PROJ4_GRIDS","geoid.gtx"],')
    assert bound != PLAIN and geoid != heights
    for folder, wkts, code in [
        ("flat", (bound, PLAIN), "EPSG:25832"),
        (
            "high",
            (f'COMPD_CS["a",{bound},{geoid}]', f'COMPD_CS["b",{PLAIN},{heights}]'),
            "EPSG:25832+7837",
        ),
    ]:
        (tmp_path / folder).mkdir()
        for number, wkt in enumerate(wkts):
            las(records=[WktCoordinateSystemVlr(wkt)]).write(tmp_path / folder / f"{number}.las")
        assert crs_of(xi.read_points(tmp_path / folder / "0.las", crs=25832)) == CRS(code)
        assert crs_of(loaded(xi.open_points(tmp_path / folder))) == CRS(code)


@READERS
@pytest.mark.parametrize("wkt", [f'COMPD_CS["site",{PLAIN}]', PLAIN[:99], "Site grid"], ids=len)
def test_crs_stands_in_for_a_wkt_that_cannot_be_read(tmp_path, read, wkt):
    las(records=[WktCoordinateSystemVlr(wkt)]).write(tmp_path / "a.las")
    with pytest.raises(xi.XinterpError, match="CRS in the header of a.las.*--crs"):
        read(tmp_path / "a.las")
    assert read(tmp_path / "a.las", crs=25832).rio.crs == "EPSG:25832"
    assert "spatial_ref" not in read(tmp_path / "a.las", crs="none").coords
    las(records=[WktCoordinateSystemVlr(wkt), geo_keys({3072: 25832})]).write(tmp_path / "a.las")
    assert read(tmp_path / "a.las").rio.crs == "EPSG:25832"


def test_a_wkt_of_two_quotes_is_no_crs(tmp_path):
    las(records=[WktCoordinateSystemVlr("''")]).write(tmp_path / "a.las")
    assert xi.open_points(tmp_path / "a.las").crs is None


@READERS
@pytest.mark.parametrize(
    ("kind", "code", "scale"), [("i2", -32768, 0.01), ("u1", 255, None), ("f4", -9999.9, None)]
)
def test_an_extra_field_s_code_for_no_data_is_missing(tmp_path, read, kind, code, scale):
    packing = {"scales": [scale], "offsets": [0]} if scale else {}
    data = las(extra=[laspy.ExtraBytesParams("height", kind, no_data=[code], **packing)])
    is_known = np.arange(len(X)) % 4 > 0
    data.points.array["height"] = np.where(is_known, 200, code)
    data.write(tmp_path / "a.laz")
    expected = np.where(is_known, 200 * (scale or 1), np.nan)
    assert_array_equal(read(tmp_path / "a.laz")["height"], expected)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_a_tile_is_not_skipped_for_bounds_from_before_a_shift(tmp_path, name):
    las().write(tmp_path / name)
    content = bytearray((tmp_path / name).read_bytes())
    struct.pack_into("<2d", content, 179, 1200, 1100)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(xi.XinterpError, match=f"{name}.*header is stale"):
        xi.open_points(tmp_path)
    assert_allclose(xi.read_points(tmp_path / name).x, X)


# Headers that describe heights in feet, and no horizontal CRS that has a code.
HEIGHTS_ALONE = {
    "keys": geo_keys({4096: 6360}),
    "local projection": geo_keys({1024: 1, 2048: 4269, 3072: 32767, 4096: 5703, 4099: 9003}),
    "wkt": WktCoordinateSystemVlr(CRS(6360).to_wkt("WKT1_GDAL")),
}


@READERS
@pytest.mark.parametrize("header", HEIGHTS_ALONE)
def test_heights_are_known_without_a_horizontal_crs(tmp_path, read, header):
    las(X + 2e6, records=[HEIGHTS_ALONE[header]]).write(tmp_path / "a.las")
    assert read(tmp_path / "a.las")["z"].attrs["units"] == "US_survey_foot"
    assert crs_of(read(tmp_path / "a.las", crs=2264)) == CRS("EPSG:2264+6360")
    with pytest.raises(xi.XinterpError, match="heights are in"):
        read(tmp_path / "a.las", crs="EPSG:2264+5703")


@pytest.mark.parametrize("crs", [None, 2264])
@pytest.mark.parametrize("header", HEIGHTS_ALONE)
def test_such_tiles_are_refused_beside_metres(tmp_path, header, crs):
    las(X + 2e6, records=[HEIGHTS_ALONE[header]]).write(tmp_path / "a.las")
    las(X + 2e6, records=[geo_keys({4099: 9001})]).write(tmp_path / "b.las")
    with pytest.raises(xi.XinterpError, match="b.las: Its heights are in the unit metre"):
        xi.open_points(tmp_path, crs=crs)


def test_an_extra_field_without_a_code_for_no_data_keeps_its_zeros(tmp_path):
    data = las(extra=[laspy.ExtraBytesParams("height", "i2")])
    data.points.array["height"] = heights = np.arange(len(X)) % 4
    data.write(tmp_path / "a.laz")
    assert_array_equal(xi.read_points(tmp_path / "a.laz")["height"], heights)
