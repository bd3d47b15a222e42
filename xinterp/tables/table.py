"""A table as a reader found it, and the user's word on how its cells are spelled."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from xinterp.errors import XinterpError, check_choice, option
from xinterp.tables.cells import read_number
from xinterp.tables.names import Axes

Column = NDArray[Any]
# Adjacent columns that may be a table of their own: each one's name, and its heading as written.
Block = dict[str, str]

# What a value below the detection limit becomes, as a share of that limit.
LIMIT_SHARES = {"half": 0.5, "limit": 1.0, "zero": 0.0, "missing": np.nan}
CENSORED = "censored"  # the limit is kept, and marked as a bound
POLICIES = (CENSORED, *LIMIT_SHARES)


class Warned(str):
    """A note that was raised as a warning too. Where the warning is shown, the note is not."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class RowNamer:
    """Names a row as the user sees it: `row 7` of a file, or `position 5` in memory."""

    word: str = "position"
    first: int = 0
    # Where each row stood before others were dropped. Most tables need no such index.
    kept: NDArray[np.intp] | None = None

    def __call__(self, row: int) -> str:
        return f"{self.word} {self.first + (row if self.kept is None else self.kept[row])}"

    def take(self, rows: NDArray[np.intp]) -> "RowNamer":
        """The names of a table that holds only these rows."""
        return replace(self, kept=rows if self.kept is None else self.kept[rows])


BY_POSITION = RowNamer()


def list_rows(rows: NDArray[np.intp], row_name: RowNamer) -> str:
    """Name the first few of `rows`."""
    return ", ".join(row_name(int(row)) for row in rows[:5]) + (", ..." if len(rows) > 5 else "")


@dataclass
class Table:
    """Columns whose cells may still be text."""

    columns: dict[str, Column]
    row_name: RowNamer = BY_POSITION
    file: str | None = None
    # The columns that came from a geometry, and its CRS.
    axes: Axes | None = None
    crs: CRS | None = None
    vertical: CRS | None = None  # of the heights, where a file gives it apart from `crs`
    is_raster: bool = False
    is_windows_1252: bool = False  # as a guess, which may have garbled the names
    # The delimiter hints at the decimal mark, and a reader may have seen the mark already.
    delimiter: str | None = None
    marks_seen: frozenset[str] = frozenset()
    notes: list[str] = field(default_factory=list)
    # What a row of units below the header says of each column.
    units: dict[str, str] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    # The notes that bear on the values themselves, and so belong in a map's tags.
    assumptions: list[str] = field(default_factory=list)

    def assume(self, note: str) -> None:
        """Note something that changed a value, or decided how it was read."""
        self.notes.append(note)
        self.assumptions.append(note)

    def take(self, rows: NDArray[np.intp]) -> "Table":
        """These rows, which keep their names."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, row_name=self.row_name.take(rows))

    def heading(self, name: str) -> str:
        """A column's name with its unit, if that stands in a row of its own."""
        unit = self.units.get(name, "").strip("()[] ")
        return f"{name} ({unit})" if unit else name

    def cell_error(self, name: str, rows: NDArray[np.intp], problem: str) -> XinterpError:
        """An error that gives the place and the content of the first of `rows`."""
        row = int(rows[0])
        content = str(self.columns[name][row]).strip()
        content = content if len(content) <= 60 else content[:57] + "..."
        others = (
            f" The same goes for {list_rows(rows[1:], self.row_name)}." if rows[1:].size else ""
        )
        return XinterpError(
            f"In {self.file or 'the table'}, {self.row_name(row)}, column {name!r}: "
            f"{content!r} {problem}{others}"
        )


@dataclass(frozen=True)
class Spelling:
    """The options that settle what a cell means."""

    decimal: str | None = None
    date_format: str | None = None
    detection_limit: str | None = None
    missing_numbers: tuple[float, ...] = ()
    missing_words: frozenset[str] = frozenset()

    @classmethod
    def from_options(
        cls, nodata: Any, decimal: str | None, date_format: str | None, detection_limit: str | None
    ) -> "Spelling":
        """Check the options of `read_points`."""
        if decimal not in (None, ".", ","):
            raise XinterpError(f"{option('decimal')} must be '.' or ',', not {decimal!r}.")
        if detection_limit is not None:
            check_choice("detection_limit", detection_limit, POLICIES)
        if date_format is not None and not (isinstance(date_format, str) and "%" in date_format):
            raise XinterpError(
                f"{option('date_format')} must look like '%d/%m/%Y', not {date_format!r}."
            )
        return cls(decimal, date_format, detection_limit, *_sentinels(nodata, decimal))


def _sentinels(nodata: Any, decimal: str | None) -> tuple[tuple[float, ...], frozenset[str]]:
    several = isinstance(nodata, Iterable) and not isinstance(nodata, str)
    values, words = [], set()
    for item in nodata if several else [] if nodata is None else [nodata]:
        if isinstance(item, str):
            words.add(item.strip().casefold())
            # The command line gives numbers as text.
            number = read_number(item)
            if number is not None and not (number.below or number.unit):
                by_comma = np.isnan(number.point) or (decimal == "," and "," in item)
                values.append(number.comma if by_comma else number.point)
        elif isinstance(item, numbers.Real) and not isinstance(item, bool):
            values.append(float(item))
            words |= {str(item)} if np.isinf(values[-1]) else set()
        else:
            raise XinterpError(
                f"{option('nodata')} takes a number, a word or a list of them, not {nodata!r}."
            )
    return tuple(values), frozenset(words)
