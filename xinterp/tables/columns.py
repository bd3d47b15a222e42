"""Decide whether each column holds numbers or labels, and read it as that."""

import decimal
import functools
import numbers
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.tables.angles import HEMISPHERES, read_angle
from xinterp.tables.bounds import Bounds, Sides
from xinterp.tables.cells import MISSING, Number, decimal_mark, plain, read_number
from xinterp.tables.companions import role_beside
from xinterp.tables.laboratory import BELOW, UNDETECTED, read_result
from xinterp.tables.names import COLUMNS, is_degrees, is_free_text, is_identifier, role_of
from xinterp.tables.table import Column, Spelling, Table

Flags = NDArray[np.bool_]
_NOT_A_NUMBER = Number(np.nan, np.nan)
# Cells that are unreadable but still show that their column is one of numbers.
_NEARLY_A_NUMBER = re.compile(
    r"[<>≥~≈]=? ?[-+]?[0-9.,]+|[-+]?[0-9]+[.,][0-9]+ ?[A-Za-z*]{1,2}|(?i:[-+]?inf(?:inity)?)"
    r"|#[A-Z/0]+[!?]"
)
_TRUTH = {"true": 1.0, "false": 0.0}
_SERIAL = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?")
_USUAL_MARK = {",": ".", " ": ".", "\t": ".", ";": ","}


def cell_text(cell: Any) -> str:
    """A cell as a label. A workbook stores the label 12 as 12.0."""
    if isinstance(cell, str):
        text = unicodedata.normalize("NFC", cell).replace("\u00a0", " ")
        return text.replace("\r\n", "\n").replace("\r", "\n").strip()
    if isinstance(cell, bytes):
        return cell_text(cell.decode(errors="replace"))
    if pd.isna(cell) is True:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def labels_of(column: Column) -> Column:
    """Every cell as a label, with `""` for an empty one."""
    try:
        # NumPy would list nanoseconds as whole numbers.
        codes, distinct = pd.factorize(pd.Index(column) if column.dtype.kind == "M" else column)
    except TypeError:  # Lists cannot be hashed.
        return np.array([cell_text(cell) for cell in column], dtype=object)
    return np.array([*map(cell_text, distinct.tolist()), ""], dtype=object).take(np.asarray(codes))


def _is_native(cell: Any) -> bool:
    return isinstance(cell, float | numbers.Real | decimal.Decimal) and not isinstance(cell, bool)


class SplitColumn:
    """A column split into the numbers stored as such and its distinct texts, each read once."""

    def __init__(self, column: Column, spelling: Spelling) -> None:
        self.native = np.full(len(column), np.nan)
        stored = np.zeros(len(column), dtype=bool)
        if pd.api.types.infer_dtype(column, skipna=True) != "string":
            stored = np.fromiter(map(_is_native, column), dtype=bool, count=len(column))
            self.native[stored] = column[stored].astype(float)
        codes, distinct = pd.factorize(labels_of(np.where(stored, "", column.astype(object))))
        self.codes: NDArray[np.intp] = codes
        self.texts: list[str] = distinct.tolist()
        absent = MISSING | spelling.missing_words
        self.missing = np.array([text.casefold() in absent for text in self.texts], dtype=bool)
        self.read = [
            _NOT_A_NUMBER if missing else read_number(text) or _NOT_A_NUMBER
            for text, missing in zip(self.texts, self.missing, strict=True)
        ]
        self.sides = np.array([BELOW * number.below for number in self.read], np.int8)
        self.flags: set[str] = set()
        self._read_results(is_from_a_laboratory=spelling.detection_limit is not None)
        self.point = np.array([number.point for number in self.read], dtype=float)
        self.comma = np.array([number.comma for number in self.read], dtype=float)
        self.numeric = ~(np.isnan(self.point) & np.isnan(self.comma))
        self.stray = ~self.numeric & ~self.missing

    def _read_results(self, *, is_from_a_laboratory: bool) -> None:
        """Read the cells that have a sign or a flag, and leave only their digits as their text."""
        for index, number in enumerate(self.read):
            if (number is _NOT_A_NUMBER or number.below) and not self.missing[index]:
                text = self.texts[index]
                if result := read_result(text, is_from_a_laboratory=is_from_a_laboratory):
                    self.read[index], self.texts[index], self.sides[index], flag = result
                    self.flags |= set() if result.side else {flag}

    def rows(self, chosen: Flags) -> NDArray[np.intp]:
        """The rows that hold the chosen texts."""
        return np.flatnonzero(chosen[self.codes])

    def strays_matching(self, pattern: re.Pattern[str]) -> Flags:
        """Which of the texts that are not numbers match the pattern."""
        found = np.zeros(len(self.texts), dtype=bool)
        for index in np.flatnonzero(self.stray):
            found[index] = bool(pattern.fullmatch(plain(self.texts[index])))
        return found

    @functools.cached_property
    def mostly_numbers(self) -> bool:
        """Whether at least half of the filled cells are numbers, or try to be."""
        sure = len(self.rows(self.numeric)) + int(np.count_nonzero(~np.isnan(self.native)))
        nearly = self.strays_matching(_NEARLY_A_NUMBER) | self.strays_matching(UNDETECTED)
        if not sure:
            return not (self.stray & ~self.strays_matching(_NEARLY_A_NUMBER)).any()
        # A word that is repeated down the column, such as `dry`, is still one stray word.
        words = self.stray & ~nearly
        return words.sum() <= 1 or sure + len(self.rows(nearly)) >= len(self.rows(words))

    @functools.cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves."""
        return {decimal_mark(n) or "" for n in self.read if n is not _NOT_A_NUMBER} - {""}


class ColumnReader:
    """Reads the columns of one table. They share evidence on the decimal mark."""

    def __init__(self, table: Table, spelling: Spelling) -> None:
        self.table, self.spelling = table, spelling
        self.saw_angles = False
        self.marks_used = set(table.marks_seen)
        self.bounds = Bounds(table, spelling.detection_limit, self._floats)
        self._degrees: set[str] = set()
        self._split: dict[str, SplitColumn] = {}

    def any_kind(self, name: str) -> Column:
        """Numbers if the column holds measurements, else dates or labels."""
        column = self.table.columns[name]
        if column.dtype.kind in "mM":
            return column
        labelling = is_identifier(name) or is_free_text(name)
        if column.dtype.kind in "fiub":
            if labelling and column.dtype.kind == "f" and np.isnan(column).all():
                return labels_of(column)
            return column.astype(float) if labelling else self.numbers(name)
        if labelling:
            labels = labels_of(column)
            filled = [text for text in pd.unique(labels) if text.casefold() not in MISSING]
            if not filled or not all(map(_SERIAL.fullmatch, filled)):
                return labels
        cells = self._cells(name)
        words = {cells.texts[index].casefold() for index in np.flatnonzero(~cells.missing)}
        if words and words <= set(_TRUTH) and np.isnan(cells.native).all():
            truth = np.array([_TRUTH.get(text.casefold(), np.nan) for text in cells.texts])
            return truth[cells.codes]
        censored = self.spelling.detection_limit and all(map(UNDETECTED.fullmatch, words))
        if cells.mostly_numbers or (censored and role_beside(name) != "flag"):
            return self.numbers(name)
        if cells.numeric.any() or not np.isnan(cells.native).all():
            self.table.notes.append(f"{name} holds more words than numbers, and was read as text.")
        return labels_of(column)

    def holds_numbers(self, name: str) -> bool:
        kind = self.table.columns[name].dtype.kind
        if kind in "fiubmM":
            return kind not in "mM"
        cells = self._cells(name)
        return bool(cells.mostly_numbers or cells.strays_matching(UNDETECTED).any())

    def leniently(self, name: str) -> Column:
        """As `any_kind`, for a column that is only carried along: what is unclear stays text."""
        try:
            return self.any_kind(name)
        except XinterpError:
            return labels_of(self.table.columns[name])

    def numbers(self, name: str) -> Floats:
        """The column as measurements, or an error at its first unreadable cell."""
        values = self._floats(name)
        if self.spelling.missing_numbers:
            declared = is_sentinel(values, self.table.columns[name].dtype, self.spelling)
            values = np.where(declared, np.nan, values)
        if self.table.file is not None and np.isinf(values).any():
            problem = f"is not a finite number. {self._remedy()}"
            raise self.table.cell_error(name, np.flatnonzero(np.isinf(values)), problem)
        return self.bounds.settle(name, values, self._sides(name))

    def coordinate(self, name: str, axis: int) -> Floats:
        """The column as x (axis 0) or y (axis 1), which may be written as angles."""
        if (role := role_of(name)) and role.family == "degrees":
            self._degrees.add(name)
        if self.table.columns[name].dtype.kind not in "fiub":
            self._read_angles(name, axis)
        return self.level(name)

    def level(self, name: str) -> Floats:
        """The column as positions along any axis, such as depths."""
        values = self._floats(name)
        if len(bounded := np.flatnonzero(self._sides(name))):
            raise self.table.cell_error(name, bounded, f"is not a number. {self._remedy()}")
        for sentinel in self.spelling.missing_numbers:
            # A sentinel such as 0 or -1, or one amid the other rows, is a real position.
            others = values[(values != sentinel) & ~np.isnan(values)]
            if abs(sentinel) >= 99 and not (others.size and others.min() < sentinel < others.max()):
                values = np.where(values == sentinel, np.nan, values)
        return values

    def _cells(self, name: str) -> SplitColumn:
        if name not in self._split:
            self._split[name] = SplitColumn(self.table.columns[name], self.spelling)
        return self._split[name]

    def _sides(self, name: str) -> Sides:
        """For each row, on which side of the cell's number its value lies."""
        column = self.table.columns[name]
        if column.dtype.kind in "fiub":
            return np.zeros(len(column), np.int8)
        cells = self._cells(name)
        return np.where(cells.strays_matching(UNDETECTED), np.int8(BELOW), cells.sides)[cells.codes]

    def _read_angles(self, name: str, axis: int) -> None:
        cells = self._cells(name)
        angles = {
            i: angle
            for i in np.flatnonzero(cells.stray)
            if (angle := read_angle(cells.texts[i], name in self._degrees))
        }
        letters = {angle.hemisphere for angle in angles.values()}
        for index, angle in angles.items():
            problem = None
            if angle.hemisphere not in HEMISPHERES[axis]:
                expected = ("longitude", "latitude")[axis]
                problem = f"is not a {expected}. Check {option('x')} and {option('y')}."
            elif angle.hemisphere == "O" and "W" in letters:
                problem = "could be east or west, as other rows use W. Write E or W."
            if problem:
                raise self.table.cell_error(name, np.flatnonzero(cells.codes == index), problem)
            cells.point[index] = cells.comma[index] = angle.degrees
            cells.stray[index] = False
        if "O" in letters:
            self.table.notes.append(f"O in {name} was read as west (oeste).")
        self.saw_angles |= bool(angles)

    def _floats(self, name: str) -> Floats:
        column = self.table.columns[name]
        if column.dtype.kind in "fiub":
            return column.astype(float, copy=False)
        if column.dtype.kind in "mM":
            raise XinterpError(f"The column {name!r} holds dates, not numbers. Choose another.")
        cells = self._cells(name)
        undetected = cells.strays_matching(UNDETECTED)
        self._refuse(name, cells.stray & ~undetected, f"is not a number. {self._remedy()}")
        mark = self._mark(name)
        values = cells.point if mark == "." else cells.comma
        written = set("".join(plain(cells.texts[index]) for index in np.flatnonzero(cells.numeric)))
        self.marks_used |= written & {mark}
        if grouping := written & set(".,") - {mark}:
            self.table.assume(f"In {name}, {grouping.pop()!r} was read as a thousands separator.")
        self._check_units(name)
        if cells.flags:
            flags = ", ".join(sorted(cells.flags))
            self.table.assume(f"In {name}, results flagged {flags} were taken as measured.")
        if any(number.bracketed for number in cells.read):
            warn(
                "bracketed_numbers",
                f"Numbers in brackets in the column {name!r} were read as negative.",
            )
        return np.where(np.isnan(cells.native), values[cells.codes], cells.native)

    def _refuse(self, name: str, chosen: Flags, problem: str) -> None:
        if chosen.any():
            raise self.table.cell_error(name, self._cells(name).rows(chosen), problem)

    def _remedy(self) -> str:
        if self.table.file is None:
            return "Correct it, or drop the column."
        return (
            f"Correct it, declare it missing with {option('nodata')}, or name the columns that "
            f"you need with {COLUMNS}."
        )

    def _option(self, name: str) -> str:
        return option(name) if self.table.file else f"`{name}` in `read_points`"

    def _mark(self, name: str) -> str:
        """The decimal mark: as declared, else as the column proves, else as the table suggests."""
        cells = self._cells(name)
        unfit = {
            ".": cells.numeric & np.isnan(cells.point),
            ",": cells.numeric & np.isnan(cells.comma),
        }
        mark = self.spelling.decimal
        if mark is None and cells.marks:
            mark = min(unfit, key=lambda candidate: len(cells.rows(unfit[candidate])))
        if mark is None:
            return self._unproven_mark(name)
        problem = (
            f"is not a number with the decimal mark {mark!r}. Correct it, or set "
            f"{self._option('decimal')}."
        )
        self._refuse(name, unfit[mark], problem)
        return mark

    def _unproven_mark(self, name: str) -> str:
        cells, delimiter = self._cells(name), self.table.delimiter
        unclear = cells.numeric & (cells.point != cells.comma)
        if not unclear.any():
            return "."
        written = {"." if "." in plain(cells.texts[at]) else "," for at in np.flatnonzero(unclear)}
        if (name in self._degrees or is_degrees(name)) and len(written) == 1:
            return written.pop()
        usual = _USUAL_MARK.get(delimiter or "") if self.table.file else "."
        if len(self._table_marks) == 1:
            (mark,) = self._table_marks
            if mark == usual or usual not in written or delimiter == "\t":
                return self._assumed(name, unclear, mark)
        elif not self._table_marks and written == {usual}:
            # 1.022 beside 640 looks like grouping, where a spreadsheet may have written it.
            grouped = delimiter in ("\t", ";") and (cells.numeric & ~unclear).any()
            if not grouped:
                return self._assumed(name, unclear, written.pop())
        raise self.table.cell_error(
            name,
            cells.rows(unclear)[:1],
            "could hold a decimal mark or a thousands separator. Say which mark is the decimal "
            f"one with {self._option('decimal')}: '.' or ','.",
        )

    def _assumed(self, name: str, unclear: Flags, mark: str) -> str:
        cells, first = self._cells(name), int(np.argmax(unclear))
        text, value = cells.texts[first], (cells.point if mark == "." else cells.comma)[first]
        if mark not in plain(text) or not (self._table_marks or self.table.delimiter in (",", " ")):
            self.table.assume(f"In {name}, {text} was read as {value:g}.")
        return mark

    @functools.cached_property
    def _table_marks(self) -> set[str]:
        marks = set(self.table.marks_seen)
        for name, column in self.table.columns.items():
            if column.dtype.kind in "OU" and not (is_identifier(name) or is_free_text(name)):
                cells = self._cells(name)
                marks |= cells.marks if cells.mostly_numbers else set()
        return marks

    def _check_units(self, name: str) -> None:
        cells = self._cells(name)
        if not any(number.unit for number in cells.read):
            return
        units = np.array([number.unit for number in cells.read])
        by_row = np.where(np.isnan(cells.native), units[cells.codes], "")
        filled = cells.numeric[cells.codes] | ~np.isnan(cells.native)
        usual = pd.Series(by_row[filled]).value_counts().index[0]
        odd = np.flatnonzero(filled & (by_row != usual))
        if odd.size:
            problem = "differs in its unit from the rest of the column. Write one unit, or none."
            raise self.table.cell_error(name, odd, problem)
        self.table.notes.append(f"The values of {name} are in {usual}.")


def is_sentinel(values: Floats, stored_as: np.dtype[Any], spelling: Spelling) -> Flags:
    """Where `values` are declared missing. Single precision stores -999.9 as another number."""
    sentinels = np.array(spelling.missing_numbers)
    with np.errstate(over="ignore"):
        single = sentinels.astype(np.float32)
    if stored_as == np.float32:
        return np.isin(values, single)
    # Text exported from single precision has the same error. Whole numbers are taken as written.
    rounded = np.isfinite(single) & ((sentinels % 1 != 0) | (abs(sentinels) > 1e18))
    return np.isin(values, np.append(sentinels, single[rounded]))
