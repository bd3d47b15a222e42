"""Compute a raster chunk by chunk, and hand each chunk over as soon as it is ready."""

import contextlib
import functools
import itertools
import math
import queue
import threading
import uuid
import zlib
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from xinterp.io.write.checkpoints import Checkpoint
from xinterp.io.write.folders import Local
from xinterp.io.write.schedulers import Deliver, choose_runner
from xinterp.io.write.stack import MapStack
from xinterp.progress import Progress
from xinterp.staging import signals_held

TILE = 256
_PIECE_SIDE = 4 * TILE  # a million cells: a few megabytes, and little overhead
_SECONDS_TO_STOP = 5
_Result = TypeVar("_Result")
_Index: TypeAlias = tuple[int, ...]
Chunks: TypeAlias = tuple[tuple[int, ...], ...]


class MapPiece(NamedTuple):
    """One chunk of one variable."""

    name: str
    region: tuple[slice, ...]


class Placement(NamedTuple):
    """Where the new steps lie in a cube."""

    axes: dict[str, int]  # by variable, the axis of the steps
    steps: NDArray[np.intp]  # their positions along it, which rise

    def region(self, piece: MapPiece) -> tuple[Any, ...]:
        region: list[Any] = list(piece.region)
        steps = self.steps[region[axis := self.axes[piece.name]]]
        is_run = steps[-1] - steps[0] < len(steps)
        region[axis] = slice(int(steps[0]), int(steps[-1]) + 1) if is_run else steps
        return tuple(region)


class Run(NamedTuple):
    """Who follows a write as it goes."""

    progress: Progress
    checkpoint: Checkpoint | None = None

    @property
    def kept(self) -> Path | None:
        """The checkpoint's folder, if it is on a disk. Drafts then lie in it."""
        folder = self.checkpoint and self.checkpoint.folder
        return folder.path if isinstance(folder, Local) else None


def stream(
    stack: MapStack,
    action: Callable[[MapPiece, NDArray[Any]], Any],
    progress: Progress,
    checkpoint: Checkpoint | None = None,
    *,
    keeps_results: bool = True,
    cuts: Mapping[str, Chunks] | None = None,
) -> contextlib.closing[Generator[tuple[MapPiece, Any], None, None]]:
    """A context that iterates over `action(piece, values)` for every piece, in any order.

    The action runs where the chunk is computed. Only a few results wait at any time, and leaving
    the context stops the work. A `checkpoint` saves each result, which is then a tuple of arrays,
    and gives back those that it has. Without `keeps_results` it knows only what is done.
    `cuts` gives each variable's pieces, where the output cannot take the data's own chunks.
    """
    pieces = _stream(stack, action, progress, checkpoint, keeps_results, cuts or {})
    return contextlib.closing(pieces)


def _stream(
    stack: MapStack,
    action: Callable[[MapPiece, NDArray[Any]], Any],
    progress: Progress,
    checkpoint: Checkpoint | None,
    keeps_results: bool,
    cuts: Mapping[str, Chunks],
) -> Generator[tuple[MapPiece, Any], None, None]:
    variables = {name: array.variable for name, array in stack.variables.items()}
    lazy: dict[str, da.Array] = {}
    # The variables' chunks at one index are one task, since they usually come from one chunk.
    by_index: dict[_Index, list[MapPiece]] = defaultdict(list)
    at_hand: list[MapPiece] = []
    for name, variable in variables.items():
        if variable.chunks is None:
            chunks = da.core.normalize_chunks(piece_shape(variable.shape), variable.shape)
            at_hand += [MapPiece(name, region) for _, region in _regions(cuts.get(name, chunks))]
        else:
            lazy[name] = variable.data.rechunk(cuts[name]) if cuts else variable.data
            for index, region in _regions(lazy[name].chunks):
                by_index[index].append(MapPiece(name, region))

    total, done = len(at_hand) + len(by_index), itertools.count(1)
    progress(0, total)
    for piece in at_hand:  # these cost nothing to make again
        yield piece, action(piece, variables[piece.name][piece.region].values)
        progress(next(done), total)
    for index, pieces in list(by_index.items()) if checkpoint else ():
        if checkpoint and (saved := checkpoint.load(_name(pieces[0]), len(pieces), keeps_results)):
            yield from zip(by_index.pop(index), saved, strict=True)
            progress(next(done), total)
    if by_index:
        graph, keys = _graph(lazy, by_index, action)
        with _in_background(functools.partial(choose_runner(), graph, keys)) as results:
            for result in results:
                if checkpoint:
                    checkpoint.save(_name(result[0][0]), [each for _, each in result])
                yield from result
                progress(next(done), total)
    if checkpoint:
        checkpoint.note_all_computed()


def _name(piece: MapPiece) -> str:
    starts = ".".join(str(part.start) for part in piece.region)
    return f"{zlib.crc32(piece.name.encode(errors='replace')):x}-{starts}"


def piece_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Pieces of about a million cells for data that has no chunks."""
    maps = _PIECE_SIDE**2 // math.prod(min(size, _PIECE_SIDE) for size in shape[-2:])
    leading = [1] * (len(shape) - 3) + [maps] * (len(shape) > 2)
    return (*leading, _PIECE_SIDE, _PIECE_SIDE)[-len(shape) :]


def _regions(chunks: Chunks) -> Iterator[tuple[_Index, tuple[slice, ...]]]:
    axes = []
    for sizes in chunks:
        edges = itertools.pairwise(itertools.accumulate(sizes, initial=0))
        axes.append([(at, slice(*ends)) for at, ends in enumerate(edges) if ends[1] > ends[0]])
    for parts in itertools.product(*axes):
        yield tuple(at for at, _ in parts), tuple(part for _, part in parts)


def _graph(
    arrays: dict[str, da.Array], by_index: dict[_Index, list[MapPiece]], action: Callable[..., Any]
) -> tuple[dict[Any, Any], list[Any]]:
    """The arrays' tasks, and one more for each chunk index. Those are the keys to compute."""
    merged = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays.values()))
    graph = dict(da.optimize(merged, [array.__dask_keys__() for array in arrays.values()]))
    # A cluster must not take the results of another write, to another file, for these.
    name = f"xinterp-write-{uuid.uuid4().hex}"
    keys = []
    for number, (index, pieces) in enumerate(by_index.items()):
        inputs = [TaskRef((arrays[piece.name].name, *index)) for piece in pieces]
        apply = functools.partial(_apply, action, pieces)
        graph[name, number] = Task((name, number), apply, *inputs)
        keys.append((name, number))
    return graph, keys


def _apply(
    action: Callable[[MapPiece, NDArray[Any]], _Result], pieces: list[MapPiece], *chunks: Any
) -> list[tuple[MapPiece, _Result]]:
    results = []
    for piece, chunk in zip(pieces, chunks, strict=True):
        values = np.ma.filled(chunk.astype(float), np.nan) if np.ma.isMA(chunk) else chunk
        shape = tuple(part.stop - part.start for part in piece.region)
        if values.shape != shape:
            # GDAL would resample it to fit, in silence.
            raise ValueError(
                f"A chunk of {piece.name!r} has the shape {values.shape}, not {shape}."
            )
        results.append((piece, action(piece, values)))
    return results


@contextlib.contextmanager
def _in_background(run: Callable[[Deliver, threading.Event], None]) -> Iterator[Iterator[Any]]:
    """Run the scheduler in a thread, so that it keeps the workers busy while the caller writes."""
    waiting: queue.Queue[Any] = queue.Queue(maxsize=2)
    stopped = threading.Event()

    def deliver(result: Any) -> None:
        while not stopped.is_set():
            with contextlib.suppress(queue.Full):
                return waiting.put(result, timeout=0.05)
        raise CancelledError

    def produce() -> None:
        ending = None
        try:
            run(deliver, stopped)
        except BaseException as error:
            ending = error
        with contextlib.suppress(CancelledError):
            deliver(ending)

    def consume() -> Iterator[Any]:
        while (result := waiting.get()) is not None:
            if isinstance(result, BaseException):
                raise result
            yield result

    thread = threading.Thread(target=produce, name="xinterp-scheduler", daemon=True)
    try:
        with signals_held():  # or Ctrl-C could leave a thread that runs but cannot be joined
            thread.start()
        yield consume()
    finally:
        stopped.set()
        # A chunk cannot be interrupted, and may take minutes. The caller need not sit that out.
        if thread.is_alive():
            thread.join(_SECONDS_TO_STOP)
