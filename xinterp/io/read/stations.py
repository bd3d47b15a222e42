"""Join measurements to a table that says where each station is."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.errors import XinterpError, counted, option, suggest
from xinterp.io.read.layout import HeaderTest, Row, is_datum
from xinterp.notices import warn
from xinterp.samples.assemble import assemble, from_columns, with_crs
from xinterp.samples.bounded import read_flags, with_marks
from xinterp.samples.convert import as_points
from xinterp.samples.from_table import ColumnRoles, describe_origin, points_where
from xinterp.samples.origin import notes_of, with_origin
from xinterp.space.heights import compound_of
from xinterp.tables.clock import read_moments
from xinterp.tables.columns import ColumnReader, cell_text, labels_of
from xinterp.tables.dates import looks_like_date
from xinterp.tables.names import COLUMNS, Axes, find_column, is_identifier, unused_name
from xinterp.tables.table import BY_POSITION, Column, Spelling, Table, Warned
from xinterp.tables.where import rows_where


def _key(label: str) -> str:
    """Spreadsheets change the case of a code, and drop its leading zeros."""
    return label.lstrip("0") or "0" if label.isdecimal() else " ".join(label.casefold().split())


class Stations:
    """The stations, and the columns by which another table may name them."""

    def __init__(self, points: xr.Dataset) -> None:
        self.notes = notes_of(points)
        self.points = points.set_coords(list(points.data_vars))
        if set(points.dims) != {"point"}:
            raise XinterpError(f"{option('stations')} must be a plain table, one row a station.")
        self.keys = {
            str(name): [_key(label) for label in labels_of(column.values)]
            for name, column in self.points.coords.items()
            if column.dims and name not in ("x", "y")
        }
        if not self.keys:
            raise XinterpError(f"{option('stations')} has no column of names or codes. Add one.")

    def header_test(self, time: str | None) -> HeaderTest:
        """A test for the header of the measurements, wide or long."""
        known = {key for name, keys in self.keys.items() if self._labels(name) for key in keys}
        shared = {name.casefold() for name in self.keys}

        def test(row: Row) -> bool:
            cells = [cell for cell in row if cell]
            if len(cells) < 2 or is_datum(row[0]) or any(map(looks_like_date, cells)):
                return False
            if time is not None and str(time).casefold() in map(str.casefold, cells):
                return True
            named = sum(_key(cell) in known for cell in cells)
            return 2 * named >= len(cells) - 1 or bool(shared & set(map(str.casefold, cells)))

        return test

    def _labels(self, name: str) -> bool:
        return is_identifier(name) or self.points[name].dtype.kind != "f"

    def join(self, table: Table, request: ColumnRoles, spelling: Spelling) -> xr.Dataset:
        """Locate a table with a column for each station, or with a column of their names."""
        own = {name.casefold() for name in table.columns}
        of_rows = {n: wanted for n, wanted in request.where.items() if n.casefold() in own}
        points = self._join(rows_where(table, of_rows), request, spelling)
        of_stations = {n: wanted for n, wanted in request.where.items() if n not in of_rows}
        return points_where(points, ColumnRoles(where=of_stations)) if of_stations else points

    def _join(self, table: Table, request: ColumnRoles, spelling: Spelling) -> xr.Dataset:
        reader = ColumnReader(table, spelling)
        headers = {_key(name) for name in table.columns}
        key = max(self.keys, key=lambda k: (len(headers & set(self.keys[k])), self._labels(k)))
        if headers & set(self.keys[key]):
            ends, positive = request.vertical or (None, None)
            points = self._join_wide(reader, key, request)
            return as_points(points, vertical=ends, positive=positive) if ends else points
        pairs = [(k, n) for k in self.keys for n in table.columns if k.casefold() == n.casefold()]
        if not pairs:
            raise XinterpError(
                f"No column of {table.file} is named after a station, or like a column of "
                f"{option('stations')} ({', '.join(self.keys)}). Make the names agree."
            )
        key, name = max(
            pairs, key=lambda pair: (self._labels(pair[0]), len(set(self.keys[pair[0]])))
        )
        return self._join_long(reader, key, name, request)

    def _find(self, key: str, labels: list[str], file: str | None) -> Column:
        """The station that each label names, or -1."""
        keys = pd.Series(self.keys[key])
        wanted = [_key(label) for label in labels]
        repeated = keys[keys.duplicated() & keys.isin(wanted) & (keys != "")]
        if len(repeated):
            raise XinterpError(
                f"The station {labels[wanted.index(repeated.iloc[0])]!r} has several rows in "
                f"{option('stations')}. Keep one."
            )
        position = {name: row for row, name in enumerate(keys) if name}
        rows = np.array([position.get(name, -1) for name in wanted], dtype=np.intp)
        unknown = [label for label, row in zip(labels, rows, strict=True) if row < 0]
        if unknown:
            known = labels_of(self.points[key].values)
            message = (
                f"{option('stations')} does not locate {counted(len(unknown), 'name')} in "
                f"{file}: {', '.join(map(repr, unknown[:10]))}."
            )
            if len(unknown) == len(labels):
                raise XinterpError(f"{message} {suggest(unknown[0], known)}")
            self.notes.append(Warned(f"{message} Their values were left out."))
            warn("unlocated_stations", self.notes[-1])
        return rows

    def _join_wide(self, reader: ColumnReader, key: str, request: ColumnRoles) -> xr.Dataset:
        table = reader.table
        if request.qualifiers:
            raise XinterpError(
                f"{option('qualifier')} needs a row for each result, but {table.file} has a column "
                "for each station. Write the flags in the cells, as in 0.5 U."
            )
        time = _time_column(table, request.time)
        times, clock = read_moments(reader, time, np.zeros(len(table.columns[time])))
        chosen_by = {name.casefold() for name in request.where}
        names = [
            n for n in table.columns if n not in (time, clock) and n.casefold() not in chosen_by
        ]
        rows = self._find(key, names, table.file)
        variable = _variable_name(request, names, self.points)
        for wrong, problem in (
            (pd.isna(times), "is no time. Fill it in, or remove the row."),
            (pd.Series(times).duplicated().to_numpy(), "repeats an earlier time. Keep one row."),
        ):
            if wrong.any():
                raise table.cell_error(time, np.flatnonzero(wrong), problem)
        # Points follow the station table, as `triangles` refer to its rows.
        located = [index for index in np.argsort(rows, kind="stable") if rows[index] >= 0]
        if unused := self.points.sizes["point"] - len(set(rows[located])):
            self.notes.append(f"Left out {counted(unused, 'station')} without a column of values.")
        order = np.argsort(times)
        values = np.column_stack([reader.numbers(names[index]) for index in located])[order]
        points = self.points.isel(point=rows[located]).drop_vars("time", errors="ignore")
        points = points.assign_coords(time=times[order]).assign(
            {variable: (("time", "point"), values)}
        )
        if marks := reader.bounds.marks:
            measured = np.zeros(len(order), np.int8)
            sides = np.column_stack([marks.get(names[index], measured) for index in located])
            points = with_marks(points, {variable: sides[order]})
        origin = describe_origin(reader, points["x"].values, points["y"].values, [], {}, {})
        origin = replace(origin.noting(self.notes), row_name=BY_POSITION)
        return with_origin(with_crs(points, compound_of(self.points)), origin)

    def _join_long(
        self, reader: ColumnReader, key: str, name: str, request: ColumnRoles
    ) -> xr.Dataset:
        table = reader.table
        codes, labels = pd.factorize(labels_of(table.columns[name]))
        rows = self._find(key, labels.tolist(), table.file)[codes]
        time = None if request.time is None else find_column(request.time, table.columns, "time")
        wanted = list(table.columns)
        if request.columns is not None:
            known = [*wanted, *self.keys]
            wanted = [find_column(n, dict.fromkeys(known), "columns") for n in request.columns]
        own = [n for n in wanted if n not in (name, time) and n not in self.points.coords]
        levels = request.vertical and request.vertical.among(
            dict.fromkeys([*table.columns, *self.keys]), ["x", "y", time]
        )
        ends = levels.columns if levels else ()
        free = [n for n in table.columns if n not in (name, time, *ends)]
        typed = read_flags(reader, request.qualifiers, free, own)
        typed |= {n: reader.any_kind(n) for n in own if n not in (*ends, *typed)}
        typed |= {n: reader.level(n) for n in ends if n in table.columns}
        if time is not None:
            typed[time], clock = read_moments(reader, time, rows)
            typed.pop(clock or "", None)
        located = np.flatnonzero(rows >= 0)
        places = self.points.drop_vars(["spatial_ref", *typed], errors="ignore").isel(
            point=rows[located]
        )
        joined = with_marks(from_columns(typed), reader.bounds.marks).isel(point=located)
        limits = set() if request.columns else set(reader.bounds.limit_columns) & set(typed)
        joined = joined.set_coords(list(limits)).assign_coords(places.coords)
        others = {n: at[located] for n, at in table.columns.items() if n not in (name, time)}
        x, y = places["x"].values, places["y"].values
        table.row_name = table.row_name.take(located)
        further = [joined[n].values for n in (time, *ends) if n]
        origin = describe_origin(
            reader, x, y, further, others, {n: joined[n].values for n in typed}
        )
        origin = origin.noting(self.notes)
        crs = compound_of(self.points)
        return assemble(joined, Axes("x", "y"), crs, time, origin, vertical=levels)


def _time_column(table: Table, time: str | None) -> str:
    if time is not None:
        return find_column(time, table.columns, "time")
    dated = [
        name
        for name, column in table.columns.items()
        if column.dtype.kind == "M" or any(looks_like_date(cell_text(cell)) for cell in column[:5])
    ]
    if len(dated) != 1:
        raise XinterpError(
            f"Name the column of times in {table.file} with {option('time')}. "
            + suggest("", dated or table.columns)
        )
    return dated[0]


def _variable_name(request: ColumnRoles, stations: list[str], points: xr.Dataset) -> str:
    """A wide table holds one variable, which `columns` may name."""
    names = list(request.columns or ["value"])
    if len(names) > 1 or names[0] in stations:
        raise XinterpError(
            f"A table with a column for each station holds one variable. {COLUMNS} may "
            f"give it a name, but cannot choose stations: remove those from {option('stations')}."
        )
    return unused_name(names[0], [*points.variables, "time", "point"])
