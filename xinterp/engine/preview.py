"""Every n-th cell of a lazy map, at the cost of those cells alone.

A strided slice of a Dask array still computes each chunk whole. Here the result's own graph runs
with a `Deferred` in place of each estimated chunk. So whatever the user has done to the result
since, by slicing or arithmetic, is done to the previewed cells too.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.engine.deferred import Deferred, Picks
from xinterp.engine.lazy import GridState
from xinterp.engine.placing import Placing
from xinterp.engine.plan import Plan
from xinterp.errors import XinterpError
from xinterp.geometry.mask import Mask
from xinterp.kernels.arrays import Booleans, Floats

MOST_WHOLE_CELLS = 100_000_000


def preview(maps: xr.Dataset, side: int) -> xr.Dataset:
    """Evenly spaced cells of `maps`, at most `side` along each dimension, in memory."""
    steps = {dim: math.ceil(size / side) for dim, size in maps.sizes.items() if size > side}
    thinned = maps.isel({dim: slice(step // 2, None, step) for dim, step in steps.items()})
    lazy = {name: each.data for name, each in thinned.data_vars.items() if each.chunks is not None}
    if lazy and (arrays := _cell_by_cell(list(lazy.values()))) is not None:
        thinned = thinned.assign(
            {name: thinned[name].copy(data=cells) for name, cells in zip(lazy, arrays, strict=True)}
        )
    return thinned.compute()


def _cell_by_cell(arrays: list[Any]) -> list[Any] | None:
    """The arrays' values, or None where they are to be computed in the ordinary way."""
    from dask.core import flatten, get
    from dask.highlevelgraph import HighLevelGraph

    arrays = [array.map_blocks(_settle, meta=array._meta) for array in arrays]
    keys = [array.__dask_keys__() for array in arrays]
    layers = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
    graph = dict(layers.cull(set(flatten(keys))))
    states = {key: _state_in(graph[key]) for key in graph if str(key).startswith("xinterp-state-")}
    if not states:
        return None
    deferring = {
        key: replace(state, placing=_DeferredPlacing.of(state.placing))  # type: ignore[arg-type]
        for key, state in states.items()
    }
    try:
        return [np.block(blocks) for blocks in _as_lists(get(graph | deferring, keys))]
    except (TypeError, AttributeError) as error:
        cells = sum(_cells_in_graph(graph, key, state) for key, state in states.items())
        if cells <= MOST_WHOLE_CELLS:
            return None
        raise XinterpError(
            f"A preview of this map would compute about {cells:.1e} cells, because a step after "
            "`interpolate` needs whole chunks, as a mean or a rolling window does. Plot the map "
            "before that step, use a coarser grid, or call `.compute()` first."
        ) from error


def _state_in(node: Any) -> GridState:
    """Dask keeps data in a graph either bare or wrapped in a node."""
    state: GridState = node if isinstance(node, GridState) else node.value
    return state


def _cells_in_graph(graph: dict[Any, Any], key: str, state: GridState) -> int:
    chunks = sum(key in getattr(task, "dependencies", ()) for task in graph.values())
    return chunks * math.prod(int(np.diff(edges).max()) for edges in state.edges[-2:])


def _as_lists(nested: Any) -> Any:
    return [_as_lists(each) for each in nested] if isinstance(nested, tuple | list) else nested


def _settle(chunk: Any) -> Any:
    return chunk.whole() if isinstance(chunk, Deferred) else chunk


@dataclass(frozen=True)
class _PointByPoint(Mask):
    """A mask's own way with cells takes them to be adjacent, and previewed ones are not."""

    mask: Mask

    def holds(self, x: Floats, y: Floats) -> Booleans:
        return self.mask.holds(x, y)


@dataclass(frozen=True)
class _DeferredPlacing:
    placing: Placing

    @classmethod
    def of(cls, placing: Placing) -> "_DeferredPlacing":
        mask = None if placing.mask is None else _PointByPoint(placing.mask)
        return cls(replace(placing, mask=mask))

    def run_on_cells(self, plan: Plan, columns: Floats, rows: Floats) -> "_Block":
        return _Block(self.placing, plan, columns, rows)


@dataclass(frozen=True)
class _Block:
    """Stands for what `run_on_cells` returns, until the task gives it the chunk's shape."""

    placing: Placing
    plan: Plan
    columns: Floats
    rows: Floats

    def reshape(self, _: int, *shape: int) -> Deferred:
        leading = len(self.plan.outputs) * self.plan.columns // math.prod(shape[:-2]), *shape[:-2]
        known: dict[tuple[bytes, bytes], Floats] = {}  # an estimate and its error share one run

        def take(picks: Picks) -> Any:
            *layers, down, across = picks
            if not (len(down) and len(across)):
                return np.empty([len(pick) for pick in picks])
            # The engine expects cells in the grid's own order.
            (rows, row_of), (columns, column_of) = map(np.unique_inverse, (down, across))
            key = rows.tobytes(), columns.tobytes()
            if key not in known:
                cells = self.placing.run_on_cells(self.plan, self.columns[columns], self.rows[rows])
                known[key] = cells.reshape(*leading, len(rows), len(columns))
            return known[key][np.ix_(*layers, row_of, column_of)]

        return Deferred((*leading, *shape[-2:]), np.float64, take)
