"""The habits of agencies and instruments, in text files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.notices import warns


def first(points):
    return points.x.values[0], points.y.values[0]


@pytest.mark.parametrize(
    ("name", "count", "position", "variable", "value", "crs"),
    [
        ("units-row-west.csv", 3, (-46.6, -23.5), "z", 3, "EPSG:4326"),
        ("hemisphere-columns.csv", 3, (-46.6, -23.5), "z", 1, "EPSG:4326"),
        ("minute-columns.csv", 3, (5.335, 52.175), "z", 1, "EPSG:4326"),
        ("ditto.csv", 5, (1, 2), "z", 3, None),
        ("stray-quote.csv", 4, (1, 2), "z", 3, None),
        ("named-lonlat.csv", 24, (15.25, 58.072), "level", 28.55, "EPSG:4326"),
        ("geoeas-units.dat", 24, (62.5, 3.6), "Grade", 28.55, None),
        ("fixed-width.txt", 24, (15.25, 58.072), "Hoehe", 286, "EPSG:4326"),
        ("rdb.txt", 24, (15.25, 58.072), "alt", 28.55, "EPSG:4326"),
        ("title.txt", 24, (62.5, 3.6), "Val", 28.55, None),
        ("line-headers.xyz", 4, (500000, 4100000), "MAG", 12.5, None),
        ("wkt.csv", 3, (5.1, 52.1), "z", 1, None),
    ],
)
def test_a_file_is_read_as_it_was_meant(read, files, name, count, position, variable, value, crs):
    points = read((files / name).read_bytes())
    assert (points.sizes["point"], points[variable].values[0], points.rio.crs) == (
        count,
        value,
        crs,
    )
    assert_allclose(first(points), position)
    assert set(points.data_vars) <= {variable, "No"}


@pytest.mark.parametrize(
    "content",
    [
        "lon,lat,z\ndeg W,deg S,mm\n46.5,23.25,1\n",
        "lon,lat,z\ndegrees_west,degrees_south,\n46.5,23.25,1\n",
        "lon,lat,z\n(W),(S),(mm)\n46.5,23.25,1\n",
        "x,y,z\n°W,°S,mm\n46.5,23.25,1\n",
        "lon,lat,z\n°W,°S,mm\n-46.5,-23.25,1\n",
        "LON_W,LAT_S,z\n46.5,23.25,1\n",
        "Longitude °W,Latitude °S,z\n46.5,23.25,1\n",
        "West Longitude,South Latitude,z\n46.5,23.25,1\n",
        "Longitud Oeste;Latitud Sur;z\n46,5;23,25;1\n",
        "z,lat,lon,lat_hem,lon_hem\n1,23.25,46.5,South,West\n",
        "Latitude,N/S,Longitude,E/W,z\n23.25,S,-46.5,W,1\n",
        "GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude,z\nS,23.25,W,46.5,1\n",
        "lat,,lon,,z\n23.25,s,46.5,w,1\n",
        "a,lat,b,lon,z\nS,23.25,O,46.5,1\n",
        "lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec,z\n-23,14,60,-46,29,60,1\n",
        "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW,z\n23,14,60,S,46,30,0,W,1\n",
        "Lat Degrees,Lat Minutes,Long Degrees,Long Minutes,z\n-23,15,-46,30,1\n",
        "Latitude (deg),Latitude (min),Longitude (deg),Longitude (min),z\n-23,15,-46,30,1\n",
        "lat_graus;lat_minutos;lon_graus;lon_minutos;z\n-23;15,0;-46;30,0;1\n",
        "lat (°S),lat_min,lon (°W),lon_min,z\n23,15,46,30,1\n",
        "VL_LONGITUDE;VL_LATITUDE;z\n-46,5;-23,25;1\n",
        "LongitudeMeasure,LatitudeMeasure,z\n-46.5,-23.25,1\n",
        "geoLaenge geoBreite z\n-46.5 -23.25 1\n",
        "SITELONGITUDE83,SITELATITUDE83,z\n-46.5,-23.25,1\n",
        "Longitude of site,Gauge latitude,z\n-46.5,-23.25,1\n",
        "stn_lon,stn_lat,lon_error,lat_error,z\n-46.5,-23.25,3,3,1\n",
        "lat_va\tlong_va\tdec_lat_va\tdec_long_va\tz\n9s\t9s\t16n\t16n\t10d\n"
        "231500\t463000\t-23.25\t-46.5\t1\n",
        'lat_lon,z\n"-23.25, -46.5",1\n',
        'Position (lon lat),z\n"[-46.5,-23.25]",1\n',
        "location,z\n23.25 S 46.5 W,1\n",
        "geom;z\nSRID=4326;POINT(-46.5 -23.25);1\n".replace("SRID", '"SRID').replace(");", ')";'),
    ],
)
def test_every_way_to_write_a_place_in_the_southwest(read, content):
    points = read(content)
    assert_allclose(first(points), (-46.5, -23.25))
    assert points["z"].item() == 1
    assert points.rio.crs == (None if content.startswith("x") else "EPSG:4326")


@pytest.mark.parametrize(
    "content",
    [
        "lon,lat,lat_min,lat_max,z\n5,52,50,54,1\n",
        "lon,lat,wind,z\n5,52,W,1\n",
        "lon (west is negative),lat (S-),z\n5,52,1\n",
        "lon,lat,z\n°E,°N,mm\n5,52,1\n",
        "lon,lat,S,z\n5,52,30,1\n",
        "x,y,min,z\n5,52,30,1\n",
        "x,y,vel_x,vel_y,z\n5,52,3,3,1\n",
    ],
)
def test_other_columns_leave_the_coordinates_alone(read, content):
    assert first(read(content)) == (5, 52)


def test_less_than_a_degree_south_keeps_its_sign(read):
    points = read("lat_deg,lat_min,lon_deg,lon_min,z\n1,30,0,-30,1\n-0,30,1,0,1\n")
    assert_array_equal([points.x, points.y], [[-0.5, 1], [1.5, -0.5]])


def test_a_column_that_may_be_a_hemisphere_is_named(read):
    with warns("hemisphere", match="valid could give the hemisphere.*NS"):
        assert first(read("lon,lat,valid,z\n5,52,S,1\n")) == (5, 52)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,NS,lon,EW,z\n-23,N,46,W,1\n", "row 2, column 'NS'.*contradicts"),
        ("lat,NS,lon,EW,z\n23,S,46,W,1\n23,,46,W,1\n", "row 3.*no hemisphere"),
        ("lat,lat_min,lon,lon_min,z\n52,75,5,1,1\n", "row 2.*0 to 60"),
        ("start_lon,start_lat,end_lon,end_lat,z\n1,2,3,4,5\n", "Several.*start_lon, end_lon"),
        ("vel_x,vel_y,z\n1,2,3\n", "not found"),
        ("WKT,z\nPOINT (1 2),1\nPOINT (1,2\n", "row 3.*WKT"),
        ('latlon,z\n"1.5, 2.5",1\n"1.5, 2.5",1\nhere,2\n', "row 4.*not a pair"),
        ("Date,101,102\n2024-01-01,0,1\n", "--stations"),
        ("station,date,rain\nA,2024-01-01,1\n", "--stations"),
        ("x    y    z\n1    2    3\n4    5    6\n7    8", "cut short"),
    ],
)
def test_what_cannot_be_settled_is_refused(read, content, message):
    with pytest.raises(xi.XinterpError, match=message):
        read(content)


def test_a_table_with_a_column_for_each_station_names_the_option(files):
    with pytest.raises(xi.XinterpError, match="--stations"):
        xi.read_points(files / "wide.csv")


def test_the_choice_between_two_pairs_is_said(files):
    path = files / "both-pairs.csv"
    for columns in (None, "level"):
        with warns("no_crs", match="Easting and Northing.*--crs"):
            assert xi.read_points(path, columns=columns).x[0] == 513125
    assert xi.read_points(path, crs=3006).x[0] == 513125
    assert xi.read_points(path, crs=4326).x[0] == 15.25


def test_no_crs_whatever_the_headers_imply(files):
    with pytest.raises(xi.XinterpError, match="headers Longitude and Latitude imply.*--crs none"):
        xi.read_points(files / "km-under-lonlat.csv")
    for name in ("km-under-lonlat.csv", "minute-columns.csv", "contour-lines.geojson"):
        assert xi.read_points(files / name, crs="none").rio.crs is None
    marked = xi.as_points({"lon": [1], "lat": [2], "v": [3]})
    marked.x.attrs["units"], marked.y.attrs["units"] = "degrees_east", "degrees_north"
    assert xi.as_points(xi.as_points(marked, crs="none")).rio.crs is None


def test_kilometres_in_a_row_of_units_do_not_pass_for_metres(read):
    with pytest.raises(xi.XinterpError, match="kilometres"):
        read("x,y,v\nkm,km,ppm\n181,333,1\n", crs=28992)


def test_a_pair_in_unknown_order_is_asked_about_and_the_answer_works(read, files):
    content = (files / "one-position-column.csv").read_bytes()
    with pytest.raises(xi.XinterpError, match="order.*--x 'location_2'.*--y 'location_1'"):
        read(content)
    points = read(content, x="location_2", y="location_1", crs=4326)
    assert_array_equal([points.x, points.y], [[5.1, 5.2, 5.4], [52.1, 52.3, 52]])


@pytest.mark.parametrize("gap", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "notes",
    [
        ["clay", '"', '"', '"', "sand"],
        ["clay", '"', "sand", "sand", '"'],
        ['"6', "ok", "ok", '2"', "ok"],
        ['"6', "ok", "ok", "ok", "ok"],
    ],
)
def test_no_quotation_mark_swallows_a_row(read, gap, notes):
    rows = [f"{row},{row + 1},1.5,{note}\n" for row, note in enumerate(notes)]
    points = read(("x,y,z,note\n" + "".join(rows)).replace(",", gap))
    assert points["note"].values.tolist() == notes


def test_a_quoted_cell_may_still_span_lines(read):
    points = read('note,x,y,z\n"dry,\nsee 1,2",1,2,3\n"a ""b""\n\nc",4,5,6\nok,7,8,9\n')
    assert points["note"].values.tolist() == ["dry,\nsee 1,2", 'a "b"\n\nc', "ok"]


@pytest.mark.parametrize(
    "content",
    [
        "Station name  lon   lat  v\nOld Town      5.5  52.5  1\nHill          6.5  53.5\n",
        "name lon lat v\n---- --- --- -\nOld Town     5.5  52.5   1\nHill         6.5  53.5    \n",
        "Gauges\n\n  lon   lat  v  name\n  5.5  52.5  1  Old Town\n  6.5  53.5     Hill\n",
    ],
)
def test_fixed_widths_with_names_of_two_words_and_empty_cells(read, content):
    points = read(content)
    assert_array_equal([points.x, points.y, points["v"]], [[5.5, 6.5], [52.5, 53.5], [1, np.nan]])
    name = "name" if "name" in points.coords else "Station name"
    assert points[name].values.tolist() == ["Old Town", "Hill"]


@pytest.mark.parametrize(
    "content",
    [
        "/ XYZ EXPORT\n/\n/  X  Y  value\n/==== ==== ====\n//Flight 7\nLINE 1010\n1 2 3\n"
        "Tie 20\n4 5 *\n",
        "> first\n1 2 3\n> second\n4 5 NaN\n",
        "X,Y,value\nLine 1\n1,2,3\nLine 2\n4,5,*\n",
    ],
)
def test_rows_in_segments(read, content):
    points = read(content)
    assert_array_equal([points.x, points.y, points["value"]], [[1, 4], [2, 5], [3, np.nan]])


@pytest.mark.parametrize(
    ("header", "early", "late", "time"),
    [
        ("date,time", "06:00", "18:30", "date"),
        ("date,time", "06:00:00", "18:30:00", "time"),
        ("Day,Taken", "6:00 AM", "6:30 pm", "day"),
        ("Data,Hora UTC", "0600 UTC", "1830 UTC", "Data"),
        ("date,hour", "600", "1830", "date"),
    ],
)
def test_a_time_of_day_in_its_own_column(read, header, early, late, time):
    content = f"{header},x,y,z\n2024-01-01,{late},1,2,9\n2024-01-01,{early},1,2,3\n"
    points = read(content, time=time)
    assert_array_equal(points.time, np.array(["2024-01-01T06", "2024-01-01T18:30"], "M8[m]"))
    assert points["z"].values.tolist() == [[3], [9]]
    assert list(points.data_vars) == ["z"]


def test_the_hour_at_which_a_daily_sample_was_taken_makes_no_steps(read, files):
    assert read((files / "date-and-time.csv").read_bytes(), time="date").sizes["time"] == 2
    content = "date,time,x,y,z\n2024-01-01,09:10,1,2,3\n2024-01-01,11:45,4,5,6\n"
    assert read(content, time="date")["z"].values.tolist() == [[3, 6]]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"kind": "ozone"}, [1, 3]),
        ({"KIND": "Ozone"}, [1, 3]),
        ({"kind": ["dust", "ozone"], "depth": 10}, [1, 2]),
        ({"kind": "dust,ozone"}, [1, 2, 3]),
        ({"depth": "20.0"}, [3]),
        ({"day": "1 May 2024"}, [1, 2]),
        ({"day": pd.Timestamp("2024-05-02")}, [3]),
    ],
)
def test_where_keeps_rows_before_the_others_are_read(read, where, kept):
    content = (
        "x,y,day,kind,depth,v\n1,1,2024-05-01,ozone,10,1\n1,1,2024-05-01,dust,10.0,2\n"
        "1,1,2024-05-02,ozone,20,3\n1,1,2024-05-03,smell,30,<0.5\n"
    )
    assert read(content, where=where, columns="v")["v"].values.tolist() == kept


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"parameter": "ozon"}, "Did you mean 'ozone'"),
        ({"parameter": ["ozone", "lead"]}, "No row has 'lead'"),
        ({"param": "ozone"}, "--where.*Did you mean 'parameter'"),
        ({"parameter": []}, "no value"),
        ("parameter=ozone", "maps columns to values"),
    ],
)
def test_a_condition_that_cannot_hold(files, where, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.read_points(files / "long-format.csv", where=where)


def test_where_with_stations_and_in_netcdf(save, tmp_path):
    stations = {"code": ["A", "B"], "x": [1, 2], "y": [3, 4], "region": ["n", "s"]}
    path = save("code,kind,v\nA,ozone,1\nA,dust,2\nB,ozone,3\n")
    points = xi.read_points(path, stations=stations, where={"kind": "ozone", "region": "s"})
    assert points["v"].values.tolist() == [3]
    xi.as_points(stations | {"v": [5, 6], "depth": [1, 2]}).to_netcdf(tmp_path / "a.nc")
    points = xi.read_points(tmp_path / "a.nc", where={"depth": 2}, columns="v")
    assert (list(points.data_vars), points["v"].item()) == (["v"], 6)
