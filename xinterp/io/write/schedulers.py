"""Run a Dask graph on the active scheduler without keeping its results.

`compute` holds every result until the last is ready. These runners deliver each one and forget it,
and a delivery that blocks holds back further work.
"""

import contextlib
import functools
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, TypeAlias

import cloudpickle
import dask
import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from xinterp.errors import XinterpError

Deliver: TypeAlias = Callable[[Any], None]
Graph: TypeAlias = dict[Any, Any]
Runner: TypeAlias = Callable[[Graph, list[Any], Deliver, threading.Event], None]

# Enough queued chunks that no worker waits for the client.
_CHUNKS_PER_THREAD = 3
_SECONDS_TO_DRAIN = 3


def choose_runner() -> Runner:
    """The runner for the scheduler that `compute` would use in this thread."""
    get = get_scheduler() or dask.threaded.get
    client = getattr(get, "__self__", None)
    if hasattr(client, "nthreads"):
        return functools.partial(_run_on_cluster, client)
    return functools.partial(_run_locally, get)


def _split(graph: Graph, keys: list[Any]) -> list[dict[Any, set[Any]]]:
    """For each key in turn, the tasks that no earlier key needs, with their dependencies."""
    seen = set()
    steps = []
    for key in keys:
        step, stack = {}, [key]
        while stack:
            task = stack.pop()
            if task not in seen and task in graph:
                seen.add(task)
                step[task] = set(get_dependencies(graph, task))
                stack += step[task]
        steps.append(step)
    return steps


def _last_uses(steps: list[dict[Any, set[Any]]]) -> dict[Any, int]:
    """The tasks that later steps share, such as the fitted state, and the last step for each."""
    return {
        needed: number
        for number, step in enumerate(steps)
        for dependencies in step.values()
        for needed in dependencies
        if needed not in step
    }


def _run_locally(
    get: Callable[..., Any],
    graph: Graph,
    keys: list[Any],
    deliver: Deliver,
    stopped: threading.Event,
) -> None:
    steps = _split(graph, keys)
    turn = {task: number for number, step in enumerate(steps) for task in step}
    undelivered = set(keys)

    def go_row_by_row(_graph: Graph, state: dict[str, Any]) -> None:
        # Chunks that share a tile of the file then meet in its cache.
        state["ready"].sort(key=lambda task: turn.get(task, 0), reverse=True)

    def hand_over(key: Any, result: Any, _graph: Graph, state: dict[str, Any], _id: Any) -> None:
        if stopped.is_set():
            raise CancelledError
        if key in undelivered:
            undelivered.remove(key)
            state["cache"][key] = None
            deliver(result)

    # Passed to this call alone: entering a Callback would reach other threads' computations.
    options: dict[str, Any] = {
        "callbacks": [*Callback.active, (None, go_row_by_row, None, hand_over, None)]
    }
    with contextlib.ExitStack() as stack:
        if get is dask.multiprocessing.get:
            options |= {"optimize_graph": False, "chunksize": 1}
        if pool := _own_pool(get, graph, steps):
            # Closing it waits for running tasks, which must not write after the clean-up.
            options["pool"] = stack.enter_context(pool)
        results = get(graph, keys, **options)
    # A scheduler of the user's own may know nothing of callbacks.
    for key, result in zip(keys, results, strict=True):
        if key in undelivered:
            deliver(result)


def _own_pool(get: object, graph: Graph, steps: list[dict[Any, set[Any]]]) -> Executor | None:
    workers = dask.config.get("num_workers", None) or CPU_COUNT
    if dask.config.get("pool", None):
        return None
    if get is dask.threaded.get:
        return ThreadPoolExecutor(workers)
    if get is not dask.multiprocessing.get:
        return None
    # Dask would pickle shared data again for every task. Each process gets it once instead.
    shared = [key for key in _last_uses(steps) if isinstance(graph.get(key), DataNode)]
    pickled = cloudpickle.dumps({key: graph[key]() for key in shared})
    graph.update({key: DataNode(key, _Installed(key)) for key in shared})
    setup = dask.config.get("multiprocessing.initializer", None)
    return ProcessPoolExecutor(
        workers, dask.multiprocessing.get_context(), _start_process, (pickled, setup)
    )


_installed: dict[Any, Any] = {}


def _start_process(pickled: bytes, setup: Callable[[], None] | None) -> None:
    dask.multiprocessing.initialize_worker_process(setup)
    _installed.update(cloudpickle.loads(pickled))


def _look_up(key: Any) -> Any:
    return _installed[key]


class _Installed:
    """Unpickles as the value that the worker process was started with."""

    def __init__(self, key: Any) -> None:
        self.key = key

    def __reduce__(self) -> tuple[Any, ...]:
        return _look_up, (self.key,)


def _run_on_cluster(
    client: Any, graph: Graph, keys: list[Any], deliver: Deliver, stopped: threading.Event
) -> None:
    """Keep a window of chunks on the cluster.

    What several chunks need is submitted once, as a task, and held as a future. The scheduler can
    then make it again if its worker dies, which it cannot do for scattered data.
    """
    from distributed import KilledWorker

    steps = _split(graph, keys)
    last_use = _last_uses(steps)
    everywhere = [key for key in steps[0] if last_use.get(key) == len(steps) - 1]
    held: dict[Any, Any] = {}
    pins: list[Any] = []
    running: set[Any] = set()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(number: int) -> None:
        step = steps[number]
        inputs = {needed for needs in step.values() for needed in needs if needed in held}
        tasks = {task: graph[task] for task in step} | {task: held[task] for task in inputs}
        kept = [task for task in step if task in last_use]
        # A plain dict would be hashed, fitted state and all.
        layer = HighLevelGraph.from_collections(str(keys[number]), tasks, dependencies=())
        # Dask's advice against large graphs is to send data once, which is what this does.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            wanted = [keys[number], *kept]
            future, *futures = client.get(layer, wanted, sync=False, priority=-number)
        held.update(zip(kept, futures, strict=True))
        for task in inputs:
            if last_use[task] == number:
                del held[task]
        running.add(future)
        future.add_done_callback(finished.put)

    def pin_shared_data(workers: int) -> None:
        # Dask drops a worker's copy whenever no task waits for it, as when the writer lags, and
        # the worker then fetches it again. Each task that can never start keeps one copy in place.
        data = [held[key] for key in everywhere if key in held]
        while data and len(pins) < workers:
            pins.append(client.submit(len, data, resources={"xinterp-never": 1}, pure=False))

    submitted, measured_at = 0, -float("inf")
    try:
        while (submitted < len(keys) or running) and not stopped.is_set():
            if time.monotonic() - measured_at > 1:  # workers come and go
                threads, measured_at = list(client.nthreads().values()), time.monotonic()
            window = _CHUNKS_PER_THREAD * max(sum(threads), 1)
            while submitted < len(keys) and len(running) < window:
                submit(submitted)
                submitted += 1
            pin_shared_data(len(threads))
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
            "smaller `chunks` (--chunks), or give the workers more memory."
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
        for future in (*running, *pins, *held.values()):
            future.release()
