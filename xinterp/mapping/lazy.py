"""Mapping a plan over the chunks of a grid through Dask."""

import copy
import hashlib
import math
import pickle
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, option
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.plan import Plan
from xinterp.mapping.preview import chunk_or_stand_in
from xinterp.space.grid import (
    Grid,
    ModelGrid,
    centres_along,
)

MAX_CHUNKS = 4_000_000
_CHUNK_NUMBERS = 1 << 23  # 64 MB
_CHUNK_TARGETS = 1 << 19
_FEWEST_CHUNKS = 12  # where the grid allows, so that a small one keeps several cores busy
_CHUNK_SIDES = 1024, 512, 256  # multiples of a GeoTIFF's tiles
_LARGE_STATE = 2_000_000  # bytes

Chunks = tuple[tuple[int, ...], ...]


def plan_chunks(
    chunks: Any, sizes: dict[str, int], layers: int, dear: Sequence[str] = ()
) -> Chunks:
    """Chunks along the further dimensions, y and x. `layers` counts variables times outputs.

    Steps share their solves, but along the `dear` dimensions each has targets of its own.
    """
    from dask.array.core import normalize_chunks

    *further, _, _ = sizes
    depth = layers * math.prod(sizes[dim] for dim in further)
    largest = 0 if dear else min(_CHUNK_NUMBERS / depth, sizes["y"] * sizes["x"] / _FEWEST_CHUNKS)
    side = next((side for side in _CHUNK_SIDES if side * side <= largest), _CHUNK_SIDES[-1])
    wanted: dict[str, Any] = {dim: sizes[dim] for dim in further} | {"y": side, "x": side}
    cells = min(side, sizes["y"]) * min(side, sizes["x"])
    for dims, most in (dear, _CHUNK_TARGETS), (further, _CHUNK_NUMBERS // layers):
        for dim in dims:
            held = cells * math.prod(wanted[each] for each in dims)
            wanted[dim] = min(max(wanted[dim] * most // held, 1), wanted[dim])

    if isinstance(chunks, Mapping):
        given = {dim: size for dim, size in chunks.items() if dim in sizes}
    elif isinstance(chunks, tuple | list) and len(chunks) in (2, len(sizes)):
        given = dict(zip(list(sizes)[-len(chunks) :], chunks, strict=True))
    else:
        given = {"y": chunks, "x": chunks}
    for dim, size in given.items():
        each = size if isinstance(size, tuple | list) else [size]
        if all(isinstance(n, int | np.integer) and (n > 0 or each == [-1]) for n in each):
            wanted[dim] = tuple(map(int, size)) if each is size else int(size)
        elif size != "auto":
            raise XinterpError(
                f'chunks must be "auto", a size, (rows, columns) or a mapping, not {chunks!r}.'
            )

    count = math.prod(
        len(n) if isinstance(n, tuple) else max(sizes[d] / n, 1) for d, n in wanted.items()
    )
    if count > MAX_CHUNKS:
        raise XinterpError(
            f"The result would have {count:,.0f} chunks, past the limit of {MAX_CHUNKS:,}. "
            f"Raise {option('chunks')} or `resolution`."
        )
    try:
        return tuple(normalize_chunks(tuple(wanted.values()), tuple(sizes.values())))
    except ValueError as error:
        raise XinterpError(f"chunks {chunks!r} do not add up to the sizes {sizes}.") from error


@dataclass(frozen=True)
class GridState:
    """All that a task needs. It is in the graph once, however many chunks there are."""

    plan: Plan
    builder: TargetBuilder
    grid: Grid
    edges: tuple[np.ndarray, ...]  # where the chunks start and end, along each dimension


def _estimate_chunk(state: GridState, block_id: Sequence[int] = ()) -> Any:
    *further, rows, columns = spans = [
        (int(edges[at]), int(edges[at + 1]))
        for edges, at in zip(state.edges, block_id[2:], strict=True)
    ]
    steps = state.plan.steps.reshape([edges[-1] for edges in state.edges[:-2]])
    plan = replace(state.plan, steps=np.ravel(steps[tuple(slice(*span) for span in further)]))
    shape = *plan.shape[:2], *(stop - start for start, stop in spans)
    if isinstance(state.grid, ModelGrid):
        x, y = state.grid.cells(slice(*rows), slice(*columns))

        def estimate(r: Any, c: Any) -> Any:
            across, down = x[r][:, c], y[r][:, c]
            return state.builder.run_on_points(plan, across.ravel(), down.ravel(), across.shape)

        return chunk_or_stand_in(shape, estimate)
    x, y = centres_along(state.grid, 0, *columns), centres_along(state.grid, 1, *rows)
    return chunk_or_stand_in(shape, lambda r, c: state.builder.run_on_cells(plan, x[c], y[r]))


def check_dask() -> None:
    import dask

    if dask.config.get("array.query-planning", None):
        raise XinterpError(
            "xarray cannot hold the arrays of Dask's experimental query planning. Unset "
            "DASK_ARRAY__QUERY_PLANNING (array.query-planning), and start Python again."
        )


def map_over_grid(plan: Plan, builder: TargetBuilder, grid: Grid, chunks: Chunks) -> Any:
    """A Dask array (output, variable, ..., y, x)."""
    import dask
    import dask.array

    check_dask()
    grid = copy.copy(grid)
    object.__setattr__(grid, "_own", {})  # they only label the result
    state = GridState(plan, builder, grid, tuple(np.cumsum((0, *along)) for along in chunks))
    digest, size = digest_of(state)
    _expect_in_graph(state, size)
    return dask.array.map_blocks(
        _estimate_chunk,
        dask.delayed(state, name=f"xinterp-state-{digest}", traverse=False),  # type: ignore[attr-defined]
        name=f"interpolate-{digest}",
        chunks=(*((count,) for count in plan.shape[:2]), *chunks),
        dtype=np.float64,
        meta=np.empty((0,) * (len(chunks) + 2)),
    )


def _expect_in_graph(state: GridState, size: int) -> None:
    """While a large state lives, leave it out of the size at which Dask warns of a large graph.

    The warning advises sending data once, which is what the graph does. Scattering it instead
    would tie the map to one client, and lose it with a worker.
    """
    if size > _LARGE_STATE:
        _raise_graph_threshold(size)
        weakref.finalize(state, _raise_graph_threshold, -size)


def _raise_graph_threshold(size: int) -> None:
    import dask
    from dask.utils import parse_bytes

    key = "distributed.admin.large-graph-warning-threshold"
    dask.config.set({key: parse_bytes(dask.config.get(key, "10MB")) + size})


def digest_of(state: object) -> tuple[str, int]:
    """A name that is the same for the same work, and the state's size in bytes."""
    from dask.base import tokenize

    digest, sizes = hashlib.sha256(), []

    class Sink:
        def write(self, data: Any) -> None:
            digest.update(data)
            sizes.append(memoryview(data).nbytes)

    class Fingerprinter(pickle.Pickler):
        def persistent_id(self, item: Any) -> str | None:
            return str(tokenize(item)) if isinstance(item, xr.Variable) else None

    sink = Sink()
    pickler = Fingerprinter(sink, 5, buffer_callback=lambda buffer: sink.write(buffer.raw()))
    pickler.fast = True  # without a memo, which objects happen to be shared is not seen
    pickler.dump(state)
    return digest.hexdigest()[:32], sum(sizes)
