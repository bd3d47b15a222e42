"""The summary of the points that were read."""

from pathlib import Path

import xarray as xr

from xinterp.cli.terminal import Terminal
from xinterp.errors import counted
from xinterp.samples.axes import censored_of, vertical_of
from xinterp.samples.classes import class_names
from xinterp.samples.tracks import is_sparse
from xinterp.space.crs import crs_label, crs_of
from xinterp.tables.table import Warned


def note_points(terminal: Terminal, path: Path, samples: xr.Dataset, notes: list[str]) -> None:
    count, crs = samples.sizes["point"], crs_of(samples)
    steps = {str(dim): size for dim, size in samples.sizes.items() if dim != "point"}
    series = "".join(f" × {counted(size, f'{dim} step')}" for dim, size in steps.items())
    terminal.fact("Points", f"{count:,}{series} from {path.name}, {crs_label(crs)}")
    for note in notes:
        if not isinstance(note, Warned):
            terminal.fact("", note)
    terminal.summary["points"] = {
        "file": str(path),
        "count": count,
        "steps": steps,
        "crs": crs and crs_label(crs),
        "notes": notes,
    }
    if axis := vertical_of(samples):
        low, high = float(samples[axis.name].min()), float(samples[axis.name].max())
        span = f"from {low:g} to {high:g}{f' {axis.unit}' * bool(axis.unit)}"
        terminal.fact("Vertical", f"{axis.name}: {span}, positive {axis.positive}")
        terminal.summary["points"]["vertical"] = {
            "name": axis.name,
            "unit": axis.unit,
            "positive": axis.positive,
            "range": [low, high],
        }
    terminal.summary["variables"] = {}
    for name, variable in samples.data_vars.items():
        used = int(variable.count())
        # On moving platforms, a place that has no value at a step is no gap.
        dropped = max(count - used, 0) if is_sparse(samples) else variable.size - used
        terminal.summary["variables"][name] = {"used": used, "dropped": dropped}
        terminal.fact("Values", f"{name}: {used:,} used, {dropped:,} dropped as missing")
        if marks := censored_of(samples, str(name)):
            below, above = (int((samples[marks] == side).sum()) for side in (-1, 1))
            terminal.summary["variables"][name]["censored"] = {"below": below, "above": above}
            terminal.fact("Bounds", f"{name}: {below:,} below a limit, {above:,} above one")
        if classes := class_names(variable.attrs):
            terminal.summary["variables"][name]["classes"] = classes
            terminal.fact("Classes", ", ".join(f"{code} {text}" for code, text in classes.items()))
