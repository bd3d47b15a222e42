"""A laboratory's table as samples: flags, the marks of bounded values, and what was overlooked."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.errors import XinterpError, counted, option
from xinterp.notices import Notice, warn
from xinterp.samples.axes import CENSORED_MARK
from xinterp.samples.origin import Doubt
from xinterp.tables.bounds import Sides, sides_of_flags
from xinterp.tables.cells import MISSING
from xinterp.tables.columns import ColumnReader, labels_of
from xinterp.tables.companions import companions_of, described_by, results_among, role_beside
from xinterp.tables.laboratory import ABOVE, BELOW
from xinterp.tables.names import COLUMNS, find_column, unused_name
from xinterp.tables.table import Column, RowNamer, list_rows

_MOST_FLAGS = 200  # different ones. A column with more, such as a discharge Q, holds measurements
_MARKS = "xinterp_marks"  # in a variable's encoding, which survives a change of its name
_SAME_UNITS = {"ppm": {"mg/l", "mg/kg"}, "ppb": {"ug/l", "ug/kg"}}


def read_flags(
    reader: ColumnReader, qualifiers: Sequence[str], free: Sequence[str], kept: Sequence[str]
) -> dict[str, Column]:
    """Tell the reader which result each column of flags belongs to, and give those columns.

    The `free` columns are those without another part to play, and `kept` those that are wanted.
    """
    table = reader.table
    names = [find_column(name, table.columns, "qualifier") for name in qualifiers]
    flags = {name: labels_of(table.columns[name]) for name in names}
    numeric = [name for name in free if names and name not in names and reader.holds_numbers(name)]
    for name, labels in flags.items():
        sides = sides_of_flags(name, labels)
        if sides is None or (
            not sides.any()
            and reader.holds_numbers(name)
            and any(labels)
            and role_beside(name) != "flag"
        ):
            raise XinterpError(
                f"{option('qualifier')} names {name!r}, which holds no flags such as U, ND or <. "
                "If it holds yes and no, name it `detected` or `censored` to say which is meant."
            )
        result = _qualified(name, results_among(numeric), kept, list(table.columns))
        table.notes.append(f"The flags in {name} belong to {result}.")
        reader.bounds.flags[result] = name, sides
    return flags


def _qualified(flags: str, results: list[str], kept: Sequence[str], order: list[str]) -> str:
    found = described_by(flags, results)
    found = [name for name in found if name in kept] or found
    if not found:
        raise XinterpError(f"No column holds results for the flags in {flags!r}. Add one.")
    nearest = _nearest(flags, found, order)
    if len(found) > 1:
        warn(
            "guessed_flags",
            f"The flags in {flags} are taken to belong to {nearest}, the nearest of "
            f"{', '.join(found)}. To settle it, name the column {nearest}_flag, or keep one "
            f"result with {COLUMNS}.",
        )
    return nearest


def _nearest(flags: str, results: list[str], order: list[str]) -> str:
    """Flags stand just after their results, or else just before."""
    return min(results, key=lambda name: abs(order.index(name) + 0.1 - order.index(flags)))


def with_marks(points: xr.Dataset, marks: Mapping[str, Sides]) -> xr.Dataset:
    """Add the coordinate `NAME_censored` of each variable that has marks."""
    attrs: dict[str, Any] = {
        CENSORED_MARK: 1,
        "flag_values": np.array([-1, 0, 1], np.int8),
        "flag_meanings": "below measured above",
    }
    for name in [name for name in marks if name in points.variables]:
        if (own := f"{name}_censored") in points.variables:
            points = points.rename({own: unused_name(f"{own}_original", points.variables)})
        points = points.assign_coords({own: (points[name].dims, marks[name], dict(attrs))})
        points.variables[name].encoding[_MARKS] = own
    return points


def with_marks_renamed(points: xr.Dataset) -> xr.Dataset:
    """Marks go by their variable's name, so they follow it if it has been renamed."""
    for name, variable in points.data_vars.variables.items():
        former, own = variable.encoding.get(_MARKS), f"{name}_censored"
        if former in points.coords and own not in points.variables:
            points = points.assign_coords({own: points.variables[former]})
    return points


def doubts_in_table(
    reader: ColumnReader, results: Mapping[str, Column], others: Mapping[str, Column]
) -> tuple[Doubt, ...]:
    """What the `others` say of the results that were read, and a map of them would ignore."""

    def describes(column: str, name: str) -> bool:
        found = described_by(column, results_among(filter(reader.holds_numbers, others)))
        if found and role_beside(column) == "flag":
            return name == _nearest(column, found, list(others))
        return name in found

    return tuple(
        Doubt(name, notice)
        for name in results
        for column, notice in overlooked(name, results[name], others, reader.table.row_name)
        if describes(column, name)
    )


def overlooked(
    name: str, values: Column, others: Mapping[str, Column], row_name: RowNamer
) -> Iterator[tuple[str, Notice]]:
    """Each column of flags or units that may belong to these values, with its warning."""
    for role, check in ("flag", _unread_flags), ("unit", _mixed_units):
        for column in companions_of(name, role, others):
            if len(set(labels_of(others[column][:2000]))) <= _MOST_FLAGS:
                for notice in check(name, column, _beside(values, others[column]), row_name):
                    yield column, notice


def _beside(values: Column, column: Column) -> Column:
    return np.where(np.isnan(values), "", labels_of(column))


def _unread_flags(name: str, column: str, flags: Column, row_name: RowNamer) -> Iterator[Notice]:
    sides = sides_of_flags(column, flags)
    # Plain numbers under a name such as `flag` are codes of quality.
    if sides is None or "-1" in flags:
        return
    if len(rows := np.flatnonzero((sides == BELOW) | (sides == ABOVE))):
        qualifier = option(f'qualifier="{column}"')
        censored = option('detection_limit="censored"', "detection-limit censored")
        yield Notice(
            "unread_flags",
            f"The column {column} marks {counted(len(rows), 'value')} of {name} as non-detects or "
            f"limits, with {flags[rows[0]]!r}, but they are used as measurements: "
            f"{list_rows(rows, row_name)}. Read the file with {qualifier} and {censored}.",
        )


def _mixed_units(name: str, column: str, units: Column, row_name: RowNamer) -> Iterator[Notice]:
    written = {
        _plain_unit(unit): unit for unit in pd.unique(units) if unit.casefold() not in MISSING
    }
    kinds = [
        unit for key, unit in written.items() if not _SAME_UNITS.get(key, set()) & set(written)
    ]
    # A mapping unit or a rock unit is a label.
    is_measure = any(sign in key for key in written for sign in ("/", "%", "ppm", "ppb", "°"))
    if len(kinds) > 1 and (is_measure or set(written) <= {"m", "cm", "mm", "ft", "in", "c", "f"}):
        examples = [f"{unit} ({row_name(int(np.argmax(units == unit)))})" for unit in kinds[:4]]
        where = option(f'where={{"{column}": "{kinds[0]}"}}')
        yield Notice(
            "mixed_units",
            f"The column {column} gives {name} in different units, which are mapped as one: "
            f"{', '.join(examples)}. Convert the values and drop that column, or keep one unit "
            f"with {where}.",
        )


def _plain_unit(unit: str) -> str:
    return "".join(unit.casefold().replace("μ", "u").split())
