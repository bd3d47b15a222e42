"""How work uses the cores: independent calls side by side, each with BLAS held to one thread."""

import contextlib
import contextvars
import functools
import multiprocessing
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import dask.config
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from xinterp.notices import Notice, announce, collecting

Item = TypeVar("Item")
Result = TypeVar("Result")

_SERIAL_SCHEDULERS = ("sync", "synchronous", "single-threaded")


def is_worker() -> bool:
    """Any thread but the main one of the main process is taken for a worker of somebody's pool."""
    return (
        threading.current_thread() is not threading.main_thread()
        or multiprocessing.parent_process() is not None
    )


def core_count() -> int:
    """The number of threads to use here: Dask's `num_workers`, or else every core.

    A worker counts one, since its pool already fills the cores.
    """
    if is_worker() or dask.config.get("scheduler", None) in _SERIAL_SCHEDULERS:
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def map_over_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`[function(item) for item in items]`, with the calls side by side.

    Results, notices and the first error come in the order of the items. So nothing depends on the
    number of cores, provided that the items do not. Starting the threads takes about 0.2 ms.
    """
    items = list(items)
    threads = min(core_count(), len(items))

    def call(item: Item, notices: list[Notice]) -> Result:
        with one_blas_thread(), collecting() as collected:
            try:
                return function(item)
            finally:
                notices += collected

    with one_blas_thread():
        if threads <= 1:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(threads, "xinterp")
        try:
            notices: list[list[Notice]] = [[] for _ in items]
            futures = [
                pool.submit(contextvars.copy_context().run, call, item, own)
                for item, own in zip(items, notices, strict=True)
            ]
            for future, own in zip(futures, notices, strict=True):
                future.exception()  # waits
                announce(own)
                future.result()
            return [future.result() for future in futures]
        finally:
            pool.shutdown(cancel_futures=True)


_lock = threading.Lock()
_holders: list[Any] = []


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be found)

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: ours fill the cores, and its own would fight them.

    OpenBLAS has one limit for the process, which the first thread in sets and the last one out
    lifts. MKL has a limit for each thread, so each also sets its own.
    """
    with _lock:
        _holders.append(_holders[0] if _holders else _blas().limit(limits=1))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        with _lock:
            shared = _holders.pop()
            if not _holders:
                # Unlike `restore_original_limits`, leaving a `with` lets other threads set the
                # next limit. Otherwise threadpoolctl would ignore them while this one lives.
                with shared:
                    pass
