"""Keep the rows that hold a given value, or leave them out: `where` and `exclude`."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xinterp.errors import XinterpError, option, suggest
from xinterp.notices import warn
from xinterp.tables.cells import read_number
from xinterp.tables.columns import cell_text, labels_of
from xinterp.tables.dates import only_reading
from xinterp.tables.names import find_column
from xinterp.tables.table import Column, Table

_TRUTHS: dict[str, float | str] = {"true": 1.0, "false": 0.0}  # as LAS and NetCDF store a flag


class Condition(NamedTuple):
    """What a column must hold, if anything is `wanted`, and what it must not."""

    wanted: tuple[Any, ...] = ()
    excluded: tuple[Any, ...] = ()

    @property
    def argument(self) -> str:
        """The argument that set it, for messages."""
        return "where" if self.wanted else "exclude"

    def __str__(self) -> str:
        said = (("is", self.wanted), ("is not", self.excluded))
        return ", and ".join(f"{verb} {' or '.join(map(cell_text, at))}" for verb, at in said if at)


Conditions = Mapping[str, Condition]


def parse_where(where: Any, exclude: Any = None) -> Conditions:
    """The condition on each column that either argument names."""
    wanted, excluded = _values_by_column("where", where), _values_by_column("exclude", exclude)
    return {n: Condition(wanted.get(n, ()), excluded.get(n, ())) for n in wanted | excluded}


def _values_by_column(argument: str, given: Any) -> dict[str, tuple[Any, ...]]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise XinterpError(
            f'`{argument}` maps columns to values, as in {{"parameter": "ozone"}}, '
            f"unlike {given!r}."
        )
    values = {}
    for name, value in given.items():
        several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
        values[str(name)] = tuple(value) if several else (value,)
        if not values[str(name)] and argument == "where":
            raise XinterpError(f"`where` lists no value for {name!r}. Give one or more.")
    return {name: listed for name, listed in values.items() if listed}


def rows_where(table: Table, conditions: Conditions, is_part: bool = False) -> Table:
    """The rows that meet every condition. Those left out are never read, and may hold anything."""
    if not conditions:
        return table
    kept = np.ones(len(next(iter(table.columns.values()), ())), dtype=bool)
    for given, condition in conditions.items():
        name, before = find_column(given, table.columns, condition.argument), kept.sum()
        kept &= matching(name, table.columns[name], condition, is_part)
        note = f"Kept {kept.sum():,} of {before:,} rows, where {name} {condition}."
        table.notes.append(note)
        if not (is_part or kept.any()):
            raise XinterpError(f"No row meets all the conditions. {note} Give fewer.")
    return table.take(np.flatnonzero(kept))


def matching(
    name: str, column: Column, condition: Condition, is_part: bool = False
) -> NDArray[np.bool_]:
    """Where the column meets the condition.

    A value that no row holds is probably mistyped, unless the column is only a part of the samples.
    """
    if column.dtype == np.float32:
        column = column.astype(str).astype(float)
    if column.dtype.kind in "iub":  # spares making a label for each of many rows
        codes, distinct = pd.factorize(column)
        distinct = labels_of(distinct)
    else:
        codes, distinct = pd.factorize(labels_of(column))
    labels = distinct.tolist()

    def absence(value: Any, argument: str) -> str:
        said = f"No row has {value!r} in the column {name!r}, as {option(argument)} expects."
        return f"{said} {suggest(value, labels[:1000])}"

    kept = np.full(len(labels), not condition.wanted)
    wanted, excluded = _look_up(labels, condition.wanted), _look_up(labels, condition.excluded)
    if is_part:
        _warn_of_other_case(name, labels, [*wanted, *excluded])
    for value, found in wanted:
        if not (found or is_part):
            raise XinterpError(absence(value, "where"))
        kept[found] = True
    for value, found in excluded:
        kept[found] = False
        # Of a standard list of codes, such as LiDAR's classes of noise, a file may hold only some.
        is_spare_code = read_number(cell_text(value)) and any(at for _, at in excluded)
        if not (found or is_part or is_spare_code):
            warn("nothing_excluded", absence(value, "exclude"))
    if not (is_part or kept.any()):
        raise XinterpError(f"No row is left where {name} {condition}. Check {option('exclude')}.")
    return kept.take(np.asarray(codes))


def _warn_of_other_case(name: str, labels: list[str], matches: list[tuple[Any, list[int]]]) -> None:
    """A part that holds only `CO` cannot know that another holds the `Co` that was meant."""
    named = {value for value, _ in matches if isinstance(value, str)}
    for value, found in matches:
        for label in (labels[at] for at in found if labels[at] not in named):
            if isinstance(value, str) and isinstance(_meaning(label), str):
                warn(
                    "other_case",
                    f"{label!r} in the column {name!r} is taken for {value!r}, in the parts that "
                    f"lack it. If they are the same, name {label!r} too. If not, rename one.",
                )


def _look_up(labels: list[str], values: Iterable[Any]) -> list[tuple[Any, list[int]]]:
    """Each value with the labels that equal it. The command line gives a list as one text."""
    found: list[tuple[Any, list[int]]] = []
    for value in values:
        equal = _equal(labels, value)
        pieces = value.split(",") if not equal and isinstance(value, str) else []
        each = [(piece, _equal(labels, piece)) for piece in pieces]
        found += each if any(at for _, at in each) else [(value, equal)]
    return found


def _equal(labels: list[str], value: Any) -> list[int]:
    """The labels that are the value as written, or else apart from case and spelling."""
    text = cell_text(pd.Timestamp(value) if isinstance(value, np.datetime64) else value)
    if isinstance(value, str) and text in labels and not read_number(text):
        return [labels.index(text)]
    meaning = _meaning(text)
    return [code for code, label in enumerate(labels) if _meaning(label) == meaning]


def _meaning(text: str) -> float | dt.datetime | str:
    """`10` is `10.0`, and `2024-05-01` is `1 May 2024`. `1.10` may be a code, but is 1.1 too."""
    number = read_number(text)
    if number and not (number.below or number.unit) and len(text) < 16:
        return number.comma if np.isnan(number.point) else number.point
    return only_reading(text) or _TRUTHS.get(text.casefold(), text.casefold())
