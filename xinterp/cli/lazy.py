"""The input of a command when it is a folder, a pattern, or a large point cloud."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyproj import CRS

import xinterp as xi
from xinterp.cli.options import Options, option_name
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError
from xinterp.samples.lazy.points import LazyPoints, Partitions, partitions_of
from xinterp.samples.values import only_measured
from xinterp.space.crs import crs_label


def open_inputs(
    terminal: Terminal,
    path: Path,
    options: Options,
    values: Sequence[str],
    carried: Sequence[str],
    moved_to: Any,
) -> tuple[Partitions, CRS | None]:
    """The samples, and the CRS of their files. `options` are those of `read_points`."""
    taken = set(inspect.signature(xi.open_points).parameters) - {"vertical"}
    for name in sorted(set(options) - taken, reverse=True):
        raise XinterpError(f"{option_name(name)} needs one file of points, not many. Leave it out.")
    opened = xi.open_points(path, columns=[*values, *carried] if values else None, **options)
    points = partitions_of(opened).carrying(carried)
    measured = [name for name in points.names if name not in points.folder_columns]
    points = points[list(values) or [only_measured(measured, points.names)]]
    if moved_to is not None:
        points = partitions_of(xi.reproject(LazyPoints(points), moved_to))
    label = crs_label(points.crs)
    terminal.fact("Points", f"{points.size_in_words()} from {path}, {label}")
    for note in points.origin.assumptions:
        terminal.fact("", note)
    terminal.summary["points"] = {
        "file": str(path),
        "count": None if points.is_filtered else points.declared_count(),
        "steps": {},
        "crs": points.crs and label,
        "notes": list(points.origin.assumptions),
    }
    terminal.summary["variables"] = {name: {} for name in points.names}
    return points, opened.crs
