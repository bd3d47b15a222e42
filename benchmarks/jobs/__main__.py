"""Time whole jobs as users run them, in turns with R's automap, GMT and an earlier release.

Run `python -m benchmarks.jobs`, or name some jobs. Each run is a process of its own, with every
core and no thread variable. It exits with 1 if a target is missed or a peer is missing.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import machine
from benchmarks.jobs.bench import Bench
from benchmarks.jobs.targets import JOBS

RELEASE = "49a9380"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--release", default=RELEASE, metavar="COMMIT", help="to compare with")
    parser.add_argument("--rounds", type=int, help="the least time of so many runs counts")
    parser.add_argument("--rainfall", type=Path, metavar="CSV", help="real x, y and z for J3")
    parser.add_argument("--survey", type=Path, metavar="CSV", help="the same for J6, in metres")
    parser.add_argument(
        "--folder",
        type=Path,
        default=Path(tempfile.gettempdir(), "xinterp-jobs"),
        help="keeps the release and the kernel caches, so that a second run is quick",
    )
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    real = {"rainfall": options.rainfall, "survey": options.survey}
    bench = Bench(options.folder.resolve(), options.release, options.rounds, real)

    print(machine.processor())
    print(machine.package_versions("numba", "numpy", "scipy", "dask"))
    machine.print_header("", "job", "seconds", "beside", "seconds", "ratio", "limit")
    met = True
    for name in options.jobs or JOBS:
        for title, ours, other, theirs, limit in JOBS[name](bench):
            ratio = ours / theirs  # NaN if the peer is missing
            verdict = "" if ratio <= limit else " MISSED" if ratio > limit else " PEER MISSING"
            met &= not verdict
            cells = f"{ours:.3g}", other, f"{theirs:.3g}", f"{ratio:.2f}", f"{limit:.2f}{verdict}"
            machine.print_row(name, title, *cells)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
