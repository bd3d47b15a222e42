"""Small inputs that trip gridding tools, each with its right result."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns
from tests.oracles import layout, points_at, samples_at, xy_of
from xinterp import XinterpError

MODEL = xi.Variogram("spherical", psill=1, range=3, nugget=0.1)
BOTH = pytest.mark.parametrize("method", [xi.IDW(), xi.Kriging(variogram=MODEL)], ids=str)
UNIT = xi.Grid.from_bounds((0, 0, 1, 1), 0.25)
CORNERS = {"x": [0, 1, 0, 1, 0.5], "y": [0, 0, 1, 1, 0.5]}
REPEATED = {"x": [0, 0, 1, 0], "y": [0, 0, 0, 1], "z": [1, 3, 5, 7]}
pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")


@BOTH
@pytest.mark.parametrize(("policy", "origin"), [("mean", 2), ("first", 1)])
def test_repeated_location(method, policy, origin):
    with warns("duplicates", match="1 repeated location") as caught:
        result = xi.interpolate(
            REPEATED, points_at([(0, 0), (0.3, 0.3)]), method, duplicates=policy
        )
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_allclose(result[0], origin)
    assert np.isfinite(result).all()
    with pytest.raises(XinterpError, match="repeated"):
        xi.interpolate(REPEATED, UNIT, method, duplicates="error")


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("neighbors", ["all", 24])
@pytest.mark.parametrize("nugget", [0, 6e-7])
def test_ill_conditioning(log_zinc, neighbors, nugget):
    smooth = xi.Variogram("gaussian", psill=0.6, range=900, nugget=nugget)
    with warns("ill_conditioned", match="nugget was raised"):
        result = xi.interpolate(
            log_zinc,
            xi.Grid.around(log_zinc, 20),
            xi.Kriging(variogram=smooth, neighbors=neighbors),
        )
    spread = np.ptp(log_zinc.values)
    assert log_zinc.min() - spread < result.min() and result.max() < log_zinc.max() + spread
    fitted = xi.method_from_json(result.attrs["xinterp_method"])
    assert fitted.variogram.nugget > 1e-5 and fitted.variogram.psill == 0.6
    xi.interpolate(log_zinc, xi.Grid.around(log_zinc, 200), fitted)  # and it replays in silence


@pytest.mark.parametrize("neighbors", ["all", 16])
@pytest.mark.parametrize("nugget", [0, 0.05])
def test_variance_at_a_sample(log_zinc, neighbors, nugget):
    model = xi.Variogram("spherical", psill=0.6, range=900, nugget=nugget, azimuth=20, ratio=0.5)
    method = xi.Kriging(variogram=model, neighbors=neighbors)
    on = xi.interpolate(log_zinc, log_zinc, method, output=["estimate", "stderr", "above_6"])
    assert_allclose(on["zinc"], log_zinc, atol=1e-10)
    assert_allclose(on["zinc_stderr"], 0, atol=1e-6)
    assert_allclose(on["zinc_above_6"], log_zinc > 6)
    beside = points_at(np.nextafter(xy_of(log_zinc), np.inf))
    assert (xi.interpolate(log_zinc, beside, method, output="variance") >= 0).all()


def gauges(*days):
    places = xi.as_points(CORNERS)
    time = pd.date_range("2024-01-01", periods=len(days))
    return xr.DataArray(
        np.array(days, float), places.coords, ("time", "point"), name="rain"
    ).assign_coords(time=time)


@pytest.mark.may_warn("no_structure")
@pytest.mark.parametrize(
    "method",
    ["auto", xi.Kriging(), xi.Kriging(pooled=False), xi.Kriging(transform="sqrt"), xi.IDW()],
    ids=str,
)
def test_a_dry_day(method):
    wet = [1, 2, 4, 6, 3], [9, 7, 3, 1, 4]
    cube = xi.interpolate(gauges(wet[0], [0] * 5, wet[1]), UNIT, method)
    assert (cube[1] == 0).all()
    if method != "auto":
        assert_allclose(cube[[0, 2]], xi.interpolate(gauges(*wet), UNIT, method))


@pytest.mark.parametrize("method", ["auto", xi.Kriging()], ids=str)
def test_constant_data_has_no_error(method):
    result = xi.interpolate(
        CORNERS | {"z": [7] * 5}, UNIT, method, output=["estimate", "stderr", "above_7", "above_6"]
    )
    assert_allclose(result.to_dataarray().max(["x", "y"]), [7, 0, 0, 1])
    assert_allclose(result.to_dataarray().min(["x", "y"]), [7, 0, 0, 1])


@pytest.mark.may_warn("no_structure")
@pytest.mark.parametrize(
    "method",
    ["auto", xi.Kriging(), xi.IDW(), xi.RBF(), xi.NaturalNeighbor(), xi.TrendSurface()],
    ids=str,
)
def test_empty_and_thin_days_do_not_stop_a_series(method):
    series = gauges([1, 2, 4, 6, 3], [np.nan] * 5, [5] + [np.nan] * 4, [9, 7, 3, 1, 4])
    with warns("empty_steps", match="no values at 1 step, the first being 2024-01-02") as caught:
        cube = xi.interpolate(series, UNIT, method, chunks={"time": 1})
    assert cube[1].isnull().all() and cube[[0, 3]].notnull().all()
    if isinstance(method, xi.NaturalNeighbor | xi.TrendSurface):
        assert any("2024-01-03" in str(w.message) for w in caught) and cube[2].isnull().all()
    else:
        assert_allclose(cube[2], 5)


@pytest.mark.parametrize("seed", range(4))
def test_white_noise(seed):
    x, y, z = np.random.default_rng(seed).random((3, 40))
    noise = {"x": x, "y": y, "z": z}
    with warns("no_structure", match="no better than noise"):
        xi.interpolate(noise, UNIT, xi.Kriging())
    with warns("no_structure"):
        xi.select(noise)


def test_a_flat_empirical_variogram():
    x, y, z = np.random.default_rng(0).random((3, 200))
    with warns("no_structure", match="no better than noise"):
        xi.fit_variogram(xi.empirical_variogram({"x": x, "y": y, "z": z}), "spherical")


@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_runaway_range(noise):
    random = np.random.default_rng(0)
    x, y = random.random((2, 100))
    plane = {"x": x, "y": y, "z": 3 * x + y + random.normal(0, noise, 100)}
    for fit in (
        lambda: xi.cross_validate(plane, xi.Kriging()).method.variogram,
        lambda: xi.fit_variogram_reml(plane, "spherical"),
        lambda: xi.fit_variogram(xi.empirical_variogram(plane), "exponential"),
    ):
        with warns("runaway_range", match="trend=1"):
            assert fit().effective_range < 10
    with warns("runaway_range", match="trend=1"):
        xi.select(plane)


def test_many_samples_need_no_array_of_pairs():
    samples = samples_at(layout("uniform", 1_000_000, 0))
    tracemalloc.start()
    result = xi.interpolate(
        samples, xi.Grid.from_bounds((0, 0, 100, 100), 1), xi.Kriging(neighbors=16)
    ).compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6
    assert abs(result - np.sin(result.x / 15) * np.cos(result.y / 20)).mean() < 0.06
    with pytest.raises(XinterpError, match="past the limit.*radius"):
        xi.interpolate(samples, UNIT, xi.Kriging(neighbors="all", radius=20))


@BOTH
@pytest.mark.parametrize("centre", ["", "NA"])
def test_empty_value(tmp_path, method, centre):
    (path := tmp_path / "a.csv").write_text(
        f"x,y,z\n0,0,10\n1,0,10\n0,1,10\n1,1,10\n0.5,0.5,{centre}\n"
    )
    with warns("dropped_rows", match="Dropped 1 row"):
        assert_allclose(xi.interpolate(xi.read_points(path)["z"], UNIT, method), 10)


def test_sentinel(tmp_path):
    pd.DataFrame(CORNERS | {"z": [10] * 4 + [-9999]}).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    with warns("nodata_code", match="nodata=-9999"):
        xi.interpolate(xi.read_points(path), UNIT, xi.IDW())
    with warns("dropped_rows", match="Dropped 1 row"):
        assert_allclose(xi.interpolate(xi.read_points(path, nodata=-9999)["z"], UNIT, xi.IDW()), 10)
    xi.interpolate(CORNERS | {"z": [-999, -700, -950, -300, -100]}, UNIT, xi.IDW())  # real depths


@BOTH
def test_gaps_by_column(method):
    columns = {"a": [1, np.nan, 3, 4, 5], "b": [5, 4, np.nan, 2, 1]}
    with warns("dropped_rows", match="Dropped 1 row"):
        both = xi.interpolate(CORNERS | columns, UNIT, method)
    for name, values in columns.items():
        alone = pd.DataFrame(CORNERS | {name: values}).dropna()
        assert_allclose(both[name], xi.interpolate(alone, UNIT, method))


def test_pandas_index():
    arrays = {"x": [0, 1, 0], "y": [0, 0, 1], "z": [1, 2, 3]}
    indexed = arrays | {"z": pd.Series(arrays["z"], index=[10, 20, 30])}
    xr.testing.assert_identical(
        xi.interpolate(indexed, UNIT, xi.IDW()), xi.interpolate(arrays, UNIT, xi.IDW())
    )


def test_logarithm_of_zero():
    with pytest.raises(XinterpError, match="1 zero or negative value.*sqrt"):
        xi.interpolate(CORNERS | {"z": [0, 1, 2, 3, 4]}, UNIT, xi.Kriging(transform="log"))
    with pytest.raises(XinterpError, match="1 infinite value"):
        xi.interpolate(CORNERS | {"z": [-np.inf, 1, 2, 3, 4]}, UNIT, xi.IDW())


@pytest.mark.may_warn("negative_map")
def test_negative_rain():
    rain = {"x": [0, 1, 2, 3], "y": [0] * 4, "mm": [0, 0, 0, 50]}
    line = xi.Grid.from_bounds((0, -0.05, 3, 0.05), 0.1)
    method = xi.Kriging(variogram=xi.Variogram("gaussian", psill=600, range=1.2))
    free = xi.interpolate(rain, line, method)
    bounded = xi.interpolate(
        rain, line, method, clip=(0, None), output=["estimate", "q5", "above_-1", "flags"]
    )
    assert free.min() < -1
    assert_allclose(bounded["mm"], free.clip(0))
    assert bounded["mm_q5"].min() == 0 and bounded["mm_above_-1"].min() == 1
    assert_allclose(bounded["mm_flags"], 64 * (free < 0))


def test_a_range_in_degrees_is_noticed():
    samples = xi.as_points(CORNERS | {"z": [1, 2, 3, 4, 5]}, crs=4326)
    for method in xi.Kriging(variogram=MODEL), xi.IDW(radius=0.5):
        with warns("tiny_length", match="tiny.*in m,"):
            xi.interpolate(samples, UNIT, method)
