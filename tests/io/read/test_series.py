import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.notices import warns

STATIONS = "code,name,lon,lat,height\n007,Alto,5,50,300\n012,Baixo,6,51,10\n013,Seco,7,52,5\n"


def dated(*cells):
    return "x;y;date;v\n" + "".join(f"0;0;{cell};{i}\n" for i, cell in enumerate(cells))


def assert_times(points, *expected):
    assert_array_equal(points.time.values, np.array(expected, dtype="M8[s]"))


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-02-01", "2024-02-13"),
        ("2024/2/1", "2024/2/13"),
        ("20240201", "20240213"),
        ("01/02/2024", "13/02/2024"),
        ("2/1/2024", "2/13/2024"),
        ("01.02.2024", "13.02.2024"),
        ("1 Feb 2024", "February 13th, 2024"),
        ("01-fev-2024", "13 de febrero de 2024"),
        ("2024-02-01T01:00:00+01:00", "2024-02-12T20:30-0330"),
        ("2/1/2024 12:00 AM", "2/13/2024 0:00"),
    ],
)
def test_spellings_of_dates(read, cells):
    assert_times(read(dated(*cells), time="date"), "2024-02-01", "2024-02-13")


@pytest.mark.parametrize("clock", ["", " 00:00", " 12:00:00 AM"])
def test_day_and_month_are_never_guessed_and_the_suggested_formats_work(read, clock):
    content = dated(f"01/02/2024{clock}", f"01/03/2024{clock}")
    with pytest.raises(xi.XinterpError, match="row 2.*--date-format") as caught:
        read(content, time="date")
    day_first, month_first = re.findall("'(%.*?)'", str(caught.value))
    assert_times(read(content, time="date", date_format=day_first), "2024-02-01", "2024-03-01")
    assert_times(read(content, time="date", date_format=month_first), "2024-01-02", "2024-01-03")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("13/01/2024", "14/01/2024", "01/15/2024"), "row 4.*not a date"),
        (("2024-01-01", "2024-02-30"), "row 3.*not a date"),
        (("2024-01-01", "soon"), "row 3.*not a date"),
        (("2024-12-01", "13/01/2024"), "row 3.*swapped"),
        (("2024-01-01 00:00", "2024-01-01 01:00Z"), "row 3.*time zone"),
    ],
)
def test_a_doubtful_date_is_reported(read, cells, message):
    with pytest.raises(xi.XinterpError, match=message):
        read(dated(*cells), time="date")


@pytest.mark.parametrize(
    ("cell", "code"), [("45322", "spreadsheet_dates"), ("31/01/24", "two_digit_years")]
)
def test_serial_numbers_and_short_years_are_read_with_a_warning(read, cell, code):
    with warns(code):
        assert_times(read(dated(cell), time="date"), "2024-01-31")


def test_years_stay_numbers_and_undated_rows_are_reported(read):
    assert read(dated("2021", "1999"), time="date").time.values.tolist() == [1999, 2021]
    with warns("dropped_rows", match="1 row without a time: row 3"):
        assert_times(read(dated("2024-01-01", ""), time="date"), "2024-01-01")


def test_a_long_table_is_pivoted_without_losing_a_repeated_row():
    table = {
        "x": [5, 1, 5, 5],
        "y": [0, 0, 0, 0],
        "day": ["2024-01-02", "2024-01-01", "2024-01-01", "2024-01-01"],
        "v": [1, 2, 3, 4],
    }
    points = xi.as_points(table, time="day")
    assert points["v"].dims == ("time", "point")
    assert_times(points, "2024-01-01", "2024-01-02")
    assert_array_equal(points.x, [5, 1, 5])
    assert_array_equal(points["v"], [[3, 2, 4], [1, np.nan, np.nan]])


def test_a_station_keeps_its_name_if_one_row_spells_it_otherwise(read):
    content = "station,x,y,t,sky,v\n,0,0,1,wet,1\nAlto,0,0,2,dry,2\nAlto*,0,0,3,dry,3\n"
    points = read(content, time="t")
    assert points["station"].values.tolist() == ["Alto"]
    assert "sky" not in points.variables


def test_a_pivot_that_would_fill_the_memory_is_refused():
    track = np.arange(40_000)
    with pytest.raises(xi.XinterpError, match="round the times to days"):
        xi.as_points({"x": track, "y": track, "t": track, "v": track}, time="t")


@pytest.mark.parametrize("header", ["date;12;7", "Rain\n\ndate;BAIXO;Alto", ";012;007"])
def test_a_column_for_each_station(read, save, header):
    content = f"{header}\n2024-01-02;1,5;\n2024-01-01;-99;4\n"
    points = read(content, stations=save(STATIONS, "stations.csv"), nodata=-99, columns="rain")
    assert_times(points, "2024-01-01", "2024-01-02")
    assert_array_equal(points["rain"], [[4, np.nan], [np.nan, 1.5]])
    assert_array_equal([points.x, points.coords["height"]], [[5, 6], [300, 10]])
    assert points["rain"].rio.crs == "EPSG:4326"


def test_a_column_of_station_names(read, save):
    content = "date,Code,rain\n2024-01-01,12,1\n2024-01-02,7,2\n2024-01-02,12,3\n"
    points = read(content, stations=save(STATIONS, "stations.csv"), time="date")
    assert_array_equal(points["rain"], [[1, np.nan], [3, 2]])
    assert points["name"].values.tolist() == ["Baixo", "Alto"]
    assert points.rio.crs == "EPSG:4326"


def test_stations_in_memory_and_an_unknown_station(read):
    stations = pd.DataFrame({"id": [1, 2], "x": [0, 9], "y": [0, 9]})
    with warns("unlocated_stations", match="does not locate 1 name.*'3'"):
        points = read("year,2,3\n2020,1,2\n2021,2,1\n", stations=stations, time="year")
    assert_array_equal(points["value"], [[1], [2]])
    assert points.x.item() == 9


@pytest.mark.parametrize(
    ("content", "stations", "message"),
    [
        ("date,Alto\n2024-01-01,1\n2024-01-01,2\n", STATIONS, "row 3.*repeats"),
        ("date,Alto\n2024-01-01,1\n2024-01-02,wet\n", STATIONS, "row 3, column 'Alto'"),
        ("date,Alto\n2024-01-01,1\n", STATIONS + "9,Alto,1,1,1\n", "several rows"),
        ("date,a,b\n2024-01-01,1,2\n", STATIONS, "names agree"),
        ("step,Alto\n1,1\n", STATIONS, "--time"),
    ],
)
def test_a_doubtful_join_is_refused(read, save, content, stations, message):
    with pytest.raises(xi.XinterpError, match=message):
        read(content, stations=save(stations, "stations.csv"))
