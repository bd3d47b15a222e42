"""Ordinary, simple, universal and external-drift kriging, of points or blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xinterp.covariance.coregionalization import Coregionalization
from xinterp.covariance.model import Variogram, check_dimensions, is_anisotropic
from xinterp.errors import (
    XinterpError,
    option,
)
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods.automatic import Fitter, fitted_anew, with_given, with_scales
from xinterp.methods.barred import check_barriers
from xinterp.methods.base import Record, Traits
from xinterp.methods.breaklines import checked_with_lines
from xinterp.methods.classes import fitted_to_classes
from xinterp.methods.constant_steps import lacks_variogram
from xinterp.methods.hidden import warn_of_few_measured, with_limits
from xinterp.methods.kriging_parameters import KrigingParameters
from xinterp.methods.neighborhood import (
    check_rule,
)
from xinterp.methods.secondary import cokriging_for, needs_cokriging
from xinterp.methods.stripes import required_lines, warn_of_stripes
from xinterp.models.transforms import TRANSFORMS
from xinterp.models.transforms.scores import tied_ends
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.samples.timeline import in_time
from xinterp.solvers import choice
from xinterp.solvers.drift import check_drift
from xinterp.thresholds import LOST_MEAN


@dataclass(frozen=True, kw_only=True, repr=False)
class Kriging(KrigingParameters):
    """The best linear unbiased estimate under a variogram, with its variance.

    Parameters
    ----------
    variogram
        A `Variogram`, a model's name to fit, or None to fit several and keep the likeliest. With
        secondary variables, a `Coregionalization` takes the place of a `Variogram`.
    neighbors, radius, min_neighbors
        The nearest `neighbors` (a count, "all", or "auto") within `radius`. A target with fewer
        than `min_neighbors` is NaN. Without `radius` or `sectors`, "auto" is all samples.
    sectors
        4 or 8: each sector around the target gives an equal share of the `neighbors`.
    tolerance
        With all samples: how far the estimate may be from the exact one, as a share of the values'
        standard deviation. The time then grows only linearly, and the variance is a close upper
        bound. Unless it is given, "all" is exact up to 20,000 samples and "auto" up to 500. In
        depth, across time or with secondary variables, "auto" is exact up to 1,000, and then sets
        0.02: blended patches, whose errors are within about 2% of the exact solve's.
    mean
        A known mean, on the transformed scale, for simple kriging.
    trend
        The degree (up to 3) of a polynomial mean, for universal kriging.
    transform
        "log" or "sqrt" for skewed values, or "normal" for normal scores, which suit any histogram.
        Every output stays in the data's units.
    exact
        If false, the nugget is measurement error: the map is smooth through the samples and the
        variance leaves the nugget out.
    block
        Estimate the mean over `(width, height)`, or over the grid's cell if true.
    block_points
        The parts along each side of a block, or "auto" for enough to give its true variance.
    local_variance
        Scale the variance by the size of the errors nearby. The estimate does not change. "auto"
        does so, except with a given variogram, a pooled series, `across_time` or censored values.
    zeros
        For rain or catches: make the map 0 on dry ground, and scale the rest to keep the total.
        "censored" takes a zero for a hidden value at or below zero, and can be simulated. True maps
        whether there is any apart from the amount. "auto" is off, but `method="auto"` may set it.
    pooled
        For a series: fit one variogram and scale it to each step, or else fit each step alone.
    rescale
        With a saved method or a given variogram: fit the scale of each step that has none yet.
    stripes
        For samples on parallel lines: "remove" fits a structure that runs along the lines and is
        narrower than their spacing, and leaves it out of the map.
    across_time
        For a series: one model over space and time, so that the steps inform each other. The result
        has every step, those without samples too.

    Examples
    --------
    >>> Kriging(variogram=Variogram("spherical", psill=1, range=300), neighbors=32)
    Kriging(variogram=Variogram('spherical', psill=1, range=300), neighbors=32)
    """

    _name = "kriging"
    _reach = "radius"
    _distances = ("radius",)
    _always_shown = ("neighbors",)

    def _traits(self) -> Traits:
        return Traits(
            has_variance=not self._classes,
            takes_bounds=True,
            takes_classes=True,
            takes_secondary=True,
            takes_covariates=True,
            takes_errors=True,
            takes_depth=True,
            takes_barriers=True,
            takes_breaklines=True,
            joins_steps=self.across_time,
            transform=self.transform,
            variogram=self._direct,
            joint=self.variogram if isinstance(self.variogram, Coregionalization) else None,
            trend=self.trend,
            has_drift=bool(self.trend or (self._record and self._record.covariates)),
            scores_covariates=self._covariate_scale == "scores",
            moves=isinstance(self.neighbors, int) or self.radius is not None,
            overshoots=self.transform is None
            and self.zeros in (False, "auto")
            and not self._classes,
            two_part=self.zeros is True,
            cells_are_blocks=self.block is True,
        )

    def _shown(self) -> dict[str, Any]:
        """Without the switches that are as "auto" would have set them."""
        usual = {"zeros": False, "local_variance": self._direct is None}
        return {n: at for n, at in super()._shown().items() if at is not usual.get(n, ...)}

    def _checked_for(self, sites: Sites) -> Self:
        """With the switches set, if the samples suit the other parameters."""
        check_barriers(self, sites)
        check_dimensions(self._direct or self.variogram, sites)
        if sites.background is not None and self.zeros in (True, "censored"):
            raise XinterpError(
                "A departure from a background is seldom zero. Leave `zeros` out, or give the "
                "background as a covariate."
            )
        if self.mean is not None and sites.covariate_names:
            raise XinterpError("A known `mean` would ignore the covariates. Give one or the other.")
        if self.trend or sites.covariate_names:
            check_drift(sites, self.trend, self.neighbors)
        check_rule(self._rule(), sites)
        if self.neighbors != "auto" or self.tolerance:
            choice.check_size(self._rule(), sites)
        # Pooled over a series, it would make one step's map depend on which others are mapped.
        is_alone = (len(sites.values) == 1 or not self.pooled) and not self.across_time
        is_usual = is_alone and not isinstance(self.variogram, Variogram)
        has_ties = self.transform == "normal" and not self._record and tied_ends(sites).any()
        # A bound has no error to measure, and a width taken from the others would bend its chance.
        is_usual &= not (has_ties or self.zeros == "censored" or sites.bounds is not None)
        local = is_usual if self.local_variance == "auto" else self.local_variance
        record = Record(sites.unit, bounded_ties=True) if has_ties else self._record
        if self.stripes == "remove" and self._lines is None:
            record = record or Record(sites.unit, sites.covariate_names)
            record = record._replace(lines=required_lines(sites))
        zeros = False if self.zeros == "auto" else self.zeros
        method = replace(self, local_variance=local, zeros=zeros, _record=record)
        method = checked_with_lines(method, sites)
        has_mean = self.mean is not None or self.trend or sites.covariate_names or self.transform
        if sites.background is not None and self._has_sill and not has_mean:
            return replace(method, mean=0.0)  # far from the samples, the map is the background
        return method

    def _resolve(self, sites: Sites) -> Self:
        sites = in_time(sites) if self.across_time else sites
        if sites.classes:
            return fitted_to_classes(self, sites, type(self)._resolve)
        if needs_cokriging(self, sites):
            return cokriging_for(self, sites)
        if self.rescale and lacks_variogram(self, sites):
            method = fitted_anew(self._checked_for(sites), sites)
        elif isinstance(self.variogram, Variogram):
            method = self._checked_for(sites)
            method = with_given(method, self.variogram, with_limits(method, sites))
            method = with_scales(method, sites) if self.rescale else method
            warn_of_few_measured(method, sites)
            if method._lines and not self._lines:
                warn_of_stripes(self.variogram, method._lines, sites)
        else:
            method = Fitter(self._checked_for(sites), sites).best()
        if method.transform and not method.exact and (noise := method._core().noise):
            _warn_of_lost_mean(method.transform, noise, sites)
        return method

    def _by_step(self, steps: Sequence[str | None]) -> list[tuple[Self, Integers, Floats]]:
        stored = dict(self._record.per_step) if self._record else {}
        fits = [stored.get(step or "", 1.0) for step in steps]
        parts = [
            (replace(self, variogram=fit), np.array([at]), np.ones(1))
            for at, fit in enumerate(fits)
            if isinstance(fit, Variogram)
        ]
        pooled = [at for at, fit in enumerate(fits) if not isinstance(fit, Variogram)]
        scales = np.array([fits[at] for at in pooled], np.float64)
        return [*parts, (self, np.array(pooled, np.int64), scales)]

    def _with_steps(self, sites: Sites, was_fitted: bool) -> Self:
        if isinstance(self.variogram, Coregionalization):  # the mapped variable gives the scales
            alone = replace(self, variogram=self._direct)._with_steps(sites, was_fitted)
            return replace(alone, variogram=self.variogram)
        return with_scales(self, sites, was_fitted) if was_fitted or self.rescale else self

    def _check_holding_out(self) -> None:
        if self.block is True:
            raise XinterpError(
                "`block=True` means the grid's cell, and samples have none. Give (width, height)."
            )

    def _local(self) -> Self:
        if self.transform and TRANSFORMS[self.transform].needs_all_samples:
            raise XinterpError(
                'Normal scores rank all the samples, and these are lazy. Use "log", "sqrt" or no '
                "`transform`."
            )
        if self._covariate_scale:
            raise XinterpError(
                'This method came from "auto", which scales the covariates by all the samples, and '
                "these are lazy. Name a `Kriging` with its variogram."
            )
        if self.stripes == "remove":
            raise XinterpError(
                "Stripes are told from the ground by all the samples at once, and these are lazy. "
                f"Leave {option('stripes')} out, or read them into memory with `read_points`."
            )
        if self._classes:
            raise XinterpError(
                "Classes are kriged from all the samples at once, and these are lazy. Use Nearest, "
                "or read the samples into memory with `read_points`."
            )
        if True in (self.zeros, self.local_variance) or self.zeros == "censored":
            raise XinterpError(
                "`zeros` and `local_variance` need all the samples at once, and these are lazy. "
                "Turn them off, or read the samples into memory with `read_points`."
            )
        return replace(self, local_variance=False, zeros=False)

    def _unfitted(self) -> Self:
        if self._direct is None:
            return self
        is_nested = len(self._direct.structures) > 1 or self._direct is not self.variogram
        if is_nested and self._record is None:
            raise XinterpError("A nested variogram cannot be refitted. Leave `refit` out.")
        record = self._record if self._covariate_scale else None
        record = record and record._replace(per_step=(), occurrence=None, lines=None)
        return replace(self, variogram=None if is_nested else self._direct.model, _record=record)

    def _family(self) -> str:
        model = self._direct or self.variogram
        if isinstance(model, Variogram):
            model = " + ".join(part.model for part in model.structures)
        return f"Kriging {model or ''}".strip()

    def _label(self) -> str:
        words, model = [self._family()], self._direct
        if isinstance(model, Variogram):
            words[0] += "" if model.shape is None else f" {model.shape:.2g}"
            words += ["anisotropic"] * is_anisotropic(model)
        for name, value in self._shown().items():
            if name not in ("variogram", "local_variance", "tolerance") and value != "all":
                words.append(f"{name} {self._written(name, value, True)}")
        return ", ".join(words + ["covariates as scores"] * (self._covariate_scale == "scores"))


def _warn_of_lost_mean(transform: str, noise: float, sites: Sites) -> None:
    """Noise that is filtered out on a curved scale takes a part of the mean with it."""
    if (share := TRANSFORMS[transform].lost_share(noise, sites.values)) > LOST_MEAN:
        warn(
            "lost_mean",
            f"With `exact=False` the nugget is left out on the {transform} scale, so the map of "
            f"{sites.name} lies about {share:.0%} below the mean of the measurements. "
            "For totals and means, use `exact=True`.",
        )


def with_covariate_scale(method: Kriging, scale: str, sites: Sites) -> Kriging:
    return replace(method, _record=Record(sites.unit, sites.covariate_names, covariate_scale=scale))


def fitter_of(method: Kriging, sites: Sites) -> Fitter[Kriging]:
    sites = in_time(sites) if method.across_time else sites
    return Fitter(method._checked_for(sites), sites)
