"""Templates, masks, covariates and samples all find their place by the same CF rules."""

import cProfile
import pstats

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import xinterp as xi
from tests.notices import warns
from tests.rasters import EXTENSIONS, open_cf, open_gdal, read
from tests.rasters import raster as raster_of
from tests.scenes import DRIFTING, ROTATED, at, gridded, height, moved, stations

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
SAMPLES = stations()
KINDS = ["rotated", "degrees", "metres", "km", "km with WKT"]
FORMS = {
    "path": lambda path: path,
    "GDAL's name": lambda path: f'NETCDF:"{path}":h',
    "Dataset": xr.load_dataset,
    "variable": lambda path: xr.load_dataset(path)["h"],
    "decoded": lambda path: xr.load_dataset(path, decode_coords="all")["h"],
}


def idw(target, **options):
    return xi.interpolate(SAMPLES, target, xi.IDW(), **options)


@pytest.mark.may_warn("extrapolated")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_cf_raster_keeps_its_place_in_every_role(tmp_path, kind, form):
    data, lon, lat = gridded(kind)
    data.to_netcdf(tmp_path / "h.nc")
    (data.assign(h=data.h.copy(data=lon > 15.01))).to_netcdf(tmp_path / "mask.nc")
    raster, mask = (FORMS[form](tmp_path / name) for name in ("h.nc", "mask.nc"))
    cells = at(lon, lat)
    assert_allclose(idw(raster).sortby("y").values.ravel(), idw(cells), atol=1e-5)
    assert_array_equal(idw(cells, mask=mask).notnull(), lon.ravel() > 15.01)
    drifting = xi.interpolate(SAMPLES, cells, DRIFTING, covariates={"h": raster})
    assert_allclose(drifting, 2 * height(lon, lat).ravel(), atol=0.2)  # h is bilinear in its cells


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("with_degrees", [False, True])
def test_a_cf_raster_keeps_its_place_as_samples(tmp_path, kind, with_degrees):
    data, lon, lat = gridded(kind)
    if with_degrees:
        data.coords["east"] = data.h.dims, lon, {"units": "degrees_east"}
        data.coords["north"] = data.h.dims, lat, {"units": "degrees_north"}
    data.to_netcdf(tmp_path / "h.nc")
    for points in xi.read_points(tmp_path / "h.nc"), xi.as_points(data):
        found = xi.reproject(xi.as_points(points), 4326)
        assert_allclose(found["h"], height(found.x, found.y), atol=1e-6)


@pytest.mark.may_warn("extrapolated")
def test_a_store_and_a_dataset_in_memory_serve_as_covariates(tmp_path):
    data, lon, lat = gridded("rotated")
    data.to_zarr(tmp_path / "h.zarr", zarr_format=2)
    for target, covariates in (tmp_path / "h.zarr", {"h": tmp_path / "h.zarr"}), (data, data):
        found = xi.interpolate(SAMPLES, target, DRIFTING, covariates=covariates)
        assert_allclose(found.sortby("y"), 2 * height(lon, lat), atol=0.2)


def test_the_extended_form_names_the_mapping_of_the_axes():
    data, _, _ = gridded("metres")
    data["wgs84"] = (), 0, CRS(4326).to_cf()
    data.h.attrs["grid_mapping"] = "wgs84: lon lat mapping: xc yc"
    assert xi.Grid.like(data).crs.is_projected


def test_a_grid_mapping_that_was_left_behind_is_missed():
    with warns("no_crs", match='decode_coords="all"'):
        assert xi.Grid.like(gridded("metres")[0]["h"]).crs is None


def test_kilometres_that_were_converted_by_hand_are_left_alone():
    data, _, _ = gridded("km with WKT")
    by_hand = data.assign_coords(
        {name: data[name].copy(data=data[name] * 1000) for name in data.dims}
    )
    assert (
        xi.Grid.like(by_hand).bounds == xi.Grid.like(data).bounds == (425e3, 5575e3, 575e3, 5715e3)
    )


def test_a_file_of_several_maps_must_name_one(tmp_path):
    data, _, _ = gridded("degrees")
    data.assign(g=data.h).to_netcdf(tmp_path / "two.nc")
    with pytest.raises(xi.XinterpError, match="2 maps .h, g.*NETCDF:"):
        idw(data, mask=tmp_path / "two.nc")
    with pytest.raises(xi.XinterpError, match="no variable 'k'"):
        idw(data, mask=f"NETCDF:{tmp_path / 'two.nc'}:k")


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("first", [0, 1.0])
def test_index_coordinates_give_way_to_longitude_and_latitude(marked, first):
    _, lon, lat = gridded("rotated")
    target = xr.DataArray(lon * 0, {"y": np.arange(14) + first, "x": np.arange(17) + first})
    for name, values, units in ("lon", lon, "degrees_east"), ("lat", lat, "degrees_north"):
        target.coords[name] = target.dims, values, {"units": units} if marked else {}
    assert_allclose(idw(target), idw(at(lon, lat)))
    assert_array_equal(idw(at(lon, lat), mask=target.lat > 51).notnull(), lat.ravel() > 51)


@pytest.mark.parametrize(
    "crs",
    [
        ROTATED,
        "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +datum=WGS84",
        "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=10 +datum=WGS84",
    ],
    ids=["CF", "without o_lon_p", "without lon_0"],
)
def test_samples_under_a_rotated_pole_give_the_same_map(tmp_path, crs):
    x, y = moved(SAMPLES.x.values, SAMPLES.y.values, 4326, crs)
    rotated = xi.as_points({"x": x, "y": y, "z": SAMPLES.values}, crs=crs)["z"]
    grid = xi.Grid.around(rotated, 0.1)
    for method in DRIFTING, xi.NaturalNeighbor(), xi.TrendSurface(), xi.RBF(kernel="thin_plate"):
        found, expected = (
            xi.interpolate(each, grid, method, mask="hull") for each in (rotated, SAMPLES)
        )
        assert found.count() > 20
        assert_allclose(found, expected, atol=1e-6)
    # The CF parameters say what the WKT says.
    attrs = open_cf(xi.write(found, tmp_path / "map.nc")).spatial_ref.attrs
    bare = CRS.from_cf(
        {key: at for key, at in attrs.items() if key not in ("crs_wkt", "spatial_ref")}
    )
    assert_allclose(moved(x, y, bare), [SAMPLES.x, SAMPLES.y])


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_template_in_single_precision_gives_a_map_that_can_be_written(tmp_path, extension):
    lon, lat = (np.float32(first + 0.01 * np.arange(90)) for first in (14.5, 50.5))
    result = idw(xr.DataArray(np.zeros((90, 90)), {"lat": lat, "lon": lon}))
    path = xi.write(result, tmp_path / f"map{extension}", dtype="float64")
    assert_array_equal(read(path)[0], result[::-1])
    with open_gdal(path, "z") as file:
        assert_allclose(file.bounds, (14.495, 50.495, 15.395, 51.395), atol=1e-5)


def test_whole_numbers_with_a_gap_are_not_taken_for_rounding():
    uneven = xr.DataArray(np.zeros((2, 4)), {"y": [0.0, 1], "x": 5e6 + np.array([0, 1, 3, 4])})
    with pytest.raises(xi.XinterpError, match="unevenly spaced"):
        _ = xi.Grid.like(uneven).transform


@pytest.mark.parametrize("kind", KINDS)
def test_kept_names_align_with_the_template(tmp_path, kind):
    data, lon, lat = gridded(kind)
    data.to_netcdf(tmp_path / "h.nc")
    rows, columns = data.h.dims
    for template in data, tmp_path / "h.nc":
        result = idw(xi.Grid.like(template, keep_names=True), chunks={rows: 5})
        assert (result.dims, result.chunks[0][0]) == (data.h.dims, 5)
        xr.align(result, data.h, join="exact")
        assert_allclose(
            (result - data.h).values.ravel(), idw(at(lon, lat)) - data.h.values.ravel(), atol=1e-5
        )
    assert idw(data).dims == ("y", "x")
    for extension in ".nc", ".zarr":
        path = xi.write(result * 1, tmp_path / f"map{extension}", dtype="float64")
        assert open_cf(path)["z"].dims == (rows, columns)
        assert_allclose(idw(path), result[::-1])


@pytest.mark.may_warn("axis_directions")
@pytest.mark.parametrize(
    ("crs", "place", "message"),
    [
        (3857, (10, 60), r"2\.0\d times"),
        ("+proj=eqc", (10, 60), r"times the true"),
        (2046, (15, -29), "point west and south"),
        (2065, (15, 50), "point south and west"),
        (3857, (10, 5), None),
        (3413, (-45, 75), None),
        (3035, (10, 60), None),
        (2263, (-74, 40.7), None),
    ],
)
def test_a_misleading_projection_gets_a_warning(crs, place, message):
    x, y = moved(place[0] + np.array([0, 0.1, 0]), place[1] + np.array([0, 0, 0.1]), 4326, crs)
    samples = xi.as_points({"x": x, "y": y, "z": [1.0, 2, 3]}, crs=crs)
    if message is None:
        xi.fit(samples, xi.IDW())
    else:
        with warns("axis_directions" if "point" in message else "distortion", match=message):
            xi.fit(samples, xi.IDW())


@pytest.mark.parametrize("role", ["reproject", "grid", "target", "mask", "covariate"])
def test_a_datum_shift_that_proj_does_not_know_gets_a_warning(role):
    def use(crs):
        grid = xi.Grid.from_bounds((430e3, 5580e3, 570e3, 5720e3), 1e4, crs)
        raster = xr.DataArray(grid.x + grid.y[:, None], {"y": grid.y, "x": grid.x}).rio.write_crs(
            crs
        )
        {
            "reproject": lambda: xi.reproject(SAMPLES, crs),
            "grid": lambda: xi.Grid.around(SAMPLES, crs=crs),
            "target": lambda: idw(grid),
            "mask": lambda: idw(SAMPLES, mask=raster),
            "covariate": lambda: xi.fit(SAMPLES, DRIFTING, covariates={"h": raster}),
        }[role]()

    use(23033)  # ED50, whose shift is known
    use("+proj=utm +zone=33 +ellps=GRS80")
    with warns("datum_shift", match="no shift between the datums"):
        use("+proj=utm +zone=33 +ellps=intl")


def test_the_work_for_each_variable_does_not_grow_with_their_number(tmp_path):
    def calls(count):
        z = stations(5)
        samples, profile = xr.Dataset({f"z{at}": z for at in range(count)}), cProfile.Profile()
        maps = profile.runcall(xi.interpolate, samples, xi.Grid.around(z, 0.5), xi.Nearest())
        profile.runcall(xi.Grid.like, maps)
        return pstats.Stats(profile).total_calls

    calls(1)
    few, some, many = map(calls, (50, 100, 400))
    assert (many - some) / 300 < 1.1 * (some - few) / 50


def test_a_bare_mask_on_a_single_row():
    grid, samples = (
        xi.Grid.from_bounds((0, 0, 30, 10), 10),
        {"x": [0, 30], "y": [5, 5], "z": [1, 1]},
    )
    found = xi.interpolate(samples, grid, xi.IDW(), mask=np.array([[True, True, False]]))
    assert_allclose(found, [[1, 1, np.nan]])


@pytest.mark.parametrize(
    "terms", [np.array([1000.0, 10, 0, 5000, 0, -10]), "1000, 10, 0, 5000, 0, -10", "unknown", 0]
)
def test_a_geotransform_in_any_spelling(tmp_path, terms):
    template = raster_of(np.ones((3, 4)))
    template["spatial_ref"].attrs["GeoTransform"] = terms
    template.to_netcdf(tmp_path / "like.nc")
    for source in template, tmp_path / "like.nc":
        assert xi.Grid.like(source).bounds == (1000, 4970, 1040, 5000)


@pytest.mark.parametrize(
    ("code", "latitude", "longitude", "meridian"),
    [
        (27572, 46.8, 0, 2.33722917),
        (26191, 33.3, -5.4, 0),
        (22391, 36, 9.9, 0),
        (29702, -18.9, 44.1, 2.33722917),
    ],
)
def test_cf_gets_degrees_from_a_crs_in_grads(tmp_path, code, latitude, longitude, meridian):
    path = xi.write(raster_of(np.ones((2, 2)), crs=code), tmp_path / "z.nc")
    attrs = open_cf(path)["spatial_ref"].attrs
    found = [
        attrs.get("standard_parallel", attrs["latitude_of_projection_origin"]),
        attrs["latitude_of_projection_origin"],
        attrs.get("longitude_of_central_meridian", attrs.get("longitude_of_projection_origin")),
        attrs["longitude_of_prime_meridian"],
    ]
    assert_allclose(found, [latitude, latitude, longitude, meridian])
    # Each has a scale factor or a turn that CF cannot name.
    assert CRS(attrs["crs_wkt"]) == CRS(code) and "Only crs_wkt is exact" in attrs["comment"]
