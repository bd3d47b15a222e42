"""What a fit starts from: the user's points and covariates, as `Samples`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.fitted.covariates import Sources, read_covariates
from xinterp.methods.fitting import traits_of
from xinterp.methods.table import as_method
from xinterp.samples.classes import CLASSES
from xinterp.samples.convert import as_points
from xinterp.samples.gather import further_dims, gather_samples, only_variable, value_names
from xinterp.samples.screening.screen import screen
from xinterp.samples.sites import Samples, Sites


@dataclass(frozen=True)
class Inputs:
    points: xr.Dataset  # for labels and attributes: the numbers are in `samples`
    names: tuple[str, ...]
    samples: tuple[Samples, ...]  # one for each set of further dimensions
    sources: Sources
    is_dataset: bool

    @classmethod
    def of(
        cls,
        samples: Any,
        covariates: Any,
        duplicates: str,
        only_for: str | None = None,
        besides: Sequence[str] = (),
        method: Any = None,
    ) -> "Inputs":
        """`only_for` names a caller that takes one variable, not counting those `besides`.

        `method` is the user's choice, if there is one yet. It decides what the screening looks for.
        """
        points = as_points(samples).copy()
        sources, at_samples = read_covariates(covariates, points)
        names = [name for name in value_names(points) if name not in sources]
        if only_for:
            names = [only_variable(points, only_for, [*sources, *besides])]
        if not names:
            raise XinterpError("The samples have no numeric variable to interpolate. Add one.")
        chosen = {n: method.get(n) if isinstance(method, Mapping) else method for n in names}
        is_automatic = [isinstance(each, str) and each == "auto" for each in chosen.values()]
        traits = {
            name: traits_of(as_method(each))
            for (name, each), automatic in zip(chosen.items(), is_automatic, strict=True)
            if each is not None and not automatic
        }
        copied = [name for name, own in traits.items() if own.copies_values]
        screen(points, names, thorough=any(is_automatic), copied=copied)
        if duplicates == "mean" and any(CLASSES in points.variables[n].attrs for n in names):
            duplicates = "first"  # the mean of two codes is a third class, or none
        together: dict[tuple[tuple[str, ...], bool], list[str]] = {}
        for name in names:
            merged = not (name in traits and traits[name].statistic)
            together.setdefault((further_dims(points.variables[name]), merged), []).append(name)
        gathered = [
            gather_samples(points, own, duplicates, at_samples, merged=merged)
            for (_, merged), own in together.items()
        ]
        for each in gathered:
            for name, values in zip(each.names, each.values, strict=True):
                if np.isnan(values).all():
                    raise XinterpError(
                        f"No sample has both {name} and the covariates. Check their coverage."
                    )
        return cls(points, tuple(names), tuple(gathered), sources, isinstance(samples, xr.Dataset))

    def sites(self) -> dict[str, Sites]:
        """Each variable by itself."""
        return {
            name: each.variable(index)
            for each in self.samples
            for index, name in enumerate(each.names)
        }
