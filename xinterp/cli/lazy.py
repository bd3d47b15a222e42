"""The input of a command when it is a folder, a pattern, or a large point cloud."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyproj import CRS

import xinterp as xi
from xinterp.cli.options import Options, option_name
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError, counted
from xinterp.samples.lazy.points import LazyPoints
from xinterp.samples.values import only_measured
from xinterp.space.crs import crs_label


def open_inputs(
    terminal: Terminal,
    path: Path,
    options: Options,
    values: Sequence[str],
    carried: Sequence[str],
    moved_to: Any,
) -> tuple[LazyPoints, CRS | None]:
    """The samples, and the CRS of their files. `options` are those of `read_points`."""
    for name in sorted(set(options) - set(inspect.signature(xi.open_points).parameters)):
        raise XinterpError(f"{option_name(name)} needs one file of points, not many. Leave it out.")
    opened = xi.open_points(path, columns=[*values, *carried] if values else None, **options)
    points = opened._carrying(carried)
    points = points[list(values) or [only_measured(points.names, points.names)]]
    points = points if moved_to is None else xi.reproject(points, moved_to)
    parts, label = counted(len(points._parts), "part"), crs_label(points.crs)
    terminal.fact("Points", f"{points._size_in_words()}{parts} from {path}, {label}")
    for note in points._origin.assumptions:
        terminal.fact("", note)
    terminal.summary["points"] = {
        "file": str(path),
        "count": None if points._is_filtered else points._declared_count(),
        "steps": {},
        "crs": points.crs and label,
        "notes": list(points._origin.assumptions),
    }
    terminal.summary["variables"] = {name: {} for name in points.names}
    return points, opened.crs
