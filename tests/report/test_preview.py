"""A preview holds the very values of the full map, and computes no others."""

import numpy as np
import pytest
import xarray as xr

import xinterp as xi
from xinterp.mapping.preview import chunk_or_stand_in, preview

SIDE = 20


@pytest.fixture
def computed(monkeypatch):
    """The number of cells in each run of the engine."""
    counts = []

    def counting(shape, estimate):
        def counted(rows, columns):
            counts.append(np.arange(shape[-2])[rows].size * np.arange(shape[-1])[columns].size)
            return estimate(rows, columns)

        return chunk_or_stand_in(shape, counted)

    monkeypatch.setattr("xinterp.mapping.lazy.chunk_or_stand_in", counting)
    return counts


@pytest.fixture(scope="module")
def maps(zinc, kriging):
    outputs = ["estimate", "stderr", "flags"]
    return xi.interpolate(zinc, xi.Grid.around(zinc, 20), kriging, output=outputs, chunks=(64, 50))


def assert_previews(lazy, computed=None):
    small = preview(lazy, SIDE)
    cells = None if computed is None else sum(computed)
    assert max(small.sizes.values()) <= SIDE
    assert all(each.chunks is None for each in small.data_vars.values())
    expected = lazy.compute().sel(x=small["x"], y=small["y"])
    xr.testing.assert_allclose(small, expected, rtol=1e-9)
    assert small.dtypes == expected.dtypes
    return cells


CELL_BY_CELL = {
    "unchanged": lambda m: m.zinc,
    "window": lambda m: m.zinc.sel(x=slice(179_000, 180_900), y=slice(333_000, 330_100)),
    "strided and flipped": lambda m: m.zinc[::-2, 7::3],
    "thinned already": lambda m: m.zinc[::15, ::15],
    "scaled": lambda m: 3 - m.zinc / 1000,
    "ufunc": lambda m: np.sqrt(abs(m.zinc)),
    "two outputs": lambda m: m.zinc + 2 * m.zinc_stderr,
    "where": lambda m: m.zinc.where(m.zinc_stderr < 250).fillna(-1),
    "comparison": lambda m: m.zinc > 500,
    "clip": lambda m: m.zinc.clip(200, 800),
    "round": lambda m: m.zinc.round(-1),
    "cast": lambda m: m.zinc.astype("float32"),
    "flags": lambda m: m.zinc_flags,
    "transposed": lambda m: m.zinc.T,
    "coordinates": lambda m: m.zinc * m.x - m.y,
    "array": lambda m: m.zinc - np.arange(m.zinc.size).reshape(m.zinc.shape),
    "relabelled": lambda m: m.zinc.assign_coords(x=m.x + 500),
}


@pytest.mark.parametrize("change", CELL_BY_CELL.values(), ids=CELL_BY_CELL)
def test_slices_and_arithmetic_cost_only_the_cells_shown(maps, computed, change):
    assert 0 < assert_previews(change(maps).to_dataset(name="z"), computed) <= SIDE**2


WHOLE_CHUNKS = {
    "anomaly": lambda z: z - z.mean(),
    "rolling": lambda z: z.rolling(x=3, center=True).mean(),
    "shifted": lambda z: z.shift(x=3),
    "difference": lambda z: z.diff("x"),
    "coarsened": lambda z: z.coarsen(x=2, y=2, boundary="trim").mean(),
    "cumulative": lambda z: z.cumsum("y"),
    "rechunked": lambda z: z.chunk(90),
    "sorted": lambda z: z.sortby("y"),
    "own function": lambda z: z.copy(data=z.data.map_blocks(np.sort)),
    "persisted": lambda z: z.persist(),
    "in memory": lambda z: z.compute(),
}


@pytest.mark.parametrize("change", WHOLE_CHUNKS.values(), ids=WHOLE_CHUNKS)
def test_any_other_step_is_still_right(maps, change):
    assert_previews(change(maps.zinc).to_dataset(name="z"))


def test_outputs_share_one_run(maps, computed):
    assert assert_previews(maps, computed) <= SIDE**2


def test_mask_covariate_and_blocks(zinc, data, computed):
    lazy = xi.interpolate(
        zinc.to_dataset(),
        xi.Grid.around(zinc, 20),
        xi.Kriging(variogram=xi.Variogram("spherical", psill=1, range=900), block=True),
        mask=data / "meuse" / "outline.geojson",
        covariates={"river": data / "meuse" / "river_distance.tif"},
        chunks=70,
    )
    assert assert_previews(lazy, computed) <= SIDE**2


def test_a_mask_that_is_a_lazy_map_itself(zinc, maps):
    assert_previews(xi.interpolate(zinc.to_dataset(), maps, xi.IDW(), mask=maps.zinc_flags == 0))


def test_a_step_of_a_series_and_two_methods(zinc, computed):
    series = xr.concat([zinc * factor for factor in range(1, 6)], "time").to_dataset()
    grid, chunks = xi.Grid.around(zinc, 30), {"time": 2, "y": 40, "x": 40}
    first, second = (xi.interpolate(series, grid, m, chunks=chunks) for m in ("idw", "nearest"))
    assert assert_previews(first.isel(time=3) - second.isel(time=4), computed) <= 2 * SIDE**2


def test_ten_billion_cells(zinc, computed):
    grid = xi.Grid.from_bounds((178_500, 330_000, 181_500, 333_000), 0.03, 28992)
    lazy = xi.interpolate(zinc.to_dataset(), grid, xi.IDW(), chunks=10_000)
    small = preview(lazy * 2, 100)
    assert lazy.zinc.size == 10**10 and sum(computed) == 100**2
    expected = xi.interpolate(zinc, small.zinc, xi.IDW())
    np.testing.assert_allclose(small.zinc, 2 * expected, rtol=1e-9)
    computed.clear()
    with pytest.raises(xi.XinterpError, match="needs whole chunks"):
        preview(lazy - lazy.mean(), 100)
    assert not computed
