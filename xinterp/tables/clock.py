"""A date in one column, and the time of day in another."""

import re

import numpy as np
import pandas as pd

from xinterp.tables.cells import MISSING, plain
from xinterp.tables.columns import ColumnReader, labels_of
from xinterp.tables.dates import looks_like_date, read_times
from xinterp.tables.names import parts
from xinterp.tables.table import Column, Table

_CLOCK = re.compile(
    r"(?:(?:1899-12-3[01]|1900-01-01)[ T])?(\d\d?)[:h](\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?"
    r" ?(?:z|utc|gmt)?",
    re.IGNORECASE,
)
# 6 or 0600: a time of day only in a column that is named as one.
_BARE_CLOCK = re.compile(r"(\d\d?)(\d\d)?()() ?(?:z|utc|gmt)?", re.IGNORECASE)
_CLOCK_WORDS = {"time", "hour", "hr", "hh", "hhmm", "hora", "heure", "uur", "zeit", "uhrzeit"}


def read_moments(reader: ColumnReader, name: str, places: Column) -> tuple[Column, str | None]:
    """The times in the column `name`, and the second column that went into them, if any.

    The time of day is added where it tells apart the rows of one place and date. Otherwise it
    only says when each day's sample was taken, and the steps stay days.
    """
    table = reader.table
    clocks = [n for n in _nearest_first(table, name) if _is_clock(n, table.columns[n])]
    if name in clocks:
        dates = [n for n in _nearest_first(table, name) if n not in clocks and _is_dated(table, n)]
        if not dates or not _CLOCK.fullmatch(next(iter(_first_texts(table.columns[name])))):
            return read_times(reader, name), None
        return read_times(reader, dates[0]) + _since_midnight(table, name), dates[0]
    days = read_times(reader, name)
    if not clocks or days.dtype.kind != "M" or (days > days.astype("M8[D]")).any():
        return days, None
    rows = pd.DataFrame({"place": places, "day": days, "at": labels_of(table.columns[clocks[0]])})
    if rows.duplicated().sum() == rows.duplicated(["place", "day"]).sum():
        table.notes.append(f"The steps are days: no place has two times of day in {clocks[0]}.")
        return days, None
    table.notes.append(f"The time of day in {clocks[0]} was added to {name}.")
    return days + _since_midnight(table, clocks[0]), clocks[0]


def _nearest_first(table: Table, name: str) -> list[str]:
    names = list(table.columns)
    start = names.index(name)
    return [names[at] for at in sorted(range(len(names)), key=lambda at: abs(at - start - 0.25))]


def _first_texts(column: Column) -> list[str]:
    return [plain(text) for text in labels_of(column[:50]) if text.casefold() not in MISSING]


def _is_dated(table: Table, name: str) -> bool:
    column = table.columns[name]
    return column.dtype.kind == "M" or any(map(looks_like_date, _first_texts(column)[:1]))


def _is_clock(name: str, column: Column) -> bool:
    if column.dtype.kind in "mM":
        return column.dtype.kind == "m" and bool(_CLOCK_WORDS & set(parts(name)))
    texts = _first_texts(column)
    # `time` or `Hora UTC`, but not `travel time`.
    named = set(parts(name)) - {"utc", "gmt", "local"} in [{word} for word in _CLOCK_WORDS]
    return bool(texts) and all(
        _CLOCK.fullmatch(text) or (named and _BARE_CLOCK.fullmatch(text)) for text in texts
    )


def _since_midnight(table: Table, name: str) -> Column:
    if table.columns[name].dtype.kind == "m":
        return table.columns[name]
    codes, texts = pd.factorize(labels_of(table.columns[name]))
    # As a number, 0030 has lost its zeros, and only the other rows show that it is no hour.
    has_minutes = any(text.isdecimal() and len(text) > 2 for text in texts)
    seconds = np.array([_seconds(t.zfill(4 * (has_minutes and t.isdecimal()))) for t in texts])
    wrong = np.isnan(seconds) & [text.casefold() not in MISSING for text in texts]
    if wrong.any():
        problem = "is not a time of day, such as 18:30. Correct it."
        raise table.cell_error(name, np.flatnonzero(wrong[codes]), problem)
    moments: Column = pd.to_timedelta(seconds, unit="s").to_numpy("m8[us]")[codes]
    return moments


def _seconds(text: str) -> float:
    match = _CLOCK.fullmatch(plain(text)) or _BARE_CLOCK.fullmatch(plain(text))
    if match is None:
        return np.nan
    hour, minute, second = (float(part or 0) for part in match.groups()[:3])
    if hour > (12 if match[4] else 24) or minute > 59 or second >= 61:
        return np.nan
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "pm")
    return 3600 * hour + 60 * minute + second
