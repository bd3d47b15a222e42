"""Volumes and masses, against sums worked out by hand."""

import numpy as np
import pytest
import shapely
import xarray as xr

import xinterp as xi

ZONE = shapely.box(0, 0, 15, 10)  # one whole cell and half of the next
NAMES = ["volume", "volume_above_2", "volume_below_2", "mass", "mass_above_2"]


def cube(levels=(1.0, 2.0, 6.0), dim="depth", **attrs):
    """The levels 1, 2 and 6 are 1, 2.5 and 4 thick."""
    values = np.array([[1.0, 4.0], [3.0, 2.0], [5.0, np.nan]])[:, None].repeat(2, axis=1)
    coords = {dim: (dim, list(levels), attrs), "y": [15, 5], "x": [5, 15]}
    return xr.DataArray(values, coords, tuple(coords)).rio.write_crs(32633)


@pytest.fixture(autouse=True)
def accessor():
    import rioxarray  # noqa: F401


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 2, 0]])
def test_levels_reach_halfway_to_their_neighbours(order):
    found = xi.zonal_statistics(cube()[order].chunk(depth=2, x=1), ZONE, [*NAMES, "integral"])
    assert [found[name].compute().item() for name in NAMES] == pytest.approx(
        [150 + 375 + 400, 50 + 250 + 400, 100, 300 + 1000 + 2000, 200 + 750 + 2000]
    )
    assert found["integral"].sel(depth=2).values.tolist() == [400]
    assert found["coverage"].dims == ("depth", "zone")


def test_other_dimensions_pass_and_empty_levels_count_for_nothing():
    both = xr.concat([cube(), cube().where(cube().depth < 6), cube() * np.nan], "realization")
    found = xi.zonal_statistics(both.transpose("depth", ...), ZONE, NAMES).squeeze("zone")
    np.testing.assert_allclose(found["volume"], [925, 525, 0])
    np.testing.assert_allclose(found["volume_above_2"], [700, 300, np.nan])


@pytest.mark.parametrize(("unit", "volume"), [("m", "m3"), ("meters", "m3"), ("ft", "m2 ft")])
def test_the_unit_is_the_areas_times_the_levels(unit, volume):
    raster = cube(dim="k", axis="Z", units=unit).assign_attrs(units="g/l")
    found = xi.zonal_statistics(raster, ZONE, NAMES)
    assert found["volume_below_2"].attrs["units"] == volume
    assert found["mass"].attrs["units"] == f"(g/l) {volume}"


@pytest.mark.parametrize(
    "raster",
    [lambda: cube(dim="band"), lambda: cube()[0], lambda: cube()[:1], lambda: cube((1, 1, 2))],
)
def test_a_volume_needs_levels(raster):
    with pytest.raises(xi.XinterpError, match="`levels`"):
        xi.zonal_statistics(raster(), ZONE, "volume")
