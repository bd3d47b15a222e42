import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.notices import warns
from xinterp.samples.origin import notes_of


def column(*cells, delimiter=";", name="v"):
    rows = [("x", "y", name), *((str(i), "0", f'"{cell}"') for i, cell in enumerate(cells))]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2.500,00", "1.000"], [2500, 1000]),
        (["2,500.00", "1,000"], [2500, 1000]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["1\u00a0234,5", "1 000"], [1234.5, 1000]),
        (["1'234.5", "12,34,567.5"], [1234.5, 1234567.5]),
        (["1,234", "2,500"], [1.234, 2.5]),
        (["0.125", "1.250"], [0.125, 1.25]),
        (["−1,5", "2,5-", "+3", ",5"], [-1.5, -2.5, 3, 0.5]),
        (["1.234E+02", "1.5D-01"], [123.4, 0.15]),
        (["\uff11\uff12\uff0e\uff15", " 3 "], [12.5, 3]),
        (["R$ 1.200,50", "-R$ 3,00"], [1200.5, -3]),
        (["12 mg/kg", "3.5 mg/kg"], [12, 3.5]),
        (["TRUE", "FALSE"], [1, 0]),
        (["1", "", "NA", "n/a", "NaN", "null", "-", "#N/A", "?"], [1] + [np.nan] * 8),
    ],
)
def test_spellings_of_numbers(read, cells, expected):
    assert_array_equal(read(column(*cells))["v"], expected)


def test_brackets_are_negative_with_a_warning(read):
    with warns("bracketed_numbers", match="brackets"):
        assert_array_equal(read(column("(1.5)", "2"))["v"], [-1.5, 2])


@pytest.mark.parametrize(
    ("delimiter", "cell", "with_point", "with_comma"),
    [(";", "1.234", 1.234, 1234), (",", "1,234", 1234, 1.234), ("\t", "1.234", 1.234, 1234)],
)
def test_an_ambiguous_mark_is_never_guessed(read, delimiter, cell, with_point, with_comma):
    content = column(cell, "640", delimiter=delimiter)
    with pytest.raises(xi.XinterpError, match=f"row 2, column 'v': '{cell}'.*--decimal"):
        read(content)
    assert read(content, decimal=".")["v"][0] == with_point
    assert read(content, decimal=",")["v"][0] == with_comma


def test_other_columns_settle_the_mark(read):
    points = read("x;y;v\n181.072;333.611;11,7\n181.025;333.558;8\n")
    assert_array_equal(points.x, [181072, 181025])
    assert "In x, 181.072 was read as 181072." in notes_of(points)
    assert read("lon;lat;v\n5.123;50.123;1,5\n").x == 5.123
    assert read("x,y,v\n0,0,1.234\n1,1,640\n")["v"][0] == 1.234


def test_columns_may_differ_in_their_mark(read):
    points = read("x;y;v\n-46.6333;-23.55;11,7\n")
    assert (points.x.item(), points["v"].item()) == (-46.6333, 11.7)


def test_a_mark_that_first_shows_far_down_the_file(read):
    assert_array_equal(read(column(*["7"] * 600, "1.234", "2,5"))["v"][-2:], [1234, 2.5])
    with pytest.raises(xi.XinterpError, match="row 602.*--decimal"):
        read(column(*["7"] * 600, "1.234"))


@pytest.mark.parametrize(
    "cell",
    ["dry", "about 3", "#DIV/0!", "inf", "1e999", "1,5", "1.2.3", "10²", "3 g", ">100", "1_0"],
)
def test_a_stray_cell_is_reported_and_never_makes_a_column_text(read, cell):
    with pytest.raises(xi.XinterpError, match="row 4, column 'v'"):
        read(column("1.5", "2.5", cell, "4.5"))


def test_one_stray_word_may_fill_most_of_a_column(read):
    content = column("dry", "dry", "dry", "4")
    with pytest.raises(xi.XinterpError, match="'dry'.*--nodata.*row 3, row 4"):
        read(content)
    assert_array_equal(read(content, nodata="Dry")["v"], [np.nan, np.nan, np.nan, 4])


def test_values_with_laboratory_flags_do_not_become_text(read):
    with pytest.raises(xi.XinterpError, match="'2.5 U'"):
        read(column("1.5 J", "2.5 U", "7"))


def test_a_stray_cell_deep_in_a_large_file(save):
    path = save("x,y,v\n" + "1,2,3.5\n" * 300_000 + "1,2,oops\n")
    with pytest.raises(xi.XinterpError, match="row 300002, column 'v': 'oops'"):
        xi.read_points(path)


def test_a_bad_cell_in_an_unused_column_does_no_harm(read):
    content = "x,y,Zinc,lead\n0,0,1,2\n1,1,3,oops\n"
    assert list(read(content, columns="zinc").data_vars) == ["Zinc"]
    with pytest.raises(xi.XinterpError, match="Did you mean 'Zinc'.*x, y, Zinc, lead"):
        read(content, columns=["zink"])


@pytest.mark.parametrize("cells", [["007", "012"], ["101", "102A"], ["NA", "BR"]])
def test_identifiers_stay_text(read, cells):
    points = read(column(*cells, name="station"))
    assert points.coords["station"].values.tolist() == cells
    assert not points.xindexes


@pytest.mark.parametrize(
    ("policy", "value"), [("half", 0.25), ("limit", 0.5), ("zero", 0), ("missing", np.nan)]
)
def test_detection_limits(read, policy, value):
    content = column("2", "<0.5", "< 0.5")
    with pytest.raises(xi.XinterpError, match="row 3, column 'v': '<0.5'.*--detection-limit"):
        read(content)
    points = read(content, detection_limit=policy)
    assert_array_equal(points["v"], [2, value, value])
    assert "2 values below" in notes_of(points)[0]


def test_not_detected_has_no_limit_to_halve(read):
    content = column("2", "ND", "<LOD")
    assert_array_equal(read(content, detection_limit="zero")["v"], [2, 0, 0])
    assert_array_equal(read(column("ND"), detection_limit="zero")["v"], [0])
    with pytest.raises(xi.XinterpError, match="gives no limit"):
        read(content, detection_limit="half")


@pytest.mark.parametrize("nodata", [-9999, "-9999", [-1, -9999.0]])
def test_a_declared_sentinel_is_missing_in_any_spelling(read, nodata):
    points = read(column("-9999", "-9999,00", "1,5"), nodata=nodata)
    assert_array_equal(points["v"], [np.nan, np.nan, 1.5])


def test_a_sentinel_removes_a_position_only_if_it_cannot_be_one(read):
    assert_array_equal(read(column("0", "1"), nodata=0).x, [0, 1])
    with warns("dropped_rows", match="row 3"):
        assert_array_equal(read("x,y,v\n1,1,1\n-9999,2,2\n", nodata=-9999).x, [1])


@pytest.mark.parametrize(
    ("x", "y", "crs"),
    [
        ("X", "Y", None),
        ("X (m)", "Y [m]", None),
        ("Easting", "NORTHING", None),
        ("UTM_E", "UTM_N", None),
        ("Coordenada X", "Coordenada Y", None),
        ("Leste", "Norte", None),
        ("POINT_X", "POINT_Y", None),
        ("lng", "lat", "EPSG:4326"),
        ("Longitud", "Latitud", "EPSG:4326"),
        ("Longitude (°)", "Latitude (°)", "EPSG:4326"),
        ("decimalLongitude", "decimalLatitude", "EPSG:4326"),
        ("lon_wgs84", "lat_wgs84", "EPSG:4326"),
    ],
)
def test_coordinates_are_found_by_name(read, x, y, crs):
    points = read(f"N,{y},{x}\n5,2,1\n")
    assert (points.x.item(), points.y.item(), points.rio.crs) == (1, 2, crs)
    assert any("imply EPSG:4326" in note for note in notes_of(points)) == bool(crs)


def test_the_crs_chooses_between_two_pairs_of_coordinates(read):
    content = "x,y,lon,lat,v\n181072,333611,5.7,50.9,1\n"
    for crs, x in [("none", 181072), (28992, 181072), (4326, 5.7)]:
        points = read(content, crs=crs)
        assert (points.x.item(), list(points.data_vars)) == (x, ["v"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b,v\n1,2,3\n", {}, "--x.*a, b, v"),
        ("este,norte,v\n1,2,3\n", {"x": "est"}, "Did you mean 'este'"),
        ("x_m,x_km,y_m\n1,2,3\n", {}, "Several columns.*--x"),
        ("x,y\n500000,5000000\n", {"crs": 4326}, "projected"),
        ("lon,lat\n40,120\n", {}, "swapped"),
        ("x,y\n1,2\n5 2,3\n", {}, "row 3, column 'x'"),
        ("lon,lat\n5,50\n", {"crs": 28992}, "--to-crs"),
        ("X (km),Y (km)\n181,333\n", {"crs": 28992}, "kilometres"),
        ("x,y\n23°30'S,46°W\n", {}, "not a longitude"),
        ("lon,lat\n46°75'W,23°S\n", {}, "row 2, column 'lon'"),
        ("lon,lat\n-46°E,23°S\n", {}, "row 2, column 'lon'"),
    ],
)
def test_doubtful_coordinates_are_refused(read, content, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("46°37'30\"W", "0°30'00.0\"S"),
        ("46º 37′ 30,0″ O", "0º 30′ S"),
        ("W 46 37.5", "S 0 30"),
        ("-46:37:30", "-0:30:00"),
        ("46.625 W", "-0.5°"),
    ],
)
def test_degrees_with_minutes_and_seconds(read, x, y):
    points = read(f"x;y;v\n{x};{y};1\n")
    assert_allclose([points.x.item(), points.y.item()], [-46.625, -0.5])
    assert points.rio.crs == "EPSG:4326"


def test_a_hemisphere_in_the_header_gives_the_sign(read):
    points = read("Longitude (°W),Latitude (S),v\n46.5,23.5,1\n")
    assert (points.x.item(), points.y.item()) == (-46.5, -23.5)


def test_a_full_width_point_is_a_decimal_point(read):
    wide = {ord(sign): ord(sign) + 0xFEE0 for sign in "-.0123456789"}
    assert read(f"lon,lat,v\n{'-46.512'.translate(wide)},-23,1\n").x.item() == -46.512
    assert read(f"x,y,v\n0,0,{'1.234'.translate(wide)}\n")["v"].item() == 1.234
