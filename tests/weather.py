"""Gauges and a radar, made up, and kriging written out in NumPy."""

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401
import xarray as xr

import xinterp as xi

GRID = xi.Grid.from_bounds((0, 0, 12_000, 10_000), 1000, 32633)
MODEL = xi.Variogram("exponential", psill=1, range=3000, nugget=0.1)
GIVEN = xi.Kriging(variogram=MODEL)
OUTPUTS = ["estimate", "variance", "flags"]


def on_grid(values, **further):
    coords = further | {"y": GRID.y, "x": GRID.x}
    return xr.DataArray(values, coords, list(coords), "radar").rio.write_crs(GRID.crs)


def scene(days=5, count=30, start="2024-01-01"):
    """The gauges `(time, point)`, which lie on cell centres, and the radar `(time, y, x)`."""
    random, time = np.random.default_rng(0), pd.date_range(start, periods=days)
    radar = on_grid(random.gamma(2, 2, (days, *GRID.shape)), time=time)
    rows, columns = np.divmod(random.choice(radar[0].size, count, replace=False), GRID.shape[1])
    x, y = GRID.x[columns], GRID.y[rows]
    rain = radar.values[:, rows, columns] * random.uniform(1, 2, (days, 1)) + 3
    rain += np.sin(x / 2500 + np.arange(days)[:, None]) * random.uniform(1, 2, (days, 1))
    rain += random.normal(0, 0.2, rain.shape)
    rain[random.random(rain.shape) < 0.1] = np.nan
    places = {"time": time, "x": ("point", x), "y": ("point", y)}
    gauges = xr.DataArray(rain, places, ("time", "point"), "rain", {"units": "mm"})
    return xi.as_points(gauges, crs=GRID.crs)["rain"], radar


def under(raster, points):
    return raster.sel(x=points.x, y=points.y).drop_vars("spatial_ref")


def kriged(samples, at_samples, at_cells):
    """The estimate on `GRID` under `MODEL`, given the drift's terms besides the constant."""
    kept = samples.notnull().values
    places = np.column_stack([samples.x, samples.y])[kept]
    cells = np.column_stack([at.ravel() for at in np.meshgrid(GRID.x, GRID.y)])
    drift = np.vstack([np.ones(len(kept)), *at_samples])[:, kept]

    def gamma(to):
        distances = np.linalg.norm(places[:, None] - to, axis=2)
        return np.where(distances > 0, 1.1 - np.exp(-distances / 3000), 0)

    matrix = np.block([[gamma(places), drift.T], [drift, np.zeros((len(drift),) * 2)]])
    right = np.vstack([gamma(cells), np.ones(len(cells)), *map(np.ravel, at_cells)])
    weights = np.linalg.solve(matrix, right)[: len(places)]
    return (samples.values[kept] @ weights).reshape(GRID.shape)
