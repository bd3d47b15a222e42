"""Each sample's error given a few others, which are the terms of Vecchia's likelihood.

A lane holds one small system, whose last member is the sample itself. With `C = L Lᵀ`, the last
element of `L⁻¹ z` is that sample's kriging error over its standard deviation.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Integers, aligned, int64
from xinterp.kernels.compile import kernel
from xinterp.kernels.covariance import (
    Covariance,
    Model,
    Rows,
    Tile,
    fill_covariances,
    staging_rows,
)
from xinterp.kernels.elimination import dot, factor_lanes, solve_upper, triangle
from xinterp.kernels.lanes import load, store

_PIVOT_FLOOR = 1e-15


class Systems(NamedTuple):
    places: Floats  # (tile, member, axis, lane)
    columns: Floats  # (tile, column, member, lane)
    present: Integers  # (tile, member): the lanes that have this member
    noise: Floats  # (tile, member, lane): what it adds to the diagonal, besides the nugget


def innovations(model: Model, reach: float, systems: Systems) -> Floats | None:
    """An array (1 + column, system): one over the standard deviation, then the scaled errors.

    It is None if a system is singular.
    """
    tiles, columns, members, _ = systems.columns.shape
    out = np.empty((1 + columns, tiles * LANES))
    covariance = Covariance(model, float(reach), 0.0, staging_rows())
    scratch = aligned(members * (members + 1) // 2, LANES), aligned(2 * members, LANES)
    return out if _innovations(covariance, systems, *scratch, out) else None


@kernel
def _innovations(
    covariance: Covariance, systems: Systems, factor: Floats, vectors: Floats, out: Floats
) -> bool:
    tiles, columns, members = systems.columns.shape[:3]
    for tile in range(tiles):
        places = systems.places[tile]
        for member in range(members):
            row = Rows(factor, triangle(member), triangle(member + 1))
            fill_covariances(covariance, Tile(places, member, 1), places, row)
            noise = load(systems.noise, tile * members + member) + covariance.model.nugget
            store(factor, row.stop - 1, load(factor, row.stop - 1) + noise)
            store(vectors, member, 1.0 if member == members - 1 else 0.0)
        if factor_lanes(factor, members, systems.present[tile], factor[0, 0] * _PIVOT_FLOOR):
            return False
        solve_upper(factor, members, vectors, int64(0))  # the last row of L⁻¹
        store(out, tile, load(vectors, members - 1))
        for column in range(columns):
            first = (tile * columns + column) * members
            for member in range(members):
                store(vectors, members + member, load(systems.columns, first + member))
            store(out, (1 + column) * tiles + tile, dot(vectors, int64(0), members, members))
    return True
