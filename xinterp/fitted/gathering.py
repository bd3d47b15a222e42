"""From checked points to `Samples`: which variables go together, and what goes with each."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted, option
from xinterp.fitted.background import under_samples
from xinterp.fitted.secondary import secondary_sites
from xinterp.geodata.classes import CLASSES, named_codes
from xinterp.methods.base import Method, Traits
from xinterp.methods.fitting import traits_of
from xinterp.notices import warn
from xinterp.samples.axes import censored_of
from xinterp.samples.classes import MOST_CLASSES, class_names
from xinterp.samples.gather import Companions, further_dims, gather_samples
from xinterp.samples.screening.screen import screen
from xinterp.samples.screening.subject import Locations
from xinterp.samples.sites import Known, Samples
from xinterp.space.barriers import Barriers
from xinterp.space.raster import Raster


def with_classes(points: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Declare that these variables' numbers are codes. They keep them."""
    for name in names:
        variable = points.variables[name]
        if CLASSES in variable.attrs:
            continue
        codes = np.unique(variable.values[~np.isnan(variable.values)])
        if len(codes) > MOST_CLASSES or (codes % 1).any():
            raise XinterpError(
                f"`categorical` names {name}, but its values are not codes: at most "
                f"{MOST_CLASSES:,} whole numbers. Leave it out, or give the classes as text."
            )
        known = named_codes(variable.attrs)
        labels = {int(code): known.get(int(code), str(int(code))) for code in codes}
        points = points.assign({name: points[name].assign_attrs({CLASSES: json.dumps(labels)})})
    return points


def without_blocked(points: xr.Dataset, names: Sequence[str], barriers: Barriers) -> xr.Dataset:
    """Blank the samples inside a barrier, which lie on no side of it."""
    is_blocked = xr.Variable("point", barriers.blocks(points["x"].values, points["y"].values))
    has_value = [points.variables[name].notnull().values for name in names]
    used = np.any([each.reshape(-1, each.shape[-1]).any(axis=0) for each in has_value], axis=0)
    if not len(rows := np.flatnonzero(is_blocked.values & used)):
        return points
    if len(rows) == used.sum():
        raise XinterpError(
            f"Every sample lies inside a barrier, or outside {option('within')}. Give the land as "
            f"{option('barriers')} and the water as {option('within')}, and check each CRS."
        )
    warn(
        "inside_barrier",
        f"{counted(len(rows), 'sample')} inside a barrier, or outside {option('within')}, had to "
        f"be dropped: {Locations(points).name(rows)}. If the outline is too coarse there, mend it "
        "or move those samples into the open.",
    )
    return points.assign({name: points[name].where(~is_blocked) for name in names})


@dataclass(frozen=True)
class Gathering:
    methods: Mapping[str, Method | None]
    duplicates: str
    errors: Mapping[str, str]  # the column of each variable that has them
    backgrounds: Mapping[str, Raster]
    known: Known
    secondary: Any  # as given

    def _traits(self, name: str) -> Traits:
        return traits_of(method) if (method := self.methods[name]) else Traits()

    def screen(self, points: xr.Dataset) -> None:
        names = list(self.methods)
        copied = [name for name in names if self._traits(name).copies_values]
        copied += [
            name
            for name, method in self.methods.items()
            if CLASSES in points.variables[name].attrs
            and (method is None or traits_of(method).takes_classes)
        ]
        statistics = {name: self._traits(name).statistic for name in names}
        thorough = not all(self.methods.values())
        filled = [name for name in names if self._traits(name).joins_steps]
        screen(
            points, names, thorough=thorough, copied=copied, filled=filled, statistics=statistics
        )

    def samples(self, points: xr.Dataset, terms: dict[str, xr.Variable]) -> tuple[Samples, ...]:
        """Variables share their sites, unless one has something of its own, such as errors."""
        if barriers := self.known.barriers:
            points = without_blocked(points, list(self.methods), barriers)
        together: dict[tuple[Any, ...], list[str]] = {}
        for name in self.methods:
            variable = points.variables[name]
            is_alone = name in {*self.errors, *self.backgrounds} or CLASSES in variable.attrs
            is_alone |= censored_of(points, name) is not None or self._traits(name).joins_steps
            key = further_dims(variable), name * is_alone, self._traits(name).statistic is None
            together.setdefault(key, []).append(name)
        return tuple(self._gather(points, names, terms) for names in together.values())

    def _gather(
        self, points: xr.Dataset, names: list[str], terms: dict[str, xr.Variable]
    ) -> Samples:
        name = names[0]
        classes = class_names(points.variables[name].attrs)
        raster, columns = self.backgrounds.get(name), points.variables
        if raster and classes:
            raise XinterpError(f"{name} holds classes, which have no `background`. Leave it out.")
        own = Companions(
            errors=columns.get(self.errors.get(name)),
            bounds=columns.get(censored_of(points, name)),
            background=under_samples(raster, points, name) if raster else None,
        )
        # The mean of two codes is a third class, or none.
        duplicates = "first" if classes and self.duplicates == "mean" else self.duplicates
        merged = self._traits(name).statistic is None
        found = gather_samples(points, names, duplicates, terms, merged=merged, own=own)
        secondary = secondary_sites(self.secondary, points, names, self.duplicates)
        places = replace(
            found.places,
            classes=tuple((float(code), label) for code, label in sorted(classes.items())),
            known=replace(self.known, secondary=secondary),
        )
        return replace(found, places=places)
