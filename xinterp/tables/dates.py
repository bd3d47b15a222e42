"""The column that dates the rows. Day and month are never told apart by a guess."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError, option
from xinterp.notices import warn
from xinterp.tables.cells import MISSING, plain, read_number
from xinterp.tables.columns import ColumnReader, labels_of
from xinterp.tables.names import words
from xinterp.tables.table import Column, Table

# English, Portuguese and Spanish. A month may be cut to three letters or more.
_MONTHS = (
    "january janeiro enero",
    "february fevereiro febrero",
    "march marco marzo",
    "april abril",
    "may maio mayo",
    "june junho junio",
    "july julho julio",
    "august agosto",
    "september setembro septiembre",
    "october outubro octubre",
    "november novembro noviembre",
    "december dezembro diciembre",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_CLOCK = re.compile(
    r"(?:T|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/](\d{4})")
_COMPACT = re.compile(r"(?:1[89]|2[01])\d\d[01]\d[0-3]\d(?:\d\d){0,3}")
_DATE_NAME = re.compile(r"\b(?:date|datetime|timestamp|data|fecha|datum)\b")
_OPTION = option("date_format")
_SERIAL_DAYS = (10_000, 80_000)  # 1927 to 2119


class _Written(NamedTuple):
    """A date as written. In an `unordered` one, `month` and `day` may be the other way round."""

    year: int
    month: int
    day: int
    unordered: bool = False
    short_year: bool = False
    clock: dt.timedelta = dt.timedelta(0)
    zoned: bool = False

    def moment(self, swap: bool) -> dt.datetime | None:
        month, day = (self.day, self.month) if swap and self.unordered else (self.month, self.day)
        try:
            return dt.datetime(self.year, month, day) + self.clock
        except (ValueError, OverflowError):
            return None


def looks_like_date(text: str) -> bool:
    """Whether the text is a date in one of the known spellings."""
    return read_number(text) is None and _split(text) is not None


def only_reading(text: str) -> dt.datetime | None:
    """The moment that the text names, unless its day and month could be swapped."""
    written = _split(text)
    readings = {written.moment(swap) for swap in (False, True)} - {None} if written else set()
    return readings.pop() if len(readings) == 1 else None


def read_times(reader: ColumnReader, name: str) -> Column:
    """The column as datetimes, or as numbers if it counts years or steps."""
    table, spelling = reader.table, reader.spelling
    column = table.columns[name]
    if column.dtype.kind in "mM":
        return column
    codes, distinct = pd.factorize(labels_of(column))
    absent = (
        MISSING
        | spelling.missing_words
        | {f"{n:.15g}" for n in spelling.missing_numbers if abs(n) >= 99}
    )
    texts = {
        code: plain(text) for code, text in enumerate(distinct) if text.casefold() not in absent
    }
    if spelling.date_format is not None:
        found = _by_format(table, texts, spelling.date_format)
    elif texts and all(map(_COMPACT.fullmatch, texts.values())):
        found = {code: _compact(text) for code, text in texts.items()}
    elif all(read_number(text) for text in texts.values()):
        present = np.isin(codes, list(texts))
        return _steps(name, np.where(present, reader.coordinate(name, 0), np.nan))
    else:
        found = _by_spelling(table, name, codes, texts)
    unread = [code for code, moment in found.items() if moment is None]
    if unread:
        problem = (
            f"is not a date. Correct it, or give its spelling with {_OPTION}, as in '%d/%m/%Y'."
        )
        if spelling.date_format is not None:
            problem = f"is not a date spelled {spelling.date_format!r}. Correct it, or {_OPTION}."
        raise table.cell_error(name, np.flatnonzero(np.isin(codes, unread)), problem)
    moments = np.array([found.get(code) for code in range(len(distinct))], dtype="M8[us]")
    return moments.take(np.asarray(codes))


def _steps(name: str, values: Column) -> Column:
    known = values[~np.isnan(values)]
    first, last = _SERIAL_DAYS
    if _DATE_NAME.search(words(name)) and known.size and first < known.min() <= known.max() < last:
        seconds = pd.to_timedelta(np.round(values * 86_400), unit="s")
        dates: Column = (pd.Timestamp("1899-12-30") + seconds).to_numpy(dtype="M8[us]")
        warn(
            "spreadsheet_dates",
            f"The numbers in {name!r} were read as a spreadsheet's dates, beginning on "
            f"{np.nanmin(dates).astype('M8[D]')}. If they are not dates, rename the column.",
        )
        return dates
    whole = (
        known.size == values.size
        and (known == np.round(known)).all()
        and (abs(known) < 2**53).all()
    )
    return values.astype(np.int64) if whole else values


def _compact(text: str) -> dt.datetime | None:
    try:
        return dt.datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    except ValueError:
        return None


def _by_format(table: Table, texts: dict[int, str], form: str) -> dict[int, dt.datetime | None]:
    try:
        parsed = pd.to_datetime(list(texts.values()), format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise XinterpError(f"{_OPTION} is not usable: {error}") from error
    found: dict[int, dt.datetime | None] = {}
    for (code, text), moment in zip(texts.items(), parsed.tz_localize(None), strict=True):
        found[code] = None if pd.isna(moment) else moment.to_pydatetime()
        # The cells that a workbook stores as dates arrive in ISO form, whatever the others say.
        if found[code] is None and table.delimiter is None and (written := _split(text)):
            found[code] = None if written.unordered else written.moment(swap=False)
    return found


def _by_spelling(
    table: Table, name: str, codes: Column, texts: dict[int, str]
) -> dict[int, dt.datetime | None]:
    def refuse(code: int, problem: str) -> XinterpError:
        return table.cell_error(name, np.flatnonzero(codes == code)[:1], problem)

    dates = {code: written for code, text in texts.items() if (written := _split(text))}
    if len(dates) < len(texts):
        return dict.fromkeys(texts.keys() - dates.keys())
    zoned = [code for code, date in dates.items() if date.zoned]
    if zoned and len(zoned) < len(dates):
        raise refuse(zoned[0], "has a time zone, which other rows lack. Give one in all or none.")
    if zoned:
        table.notes.append(f"The times in {name} were moved to UTC.")
    unordered = [code for code, date in dates.items() if date.unordered]
    if unordered and len(unordered) < len(dates):
        # A spreadsheet in the wrong locale converts the dates that it can, and swaps them.
        problem = (
            "is spelled unlike other dates in the column, whose day and month may have been "
            f"swapped. Check those, then spell all alike or set {_OPTION}."
        )
        raise refuse(unordered[0], problem)
    readings = [{code: date.moment(swap) for code, date in dates.items()} for swap in (False, True)]
    failures = [sum(moment is None for moment in reading.values()) for reading in readings]
    if not any(failures) and readings[0] != readings[1]:
        code = next(code for code in dates if readings[0][code] != readings[1][code])
        day_first, month_first = _formats(texts[code])
        problem = (
            f"could begin with the day or the month. Set {_OPTION} to {day_first!r} or "
            f"{month_first!r}."
        )
        raise refuse(code, problem)
    best = readings[failures.index(min(failures))]
    short = [code for code, date in dates.items() if date.short_year]
    if short and not min(failures):
        warn(
            "two_digit_years",
            f"The years in {name!r} have two digits: {texts[short[0]]!r} was read as "
            f"{best[short[0]]:%Y-%m-%d}. If that is wrong, set {_OPTION}.",
        )
    return best


def _formats(text: str) -> tuple[str, str]:
    """The two formats that could describe an unordered date."""
    clock = _CLOCK.search(text)
    _, gap, _, year = next(_YEAR_LAST.finditer(text)).groups()
    rest = gap + ("%Y" if len(year) == 4 else "%y")
    if clock:
        _, _, seconds, half_day, zone = clock.groups("")
        rest += text[clock.start() : clock.start(1)] + ("%I:%M" if half_day else "%H:%M")
        rest += (":%S" if seconds else "") + (f"{seconds[2]}%f" if len(seconds) > 2 else "")
        rest += (" %p" if half_day else "") + ("%z" if zone else "")
    return f"%d{gap}%m{rest}", f"%m{gap}%d{rest}"


def _split(text: str) -> _Written | None:
    clock = _CLOCK.search(text) if len(text) < 80 else None
    if clock is None:
        return _split_day(text) if len(text) < 80 else None
    day = _split_day(text[: clock.start()])
    hours, minutes, seconds, half_day, zone = clock.groups("")
    hour, second = int(hours), float(seconds.replace(",", ".") or 0)
    if day is None or hour > (12 if half_day else 24) or int(minutes) > 59 or second >= 61:
        return None
    if half_day:
        hour = hour % 12 + 12 * (half_day.lower() == "pm")
    offset = 0
    if zone[:1] in ("+", "-"):
        offset = int(zone[:3]) * 60 + int(zone[0] + (zone[3:].lstrip(":") or "0"))
    since_midnight = dt.timedelta(hours=hour, minutes=int(minutes) - offset, seconds=second)
    return day._replace(clock=since_midnight, zoned=bool(zone))


def _split_day(text: str) -> _Written | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return _Written(int(match[1]), int(match[2]), int(match[3] or 1))
    if match := _MONTH_YEAR.fullmatch(text):
        return _Written(int(match[2]), int(match[1]), 1)
    if match := _YEAR_LAST.fullmatch(text):
        return _Written(_year(match[4]), int(match[1]), int(match[3]), True, len(match[4]) == 2)
    parts = re.findall(
        r"[0-9]+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| del?\b", "", words(text))
    )
    names = [part for part in parts if not part.isdecimal()]
    digits = [part for part in parts if part.isdecimal()]
    if len(names) != 1 or names[0] not in _MONTH_NUMBERS:
        return None
    if digits and len(digits[0]) == 4:
        digits = [*(digits[1:] or ["1"]), digits[0]]
    if len(digits) != 2 or len(digits[1]) not in (2, 4):
        return None
    day, year = digits
    return _Written(_year(year), _MONTH_NUMBERS[names[0]], int(day), short_year=len(year) == 2)


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 69 else 2000)
