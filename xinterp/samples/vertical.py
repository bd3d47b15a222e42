"""The column of depths or heights, which makes samples three-dimensional."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, check_choice, option
from xinterp.geodata.levels import is_vertical
from xinterp.geodata.storage import decoded
from xinterp.notices import warn
from xinterp.samples.axes import VERTICAL_MARK
from xinterp.tables.names import find_column, parts, unused_name

_WORDS = {
    "down": re.compile(
        r"(?:ctd|sample|mid)?(?:dep(?:ths?|tht|sm)?|pre?s+(?:ure)?)|prdm|dbar|m?b[gs][sl]|below"
        r"|prof(?:undidade?|ondeur|ondita)?|tiefe|teufe|diepte"
    ),
    "up": re.compile(
        r"elev(?:ation|acao|acion)?|alt(?:itude?|ura)?|heights?|hoe?he|hoogte|cota|m?a[gs]l|above"
    ),
}
_UNIT = re.compile(r"(?<![a-z])(m|cm|mm|km|ft|feet|dbar|hpa)(?![a-z])")
_UNIT_SYMBOLS = {"feet": "ft", "hpa": "hPa"}
_MIDDLE_NAMES = {"down": "depth", "up": "height"}


class VerticalRequest(NamedTuple):
    """One column, or the two ends of an interval, and the direction in which they grow."""

    columns: tuple[str, ...]
    positive: str | None = None

    def among(self, names: Iterable[Hashable], taken: Iterable[Hashable]) -> "VerticalRequest":
        """With the columns spelled as in `names`. Those in `taken` have another part to play."""
        known = list(map(str, names))
        columns = tuple(find_column(name, known, "vertical") for name in self.columns)
        if len(set(columns)) < len(columns):
            raise XinterpError(f"{option('vertical')} names {columns[0]!r} twice. Name it once.")
        if shared := set(columns) & set(taken):
            raise XinterpError(
                f"{option('vertical')} names {shared.pop()!r}, which is already x, y or the time. "
                "Name the column of depths or heights."
            )
        return self._replace(columns=columns)


def parse_vertical(vertical: Any, positive: Any) -> VerticalRequest | None:
    """Check the arguments `vertical` and `positive`."""
    if positive is not None:
        check_choice("positive", positive, _WORDS)
    if vertical is None:
        if positive is not None:
            raise XinterpError(
                f"{option('positive')} needs a column named by {option('vertical')}."
            )
        return None
    names = [vertical] if isinstance(vertical, str) else vertical
    if not (
        isinstance(names, Sequence)
        and len(names) in (1, 2)
        and all(isinstance(name, str) for name in names)
    ):
        raise XinterpError(
            f"{option('vertical')} takes the name of a column, or two names for the ends of an "
            f'interval, such as ("from", "to"), not {vertical!r:.60}.'
        )
    return VerticalRequest(tuple(names), positive)


def with_vertical(table: xr.Dataset, request: VerticalRequest) -> xr.Dataset:
    """Mark the column, or add the middle of the interval, in a table along `point`."""
    table = table.set_coords(list(request.columns)).copy()
    for variable in table.variables.values():
        if variable.attrs.pop(VERTICAL_MARK, None) is not None:
            variable.attrs.pop("axis", None)
    ends = {name: _as_numbers(name, table.variables[name]) for name in request.columns}
    positive = request.positive or _direction(ends)
    name, first = next(iter(ends.items()))
    attrs = dict(first.attrs) if len(ends) == 1 else {}
    attrs.pop("bounds", None)
    attrs |= _unit(ends) | {"axis": "Z", "positive": positive, VERTICAL_MARK: 1}
    if len(ends) == 2:
        name = _MIDDLE_NAMES[positive]
        if name in table.variables:
            table = table.rename({name: unused_name(f"{name}_original", table.variables)})
    middle = sum(end.values for end in ends.values()) / len(ends)
    return table.assign_coords({name: xr.Variable("point", middle, attrs)})


def warn_if_depth_poses_as_time(name: str, column: xr.Variable) -> None:
    words = parts(name)
    is_named = any(pattern.fullmatch(word) for pattern in _WORDS.values() for word in words)
    if column.dtype.kind in "fiu" and (is_named or is_vertical(column)):
        vertical = option(f'vertical="{name}"')
        warn(
            "depth_as_time",
            f"{option('time')} names {name}, so each of its values is mapped alone, along a "
            f"dimension named time. To map in three dimensions, give {vertical} in its place.",
        )


def _as_numbers(name: str, column: xr.Variable) -> xr.Variable:
    if column.dtype.kind not in "fiu":
        raise XinterpError(
            f"{option('vertical')} names {name!r}, which does not hold numbers. Name the depths "
            "or heights, or the two ends of an interval."
        )
    values = decoded(column)
    if values.dtype == np.float32:
        # So that a stored 0.1 equals the 0.1 of a level that the user types.
        distinct, which = np.unique(values.values, return_inverse=True)
        values = values.copy(data=distinct.astype(str).astype(float)[which])
    return values.astype(float)


def _direction(ends: dict[str, xr.Variable]) -> str:
    """Whether the values grow downward, by their attributes or else by their names."""
    stated = {str(end.attrs.get("positive")).casefold() for end in ends.values()} & set(_WORDS)
    if len(stated) == 1:
        return stated.pop()
    labels = [
        str(label)
        for name, end in ends.items()
        for label in (name, end.attrs.get("standard_name"), end.attrs.get("long_name"))
        if label
    ]
    words = [word for label in labels for word in parts(label)]
    named = {way for way, pattern in _WORDS.items() if any(map(pattern.fullmatch, words))}
    found = named or _by_the_ends(ends)
    shown = " and ".join(map(repr, ends))
    if len(found) != 1:
        raise XinterpError(
            f"It is not clear whether the values of {shown} grow downward, as depths do, or "
            f'upward, as heights do. Say which with {option("positive")}: "down" or "up".'
        )
    values = np.concatenate([end.values for end in ends.values()])
    if named == {"down"} and (values < 0).any() and not (values > 0).any():
        warn(
            "negative_depths",
            f"No value of {shown} is above 0, so they seem to grow upward, but they are taken "
            f'as depths by name. Set {option("positive")} to "up", or to "down" if that is right.',
        )
    return found.pop()


def _by_the_ends(ends: dict[str, xr.Variable]) -> set[str]:
    """An interval runs from its top down to its bottom, and so does a borehole's `from`, `to`."""
    starts, stops = (
        [end.values for name, end in ends.items() if words & set(parts(name))]
        for words in ({"top", "upper", "from"}, {"bottom", "bot", "base", "lower", "to"})
    )
    if len(ends) != 2 or len(starts) != 1 or len(stops) != 1:
        return set()
    lengths = stops[0] - starts[0]
    return {way for way, has in (("down", lengths > 0), ("up", lengths < 0)) if has.any()}


def _unit(ends: dict[str, xr.Variable]) -> dict[str, str]:
    """The attribute `units`, from the columns' own or from a name such as `Depth (ft)`."""
    units = set()
    for name, end in ends.items():
        if "units" in end.attrs:
            units.add(str(end.attrs["units"]))
        elif found := _UNIT.search(name.casefold()):
            units.add(_UNIT_SYMBOLS.get(found[1], found[1]))
    if len(units) > 1:
        raise XinterpError(
            f"The ends of the interval are in {' and '.join(sorted(units))}. Convert one of them."
        )
    return {"units": units.pop()} if units else {}


def profiles_along_point(
    table: xr.Dataset, request: VerticalRequest
) -> tuple[xr.Dataset, str | None]:
    """A point for each level of each profile, and the column of times if the levels move.

    Levels that hold no value pad the shorter profiles or lie below the sea floor, and go.
    """
    across = {dim for name in request.columns for dim in table[name].dims} - {"point"}
    dims = [dim for dim in table.dims if dim in across]
    if dims:
        table = table.drop_indexes([name for name in table.xindexes if name in ("point", *dims)])
        partial = [name for name, each in table.data_vars.items() if across - set(each.dims)]
        # What was measured once for each profile describes the profile.
        table = table.set_coords(partial if len(partial) < len(table.data_vars) else [])
        row = unused_name("row", [*table.dims, *table.variables])
        table = table.stack({row: ["point", *dims]}, create_index=False)
        table = table.drop_vars("point", errors="ignore").rename_dims({row: "point"})
        filled = [each.notnull().any(set(each.dims) - {"point"}) for each in table.values()]
        if filled and (kept := np.any([each.values for each in filled], axis=0)).any():
            table = table.isel(point=kept)
    for name in request.columns:
        if not table[name].dims:
            everywhere = np.full(table.sizes["point"], table[name].values)
            table = table.assign_coords({name: ("point", everywhere, table[name].attrs)})
    dated = [str(dim) for dim in dims if dim in table.coords and table[dim].dtype.kind == "M"]
    return table.transpose(..., "point"), next(iter(dated), None)
