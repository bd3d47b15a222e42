"""`xinterp compile`: fill the kernel cache."""

import xinterp as xi
from xinterp.cli.cluster import cluster
from xinterp.cli.options import Option, command_of, group
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError, counted

_WHERE = group(
    "Computing",
    None,
    Option(["--scheduler"], metavar="ADDRESS", help="Compile on each worker of this cluster too."),
)


@command_of([], _WHERE)
def compile(terminal: Terminal, *, scheduler: str | None, overwrite: bool) -> None:
    """Compile every kernel now, so that no later job waits for one. It takes about a minute.

    The cache lies beside the package, or in the user's cache folder, or in NUMBA_CACHE_DIR.
    """
    workers = 0
    if scheduler is not None:
        with cluster(None, scheduler, terminal), terminal.progress("Compiling on the workers"):
            workers = _compile_on_workers()
    with terminal.progress("Compiling"):
        xi.compile_kernels()
    terminal.fact("Kernels", "ready here" + f" and on {counted(workers, 'worker')}" * bool(workers))
    terminal.summary["workers"] = workers


def _compile_on_workers() -> int:
    from distributed import get_client

    client = get_client()
    if not (workers := list(client.nthreads())):
        raise XinterpError("The cluster has no workers to compile on. Start them first.")
    # As tasks: `client.run` would stop a worker's heartbeat for as long as it compiles.
    client.gather([client.submit(xi.compile_kernels, workers=[at], pure=False) for at in workers])
    return len(workers)
