"""What a fit starts from: the user's points and covariates, as `Samples`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, suggest
from xinterp.fitted.background import backgrounds_of
from xinterp.fitted.classes import Classes
from xinterp.fitted.covariates import Sources, categorical_names, covariate_columns, read_covariates
from xinterp.fitted.gathering import Gathering, with_classes
from xinterp.fitted.secondary import as_list
from xinterp.methods.base import Method
from xinterp.methods.table import as_method
from xinterp.notices import Notice, collecting, warn
from xinterp.samples.bounds import with_bounds
from xinterp.samples.classes import holds_names
from xinterp.samples.companions import named_columns, with_companions
from xinterp.samples.convert import as_points
from xinterp.samples.gather import (
    only_variable,
    step_labels,
    value_names,
)
from xinterp.samples.sites import Known, Samples, Sites
from xinterp.samples.tracks import computed_once, each_part, tracks_of
from xinterp.space.barriers import as_barriers
from xinterp.space.breaklines import as_breaklines
from xinterp.space.crs import crs_of
from xinterp.space.raster import Raster

Choice = Method | str | Mapping[str, Method | str]


class Extras(NamedTuple):
    """The arguments of a fit that say what belongs to the samples."""

    covariates: Any = None
    categorical: Any = ()
    errors: Any = None
    duplicates: str = "mean"
    censored: Any = None
    secondary: Any = None
    background: Any = None
    barriers: Any = None
    within: Any = None
    breaklines: Any = None


@dataclass(frozen=True)
class Inputs:
    """The samples to fit to. Those that are too many for that are stood for by some of them."""

    points: xr.Dataset  # for labels and attributes: the numbers are in `samples`
    methods: Mapping[str, Method | None]  # for each variable, as asked for. None stands for "auto"
    samples: tuple[Samples, ...]  # one for each set of further dimensions
    sources: Sources
    is_dataset: bool
    classes: Mapping[str, Classes]  # of the covariates that are classes
    backgrounds: Mapping[str, Raster]  # for each variable that has one

    @classmethod
    def of(
        cls,
        samples: Any,
        method: Choice,
        extras: Extras,
        only_for: str | None = None,
        besides: Sequence[str] = (),
    ) -> "Inputs":
        """`only_for` names a caller that takes one variable, not counting those `besides`."""
        points = computed_once(as_points(samples))
        names = _mapped_names(points, extras, only_for, besides)
        if extras.breaklines is not None and len(names) > 1:
            raise XinterpError(
                f"`breaklines` give the heights of one variable, but the samples have "
                f"{', '.join(names)}. Select the one that they belong to."
            )
        points = with_bounds(points, names, extras.censored)
        points, errors = with_companions(points, names, extras.errors, "errors")
        categorical = categorical_names(extras.categorical)
        points = with_classes(points, [name for name in names if name in categorical])
        covariates = extras.covariates, [name for name in categorical if name not in names]
        tracks = tracks_of(points, names)
        parts = tracks.parts() if tracks else [points]
        read = read_covariates(*covariates, parts)
        points = tracks.stand_in(names) if tracks else points
        methods = methods_by_variable(method, names)
        backgrounds = backgrounds_of(names, extras.background)
        gathering = Gathering(
            methods,
            extras.duplicates,
            errors,
            backgrounds,
            _known(points, extras),
            extras.secondary,
        )
        gathering.screen(points)

        whole, is_dataset = None, isinstance(samples, xr.Dataset)
        alike = read.sources, is_dataset, read.classes, backgrounds
        if tracks:
            pairs = zip(parts, read.at_samples, strict=True)
            by_part = each_part(pairs, lambda at: gathering.samples(*at))
            joined = tuple(_joined(tracks.points, own) for own in zip(*by_part, strict=True))
            whole = Inputs(tracks.points, methods, joined, *alike)
            with collecting():  # the parts have raised them
                terms = read_covariates(*covariates, [points]).at_samples[0]
                gathered = gathering.samples(points, terms)
        else:
            gathered = gathering.samples(points, read.at_samples[0])
        for each in gathered:
            for name, values in zip(each.names, each.values, strict=True):
                if np.isnan(values).all():
                    raise XinterpError(
                        f"No sample has both {name} and the covariates. Check their coverage."
                    )
        own = points, methods, gathered, *alike
        return _SomeSteps(*own, whole) if whole else Inputs(*own)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.methods)

    @property
    def mapped(self) -> "Inputs":
        """With every step that the result will have."""
        return self

    @property
    def are_all(self) -> bool:
        """Whether the samples of `mapped` make the map, and do not just stand for others."""
        return True

    def scored(self, folds: Any) -> "Inputs":
        """What to cross-validate on, with a word if that leaves samples out."""
        return self

    def in_memory(self) -> "Inputs":
        """Only the samples that are here, for a quick look at their map."""
        return self

    def aimed_at(self, target: Any) -> Any:
        """The `mapping.Target` whose chunks get the samples that they need."""
        return target

    def about_all(self, notices: Sequence[Notice], of_a_fit: bool = False) -> list[Notice]:
        """Notices about the samples that are here, as far as they hold for all."""
        return list(notices)

    def sites(self) -> dict[str, Sites]:
        """Each variable by itself."""
        return {
            name: each.variable(index)
            for each in self.samples
            for index, name in enumerate(each.names)
        }


@dataclass(frozen=True)
class _SomeSteps(Inputs):
    """Of platforms that move, so that all steps together would be a huge and empty array."""

    whole: Inputs

    @property
    def mapped(self) -> Inputs:
        return self.whole

    def scored(self, folds: Any) -> Inputs:
        warn(
            "scored_on_subset",
            f"The platforms move, so the scores rest on {self.points.sizes['time']} seeded "
            f"steps of {self.whole.points.sizes['time']:,}. Select fewer steps to score each.",
        )
        return self


def _known(points: xr.Dataset, extras: Extras) -> Known:
    crs = crs_of(points)
    barriers = as_barriers(extras.barriers, extras.within, crs)
    return Known(barriers=barriers, breaklines=as_breaklines(extras.breaklines, crs))


def _mapped_names(
    points: xr.Dataset, extras: Extras, only_for: str | None, besides: Sequence[str]
) -> list[str]:
    serving = named_columns(extras.errors, extras.censored, *as_list(extras.secondary))
    serving += covariate_columns(extras.covariates)
    names = [name for name in value_names(points) if name not in serving]
    if only_for:
        names = [only_variable(points, only_for, [*serving, *besides])]
    if not names:
        texts = [name for name in points.coords if holds_names(points[name]) and points[name].ndim]
        remedy = f", or pick a column of classes, as in samples[{texts[0]!r}]" if texts else ""
        raise XinterpError(f"The samples have no numeric variable to interpolate. Add one{remedy}.")
    return names


def methods_by_variable(method: Choice, names: Sequence[str]) -> dict[str, Method | None]:
    """None stands for "auto"."""
    given = method if isinstance(method, Mapping) else dict.fromkeys(names, method)
    for name in set(given) - set(names):
        raise XinterpError(
            f"There is a method for {name!r}, but no such variable. {suggest(name, names)}"
        )
    if lacking := [name for name in names if name not in given]:
        raise XinterpError(
            f'No method is given for {", ".join(lacking)}. Give one, or "auto", for each variable, '
            "or leave the others out of the samples."
        )
    return {
        name: None if isinstance(at := given[name], str) and at == "auto" else as_method(at)
        for name in names
    }


def _joined(points: xr.Dataset, parts: Sequence[Samples]) -> Samples:
    x, y = (np.concatenate([getattr(part.places, axis) for part in parts]) for axis in "xy")
    steps, nothing = step_labels(points, ["time"]), np.zeros((0, len(x)))
    places = replace(
        parts[0].places, x=x, y=y, values=nothing, covariates=nothing, steps=steps, errors=None
    )
    further = zip(*(part.places.further for part in parts), strict=True)
    places = replace(
        places,
        further=tuple(map(np.concatenate, further)),
        bounds=None,
        background=None,
        timeline=None,
    )
    values = np.zeros((len(parts[0].names), len(steps), 0))
    return Samples(places, values, parts[0].names, tuple(parts))
