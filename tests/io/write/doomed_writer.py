"""A process whose writes go wrong: `python -m tests.io.write.doomed_writer FATE PATH [cog]`."""

import json
import os
import resource
import signal
import sys
from pathlib import Path

import numpy as np

import xinterp as xi
from tests.rasters import noise, raster, read, snapshot


def write_with_signal(data, path, number, **options):
    def halfway(done, total):
        if done == total // 2:
            os.kill(os.getpid(), number)

    xi.write(data, path, progress=halfway, **options)


def write_under_limits(data, path, **options):
    """Print what becomes of writes whose files may not grow to their full size."""
    whole = xi.write(data, path.with_stem("whole"), **options)
    size = max(file.stat().st_size for file in [whole, *whole.rglob("*")] if file.is_file())
    before, outcomes = snapshot(path.parent), {}
    _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
    for limit in (0, 300, size // 2, size - 20_000, size - 1000, size - 5, size - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most))
        try:
            xi.write(data, path, **options)
        except xi.XinterpError as error:
            intact = snapshot(path.parent) == before and "Could not write" in str(error)
            outcomes[limit] = "refused" if intact else f"damaged: {error}"
        else:
            # A file's size varies a little with the order in which its chunks finish.
            same = np.array_equal(read(path)[0], data, equal_nan=True)
            outcomes[limit] = "whole" if same and path.stat().st_size <= limit else "partial"
            before = snapshot(path.parent)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    print(json.dumps(outcomes))


if __name__ == "__main__":
    fate, path, *cog = sys.argv[1:]
    data = raster(noise(600, 700), chunks=256)
    if fate == "limit":
        write_under_limits(data, Path(path), cog=bool(cog))
    else:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        write_with_signal(data, path, signal.Signals[fate], cog=bool(cog))
