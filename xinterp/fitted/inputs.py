"""What a fit starts from: the user's points and covariates, as `Samples`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.fitted.classes import Classes
from xinterp.fitted.covariates import Sources, covariate_columns, read_covariates
from xinterp.models.fitting import traits_of
from xinterp.models.table import as_method
from xinterp.notices import collecting, warn
from xinterp.samples.classes import CLASSES
from xinterp.samples.convert import as_points
from xinterp.samples.gather import (
    further_dims,
    gather_samples,
    only_variable,
    step_labels,
    value_names,
)
from xinterp.samples.measurement import error_columns, with_errors
from xinterp.samples.screening.screen import screen
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.tracks import each_part, tracks_of


@dataclass(frozen=True)
class Inputs:
    points: xr.Dataset  # for labels and attributes: the numbers are in `samples`
    names: tuple[str, ...]
    samples: tuple[Samples, ...]  # one for each set of further dimensions
    sources: Sources
    is_dataset: bool
    classes: Mapping[str, Classes] = field(default_factory=dict)
    whole: "Inputs | None" = None
    """Of moving platforms, all steps. The other fields then hold some, to fit and to score on."""

    @classmethod
    def of(
        cls,
        samples: Any,
        covariates: Any,
        duplicates: str,
        only_for: str | None = None,
        besides: Sequence[str] = (),
        method: Any = None,
        *,
        categorical: Any = (),
        errors: Any = None,
    ) -> "Inputs":
        """`only_for` names a caller that takes one variable, not counting those `besides`.

        `method` is the user's choice, if there is one yet. It decides what the screening looks for.
        """
        points = as_points(samples).compute()  # a copy, in which Dask arrays are computed once
        drift = {*covariate_columns(covariates), *error_columns(errors)}
        names = [name for name in value_names(points) if name not in drift]
        if only_for:
            names = [only_variable(points, only_for, [*drift, *besides])]
        if not names:
            raise XinterpError("The samples have no numeric variable to interpolate. Add one.")
        points, with_error = with_errors(points, names, errors)
        tracks = tracks_of(points, names)
        parts = tracks.parts() if tracks else [points]
        read = read_covariates(covariates, categorical, parts)
        points = tracks.stand_in(names) if tracks else points
        chosen = {n: method.get(n) if isinstance(method, Mapping) else method for n in names}
        is_automatic = [isinstance(each, str) and each == "auto" for each in chosen.values()]
        traits = {
            name: traits_of(as_method(each))
            for (name, each), automatic in zip(chosen.items(), is_automatic, strict=True)
            if each is not None and not automatic
        }
        copied = [name for name, own in traits.items() if own.copies_values]
        statistics = {name: own.statistic for name, own in traits.items()}
        screen(points, names, thorough=any(is_automatic), copied=copied, statistics=statistics)
        if duplicates == "mean" and any(CLASSES in points.variables[n].attrs for n in names):
            duplicates = "first"  # the mean of two codes is a third class, or none
        together: dict[tuple[Any, ...], list[str]] = {}
        for name in names:
            merged = not (name in traits and traits[name].statistic)
            dims, is_alone = further_dims(points.variables[name]), name in with_error
            together.setdefault((dims, name * is_alone, merged), []).append(name)

        def gather(part: xr.Dataset, terms: dict[str, xr.Variable]) -> tuple[Samples, ...]:
            return tuple(
                gather_samples(
                    part, own, duplicates, terms, merged=merged, errors=with_error.get(alone)
                )
                for (_, alone, merged), own in together.items()
            )

        whole, is_dataset = None, isinstance(samples, xr.Dataset)
        if tracks:
            by_part = each_part(zip(parts, read.at_samples, strict=True), lambda at: gather(*at))
            joined = tuple(_joined(tracks.points, own) for own in zip(*by_part, strict=True))
            whole = cls(tracks.points, tuple(names), joined, read.sources, is_dataset, read.classes)
            with collecting():  # the parts have raised them
                read = read_covariates(covariates, categorical, [points])
                gathered = gather(points, read.at_samples[0])
        else:
            gathered = gather(points, read.at_samples[0])
        for each in gathered:
            for name, values in zip(each.names, each.values, strict=True):
                if np.isnan(values).all():
                    raise XinterpError(
                        f"No sample has both {name} and the covariates. Check their coverage."
                    )
        return cls(points, tuple(names), gathered, read.sources, is_dataset, read.classes, whole)

    def for_scores(self) -> "Inputs":
        """These, with a word if the scores will leave steps out."""
        if self.whole:
            warn(
                "scored_on_subset",
                f"The platforms move, so the scores rest on {self.points.sizes['time']} seeded "
                f"steps of {self.whole.points.sizes['time']:,}. Select fewer steps to score each.",
            )
        return self

    def sites(self) -> dict[str, Sites]:
        """Each variable by itself."""
        return {
            name: each.variable(index)
            for each in self.samples
            for index, name in enumerate(each.names)
        }


def _joined(points: xr.Dataset, parts: Sequence[Samples]) -> Samples:
    x, y = (np.concatenate([getattr(part.places, axis) for part in parts]) for axis in "xy")
    steps, nothing = step_labels(points, ["time"]), np.zeros((0, len(x)))
    places = replace(
        parts[0].places, x=x, y=y, values=nothing, covariates=nothing, steps=steps, errors=None
    )
    values = np.zeros((len(parts[0].names), len(steps), 0))
    return Samples(places, values, parts[0].names, tuple(parts))
