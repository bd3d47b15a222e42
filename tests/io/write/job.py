"""A job that can be killed: `python -m tests.io.write.job FOLDER OUTPUT WHERE DIE_AT`.

Each chunk that is computed leaves a line in FOLDER/computed.
"""

import contextlib
import os
import signal
import sys
from pathlib import Path

import xinterp as xi
from tests.weather import GIVEN, scene

GRID = xi.Grid.from_bounds((0, 0, 12_000, 10_000), 100, 32633)
CHUNKS = 40


def noting(block, log):
    with Path(log).open("a") as file:
        file.write("chunk\n")
    return block


def maps(folder, method=GIVEN, shift=0):
    gauges, radar = scene(2)
    chunks = {"time": 1, "y": 25, "x": 24}
    cube = xi.interpolate(gauges + shift, GRID, method, covariates={"radar": radar}, chunks=chunks)
    from tests.io.write.job import noting  # under this name in every process

    return cube.copy(data=cube.data.map_blocks(noting, f"{folder}/computed", meta=cube.data._meta))


def computed(folder):
    """The number of chunks since the last call."""
    log = Path(folder, "computed")
    count = len(log.read_text().splitlines()) if log.exists() else 0
    log.unlink(missing_ok=True)
    return count


if __name__ == "__main__":
    folder, output, where, die_at = sys.argv[1:]

    def progress(done, total):
        if done >= float(die_at) * total:
            os.kill(os.getpid(), signal.SIGKILL)

    with contextlib.ExitStack() as stack:
        if where != "threads":
            from distributed import Client

            stack.enter_context(Client(where))
        xi.write(maps(folder), output, resume=True, progress=progress)
