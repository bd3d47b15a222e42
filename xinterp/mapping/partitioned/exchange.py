"""Moving samples from their parts to the pieces of the target that need them.

Each part is cut into a parcel for each piece that it may touch. Where few samples would be held at
a time, a piece's task takes its parcels straight from the parts' tasks. Otherwise Dask's DataFrame
shuffle moves them through disk. A row of that frame is a whole parcel, so pandas has little to do.
"""

import pickle
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
from dask.base import get_scheduler
from dask.task_spec import DataNode, Task, TaskRef
from pyproj import CRS

from xinterp.errors import XinterpError, option, require
from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.routing import Router, route, router_of
from xinterp.mapping.partitioned.pieces import Piece, solid
from xinterp.samples.lazy.points import Graph, Partitions
from xinterp.samples.lazy.survey import surveys_of
from xinterp.space.boxes import meet
from xinterp.space.space import Space

MOST_HELD = 10_000_000  # samples, by all the parts that one row of chunks needs
MOST_FROM_A_PART = 30_000_000


class _Sorter:
    def __init__(self, boxes: Floats, crs: CRS | None) -> None:
        self.router: Router = router_of(solid(boxes))
        self.space = Space(crs)
        self.needs_cluster = False


class Exchange(NamedTuple):
    graph: Graph
    samples: list[Any]  # for each piece, the task that gives its rows. It has no key of its own


def exchange(points: Partitions, pieces: Sequence[Piece], across: int, token: str) -> Exchange:
    """`across` is the number of chunks in a row of the map, which is written row by row."""
    surveys, boxes = surveys_of(points), np.array([piece.box for piece in pieces])
    feeds = np.array([meet(boxes, each.box) for each in surveys], bool).reshape(-1, len(pieces))
    counts = np.array([each.size for each in surveys]) * feeds.any(axis=1)
    copies = max(sum(piece.load for piece in pieces) / max(counts.sum(), 1), 1)
    if counts.max(initial=0) * copies > MOST_FROM_A_PART and copies > 2:
        raise XinterpError(
            f"Each sample would be sent to {copies:,.0f} chunks, since the method reaches far "
            f"beyond a chunk. Raise {option('chunks')}, or lower `radius` or `max_edge`."
        )
    rows = np.array([piece.chunk // across for piece in pieces])
    held = max(counts @ feeds[:, rows == row].any(axis=1) for row in np.unique(rows))
    is_direct = held * copies <= MOST_HELD

    sorter, sorter_key = _Sorter(boxes, points.crs), f"sorter-{token}"
    graph: Graph = {**points.graph, sorter_key: DataNode(sorter_key, sorter)}
    name, cut = (f"parcels-{token}", _parcels) if is_direct else (f"post-{token}", _parcel_frame)
    used = np.flatnonzero(counts).tolist()
    for at in used:
        fed = np.flatnonzero(feeds[at])
        graph[name, at] = points.task(
            (name, at), points.parts[at], cut, TaskRef(sorter_key), at, fed
        )
    fields = 2 + len(points.columns)
    if is_direct:
        sources = ([TaskRef((name, int(at))) for at in np.flatnonzero(fed)] for fed in feeds.T)
        return Exchange(
            graph, [Task(None, _picked, fields, n, *at) for n, at in enumerate(sources)]
        )
    shuffle, keys = _shuffle([(name, at) for at in used], len(pieces), sorter)
    expected = feeds.sum(axis=0).tolist()
    tasks = [
        Task(None, _unpacked, fields, n, TaskRef(at)) for n, at in zip(expected, keys, strict=True)
    ]
    return Exchange(graph | shuffle, tasks)


def _parcels(rows: Floats, sorter: _Sorter, part: int, pieces: Integers) -> dict[int, Floats]:
    positions = rows[:2] if sorter.space.is_plain else sorter.space.positions(rows[0], rows[1])
    members = route(sorter.router, positions)
    return {piece: rows.take(members[piece], axis=1) for piece in pieces.tolist()}


def _picked(fields: int, piece: int, *parts: dict[int, Floats]) -> Floats:
    return np.hstack([np.empty((fields, 0)), *(parcels[piece] for parcels in parts)])


def _frame(pieces: Integers, part: int, parcels: list[bytes]) -> pd.DataFrame:
    parts = np.full(len(pieces), part)
    return pd.DataFrame({"piece": pieces, "part": parts, "rows": pd.Series(parcels, dtype=object)})


def _parcel_frame(rows: Floats, sorter: _Sorter, part: int, pieces: Integers) -> pd.DataFrame:
    if sorter.needs_cluster:
        _check_on_worker()
    parcels = _parcels(rows, sorter, part, pieces)
    return _frame(pieces, part, [parcels.pop(piece).tobytes() for piece in pieces.tolist()])


def _check_on_worker() -> None:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        raise XinterpError(
            "This map was defined for a cluster, and no cluster computes it. Compute it while the "
            "`Client` is open, or call `interpolate` again without one."
        ) from None


def _unpacked(fields: int, expected: int, frame: pd.DataFrame) -> Floats:
    # A task that ran again, after its worker was lost, may have sent its parcel twice.
    parcels = dict(zip(frame["part"].tolist(), frame["rows"].tolist(), strict=True))
    if len(parcels) != expected:
        raise XinterpError(
            "Samples were lost on their way between machines, because the map was defined before "
            "the cluster was joined. Open the `Client` first, and then call `interpolate`."
        )
    ordered = (np.frombuffer(parcels[part]).reshape(fields, -1) for part in sorted(parcels))
    return np.hstack([np.empty((fields, 0)), *ordered])


def _shuffle(keys: list[Any], pieces: int, owner: _Sorter) -> tuple[Graph, list[Any]]:
    """Dask's tasks that gather each piece's parcels. Its files last as long as `owner` does."""
    require("pyarrow", package="pyarrow", extra="clouds", purpose="Mapping so many samples")
    import dask.dataframe as dd

    on_cluster = hasattr(getattr(get_scheduler(), "__self__", None), "nthreads")
    method = dask.config.get("dataframe.shuffle.method", None) or ("p2p" if on_cluster else "disk")
    owner.needs_cluster = method == "p2p"
    settings: dict[str, Any] = {"dataframe.convert-string": False}
    if method == "disk":
        folder = tempfile.mkdtemp(
            prefix="xinterp-", dir=dask.config.get("temporary-directory", None)
        )
        weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
        settings["temporary-directory"] = folder
    with dask.config.set(settings):
        empty = _frame(np.zeros(0, np.int64), 0, [])
        frame = dd.from_graph({}, empty, (None,) * (len(keys) + 1), keys, "parcels")
        frame = frame.set_index("piece", divisions=list(range(pieces + 1)), shuffle_method=method)
        frame = frame.optimize()
        graph = dict(frame.__dask_graph__())
    # Until it has been pickled, the store of a disk shuffle keeps up to 2 GB in memory.
    stores = [key for key in graph if isinstance(key, tuple) and key[0].startswith("zpartd")]
    return graph | {
        key: pickle.loads(pickle.dumps(graph[key])) for key in stores
    }, frame.__dask_keys__()
