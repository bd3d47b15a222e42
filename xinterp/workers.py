"""Independent fits on the workers of a Dask cluster, or else one after another."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import dask.config

from xinterp.errors import XinterpError
from xinterp.notices import Notice, announce, collecting
from xinterp.threads import is_worker, one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

_configuring = threading.Lock()  # Dask's settings are the whole process's


def chosen_scheduler() -> Any:
    """The `get` that `compute` would use in this thread, or None for a collection's default."""
    from dask.base import get_scheduler

    # Dask imports `distributed` to look for a client, which is a tenth of a small job.
    may_be_chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    return get_scheduler() if may_be_chosen else None


def client_of(get: Any) -> Any:
    """None, unless the scheduler is a cluster's."""
    client = getattr(get, "__self__", None)
    return client if hasattr(client, "nthreads") else None


@contextlib.contextmanager
def sending_data_once() -> Iterator[None]:
    """Without Dask's warning of a large graph, whose advice is to do just that."""
    with (
        _configuring,
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}),
    ):
        yield


def map_over_workers(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map(function, items)`. Results, notices and the first error come in the items' order.

    Without a cluster the calls take turns: a large one fills the cores by itself, and small ones
    hold the GIL. A cluster that has no workers is not waited for, as a script may add them later.
    """
    items = list(items)
    client = None if len(items) < 2 or is_worker() else client_of(chosen_scheduler())
    if client is None or not client.nthreads():
        return map(function, items)
    return _on_cluster(client, function, items)


def _on_cluster(
    client: Any, function: Callable[[Item], Result], items: list[Item]
) -> Iterator[Result]:
    from distributed import KilledWorker

    futures = []
    try:
        with sending_data_once():
            # A task and not scattered data, so that it outlives a worker. Within a `partial`,
            # Dask does not search the samples for its own keys.
            shared = client.submit(functools.partial(_itself, function), pure=False)
            for number, item in enumerate(items):
                call = functools.partial(_reporting, item)
                futures.append(client.submit(call, shared, pure=False, priority=-number))
        for future in futures:
            result, notices, error = future.result()
            future.release()
            announce(notices)
            if error is not None:
                raise error
            yield result
    except KilledWorker as error:
        raise XinterpError(
            "One fit stopped several workers in a row, most likely for lack of memory. Give the "
            "workers more, or fit before the cluster is opened."
        ) from error
    except CancelledError as error:
        raise XinterpError(
            "The Dask scheduler went away, or cancelled the fit. Check its log, then run again."
        ) from error
    finally:
        for future in futures:
            future.release()


def _itself(item: Item) -> Item:
    return item


def _reporting(
    item: Item, function: Callable[[Item], Any]
) -> tuple[Any, list[Notice], XinterpError | None]:
    """A refusal is a result too: it keeps the notices before it, and the worker logs no failure."""
    with one_blas_thread(), collecting() as notices:
        try:
            return function(item), notices, None
        except XinterpError as error:
            return None, notices, error
