"""Longitudes and latitudes whose minutes, seconds or hemisphere stand outside their own cell."""

import re

import numpy as np
import pandas as pd

from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.tables.angles import counts_west_or_south, side_of
from xinterp.tables.cells import MISSING
from xinterp.tables.columns import ColumnReader, labels_of
from xinterp.tables.names import Axes, parts, role_of
from xinterp.tables.table import Table

_AXIS = ("lon(?:g(?:itude?)?)?|lng", "lat(?:itude?)?")
_SUBDIVISIONS = {
    60: r"(?:dec(?:imal)?)?(?:m|mm|mins?|minut(?:e|es|os|en))",
    3600: r"s|ss|secs?|seg|seconds?|segundos|sekunden",
}
_HEMISPHERE = r"hem[a-z]*|h|ref|dir(?:ection)?|card[a-z]*|ind(?:icator)?|sign"
_LETTERS = ("ew|we|eo|oe|lo|eastwest", "ns|sn|northsouth")


def has_minutes(names: list[str]) -> bool:
    """Whether any column could hold minutes of arc."""
    return any(re.fullmatch(_SUBDIVISIONS[60], word) for name in names for word in parts(name)[-2:])


def whole_degree_axes(names: list[str]) -> Axes | None:
    """The pair `LonD` and `LatD`, whose names mean nothing without minutes beside them."""
    found = [
        [name for name in names if re.fullmatch(f"(?:{axis})[dg]", "".join(parts(name)))]
        for axis in _AXIS
    ]
    minutes = any(_is_part(name, _SUBDIVISIONS[60], 1, False) for name in names if all(found))
    return Axes(found[0][0], found[1][0]) if minutes else None


def read_axes(reader: ColumnReader, axes: Axes, in_degrees: bool) -> tuple[list[Floats], set[str]]:
    """Both coordinates, and the other columns that went into them."""
    table = reader.table
    values = [reader.coordinate(name, axis) for axis, name in enumerate(axes)]
    if table.axes:
        return values, set()
    spans = [[name] for name in axes]
    named = [(role := role_of(name)) is not None and role.family == "degrees" for name in axes]
    may_be_degrees = [in_degrees or each or _unit_is_degrees(table, axes) for each in named]
    for axis in (0, 1):
        if may_be_degrees[axis]:
            values[axis] = _with_minutes(reader, values[axis], spans[axis], axis)
    sides = [_side_columns(table, spans[axis], axis) for axis in (0, 1)]
    for axis, name in enumerate(axes):
        # A lone column of N and S beside the latitude may be an aspect, or "no" and "sim".
        sure = [n for n in sides[axis] if _names_side(n, axis)]
        sure = sure or sides[axis] * bool(sides[1 - axis] and may_be_degrees[axis])
        if sure and not (np.abs(values[axis]) > 360).any():
            values[axis] = _with_sides(table, values[axis], sure[0], name, axis)
            spans[axis].append(sure[0])
        elif may_be_degrees[axis] and not (values[axis] < 0).any():
            values[axis] = _with_heading(table, values[axis], name, sides[axis], axis)
    return values, {name for span in spans for name in span[1:]}


def _unit_is_degrees(table: Table, axes: Axes) -> bool:
    return all(re.search("[°º]|deg", table.heading(name), re.IGNORECASE) for name in axes)


def _beside(table: Table, name: str, step: int) -> str | None:
    names = list(table.columns)
    place = names.index(name) + step
    return names[place] if 0 <= place < len(names) else None


def _is_part(name: str, pattern: str, axis: int, adjacent: bool) -> bool:
    """Whether the name is the axis's and the part's, or beside the axis the part's alone."""
    # The number is that of a repeated heading: `min`, and then `min_2`.
    joined = "".join(word for word in parts(re.sub(r"[()\[\]]", " ", name)) if not word.isdecimal())
    own = f"(?:{_AXIS[axis]})"
    bare = adjacent and len(joined) > 1 and re.fullmatch(pattern, joined)
    return bool(bare or re.fullmatch(f".*{own}(?:{pattern})|(?:{pattern}){own}", joined))


def _with_minutes(reader: ColumnReader, degrees: Floats, span: list[str], axis: int) -> Floats:
    """Add the columns of minutes and seconds, and list them in `span`."""
    table, size = reader.table, np.abs(degrees)
    for share, pattern in _SUBDIVISIONS.items():
        following = _beside(table, span[-1], 1)
        found = [
            name
            for name in table.columns
            if name not in span and _is_part(table.heading(name), pattern, axis, name == following)
        ] + [name for name in [following] if name and _is_part(name, pattern, axis, True)]
        # `lat_min` beside `lat_max` is a bound, and decimal degrees need no minutes.
        if not found or (share == 60 and (_is_bound(table, found[0]) or (size % 1 > 0).any())):
            break
        if share == 3600 and _side_columns(table, span, axis, among=found[:1]):
            break
        part = reader.numbers(found[0])
        # South of the equator by less than a degree, the sign can only stand on the minutes.
        signed = (part < 0) & ((degrees == 0) | np.signbit(degrees))
        if (wrong := np.flatnonzero((np.abs(part) > 60) | ((part < 0) & ~signed))).size:
            problem = f"is not from 0 to 60, as a part of {span[0]} must be. Correct or rename it."
            raise table.cell_error(found[0], wrong, problem)
        size = size + (np.abs(part) if share == 60 else np.nan_to_num(np.abs(part))) / share
        degrees = np.where(signed | np.signbit(degrees), -size, size)
        span.append(found[0])
    if len(span) > 1:
        table.notes.append(f"The degrees in {span[0]} were joined with {' and '.join(span[1:])}.")
        reader.saw_angles = True
    return degrees


def _is_bound(table: Table, name: str) -> bool:
    opposite = ["max" if word == "min" else word for word in parts(name)]
    return "max" in opposite and any(parts(other) == opposite for other in table.columns)


def _names_side(name: str, axis: int) -> bool:
    return _is_part(name, f"{_HEMISPHERE}|{_LETTERS[axis]}", axis, False) or _is_part(
        name, f"hem[a-z]*|column|{_LETTERS[axis]}", axis, True
    )


def _side_columns(
    table: Table, span: list[str], axis: int, among: list[str] | None = None
) -> list[str]:
    """Columns of nothing but hemispheres, which are named as such or stand beside the axis."""
    if among is None:
        among = [name for name in table.columns if _names_side(name, axis)]
        among += [n for n in (_beside(table, span[-1], 1), _beside(table, span[0], -1)) if n]
    found = []
    for name in among:
        column = table.columns[name]
        # The first cells rule out most columns, so that a long one is not read for nothing.
        if column.dtype.kind in "OU" and all(_are_sides(c, axis) for c in (column[:20], column)):
            found += [name] * bool(_signs(column, axis).any())
    return found


def _are_sides(column: np.ndarray, axis: int) -> bool:
    texts = pd.unique(labels_of(column))
    return all(side_of(text, axis) or text.casefold() in MISSING for text in texts)


def _signs(column: np.ndarray, axis: int) -> np.ndarray:
    codes, texts = pd.factorize(labels_of(column))
    return np.array([side_of(text, axis) for text in texts]).take(np.asarray(codes))


def _with_sides(table: Table, values: Floats, column: str, name: str, axis: int) -> Floats:
    signs = _signs(table.columns[column], axis)
    for wrong, problem in (
        ((signs > 0) & (values < 0), f"contradicts the minus sign in {name}. Correct one of them."),
        ((signs == 0) & (values > 0) & (signs < 0).any(), "is no hemisphere. Fill it in."),
    ):
        if wrong.any():
            raise table.cell_error(column, np.flatnonzero(wrong), problem)
    table.notes.append(f"The hemisphere of {name} was taken from {column}.")
    return np.where(signs < 0, -np.abs(values), values)


def _with_heading(table: Table, values: Floats, name: str, unsure: list[str], axis: int) -> Floats:
    if counts_west_or_south(table.heading(name), axis):
        table.notes.append(f"{name} counts west or south, so it was made negative.")
        return -values
    if unsure and (_signs(table.columns[unsure[0]], axis) < 0).any():
        warn(
            "hemisphere",
            f"The column {unsure[0]} could give the hemisphere of {name}, which was left "
            f"positive. If it does, name it {('EW', 'NS')[axis]}.",
        )
    return values
