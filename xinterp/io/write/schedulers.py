"""Run a Dask graph on the active scheduler without keeping its results.

`compute` holds every result until the last is ready. These runners give the scheduler a few chunks
at a time, row by row, so that chunks which share a tile of the file meet in its cache. Each result
is delivered and forgotten, and a delivery that blocks holds back further work.
"""

import contextlib
import functools
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, TypeAlias

import dask
import dask.local
import dask.multiprocessing
import dask.threaded
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from xinterp.errors import XinterpError, option
from xinterp.workers import chosen_scheduler, client_of, sending_data_once

Deliver: TypeAlias = Callable[[Any], None]
Graph: TypeAlias = dict[Any, Any]
Runner: TypeAlias = Callable[[Graph, list[Any], Deliver, threading.Event], None]

# Enough queued chunks that no worker waits for the client.
_CHUNKS_PER_THREAD = 3
# Threads stand idle at the end of a batch, so batches whose results are not held are long.
_CHUNKS_PER_THREAD_IN_A_BATCH = 32
_SECONDS_TO_DRAIN = 3


def choose_runner() -> Runner:
    """The runner for the scheduler that `compute` would use in this thread."""
    get = chosen_scheduler() or dask.threaded.get
    if (client := client_of(get)) is not None:
        return functools.partial(_run_on_cluster, client)
    return functools.partial(_run_locally, get)


def _batches(
    graph: Graph, keys: list[Any], size: int, held: Graph
) -> Iterator[tuple[Graph, list[Any], list[Any]]]:
    """Cut the graph so that no task runs twice. Yield `(tasks, keys, shared)` for each batch.

    The caller puts the results of the `shared` tasks, such as the fitted state, into `held`. They
    go into the later batches that need them, and are dropped after the last.
    """
    batch_of: dict[Any, int] = {}
    last_use: dict[Any, int] = {}
    needs: dict[int, set[Any]] = {}
    for start in range(0, len(keys), size):
        needs[start], stack = set(), keys[start : start + size]
        while stack:
            if (task := stack.pop()) in graph:
                needs[start].add(task)
                last_use[task] = start
                if task not in batch_of:
                    batch_of[task] = start
                    stack += get_dependencies(graph, task)
    for start, needed in needs.items():
        tasks = {task: held[task] if task in held else graph[task] for task in needed}
        shared = [task for task in needed if batch_of[task] == start < last_use[task]]
        yield tasks, keys[start : start + size], shared
        for task in needed:
            if last_use[task] == start:
                held.pop(task, None)


def _run_locally(
    get: Callable[..., Any],
    graph: Graph,
    keys: list[Any],
    deliver: Deliver,
    stopped: threading.Event,
) -> None:
    workers = dask.config.get("num_workers", None) or CPU_COUNT
    size = workers * _CHUNKS_PER_THREAD
    if tasks_deliver := get in (dask.threaded.get, dask.local.get_sync):
        size = workers * _CHUNKS_PER_THREAD_IN_A_BATCH
        deliveries = {("deliver", key[1]): key for key in keys}
        graph = graph | {new: Task(new, deliver, TaskRef(key)) for new, key in deliveries.items()}
        keys = list(deliveries)
    held: Graph = {}
    with contextlib.ExitStack() as stack:
        if pool := _own_pool(get, workers):
            # Closing it waits for running tasks, which must not write after the clean-up.
            get = functools.partial(get, pool=stack.enter_context(pool))
        for tasks, batch, shared in _batches(graph, keys, size, held):
            results, kept = get(tasks, [batch, shared])
            held.update(zip(shared, map(DataNode, shared, kept), strict=True))
            for result in () if tasks_deliver else results:
                deliver(result)


def _own_pool(get: object, workers: int) -> Executor | None:
    if dask.config.get("pool", None):
        return None
    if get is dask.multiprocessing.get:
        setup = dask.config.get("multiprocessing.initializer", None)
        return ProcessPoolExecutor(workers, dask.multiprocessing.get_context(), setup)
    return ThreadPoolExecutor(workers) if get is dask.threaded.get else None


def _run_on_cluster(
    client: Any, graph: Graph, keys: list[Any], deliver: Deliver, stopped: threading.Event
) -> None:
    """Keep a window of chunks on the cluster.

    What several chunks need is submitted once, as a task, and held as a future. The scheduler can
    then make it again if its worker dies, which it cannot do for scattered data.
    """
    from distributed import KilledWorker

    held: Graph = {}
    batches = _batches(graph, keys, 1, held)
    running: set[Any] = set()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(number: int) -> None:
        tasks, (key,), shared = next(batches)
        # A plain dict would be hashed, fitted state and all.
        layer = HighLevelGraph.from_collections(str(key), tasks, dependencies=())
        with sending_data_once():
            future, *kept = client.get(layer, [key, *shared], sync=False, priority=-number)
        held.update(zip(shared, kept, strict=True))
        running.add(future)
        future.add_done_callback(finished.put)

    submitted, measured_at = 0, -float("inf")
    try:
        while (submitted < len(keys) or running) and not stopped.is_set():
            if time.monotonic() - measured_at > 1:  # workers come and go
                threads, measured_at = list(client.nthreads().values()), time.monotonic()
            window = _CHUNKS_PER_THREAD * max(sum(threads), 1)
            while submitted < len(keys) and len(running) < window:
                submit(submitted)
                submitted += 1
            try:
                future = finished.get(timeout=0.1)
            except queue.Empty:
                continue
            result = future.result()
            running.remove(future)
            future.release()
            deliver(result)
    except KilledWorker as error:
        raise XinterpError(
            "One chunk stopped several workers in a row, most likely for lack of memory. Choose "
            f"smaller {option('chunks')}, or give the workers more memory."
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError):
            raise
        raise XinterpError(
            "The Dask scheduler went away, or cancelled the work. Check its log, then write again."
        ) from error
    finally:
        # A running task cannot be cancelled, and must not write after the clean-up.
        deadline = time.monotonic() + _SECONDS_TO_DRAIN
        while time.monotonic() < deadline and not all(future.done() for future in running):
            time.sleep(0.02)
        for future in (*running, *held.values()):
            future.release()
