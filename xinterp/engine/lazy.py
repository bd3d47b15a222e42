"""Mapping a plan over the chunks of a grid through Dask."""

import hashlib
import math
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.engine.placing import Placing
from xinterp.engine.plan import Plan
from xinterp.errors import XinterpError
from xinterp.geometry.grid import Grid
from xinterp.kernels.arrays import Floats

MAX_CHUNKS = 4_000_000
_CHUNK_NUMBERS = 1 << 23  # 64 MB
_FEWEST_CHUNKS = 12  # where the grid allows, so that a small one keeps several cores busy
_CHUNK_SIDES = 1024, 512, 256  # multiples of a GeoTIFF's tiles

Chunks = tuple[tuple[int, ...], ...]


def plan_chunks(chunks: Any, sizes: dict[str, int], layers: int) -> Chunks:
    """Chunks along the further dimensions, y and x. `layers` counts variables times outputs."""
    from dask.array.core import normalize_chunks

    *further, _, _ = sizes
    depth = layers * math.prod(sizes[dim] for dim in further)
    largest = min(_CHUNK_NUMBERS / depth, sizes["y"] * sizes["x"] / _FEWEST_CHUNKS)
    side = next((side for side in _CHUNK_SIDES if side * side <= largest), _CHUNK_SIDES[-1])
    wanted: dict[str, Any] = dict.fromkeys(further, -1) | {"y": side, "x": side}
    if further:
        cells = min(side, sizes["y"]) * min(side, sizes["x"])
        wanted[further[0]] = max(sizes[further[0]] * _CHUNK_NUMBERS // (depth * cells), 1)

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
            "Raise `chunks` (--chunks) or `resolution`."
        )
    try:
        return tuple(normalize_chunks(tuple(wanted.values()), tuple(sizes.values())))
    except ValueError as error:
        raise XinterpError(f"chunks {chunks!r} do not add up to the sizes {sizes}.") from error


@dataclass(frozen=True)
class GridState:
    """All that a task needs. It is in the graph once, however many chunks there are."""

    plans: dict[tuple[int, ...], Plan]  # by block of the further dimensions
    placing: Placing
    grid: Grid
    edges: tuple[np.ndarray, ...]  # where the chunks start, along each dimension


def _estimate_block(state: GridState, block_id: Sequence[int] = ()) -> Floats:
    spans = [
        (int(edges[at]), int(edges[at + 1]))
        for edges, at in zip(state.edges, block_id[1:], strict=True)
    ]
    plan = state.plans[tuple(block_id[1:-2])]
    columns, rows = state.grid._along(0, *spans[-1]), state.grid._along(1, *spans[-2])
    # `preview` swaps the placing for a stand-in, which offers just these two calls.
    block = state.placing.run_on_cells(plan, columns, rows)
    return block.reshape(-1, *(stop - start for start, stop in spans))


def map_over_grid(state: GridState, chunks: Chunks, layers: int) -> Any:
    """A Dask array (layer, ..., y, x), whose layers run by output and then by variable."""
    import dask
    import dask.array

    digest = _digest(state)
    return dask.array.map_blocks(
        _estimate_block,
        dask.delayed(state, name=f"xinterp-state-{digest}", traverse=False),  # type: ignore[attr-defined]
        name=f"interpolate-{digest}",
        chunks=((layers,), *chunks),
        dtype=np.float64,
        meta=np.empty((0,) * (len(chunks) + 1)),
    )


def _digest(state: GridState) -> str:
    """The same for the same work. Without a memo, which objects happen to be shared is not seen."""
    from dask.base import tokenize

    digest = hashlib.sha256()

    class Sink:
        write = staticmethod(digest.update)

    class Fingerprinter(pickle.Pickler):
        def persistent_id(self, item: Any) -> str | None:
            return str(tokenize(item)) if isinstance(item, xr.Variable) else None

    pickler = Fingerprinter(Sink(), 5, buffer_callback=lambda buffer: digest.update(buffer.raw()))
    pickler.fast = True
    pickler.dump(state)
    return digest.hexdigest()[:32]
