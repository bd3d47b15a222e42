"""Zones and contours of rasters as files hold them: in few digits, and with codes for no data."""

import numpy as np
import pytest
import rioxarray
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns
from tests.rasters import raster

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
PACKED = {"dtype": "int16", "scale_factor": 0.01}
FORMS = {
    "float64": lambda data, _: data,
    "float32": lambda data, _: data.astype("float32").chunk(2),
    "GeoTIFF": lambda data, folder: xi.write(data, folder / "z.tif"),
    "NetCDF": lambda data, folder: xi.write(data, folder / "z.nc"),
    "packed GeoTIFF": lambda data, folder: xi.write(data, folder / "z.tif", **PACKED),
    "packed Zarr": lambda data, folder: xi.write(data, folder / "z.zarr", **PACKED),
    "unpacked by xarray": lambda data, folder: xr.load_dataset(
        xi.write(data, folder / "z.nc", **PACKED, add_offset=20.0)
    ),
    "unpacked by rioxarray": lambda data, folder: rioxarray.open_rasterio(
        xi.write(data, folder / "z.tif", **PACKED), mask_and_scale=True
    ),
}
EVERYWHERE = shapely.box(1000, 4940, 1060, 5000)


@pytest.mark.parametrize("level", [0.1, 0.7, -0.35])  # float32 rounds 0.1 up, and 0.7 down
@pytest.mark.parametrize("form", FORMS)
def test_a_cell_that_holds_the_level_is_neither_above_nor_below(tmp_path, form, level):
    values = np.tile(level + np.array([-0.01, 0, 0, 0, 0.01, 0.01]), (6, 1))
    values[2, 2] = np.nan
    stored = FORMS[form](raster(values), tmp_path)
    names = [f"{kind}_{level}" for kind in ("area_below", "area_above", "integral_above")]
    found = xi.zonal_statistics(stored, EVERYWHERE, names)
    assert_allclose(found[names].to_dataarray().squeeze(), [600, 1200, 1200 * (level + 0.01)], 1e-5)
    # The level's own cells are in the upper class, which starts at the centres of the first.
    for levels in {"levels": [level]}, {"interval": abs(level)}:
        assert_allclose(xi.contours(stored, **levels, filled=True).area, [900, 2600])
        assert xi.contours(stored, **levels).total_bounds.tolist() == [1015, 4940, 1015, 5000]


def test_the_next_number_in_single_precision_is_above():
    values = np.full((6, 6), np.nextafter(np.float32(0.1), np.float32(1)))
    assert (
        xi.zonal_statistics(raster(values), EVERYWHERE, "area_above_0.1")["area_above_0.1"] == 3600
    )


def hillside():
    return np.add.outer(np.arange(60.0), np.arange(60.0)) * 0.37 - 5


@pytest.mark.parametrize("code", [-9999, -32768, 65535, float(np.finfo(np.float32).min)])
@pytest.mark.parametrize("cells", [np.s_[1, 2], np.s_[:, :50]])
def test_a_code_for_no_data_that_is_not_declared(code, cells):
    values = hillside()
    values[cells] = code
    untagged = raster(values.astype("float32"), chunks=25)
    with warns("nodata_code", match="write_nodata") as seen:
        xi.contours(untagged, [20])
    assert float(str(seen[0].message).split("write_nodata(")[1].split(")")[0]) == code
    with warns("nodata_code"):
        xi.zonal_statistics(untagged, shapely.box(1000, 4400, 1600, 5000)).compute()
    # The remedy ends the warning, and a zone that holds none of those cells never had it.
    assert len(xi.contours(untagged.rio.write_nodata(code), [20]))
    assert xi.zonal_statistics(untagged, shapely.box(1510, 4400, 1600, 5000))["mean"] > 0


@pytest.mark.parametrize("seed", range(5))
def test_real_values_that_look_like_codes_pass(seed):
    random = np.random.default_rng(seed)
    for values in (
        np.clip(random.normal(500, 300, (60, 60)).round(), -99, 999),
        np.clip(random.lognormal(1, 1.2, (60, 60)).round(), 0, 99),
        np.where(random.random((60, 60)) < 0.99, 0, random.exponential(9, (60, 60))),
    ):
        assert len(xi.contours(raster(values, chunks=25), [5]))
        assert xi.zonal_statistics(raster(values), shapely.box(1000, 4400, 1600, 5000))["mean"] > 0


def test_contouring_leaves_the_raster_as_it_was():
    stored = raster(np.tile(np.float32([0, 0.1, 0.1, 0.2]), (4, 1)).astype(float))
    stored.encoding |= {"scale_factor": np.float32(0.1)}
    before = stored.values.copy()
    assert_allclose(xi.contours(stored, [0.1], filled=True).area, [600, 1000])
    assert (stored.values == before).all()
