"""Samples as the methods see them: distinct locations in a canonical order, with plain arrays."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.axes import Axis, Kind, Timeline
from xinterp.space.barriers import Barriers
from xinterp.space.breaklines import Breaklines
from xinterp.space.crs import distance_unit, full_turn
from xinterp.space.space import Plane, Space
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class Known:
    """What else is known of the ground, in the samples' CRS. Any subset of the sites keeps it."""

    secondary: tuple["Sites", ...] = ()  # each with the same columns, or with one for all
    barriers: Barriers | None = None
    breaklines: Breaklines | None = None

    def of_columns(self, columns: Integers) -> "Known":
        own = (each.only(columns) if len(each.values) > 1 else each for each in self.secondary)
        return replace(self, secondary=tuple(own)) if self.secondary else self


@dataclass(frozen=True)
class Sites:
    """Locations sorted by x, y and any further axes, so that row order never matters.

    A *column* of values is one map's worth: one variable at one step. NaN marks a gap.
    """

    x: Floats
    y: Floats
    values: Floats  # (column, site)
    crs: CRS | None
    covariates: Floats  # (term, site), or (term, column, site) if they change
    covariate_names: tuple[str, ...]  # a covariate of classes has several terms
    rows: Integers  # the site of each row as given, or -1
    name: str
    steps: tuple[str, ...]  # a label for each column of a series; none for a single map
    moment: str | None = None  # the label of a single map that was cut from a series
    errors: Floats | None = None  # the variances of measurement: (column or 1, site)
    scales: Floats | None = None  # for each column, the factor on its model's variance
    further: tuple[Floats, ...] = ()  # coordinates besides x and y
    is_transformed: bool = False  # the values are, so the way back needs more than their mean
    axes: tuple[Axis, ...] = ()  # what each of `further` is
    bounds: NDArray[np.int8] | None = None  # (column, site): -1 at or below the value, 1 above it
    classes: tuple[tuple[float, str], ...] = ()  # each code and its name, if the values are classes
    background: Floats | None = None  # (column, site): what has been taken off the values
    known: Known = Known()
    timeline: Timeline | None = None  # with a time for each step of a series

    BY_SITE: ClassVar = "x", "y", "values", "covariates", "errors", "bounds", "background"

    def __post_init__(self) -> None:
        if self.changes and self.covariates.shape[1] == 1:
            object.__setattr__(self, "covariates", self.covariates[:, 0])

    def __len__(self) -> int:
        return len(self.x)

    def along(self, kind: Kind) -> Floats | None:
        """The coordinate on a further axis, if the sites have it."""
        own = zip(self.axes, self.further, strict=False)
        return next((values for axis, values in own if axis.kind == kind), None)

    @property
    def changes(self) -> bool:
        """Whether each column has covariates of its own. A single column never counts as such."""
        return self.covariates.ndim == 3

    def covariates_of(self, columns: Sequence[int] | Integers) -> Floats:
        return (
            self.covariates[:, np.asarray(columns, np.int64)] if self.changes else self.covariates
        )

    @property
    def whole_values(self) -> Floats:
        """As they were measured: with any background added back."""
        return self.values if self.background is None else self.values + self.background

    @property
    def errors_change(self) -> bool:
        """Whether each column has errors of its own."""
        return self.errors is not None and len(self.errors) > 1

    def errors_of(self, columns: Sequence[int] | Integers) -> Floats | None:
        if self.errors is None or not self.errors_change:
            return self.errors
        return self.errors[np.asarray(columns, np.int64)]

    @property
    def column_scales(self) -> Floats:
        """An array (column, 1)."""
        return np.ones((len(self.values), 1)) if self.scales is None else self.scales[:, None]

    def unscaled(self) -> "Sites":
        """With the errors in proportion to a variance that has not been scaled to each column."""
        if self.errors is None or ((scales := self.column_scales) == 1).all():
            return self
        return replace(self, errors=self.errors / np.where(scales > 0, scales, 1.0), scales=None)

    @property
    def space(self) -> Space:
        return Space(self.crs)

    @property
    def unit(self) -> str | None:
        return distance_unit(self.crs)

    @property
    def is_geographic(self) -> bool:
        return full_turn(self.crs) is not None

    @functools.cached_property
    def present(self) -> Booleans:
        return ~np.isnan(self.values)

    @functools.cached_property
    def most(self) -> int:
        """The most values that any column has."""
        return int(self.present.sum(axis=1).max())

    @property
    def first_rows(self) -> Integers:
        """For each site, the first of the rows as given that lies there."""
        sites, rows = np.unique(self.rows, return_index=True)
        return rows[sites >= 0]

    def positions(self, space: Space | None = None) -> Floats:
        return (space or self.space).positions(self.x, self.y, *self.further)

    def targets(self) -> Targets:
        """The sites, as places to estimate at."""
        return Targets(self.x, self.y, covariates=self.covariates, further=self.further)

    def without_covariates(self) -> "Sites":
        return replace(self, covariates=np.zeros((0, len(self))), covariate_names=())

    def flattened(self) -> tuple[Plane, Floats]:
        """A plane around the sites, and their positions on it."""
        plane = Plane.around(self.x, self.y, self.crs)
        return plane, plane.positions(self.x, self.y)

    def fullest_step(self) -> "Sites":
        """Only the column that has the most values."""
        return self.columns([int(self.present.sum(axis=1).argmax())])

    def where(self, kept: Booleans) -> "Sites":
        """Only the sites where `kept` is true."""
        if kept.all():
            return self
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return replace(self.taken(np.flatnonzero(kept)), rows=renumbered[self.rows])

    def taken(self, chosen: Integers) -> "Sites":
        """These sites, in this order. The caller sets `rows`."""
        arrays = {name: at for name in self.BY_SITE if (at := getattr(self, name)) is not None}
        taken = {name: array.take(chosen, axis=-1) for name, array in arrays.items()}
        return replace(self, **taken, further=tuple(axis[chosen] for axis in self.further))

    def columns(self, chosen: Sequence[int] | Integers) -> "Sites":
        """Only these columns, and only the sites that have a value in one of them."""
        subset = self.only(chosen)
        return subset.where(subset.present.max(axis=0, initial=False))

    def only(self, columns: Sequence[int] | Integers) -> "Sites":
        """Only these columns, on all the sites."""
        chosen = np.asarray(columns, np.int64)
        return self.with_values(self.values[chosen], chosen)

    def with_values(self, values: Floats, columns: Integers) -> "Sites":
        """These values, with all else that belongs to each of these columns."""
        timeline, is_series = self.timeline, self.along("time") is None
        return replace(
            self,
            values=values,
            covariates=self.covariates_of(columns),
            steps=tuple(self.steps[column] for column in columns) if self.steps else (),
            errors=self.errors_of(columns),
            scales=None if self.scales is None else self.scales[columns],
            bounds=None if self.bounds is None else self.bounds[columns],
            background=None if self.background is None else self.background[columns],
            known=self.known.of_columns(columns),
            timeline=timeline._replace(times=timeline.times[columns])
            if is_series and timeline
            else timeline,
        )

    def patterns(self) -> Iterator[tuple[Integers, Booleans]]:
        """Each set of columns with the same gaps, covariates and errors, and their sites."""
        if self.changes or self.errors_change:
            return ((np.array([column]), row) for column, row in enumerate(self.present))
        return patterns_of(self.present)


def patterns_of(present: Booleans) -> Iterator[tuple[Integers, Booleans]]:
    """Each set of equal rows, with that row."""
    groups: dict[bytes, list[int]] = {}
    for column, packed in enumerate(np.packbits(present, axis=1)):
        groups.setdefault(packed.tobytes(), []).append(column)
    for columns in groups.values():
        yield np.array(columns), present[columns[0]]


@dataclass(frozen=True)
class Samples:
    """Variables that have the same steps, on the sites that any of them has."""

    places: Sites  # with the steps' labels, and no values
    values: Floats  # (variable, step, site)
    names: tuple[str, ...]
    parts: tuple["Samples", ...] = ()
    """For moving platforms: runs of steps, each on its own sites. `values` then has no site."""

    @classmethod
    def of(cls, sites: Sites) -> "Samples":
        """One variable, whose steps are the columns."""
        return cls(replace(sites, values=sites.values[:0]), sites.values[None], (sites.name,))

    @property
    def runs(self) -> tuple["Samples", ...]:
        """Runs of steps that share their sites. Samples that stay in place are one run."""
        return self.parts or (self,)

    def variable(self, index: int) -> Sites:
        """One variable, with a column for each step."""
        sites = replace(self.places, values=self.values[index], name=self.names[index])
        return sites.where(sites.present.max(axis=0, initial=False))

    def maps(self, variables: Integers, steps: Integers) -> Sites:
        """A column for each pair of a variable and a step. With `parts`, of one step only."""
        for part in self.parts:
            if steps[0] < part.values.shape[1]:
                return part.maps(variables, steps)
            steps = steps - part.values.shape[1]
        name = ", ".join(self.names[index] for index in dict.fromkeys(variables.tolist()))
        sites = replace(self.places.with_values(self.values[variables, steps], steps), name=name)
        return sites.where(sites.present.max(axis=0, initial=False))
