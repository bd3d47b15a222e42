"""The options for three dimensions: the samples' vertical axis, levels and sections."""

import math
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np
import shapely
from pyproj import CRS

import xinterp as xi
from xinterp.cli.options import Option, Options, literal
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError
from xinterp.io.read.points import read_targets
from xinterp.mapping.levels import MAX_LEVELS
from xinterp.space.crs import crs_label, crs_of, distance_unit, full_turn

_PLACES_ON_A_SECTION = 500


def levels_option() -> Option:
    return Option(
        ["--levels"],
        multiple=True,
        metavar="LEVELS",
        help="With --vertical, the depths or heights to map: 1,2,5 or FIRST:LAST:STEP.",
    )


def vertical_columns(text: str) -> str | tuple[str, ...]:
    """`FROM,TO` names two columns. A comma within brackets belongs to a name."""
    depth, cuts = 0, []
    for at, sign in enumerate(text):
        depth += (sign in "([") - (sign in ")]")
        cuts += [at] * (sign == "," and depth == 0)
    ends = zip([-1, *cuts], [*cuts, len(text)], strict=True)
    return tuple(text[start + 1 : stop].strip() for start, stop in ends) if cuts else text


def parse_levels(wanted: Options) -> list[float] | None:
    parts = [part.strip() for text in wanted.get("levels", ()) for part in text.split(",")]
    return [level for part in parts for level in _levels_in(part)] or None


def _levels_in(text: str) -> list[float]:
    """In decimals, so that 0:0.3:0.1 ends on 0.3."""
    try:
        numbers = [Decimal(part) for part in text.split(":")]
    except InvalidOperation:
        numbers = []
    if len(numbers) not in (1, 3) or not all(
        at.is_finite() and math.isfinite(at) for at in numbers
    ):
        raise XinterpError(
            f"Cannot use --levels {text}. Give numbers, as in 1,2,5, or FIRST:LAST:STEP."
        )
    if len(numbers) == 1:
        return [float(numbers[0])]
    first, last, step = numbers
    if not float(step) or abs(last - first) >= MAX_LEVELS * abs(step):
        raise XinterpError(f"--levels {text} gives more than {MAX_LEVELS:,}. Take a longer step.")
    step = abs(step) if last >= first else -abs(step)
    return [float(first + at * step) for at in range(int((last - first) / step) + 1)]


def build_section(layout: Options, crs: CRS | None) -> xi.Section:
    """`crs` is that of the points' file, for a line that has none."""
    path = line = layout["section"]
    own = None
    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt"):
        vertices = read_targets(path)
        line, own = np.column_stack([vertices["x"], vertices["y"]]), crs_of(vertices)
    drawn = xi.Section(line, 1, own)
    crs = drawn.crs or layout.get("to_crs", crs)
    if drawn.crs and "to_crs" in layout:
        x, y = shapely.get_coordinates(drawn.line).T
        moved = xi.reproject(xi.as_points({"x": x, "y": y}, crs=crs), layout["to_crs"])
        drawn, crs = xi.Section(np.column_stack([moved["x"], moved["y"]]), 1), crs_of(moved)
    placed = xi.Section(drawn.line, 1, crs)
    step = literal(layout["resolution"]) if "resolution" in layout else _round_step(placed)
    return xi.Section(placed.line, step, placed.crs)  # type: ignore[arg-type]


def _round_step(section: xi.Section) -> float:
    """One, two or five times a power of ten."""
    globe = section.crs.get_geod() if section.crs and full_turn(section.crs) else None
    length = globe.geometry_length(section.line) if globe else section.line.length
    least = length / _PLACES_ON_A_SECTION
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def note_section(terminal: Terminal, section: xi.Section) -> None:
    unit, label = distance_unit(section.crs), crs_label(section.crs)
    terminal.fact("Section", f"every {section.resolution:g}{f' {unit}' * bool(unit)}, {label}")
    terminal.summary["section"] = {"resolution": section.resolution, "crs": section.crs and label}


def note_levels(terminal: Terminal, levels: list[float] | None) -> None:
    if levels:
        span = f"{len(levels):,}, from {levels[0]:g} to {levels[-1]:g}"
        terminal.fact("Levels", span if len(levels) > 1 else f"{levels[0]:g}")
        terminal.summary["levels"] = levels
