"""The arithmetic that W1, W3 and W5 need, and the share of the processor's peak that they reach.

The count follows the neighbourhoods that the search really finds. It covers the useful additions,
multiplications, divisions and roots, one operation each, but not the search's comparisons or
lanes that are padding. The peak is that of a large matrix product in BLAS, on one thread.
"""

import numpy as np

import xinterp as xi
from benchmarks.machine import print_header, print_row
from benchmarks.speed.scene import GRID, WITH_VARIANCE, best_of, gridding, samples
from benchmarks.speed.workloads import DENSE, LOCAL
from xinterp.kernels.search import Rule, search
from xinterp.kernels.tiles import tile_axes

DISTANCE, SPHERICAL_MODEL = 5, 8


def _tile_sizes(neighbors: int) -> tuple[np.ndarray, np.ndarray]:
    """For each tile, the samples that any target uses and those that all use."""
    points = samples(10_000)
    tiles = tile_axes(GRID.x[500:1500], GRID.y[500:1500])
    sizes = []
    for found in search(np.stack([points["x"], points["y"]]), tiles, Rule(neighbors)):
        start = found.start[: len(found.most) + 1]
        sizes.append(
            [np.diff(start), np.add.reduceat(found.users[: start[-1]] == -1, start[:-1], dtype=int)]
        )
    return tuple(np.hstack(sizes).astype(float))


def _w1() -> float:
    size, core = _tile_sizes(32)
    fringe, covariance = 32 - core, DISTANCE + SPHERICAL_MODEL
    shared = size**2 / 2 * covariance + (size**3 - (size - core) ** 3) / 3
    each = size * covariance + 2 * core * size - core**2 + fringe**3 / 3 + 3 * fringe**2 + 11 * 32
    return float((shared / 64 + each).mean())


def _w3() -> float:
    return float(_tile_sizes(12)[0].mean() * (2 * DISTANCE + 4) + 1)


def _w5() -> float:
    """The samples within range of a block of 32 x 32 cells, away from the edges."""
    near = 2_000 * (np.pi * 300**2 + 4 * 300 * 32 + 32**2) / 2000**2
    return near * (DISTANCE + SPHERICAL_MODEL + 6) + 2 * near**2


def report() -> bool:
    left, right, product = np.ones((3, 1500, 1500))
    peak = 2 * 1500**3 / best_of(lambda: np.matmul(left, right, out=product), 15)[0]
    middle = xi.Grid.from_bounds((488, 488, 1512, 1512), 1)
    rows = {
        "W1": (_w1(), samples(10_000), LOCAL, GRID),
        "W3": (_w3(), samples(10_000), xi.IDW(), GRID),
        "W5": (_w5(), samples(2_000), DENSE, middle),
    }
    print_header("work", "operations a cell", "GFLOP/s", f"share of {peak / 1e9:.0f} GFLOP/s")
    for name, (count, points, method, grid) in rows.items():
        outputs = WITH_VARIANCE if isinstance(method, xi.Kriging) else "estimate"
        rate = (
            count
            * np.prod(grid.shape)
            / best_of(gridding(points, method, grid, output=outputs), 2)[0]
        )
        print_row(name, f"{count:,.0f}", f"{rate / 1e9:.1f}", f"{rate / peak:.0%}")
    return True
