"""How often 90% intervals hold a plume's true volume and mass: `python benchmarks/volumes.py 400`.

The truth is drawn with NumPy from the model that kriging is given. The intervals are those of
`xinterp zones`.
"""

import sys

import numpy as np
import shapely

import xinterp as xi

GRID, LEVELS = xi.Grid.from_bounds((0, 0, 120, 120), 10), np.arange(6) + 0.5
CELL_VOLUME, HOLES, LIMIT = 100, 12, 50
VARIOGRAM = xi.Variogram("exponential", psill=1, range=40, vertical_range=2)
DEPTH, Y, X = np.meshgrid(LEVELS, GRID.y, GRID.x, indexing="ij")


def are_covered(factor: np.ndarray, seed: int) -> list[bool]:
    random = np.random.default_rng(seed)
    truth = np.exp(3 + factor @ random.normal(size=X.size)).reshape(X.shape)
    rows, columns = np.divmod(random.choice(X[0].size, HOLES, replace=False), len(GRID.x))
    cubes = {"x": X, "y": Y, "depth": DEPTH, "v": truth}
    table = {name: cube[:, rows, columns].ravel() for name, cube in cubes.items()}
    samples = xi.as_points(table, vertical="depth")["v"]
    method = xi.Kriging(variogram=VARIOGRAM, transform="log")
    maps = xi.simulate(samples, GRID, method, levels=LEVELS, realizations=39, seed=seed)
    actual = {f"volume_above_{LIMIT}": (truth > LIMIT).sum(), "mass": truth.sum()}
    found = xi.zonal_statistics(maps, shapely.box(*GRID.bounds), list(actual)).compute()
    ends = {name: np.quantile(found[name], [0.05, 0.95], method="weibull") for name in actual}
    return [ends[name][0] <= actual[name] * CELL_VOLUME <= ends[name][1] for name in actual]


if __name__ == "__main__":
    scaled = np.column_stack([X.ravel() / 40, Y.ravel() / 40, DEPTH.ravel() / 2])
    factor = np.linalg.cholesky(np.exp(-np.linalg.norm(scaled[:, None] - scaled, axis=2)))
    volume, mass = np.mean([are_covered(factor, seed) for seed in range(int(sys.argv[1]))], axis=0)
    print(f"volume above {LIMIT}: {volume:.1%}, mass: {mass:.1%}")
