"""Tables that could pass for something they are not."""

import numpy as np
import openpyxl
import pytest

import xinterp as xi
from tests.notices import warns
from xinterp.notices import collecting

SHOTS = ["5020.9,2023.8,101.6", "5007.3,2048.0,101.4", "5015.0,2004.4,100.5", "5052.5,2044.9,100.3"]


@pytest.mark.parametrize("remark", ["", ",GND"])
@pytest.mark.parametrize(
    "numbers", ["101 102 1 104", "10 20 30 40", "907 15 3300 41", "CP1 2 3 5", "9 8 7 6"]
)
def test_point_numbers_in_any_order_are_not_taken_for_x(read, numbers, remark):
    content = "".join(f"{n},{at}{remark}\n" for n, at in zip(numbers.split(), SHOTS, strict=True))
    with pytest.raises(xi.XinterpError, match="number the points.*--x.*northing"):
        read(content)
    assert read(content, x="column_3", y="column_2", columns="column_4").x[0] == 2023.8


@pytest.mark.parametrize("form", ["{}", "{}.", "{}.0", "{}.000"])
def test_point_numbers_before_whole_metres_are_not_taken_for_x(read, form):
    rows = (f"{form.format(n)} {4_000_000 + 3 * n} {500_000 - n} 12\n" for n in (1, 5, 9, 100))
    with pytest.raises(xi.XinterpError, match="number the points"):
        read("".join(rows))


@pytest.mark.parametrize(
    "content",
    [
        "10,5,1.5,2.5\n30,7,1.6,2.5\n20,9,1.7,2.5\n",
        "10,0.5,1.5,2\n11,0.5,1.5,2\n10,1.5,1.5,2\n11,1.5,1.5,2\n",
        "10,0.5,1.5\n11,0.7,1.5\n",
        "10,0.5,1.5,2\n20,0.5,1.6,2\n30,0.5,1.7,2\n",
    ],
)
def test_whole_coordinates_without_a_header_are_still_x(read, content):
    assert read(content).x[0] == 10


def test_fixed_widths_without_a_header_ask_for_one(read):
    rows = "A1  41.02  12.85  134.0  NORTH HILL\nA2  41.89  10.93  383.9  LAKE      \n" * 2
    with pytest.raises(xi.XinterpError, match="fixed widths, add a header") as caught:
        read(rows)
    assert "cut short" not in str(caught.value)
    assert read("id  lat    lon    z      name\n" + rows)["z"].values.tolist() == [134, 383.9] * 2


@pytest.mark.parametrize(
    ("x", "y", "crs"),
    [
        ("long", "lati", "EPSG:4326"),
        ("LONGI", "LATI", "EPSG:4326"),
        ("Longtitude", "Lattitude", "EPSG:4326"),
        ("site_longit", "site_latit", "EPSG:4326"),
        ("coords.x1", "coords.x2", None),
        ("coords_x1", "coords_x2", None),
    ],
)
def test_further_names_of_coordinates(read, x, y, crs):
    points = read(f"{y},{x},v\n47.7,-4.1,5\n")
    assert (points.x.item(), points.y.item(), points.rio.crs) == (-4.1, 47.7, crs)


RESULTS = ["A,1", "A,2", "B,3", "B,4", "C,5"]
WELLS = ["A,0,0", "B,5,1", "C,2,7", ",,", ",,"]


def beside(header, left, right, gap=",,"):
    return header + "\n" + "".join(a + gap + b + "\n" for a, b in zip(left, right, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        beside("Well,Result,,Well,X,Y", RESULTS, WELLS),
        beside("Well,Result,Well,X,Y", RESULTS, WELLS, gap=","),
        beside("Station,X,Y,,Well ID,Result", WELLS[:3], ["C,1", "A,2", "B,3"]),
        beside("Location,X,Y,,Location,Result", WELLS[:3], ["C,1", "A,2", "B,3"]),
        beside("Boring,X,Y,,Sample point,Result", WELLS[:3], ["C,1", "A,2", "B,3"]),
        beside("Bore,X,Y,,Where,Result", WELLS, RESULTS),
        "X,Y,Zinc,,X,Y,Result\n0,0,1,,5,5,2\n1,3,1,,6,8,2\n",
    ],
)
def test_tables_side_by_side_are_not_joined_by_row(read, tmp_path, content):
    book = openpyxl.Workbook()
    for line in content.splitlines():
        book.active.append([int(at) if at.isdigit() else at or None for at in line.split(",")])
    book.save(tmp_path / "a.xlsx")
    for columns in None, "Result":
        with collecting() as notices:
            with pytest.raises(xi.XinterpError, match="side by side.*--stations"):
                read(content, columns=columns)
            with pytest.raises(xi.XinterpError, match="side by side"):
                xi.read_points(tmp_path / "a.xlsx", columns=columns)
        assert {notice.code for notice in notices} <= {"renamed"}


def test_one_table_with_an_empty_column_stays_one(read):
    content = beside("Well,X,Y,,Sample ID,Result", WELLS[:3], ["S1,1", "S2,2", ","])
    np.testing.assert_array_equal(read(content)["Result"], [1, 2, np.nan])
    with warns("renamed"):
        points = read(beside("Well,X,Y,,Well,Result", WELLS[:3], ["A,1", "B,2", "c,3"]))
    assert points["Result"].values.tolist() == [1, 2, 3]


def test_the_table_with_the_coordinates_can_be_read_alone(read):
    with warns("renamed"):
        points = read("X,Y,Zinc,,X,Y,Lead\n0,0,1,,5,5,2\n1,3,4,,6,8,2\n", columns="Zinc")
    assert points["Zinc"].values.tolist() == [1, 4]
