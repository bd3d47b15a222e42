"""How work uses the cores: independent calls side by side, each with BLAS held to one thread."""

import collections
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

_is_sharing = contextvars.ContextVar("is_sharing", default=False)  # within `map_over_cores`


def is_worker() -> bool:
    """Whether this is one of several threads that work side by side, in our pool or somebody's.

    Any thread but the main one of the main process is taken for such a one, as Dask's are.
    """
    return (
        _is_sharing.get()
        or threading.current_thread() is not threading.main_thread()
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
    number of cores, provided that the items do not.
    """
    items = list(items)
    cores = core_count()
    if min(cores, len(items)) <= 1:
        with one_blas_thread():
            return [function(item) for item in items]
    waiting = collections.deque(enumerate(items))
    outcomes: dict[int, tuple[list[Notice], Any, Exception | None]] = {}

    def work() -> None:
        _is_sharing.set(True)
        with one_blas_thread(), contextlib.suppress(IndexError):  # when none is left
            while True:
                number, item = waiting.popleft()
                with collecting() as notices:
                    try:
                        outcomes[number] = notices, function(item), None
                    except Exception as error:
                        outcomes[number] = notices, None, error
                        waiting.clear()

    with one_blas_thread():
        pool = _pool(cores - 1)
        helpers = [pool.submit(contextvars.copy_context().run, work) for _ in items[1:cores]]
        try:
            contextvars.copy_context().run(work)
        finally:
            waiting.clear()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
    results = []
    for _, (notices, result, error) in sorted(outcomes.items()):
        announce(notices)
        if error is not None:
            raise error
        results.append(result)
    return results


@functools.lru_cache(maxsize=1)
def _pool(threads: int) -> ThreadPoolExecutor:
    """It lasts, as a new thread takes milliseconds to get a core and memory of its own."""
    return ThreadPoolExecutor(threads, "xinterp")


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
