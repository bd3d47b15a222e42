"""The column that tells apart rows at one place: a date, a depth, or what was measured."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.origin import Separator
from xinterp.tables.columns import labels_of
from xinterp.tables.dates import looks_like_date
from xinterp.tables.names import is_free_text, parts
from xinterp.tables.table import Column, RowNamer

_MOST_ROWS, _MOST_COLUMNS = 5_000, 100
_TIME = re.compile(r"date|time|datetime|year|yr|month|day|hour|week|data|fecha|datum|ano|mes|dia")
_LAYER = re.compile(
    r"depth|prof[a-z]*|tiefe|diepte|level|layer|horizon|top|bottom|from|height|pressure|run|rep"
    r"|replicate|campaign|season|visit|round|member|band|param[a-z]*|variable"
)


def find_separators(
    x: Floats, y: Floats, time: Column | None, columns: Mapping[str, Column], row_name: RowNamer
) -> tuple[Separator, ...]:
    """The columns that differ among the rows of one place and time, the most telling first."""
    rows = _rows_of_some_places(x, y)
    place = pd.factorize(x[rows] + 1j * y[rows], use_na_sentinel=False)[0]
    place = place if time is None else _joined(place, time[rows])
    repeated = np.bincount(place)[place] > 1
    rows, place = rows[repeated], pd.factorize(place[repeated])[0]
    if not len(rows):
        return ()
    found = []
    for name, column in list(columns.items())[:_MOST_COLUMNS]:
        labels = labels_of(column[rows])
        distinct = [label for label in pd.unique(labels) if label]
        resolved = (_joined(place, labels).max() - place.max()) / (len(rows) - place.max() - 1)
        if not resolved or not distinct or is_free_text(name):
            continue
        dated = column.dtype.kind == "M" or looks_like_date(distinct[0])
        dated = dated or any(map(_TIME.fullmatch, parts(name)))
        named = dated or any(map(_LAYER.fullmatch, parts(name)))
        # Other measurements and serial numbers differ too, but their values do not recur.
        recurs = 2 * len(distinct) <= len(rows) and resolved >= (
            0.9 if column.dtype.kind in "fiu" else 0
        )
        if named or recurs:
            first = np.unique(place, return_index=True)[1][place]
            other = int(np.argmax(labels != labels[first]))
            pair = f"{row_name(rows[first[other]])} and {row_name(rows[other])}"
            found.append((not named, -resolved, Separator(name, tuple(distinct[:4]), dated, pair)))
    return tuple(separator for *_, separator in sorted(found, key=lambda each: each[:2]))


def _rows_of_some_places(x: Floats, y: Floats) -> Integers:
    """All the rows of a bounded share of the places, however the table is sorted."""
    if len(x) <= _MOST_ROWS:
        return np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    # The top bits of this product are spread evenly, whatever the coordinates.
    scattered = np.ascontiguousarray(x).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bound = max(np.uint64(2**64 // len(x) * _MOST_ROWS), scattered[:_MOST_ROWS].min())
    rows = np.flatnonzero(scattered <= bound)[: 10 * _MOST_ROWS]
    return rows[np.isfinite(x[rows]) & np.isfinite(y[rows])]


def _joined(codes: Integers, column: Column) -> Integers:
    """A code for each combination of a code and a value, counted from 0."""
    joined: Integers = pd.factorize(
        codes * len(codes) + pd.factorize(column, use_na_sentinel=False)[0]
    )[0]
    return joined
