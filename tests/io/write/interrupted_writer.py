"""Signal writes at many moments: `python -m tests.io.write.interrupted_writer PATH [cog]`.

Each write is a forked child, so that the libraries are imported only once.
"""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from pathlib import Path

import dask.array  # noqa: F401
import netCDF4  # noqa: F401
import zarr  # noqa: F401

import xinterp as xi
from tests.rasters import noise, raster

FORK = multiprocessing.get_context("fork")
OLD, NEW = raster([[1.0, 2.0], [3.0, 4.0]]), raster(noise(300, 300), chunks=64)


def write(data, path, options, number=None, chunk=None, seconds=None):
    """Send the signal when a chunk is done, or after some time, wherever the writer then is."""
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def progress(done, total):
        if chunk is not None and done == round(chunk * total):
            os.kill(os.getpid(), number)

    try:
        if seconds is not None:
            threading.Timer(seconds, os.kill, (os.getpid(), number)).start()
        xi.write(data, path, progress=progress, **options)
        time.sleep(60 if number else 0)
    except KeyboardInterrupt:
        sys.exit(-number % 256)


def run(*arguments, **moment):
    child = FORK.Process(target=write, args=arguments, kwargs=moment)
    child.start()
    child.join(30)
    code = child.exitcode
    child.kill()
    return "hung" if code is None else code % 256


def content(path):
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [file.read_bytes() for file in files if file.is_file()]


if __name__ == "__main__":
    path, options = Path(sys.argv[1]), {"cog": len(sys.argv) > 2}
    _ = xi.write, NEW.sum().compute(scheduler="sync")  # load what they need before forking
    started = time.monotonic()
    run(NEW, path, options)
    whole = time.monotonic() - started
    moments = [{"chunk": share} for share in (0, 0.5, 1)]
    moments += [{"seconds": whole * share} for share in (0.1, 0.3, 0.5, 0.7, 0.9)]
    old, outcomes = None, []
    for turn, moment in enumerate(moments):
        if content(path) != old:
            run(OLD, path, options)
            old = content(path)
        number = (signal.SIGINT, signal.SIGTERM)[turn % 2]
        code = run(NEW, path, options, number, **moment)
        outcome = {"stopped": code == -number % 256, "beside": os.listdir(path.parent)}  # noqa: PTH208
        if content(path) != old:
            kept = path.parent.parent / f"{turn}{path.suffix}"
            outcome["replaced by"] = str(path.rename(kept))
            path.mkdir() if kept.is_dir() else path.touch()
        outcomes.append(outcome | moment)
    print(json.dumps(outcomes))
