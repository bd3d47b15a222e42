"""Samples whose values are Dask arrays."""

from collections import Counter

import dask.array
import numpy as np
import pytest
import xarray as xr

import xinterp as xi

GRID = xi.Grid.from_bounds((0, 0, 100, 100), 25)
KRIGING = xi.Kriging(variogram=xi.Variogram("exponential", psill=1, range=50, nugget=0.1))
CALLS = {
    "interpolate": lambda at: xi.interpolate(at, GRID, xi.IDW()).compute(),
    "fit": lambda at: xi.fit(at, xi.IDW()).predict(GRID).compute(),
    "simulate": lambda at: xi.simulate(at, GRID, KRIGING, realizations=2).compute(),
    "cross_validate": lambda at: xi.cross_validate(at, xi.IDW()),
    "select": lambda at: xi.select(at, [xi.IDW(), xi.Nearest()]),
    "empirical_variogram": xi.empirical_variogram,
    "densify": lambda at: xi.densify(at, xi.ProjectedNeighbor()),
}


@pytest.mark.parametrize("call", CALLS)
def test_they_are_computed_once_and_stay_lazy(call):
    computed = Counter()

    def lazily(name, values):
        def count(block):
            computed[name] += 1
            return block

        return dask.array.from_array(values).map_blocks(count, meta=np.empty(0))

    x, y = np.random.default_rng(0).uniform(0, 100, (2, 60))
    places = {"x": ("point", lazily("x", x)), "y": ("point", lazily("y", y))}
    samples = xr.DataArray(lazily("z", np.sin(x / 30) + y / 50), places, "point", "z")
    CALLS[call](samples)
    assert computed == {"x": 1, "y": 1, "z": 1}
    assert samples.chunks and samples["x"].chunks
