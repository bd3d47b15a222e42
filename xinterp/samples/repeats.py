"""The column that tells apart rows at one place: a date, a depth, or what was measured."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.origin import Separator
from xinterp.tables.cells import read_number
from xinterp.tables.columns import labels_of
from xinterp.tables.dates import looks_like_date
from xinterp.tables.names import is_free_text, parts
from xinterp.tables.table import Column, RowNamer

_MOST_ROWS, _MOST_COLUMNS = 5_000, 100
_TIME = re.compile(r"date|time|datetime|year|yr|month|day|hour|week|data|fecha|datum|ano|mes|dia")
_VERTICAL = re.compile(
    r"(?:ctd)?(?:dep(?:th|sm)?|pre?s+(?:ure)?)|prdm|pr|dbar|prof[a-z]*|tiefe|diepte|level|top|bottom"
    r"|from|height|elev(?:ation)?|alt(?:itude)?"
)
_LAYER = re.compile(
    r"layer|horizon|run|rep|replicate|campaign|season|visit|round|member|band|param[a-z]*|variable"
)
_FEW_VALUES = 12  # so many can each have a map, whether or not they recur


def find_separators(
    x: Floats,
    y: Floats,
    further: Sequence[Column],
    columns: Mapping[str, Column],
    row_name: RowNamer,
    vertical: Collection[str] = (),
) -> tuple[Separator, ...]:
    """The columns that differ among the rows of one place, the most telling first.

    `further` holds the times and depths, by which rows are already told apart. `vertical`
    names columns that hold depths or heights, whatever their names suggest.
    """
    rows = _rows_of_some_places(x, y)
    place = pd.factorize(x[rows] + 1j * y[rows], use_na_sentinel=False)[0]
    for along in further:
        place = joined_codes(place, along[rows])
    repeated = np.bincount(place)[place] > 1
    rows, place = rows[repeated], pd.factorize(place[repeated])[0]
    if not len(rows):
        return ()
    found = []
    first_of_place = np.unique(place, return_index=True)[1][place]
    for name, column in list(columns.items())[:_MOST_COLUMNS]:
        labels = labels_of(column[rows])
        # The share of the repeated rows that this column tells from the others at their place.
        resolved = (joined_codes(place, labels).max() - place.max()) / (len(rows) - place.max() - 1)
        if not resolved or not any(labels) or is_free_text(name):
            continue
        content = _Content(name, labels, column.dtype.kind == "M", name in vertical)
        if content.is_named or content.may_be_a_key(resolved):
            other = int(np.argmax(labels != labels[first_of_place]))
            pair = f"{row_name(rows[first_of_place[other]])} and {row_name(rows[other])}"
            found.append((content, resolved, pair))
    if any(content.is_named for content, _, _ in found):  # a rounded measurement recurs by chance
        found = [each for each in found if each[0].is_named or not each[0].is_fractional]
    found.sort(key=lambda each: (not each[0].is_named, -each[1]))
    return tuple(content.as_separator(pair) for content, _, pair in found)


class _Content:
    """What a column's name, and its cells in the repeated rows, say that it holds."""

    def __init__(self, name: str, labels: Column, has_date_type: bool, is_vertical: bool) -> None:
        self.name, self.distinct = name, [label for label in pd.unique(labels) if label]
        some, words = self.distinct[:20], parts(name)
        self.is_numeric = all(map(read_number, some))
        self.is_fractional = self.is_numeric and not all(map(str.isdecimal, some))
        self.recurs = 2 * len(self.distinct) <= len(labels)
        # The seconds in `gps_time` differ in every row, and date no maps.
        is_named_time = any(map(_TIME.fullmatch, words)) and (self.recurs or not self.is_fractional)
        self.is_time = has_date_type or looks_like_date(some[0]) or is_named_time
        self.is_named_vertical = is_vertical or any(map(_VERTICAL.fullmatch, words))
        self.is_named = self.is_time or self.is_named_vertical or any(map(_LAYER.fullmatch, words))

    def may_be_a_key(self, resolved: float) -> bool:
        """Other measurements and serial numbers differ too, but their values seldom recur."""
        has_many_fractions = self.is_fractional and len(self.distinct) > _FEW_VALUES
        return self.recurs and not (self.is_numeric and (resolved < 0.9 or has_many_fractions))

    def as_separator(self, rows: str) -> Separator:
        return Separator(
            column=self.name,
            examples=tuple(self.distinct[:4]),
            is_time=self.is_time,
            is_vertical=self.is_named_vertical and self.is_numeric and not self.is_time,
            is_bare_number=self.is_numeric and not self.is_named,
            is_scattered=not self.recurs and len(self.distinct) > _FEW_VALUES,
            rows=rows,
        )


def _rows_of_some_places(x: Floats, y: Floats) -> Integers:
    """All the rows of a bounded share of the places, however the table is sorted."""
    if len(x) <= _MOST_ROWS:
        return np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    # The top bits of this product are spread evenly, whatever the coordinates.
    scattered = np.ascontiguousarray(x).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bound = max(np.uint64(2**64 // len(x) * _MOST_ROWS), scattered[:_MOST_ROWS].min())
    rows = np.flatnonzero(scattered <= bound)[: 10 * _MOST_ROWS]
    return rows[np.isfinite(x[rows]) & np.isfinite(y[rows])]


def joined_codes(codes: Integers, column: Column) -> Integers:
    """A code for each combination of a code and a value, counted from 0."""
    joined: Integers = pd.factorize(
        codes * len(codes) + pd.factorize(column, use_na_sentinel=False)[0]
    )[0]
    return joined
