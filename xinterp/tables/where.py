"""Keep the rows that hold a given value: `where` and --where."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xinterp.errors import XinterpError, suggest
from xinterp.tables.cells import read_number
from xinterp.tables.columns import cell_text, labels_of
from xinterp.tables.dates import only_reading
from xinterp.tables.names import find_column
from xinterp.tables.table import Column, Table

Conditions = Mapping[str, tuple[Any, ...]]


def parse_where(where: Any) -> Conditions:
    """Each column with the values that it may hold."""
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise XinterpError(
            f'`where` maps columns to values, as in {{"parameter": "ozone"}}, unlike {where!r}.'
        )
    conditions = {}
    for name, wanted in where.items():
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes)
        conditions[str(name)] = tuple(wanted) if several else (wanted,)
        if not conditions[str(name)]:
            raise XinterpError(f"`where` lists no value for {name!r}. Give one or more.")
    return conditions


def rows_where(table: Table, conditions: Conditions, is_part: bool = False) -> Table:
    """The rows that meet every condition. Those left out are never read, and may hold anything."""
    for given, wanted in conditions.items():
        name = find_column(given, table.columns, "where")
        kept = matching(name, table.columns[name], wanted, is_part)
        listed = " or ".join(map(cell_text, wanted))
        table.notes.append(f"Kept {kept.sum():,} of {len(kept):,} rows, where {name} is {listed}.")
        table = table.take(np.flatnonzero(kept))
    return table


def matching(
    name: str, column: Column, wanted: Iterable[Any], is_part: bool = False
) -> NDArray[np.bool_]:
    """Where the column holds one of the values. One that a whole table never holds is an error."""
    if column.dtype == np.float32:
        column = column.astype(str).astype(float)
    if column.dtype.kind in "iub":  # spares making a label for each of many rows
        codes, distinct = pd.factorize(column)
        distinct = labels_of(distinct)
    else:
        codes, distinct = pd.factorize(labels_of(column))
    labels = distinct.tolist()
    kept = []
    for value in wanted:
        found = _equal(labels, value)
        # The command line gives a list as one text.
        if not found and isinstance(value, str) and "," in value:
            each = [_equal(labels, piece) for piece in value.split(",")]
            found = [code for some in each for code in some] if all(each) or is_part else []
        if not (found or is_part):
            raise XinterpError(
                f"No row has {value!r} in the column {name!r} (`where` / --where). "
                + suggest(value, labels[:1000])
            )
        kept += found
    return np.isin(codes, kept)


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
    return only_reading(text) or text.casefold()
