"""The one screening step, which every fit, validation and variogram begins with."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.notices import Notice, announce
from xinterp.samples.axes import CENSORED_MARK, censored_of
from xinterp.samples.bounded import overlooked
from xinterp.samples.checks import check_values, warn_of_gaps
from xinterp.samples.classes import CLASSES
from xinterp.samples.screening.kinds import NEAREST, angles, classes
from xinterp.samples.screening.neighbours import has_extremes, near_duplicates, outliers
from xinterp.samples.screening.places import repeated_rows, stray_coordinates
from xinterp.samples.screening.sentinels import find_sentinels
from xinterp.samples.screening.subject import Locations, Variable
from xinterp.tables.companions import is_general, is_plain_result, role_beside
from xinterp.thresholds import ALWAYS_SCREENED_UP_TO


def screen(
    points: xr.Dataset,
    names: Sequence[str],
    *,
    thorough: bool = False,
    copied: Collection[str] = (),
    filled: Collection[str] = (),
    statistics: Mapping[str, str | None] | None = None,
) -> None:
    """Refuse values that cannot be mapped, and warn of those that look wrong.

    `thorough` compares samples with their neighbours however many there are. Otherwise that is
    done only for few samples, or if some value lies far from the rest. `copied` names the
    variables whose method never averages, and which may therefore be classes or angles.
    `statistics` gives the statistic of each variable that is only summarised by cell. `filled`
    names those whose method maps a step without values from the other steps.
    """
    places = Locations(points)
    variables = [Variable(name, places) for name in names]
    for variable in variables:
        if CLASSES in variable.attrs and variable.name not in copied:
            raise XinterpError(
                f"{variable.name} holds text, not numbers. Map its classes with {NEAREST} or "
                "by kriging, or choose a column of measurements."
            )
        check_values(variable.name, variable.values)
        if variable.dims and variable.name in filled:
            continue
        if not (places.origin.is_raster or places.origin.is_subset) or len(variable.values) > 1:
            warn_of_gaps(variable.name, variable.values, variable.steps_if_gaps())
    uses = {name: _Use(name in copied, (statistics or {}).get(name)) for name in names}
    announce(_findings(places, variables, thorough, uses))


class _Use(NamedTuple):
    """What a method does with the values, which decides the findings that bear on it."""

    copies_values: bool = False
    statistic: str | None = None

    @property
    def merges_repeats(self) -> bool:
        return self.statistic is None

    def suffers_from(self, code: str) -> bool:
        """Whether `class_codes` or `angles` spoil the result."""
        harmless = ("count", "min", "max") if code == "class_codes" else ("count",)
        return not self.copies_values and self.statistic not in harmless

    @property
    def outlying_sides(self) -> tuple[int, ...]:
        """Whether low outliers (-1) and high ones (1) show in the map."""
        statistic = self.statistic or ""
        if statistic.startswith("q"):  # a percentile feels only the end that it is nearer to
            return tuple(side for side in (-1, 1) if side * (float(statistic[1:]) - 50) > 0)
        return {"count": (), "median": (), "min": (-1,), "max": (1,)}.get(statistic, (-1, 1))


def findings(samples: xr.DataArray, *, averages: bool = True) -> list[Notice]:
    """What a thorough screening of one variable warns of, for a report."""
    name = "value" if samples.name is None else str(samples.name)
    places = Locations(samples.to_dataset(name=name))
    return list(_findings(places, [Variable(name, places)], True, {name: _Use(not averages)}))


def _findings(
    places: Locations, variables: list[Variable], thorough: bool, uses: Mapping[str, _Use]
) -> Iterator[Notice]:
    has_neighbours = not places.origin.is_subset
    thorough = has_neighbours and (thorough or len(places.x) <= ALWAYS_SCREENED_UP_TO)
    if not places.origin.is_raster:
        yield from _coded("stray_coordinates", stray_coordinates(places, variables))
        merges = any(use.merges_repeats for use in uses.values())
        yield from _coded("repeated_rows", repeated_rows(places, list(uses), are_merged=merges))
        # The samples down one hole are far closer than the holes are, and rightly so.
        if merges and thorough and places.z is None:
            yield from _coded("near_duplicates", near_duplicates(places))
    for variable in variables:
        if CLASSES in variable.attrs:
            continue
        yield from _doubts(variable)
        if variable.is_bound.any():  # limits repeat and stand apart, and are no fault
            variable.leave_out(variable.is_bound)
            if not len(variable.some):
                continue
        sentinels = find_sentinels(variable)
        yield from _coded("nodata_code", sentinels.values())
        if sentinels:  # so that each fault is reported once
            variable.leave_out(np.isin(variable.values, list(sentinels)))
        if not len(variable.some):
            continue
        unfit = [*_coded("class_codes", classes(variable)), *_coded("angles", angles(variable))]
        use = uses[variable.name]
        yield from (each for each in unfit if use.suffers_from(each.code))
        sides = use.outlying_sides
        if has_neighbours and sides and not unfit and (thorough or has_extremes(variable)):
            yield from _coded("outliers", outliers(variable, sides))


def _doubts(variable: Variable) -> list[Notice]:
    """Flags and units in other columns, as the reader saw them or else as coordinates."""
    name, points, origin = variable.name, variable.places.points, variable.places.origin
    found = [doubt.notice for doubt in origin.doubts if doubt.variable == name]
    if not origin.is_as_read:
        # The other variables may be gone, so a plain `flag` or `units` may well have been theirs.
        is_theirs = not (found or is_plain_result(name))
        labels = {
            str(column): each.values
            for column, each in points.coords.variables.items()
            if each.dims == ("point",)
            and role_beside(str(column))
            and CENSORED_MARK not in each.attrs
            and not (is_theirs and is_general(str(column)))
        }
        values = np.fmax.reduce(variable.values) if labels else variable.values
        found = [notice for _, notice in overlooked(name, values, labels, origin.row_name)]
    has_marks = censored_of(points, name)
    return [notice for notice in found if not (has_marks and notice.code == "unread_flags")]


def _coded(code: str, texts: Iterable[str]) -> list[Notice]:
    return [Notice(code, text) for text in texts]
