"""`--workers` and `--scheduler`: the Dask cluster that a command computes on."""

import contextlib
import logging
import signal
from collections.abc import Iterator
from typing import Any

from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError, counted, require

_SECONDS_TO_CONNECT = 5


@contextlib.contextmanager
def cluster(workers: int | None, scheduler: str | None, terminal: Terminal) -> Iterator[None]:
    """Make a local cluster, or a running one, the active scheduler. Neither means threads."""
    if workers is None and scheduler is None:
        yield
        return
    if workers is not None and scheduler is not None:
        raise XinterpError("--workers starts a cluster and --scheduler joins one. Give only one.")
    distributed = require(
        "distributed", package="distributed", extra="cluster", purpose="A cluster"
    )
    with contextlib.ExitStack() as stack:
        # Every failure that matters reaches us as an exception. The log repeats it as tracebacks.
        logger = logging.getLogger("distributed")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
        if scheduler is None:
            local = stack.enter_context(_start(distributed, workers))
            client = stack.enter_context(distributed.Client(local))
            # Ctrl-C reaches every process of the terminal. This one shuts the others down.
            client.run(_ignore_interrupts)
        else:
            client = stack.enter_context(_connect(distributed, scheduler))
        threads = client.nthreads()
        size = f"{counted(len(threads), 'worker')}, {counted(sum(threads.values()), 'thread')}"
        terminal.fact("Cluster", size if threads else "no workers yet: waiting for the first")
        yield


def _start(distributed: Any, workers: int | None) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(distributed: Any, address: str) -> Any:
    remedy = "Give --scheduler the address that `dask scheduler` prints, as tcp://HOST:8786."
    # Given no address, the client would start a cluster of its own or join a configured one.
    if not address.strip():
        raise XinterpError(f"The scheduler's address is empty. {remedy}")
    try:
        return distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except OSError as error:
        raise XinterpError(
            f"No Dask scheduler answered at {address} within {_SECONDS_TO_CONNECT} s. {remedy}"
        ) from error
    except (ValueError, TypeError) as error:
        raise XinterpError(f"Cannot connect to {address!r}: {error}. {remedy}") from error
