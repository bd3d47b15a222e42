"""Both coordinates in one column: WKT, or a pair such as `52.1, 5.1`."""

import re
from dataclasses import replace

import numpy as np

from xinterp.errors import XinterpError, option
from xinterp.space.heights import parse_compound
from xinterp.tables.angles import HEMISPHERES, read_angle
from xinterp.tables.cells import MISSING, WKT, plain, read_number
from xinterp.tables.columns import labels_of
from xinterp.tables.frames import with_geometry
from xinterp.tables.names import Axes, parts, unused_name
from xinterp.tables.table import Table

_LONGEST_PAIR = 100
_ORDERS = {
    "lat(?:itude?)?(?:lon|lng)": ("latitude", "longitude"),
    "(?:lon|long|longitude?|lng)lat": ("longitude", "latitude"),
    r"xy$|east(?:ing)?north": ("x", "y"),
    r"yx$|north(?:ing)?east": ("y", "x"),
}


def with_positions(table: Table, x: str | None, y: str | None) -> Table | None:
    """The table with coordinates from its first column of positions, if it has one."""
    texts = {
        name: [text for text in labels_of(column[:50]) if text.casefold() not in MISSING]
        for name, column in table.columns.items()
        if column.dtype.kind in "OU"
    }
    for name, first in texts.items():
        if first and WKT.match(first[0]) and (x, y) == (None, None):
            return _from_wkt(table, name)
    for name, first in texts.items():
        if 2 * sum(_halves(text) is not None for text in first) > len(first):
            return _from_pairs(table, name, x, y)
    return None


def _without(table: Table, name: str) -> Table:
    return replace(table, columns={n: column for n, column in table.columns.items() if n != name})


def _from_wkt(table: Table, name: str) -> Table:
    import shapely

    texts = labels_of(table.columns[name])
    filled = np.array([text.casefold() not in MISSING for text in texts])
    heads = [WKT.match(text) for text in texts]
    codes = {head[1] for head in heads if head and head[1]}
    if len(codes) > 1:
        raise XinterpError(f"The column {name!r} has several SRIDs. Give all its rows in one CRS.")
    # A collection may nest without end, so only the plain kinds reach the parser.
    bare = [t.rpartition(";")[2] if head else None for t, head in zip(texts, heads, strict=True)]
    with np.errstate(all="ignore"):
        geometry = shapely.from_wkt(np.array(bare, dtype=object), on_invalid="ignore")
    if (wrong := np.flatnonzero(filled & shapely.is_missing(geometry))).size:
        raise table.cell_error(name, wrong, "is not a point or a line in WKT. Correct it.")
    crs = parse_compound(int(codes.pop()) or None) if codes else None
    table.notes.append(f"The coordinates are the geometries in the column {name}.")
    return with_geometry(_without(table, name), geometry, crs, None, None)


def _halves(text: str) -> tuple[str, str] | None:
    """The two numbers or angles in a cell. `52,1` is one number, with a decimal comma."""
    text = plain(text).strip("()[] ")
    if len(text) > _LONGEST_PAIR or read_number(text):
        return None
    for gap in (";", ", ", ",", "/", r"(?<=[NSEW]) ", " +"):
        halves = [half.strip() for half in re.split(gap, text)]
        if len(halves) == 2 and all(read_number(half) or read_angle(half) for half in halves):
            return halves[0], halves[1]
    return None


def _from_pairs(table: Table, name: str, x: str | None, y: str | None) -> Table:
    texts = labels_of(table.columns[name])
    pairs = [("", "") if text.casefold() in MISSING else _halves(text) for text in texts]
    if wrong := [row for row, pair in enumerate(pairs) if pair is None]:
        raise table.cell_error(name, np.array(wrong), "is not a pair of coordinates. Correct it.")
    halves = np.array(pairs, dtype=object)
    example = next(pair for pair in pairs if pair and pair[0])
    names = [unused_name(f"{name}_{half}", table.columns) for half in (1, 2)]
    if (x, y) == (None, None):
        order = _order(table.heading(name), example)
        if order is None:
            answers = ("x", repr(names[1])), ("y", repr(names[0])), ("crs", "4326")
            spelled = ", ".join(option(f"{key}={at}", f"{key} {at}") for key, at in answers)
            raise XinterpError(
                f"The column {name!r} holds both coordinates, as in {', '.join(example)!r}, and "
                f"does not say in which order. For latitude and then longitude, give {spelled}. "
                "If x comes first, swap the two."
            )
        names = [unused_name(axis, table.columns) for axis in order]
        table.axes = Axes(*(names[::-1] if order[0] in ("latitude", "y") else names))
        table.notes.append(f"The column {name} holds {order[0]} and then {order[1]}.")
    table = _without(table, name)
    table.columns |= {names[0]: halves[:, 0], names[1]: halves[:, 1]}
    return table


def _order(heading: str, example: tuple[str, str]) -> tuple[str, str] | None:
    """Only the heading or a hemisphere's letter proves the order. The numbers' size does not."""
    if (angle := read_angle(example[0])) and angle.hemisphere:
        order = "longitude", "latitude"
        return order if angle.hemisphere in HEMISPHERES[0] else (order[1], order[0])
    joined = "".join(parts(re.sub(r"[()\[\]]", " ", heading)))
    return next((order for pattern, order in _ORDERS.items() if re.search(pattern, joined)), None)
