"""Every n-th cell of a lazy map, at the cost of those cells alone.

A strided slice of a Dask array still computes each chunk whole. A preview therefore computes the
map in this thread, and while it does the engine's tasks return a `Deferred` instead of a chunk.
Whatever the user has done to the result, by slicing or arithmetic, is done to the few cells too.
"""

import contextvars
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.mapping.deferred import Deferred, Picks
from xinterp.space.raster import is_on_cluster

PARTITIONED = "from-parts"  # how the names of maps from lazy samples begin
MOST_WHOLE_CELLS = 100_000_000
# From some of a chunk's rows and columns (a slice, or rising positions) to their cells.
Estimator = Callable[[Any, Any], Floats]
StandIn = Callable[[Sequence[int], Estimator], Any]
_stand_in: contextvars.ContextVar[StandIn | None] = contextvars.ContextVar("stand_in", default=None)


def chunk_or_stand_in(shape: Sequence[int], estimate: Estimator) -> Any:
    """What a task returns: the float64 chunk of this `shape`, except during a preview."""
    if stand_in := _stand_in.get():
        return stand_in(shape, estimate)
    return estimate(slice(None), slice(None)).reshape(shape)


def preview(maps: xr.Dataset, side: int) -> xr.Dataset:
    """Evenly spaced cells of `maps`, at most `side` along each dimension, in memory."""
    steps = {dim: math.ceil(size / side) for dim, size in maps.sizes.items() if size > side}
    thinned = maps.isel({dim: slice(step // 2, None, step) for dim, step in steps.items()})
    # A cell of a map from lazy samples costs about as much as its chunk, and may need the cluster.
    layers = getattr(thinned.__dask_graph__(), "layers", ())  # type: ignore[no-untyped-call]
    if not (is_on_cluster(thinned) or any(str(name).startswith(PARTITIONED) for name in layers)):
        try:
            return _compute_with(_deferred, thinned)
        except (TypeError, AttributeError):  # a step that `Deferred` cannot put off
            _refuse_if_huge(thinned)
    return thinned.compute()


def _compute_with(stand_in: StandIn, maps: xr.Dataset) -> xr.Dataset:
    def settled(array: xr.DataArray) -> xr.DataArray:
        lazy = array.data
        return (
            array.copy(data=lazy.map_blocks(_settle, meta=np.empty(0, lazy.dtype)))
            if array.chunks
            else array
        )

    token = _stand_in.set(stand_in)
    try:
        settling = maps.assign({name: settled(array) for name, array in maps.items()})
        return settling.compute(scheduler="synchronous")
    finally:
        _stand_in.reset(token)


def _settle(chunk: Any) -> Any:
    return chunk.whole() if isinstance(chunk, Deferred) else chunk


def _deferred(shape: Sequence[int], estimate: Estimator) -> Deferred:
    @functools.cache  # an estimate and its error share one run
    def cells(rows: tuple[int, ...], columns: tuple[int, ...]) -> Floats:
        # In a new context, since a mask or covariate may itself be a lazy map.
        found = contextvars.Context().run(estimate, list(rows), list(columns))
        return found.reshape(*shape[:-2], len(rows), len(columns))

    def take(picks: Picks) -> Any:
        *layers, down, across = picks
        if not (len(down) and len(across)):
            return np.empty([len(pick) for pick in picks])
        (rows, row_of), (columns, column_of) = map(np.unique_inverse, (down, across))
        return cells(tuple(rows), tuple(columns))[np.ix_(*layers, row_of, column_of)]

    return Deferred(shape, np.float64, take)


def _refuse_if_huge(maps: xr.Dataset) -> None:
    """Rehearse the computation on chunks of ones, to count the cells that it would estimate."""
    cells = 0

    def count(shape: Sequence[int], _: Estimator) -> Floats:
        nonlocal cells
        if (cells := cells + math.prod(shape[-2:])) > MOST_WHOLE_CELLS:
            raise XinterpError(
                f"A preview of this map would compute over {MOST_WHOLE_CELLS:.0e} cells, because "
                "a step after `interpolate` needs whole chunks, as a mean or a rolling window "
                "does. Plot the map before that step, use a coarser grid, or `.compute()` first."
            )
        return np.ones(shape)

    with np.errstate(all="ignore"):
        _compute_with(count, maps)
