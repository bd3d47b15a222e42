"""Time xinterp beside gstat, gdal_grid, PyKrige and SciPy, on one core each.

Run `python -m benchmarks.speed`. It exits with 1 if a target is missed, a peer is missing, or the
values disagree.
"""

# ruff: noqa: E402
from benchmarks.machine import keep_to_one_core

keep_to_one_core()

import argparse
import shutil
import subprocess
import sys
import warnings

import numpy as np

import xinterp as xi
from benchmarks import machine
from benchmarks.speed import (
    all_samples,
    arithmetic,
    automatic,
    cliffs,
    depth,
    variants,
    workloads,
)
from benchmarks.speed.peers import MissingPeer
from benchmarks.speed.workloads import Workload

_MODULES = workloads, all_samples, automatic, depth
WORKLOADS = dict(sorted(item for module in _MODULES for item in module.WORKLOADS.items()))
REFEREED = 10  # cells
PARTS = {
    "F3": all_samples.report,
    "cliffs": cliffs.report,
    "variants": variants.report,
    "scale": variants.report_scale,
    "arithmetic": arithmetic.report,
}


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.1f}×"


def compare(work: Workload) -> tuple[str, float, bool]:
    """Print a workload's row. Return its fastest peer, the ratio, and whether all is well."""
    times, remarks, worst = {}, [], 0.0
    for peer in work.peers:
        try:
            seconds, theirs = peer.run()
        except MissingPeer:
            remarks.append(f"{peer.name} MISSING")
            continue
        ours, theirs = peer.ours[:, peer.compared], theirs[: len(peer.ours), peer.compared]
        if peer.referee:  # the peer approximates too, so ask who is right where they differ most
            apart = np.abs(theirs - ours)[0]
            cells = np.argsort(apart)[-REFEREED:]
            ours, theirs = ours[:, cells], peer.referee(cells)[None]
            print(f"{work.name}: {peer.name} differs by up to {apart.max():.0e}", file=sys.stderr)
        worst = max(worst, float(np.nanmax(np.abs(theirs - ours))))
        if not np.allclose(theirs, ours, rtol=0, atol=peer.tolerance, equal_nan=True):
            remarks.append(f"{peer.name} DISAGREES")
        times[peer.name] = seconds / peer.share
    fastest = min(times, key=times.get, default="")
    ratio = times.get(fastest, np.nan) / work.seconds
    remarks += ["MISSED"] * (ratio < work.target)
    rivals = ", ".join([*(f"{name} {seconds:.3g}" for name, seconds in times.items()), *remarks])
    machine.print_row(
        work.name,
        work.title,
        f"{work.seconds:.3g}",
        rivals,
        _times(ratio),
        f"{work.target}×",
        f"{worst:.0e}",
    )
    return fastest, ratio, not remarks


def draw(rows: list[tuple[Workload, str, float]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5.2), layout="constrained")
    axes = figure.subplots()
    labels = [work.title for work, _, _ in rows]
    bars = axes.barh(labels, [ratio for _, _, ratio in rows], color="#3b7ea1", log=True)
    axes.bar_label(bars, [f"{_times(ratio)} {peer}" for _, peer, ratio in rows], padding=4)
    axes.set(
        xlabel="times faster than the fastest peer, on one core",
        xlim=(0.7, 12 * max(ratio for _, _, ratio in rows)),
    )
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join([*WORKLOADS, *PARTS])}")
    parser.add_argument("--chart", metavar="PNG", help="draw the ratios")
    options = parser.parse_args()
    parts = options.parts or [*WORKLOADS, *PARTS]
    if unknown := set(parts) - {*WORKLOADS, *PARTS}:
        parser.error(f"unknown parts: {', '.join(unknown)}")
    warnings.simplefilter("ignore", xi.XinterpWarning)

    gdal = "GDAL missing"
    if shutil.which("gdal_grid"):
        gdal = subprocess.check_output(["gdal_grid", "--version"], text=True).split(' "')[0].strip()
    print(machine.processor())
    print(machine.package_versions("xinterp", "numba", "numpy", "scipy", "dask", "pykrige"), end="")
    print(f", gstat {machine.r_package_version('gstat') or 'missing'}, {gdal}")
    met, rows = True, []
    if set(parts) & set(WORKLOADS):
        machine.print_header(
            "", "work", "xinterp (s)", "peers (s)", "ratio", "target", "largest difference"
        )
    for work in (work for name in parts if name in WORKLOADS for work in WORKLOADS[name]()):
        peer, ratio, is_well = compare(work)
        rows += [(work, peer, ratio)] * bool(peer)
        met &= is_well
    if options.chart and rows:
        draw(rows, options.chart)
    for name in parts:
        if name in PARTS:
            met &= PARTS[name]()
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
