"""Ordinary, simple, universal and external-drift kriging, of points or blocks."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xinterp.errors import (
    XinterpError,
    check_choice,
    check_count,
    check_flag,
    check_number,
    counted,
    holding_warnings,
    warn,
)
from xinterp.geometry.metric import diagonal
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Floats, Indices, Integers
from xinterp.kernels.search import Rule
from xinterp.methods.base import Measure, Method, Record, StepFit, Traits
from xinterp.methods.neighborhood import (
    Neighbors,
    check_rule,
    checked_neighborhood,
    checked_tolerance,
    resolve_all,
    resolve_neighbors,
    search_rule,
    warn_if_tiny,
)
from xinterp.methods.transforms import TRANSFORMS, tables, transformed
from xinterp.samples.sites import Sites
from xinterp.solvers import choice
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.estimate import Estimate, OfScores, Solver
from xinterp.solvers.stability import stabilised
from xinterp.solvers.support import OnSupport, SupportedSolver
from xinterp.solvers.system import Block, System
from xinterp.variogram.kernel_form import pack_variogram, search_metric
from xinterp.variogram.likelihood import Likelihood
from xinterp.variogram.model import MODELS, Variogram, is_anisotropic
from xinterp.variogram.reml import automatic_fits
from xinterp.variogram.subsets import subsets_of

_FEWEST_FOR_OWN_FIT = 10


@dataclass(frozen=True, kw_only=True, repr=False)
class Kriging(Method):
    """The best linear unbiased estimate under a variogram, with its variance.

    Parameters
    ----------
    variogram
        A `Variogram`, a model's name to fit, or None to fit several and keep the likeliest.
    neighbors, radius, min_neighbors
        The nearest `neighbors` (a count, "all", or "auto") within `radius`. A target with fewer
        than `min_neighbors` is NaN. Without `radius` or `sectors`, "auto" is all samples.
    sectors
        4 or 8: each sector around the target gives an equal share of the `neighbors`.
    tolerance
        With all samples: how far the estimate may be from the exact one, as a share of the values'
        standard deviation. The time then grows only linearly, and the variance is a close upper
        bound. Unless it is given, "all" is exact up to 20,000 samples and "auto" up to 500.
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
    pooled
        For a series: fit one variogram and scale it to each step, or else fit each step alone.

    Examples
    --------
    >>> Kriging(variogram=Variogram("spherical", psill=1, range=300), neighbors=32)
    Kriging(variogram=Variogram('spherical', psill=1, range=300), neighbors=32)
    """

    _name = "kriging"
    _reach = "radius"
    _distances = ("radius",)
    _always_shown = ("neighbors",)

    variogram: Variogram | str | None = None
    neighbors: Neighbors = "auto"
    radius: float | None = None
    min_neighbors: int = 1
    mean: float | None = None
    trend: int = 0
    transform: str | None = None
    exact: bool = True
    block: Block = False
    pooled: bool = True
    sectors: int = 1
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.variogram is not None and not isinstance(self.variogram, Variogram):
            check_choice("variogram", self.variogram, MODELS)
        if self.transform is not None:
            check_choice("transform", self.transform, TRANSFORMS)
        self._set(
            **checked_neighborhood(self.neighbors, self.radius, self.min_neighbors, self.sectors),
            tolerance=checked_tolerance(self.tolerance, self._uses_all),
            mean=None if self.mean is None else check_number("mean", self.mean),
            trend=check_count("trend", self.trend, least=0, most=3),
            exact=check_flag("exact", self.exact),
            block=_checked_block(self.block),
            pooled=check_flag("pooled", self.pooled),
        )
        if self.block and self.transform:
            raise XinterpError(
                "A block's mean cannot be brought back from a transformed scale. "
                "Leave out `block` or `transform`."
            )
        if self.mean is not None:
            if self.trend:
                raise XinterpError(
                    "A known `mean` leaves no `trend` to estimate. Give one of them."
                )
            given = self.variogram
            if given in ("linear", "power") or (
                isinstance(given, Variogram) and given.sill == np.inf
            ):
                raise XinterpError(
                    "Simple kriging needs a variogram with a sill. Drop `mean`, or change model."
                )

    @property
    def _uses_all(self) -> bool:
        return self.neighbors in ("all", "auto") and self.radius is None and self.sectors == 1

    def _rule(self) -> Rule:
        return search_rule(self.neighbors, self.radius, self.min_neighbors, self.sectors)

    def _traits(self) -> Traits:
        model = self.variogram if isinstance(self.variogram, Variogram) else None
        return Traits(
            has_variance=True,
            takes_covariates=True,
            transform=self.transform,
            variogram=model,
            trend=self.trend,
            noise=model.nugget if model and (self.block or not self.exact) else 0.0,
            sill=model.sill if model and model.sill < np.inf else 0.0,
            moves=isinstance(self.neighbors, int) or self.radius is not None,
            cells_are_blocks=self.block is True,
        )

    def _resolve(self, sites: Sites) -> Self:
        sites = transformed(self.transform, sites)
        self._check_drift(sites)
        check_rule(self._rule(), sites)
        if self.neighbors != "auto" or self.tolerance:
            choice.check_size(self._rule(), sites)
        if isinstance(self.variogram, Variogram):
            return self._with_given(self.variogram, sites)
        likelihood = self._likelihood(sites)
        return self._with_fit(likelihood, automatic_fits(likelihood, self.variogram)[0].variogram)

    def _likelihood(self, sites: Sites) -> Likelihood:
        """For sites that are already transformed."""
        return Likelihood(sites, Drift.of(sites, self.trend).design(sites), self.mean)

    def _check_drift(self, sites: Sites) -> None:
        if not (self.trend or sites.covariate_names):
            return
        if self.mean is not None:
            raise XinterpError("A known `mean` would ignore the covariates. Give one or the other.")
        design = Drift.of(sites, self.trend).design(sites)
        count = min(self.neighbors, sites.most) if isinstance(self.neighbors, int) else sites.most
        if count < len(design):
            raise XinterpError(
                f"The trend and covariates make {len(design)} terms, too many for "
                f"{counted(count, 'sample')} at a time. Raise `neighbors`, or use fewer terms."
            )
        if lost := len(design) - len(independent_terms(design)):
            warn(
                f"{counted(lost, 'term')} of the trend and covariates cannot be told from the "
                "others here, being constant or collinear. Kriging goes without, as the "
                "`flags` output marks. Drop the covariate, or lower `trend`."
            )

    def _with_given(self, variogram: Variogram, sites: Sites) -> Self:
        if not self.pooled and self._record is None:
            raise XinterpError(
                "`pooled=False` fits each step, but the variogram is given. Leave one of them out."
            )
        if _is_flat(variogram):
            design = Drift.of(sites, self.trend).design(sites)
            if any(subsets_of(0, sites.positions(), values, design) for values in sites.values):
                raise XinterpError(
                    f"The variogram is 0 everywhere, but {sites.name} varies. Give it a sill."
                )
        else:
            warn_if_tiny("variogram's range", variogram.effective_range, sites)
        fitted = dict(self._record.per_step) if self._record else {}
        steps = sites.steps or [sites.moment or "this undated one"]
        if fitted and (new := [step for step in steps if step not in fitted]):
            warn(
                f"The saved method was not fitted to {counted(len(new), 'step')}, the first being "
                f"{new[0]}. They use its pooled variogram unscaled; fit again to scale it."
            )
        return self._settled(variogram, sites)

    def _with_fit(self, likelihood: Likelihood, variogram: Variogram) -> Self:
        """Adopt a variogram that was fitted to these samples, and fit it to each step."""
        sites = likelihood.sites
        likelihood.advise(variogram)
        method = self._settled(variogram, sites)
        assert isinstance(method.variogram, Variogram)
        fits: list[StepFit] = []
        if sites.steps:
            fits += likelihood.step_scales(method.variogram)
        for column, count in enumerate(sites.present.sum(axis=1)):
            if fits and not self.pooled and count >= _FEWEST_FOR_OWN_FIT + len(likelihood.drift):
                fits[column] = method._own_fit(sites.columns([column]), self.variogram)
        per_step = tuple(zip(sites.steps, fits, strict=True))
        return replace(method, _record=Record(sites.unit, sites.covariate_names, per_step))

    def _own_fit(self, step: Sites, model: Variogram | str | None) -> Variogram:
        assert not isinstance(model, Variogram)
        fitted = automatic_fits(self._likelihood(step), model)[0].variogram
        with holding_warnings():  # the pooled fit has spoken for all
            return stabilised(fitted, step, lambda trial: self._system(trial, step))

    def _settled(self, variogram: Variogram, sites: Sites) -> Self:
        # The noisier the samples, the less the near ones screen the far ones.
        noisy = variogram.nugget > 0.25 * variogram(diagonal(sites.positions()))
        count = 64 if noisy or self.trend or sites.covariate_names else 32
        if self._uses_all:
            method = replace(self, **resolve_all(self.neighbors, self.tolerance, sites))
        else:
            count = max(count, self.min_neighbors)
            neighbors = resolve_neighbors(self.neighbors, sites, count, self.sectors)
            method = replace(self, neighbors=neighbors)
        method = replace(method, variogram=variogram)
        search_metric(variogram, sites)
        stable = stabilised(variogram, sites, lambda trial: method._system(trial, sites))
        return replace(method, variogram=stable)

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

    def _check_holding_out(self) -> None:
        if self.block is True:
            raise XinterpError(
                "`block=True` means the grid's cell, and samples have none. Give (width, height)."
            )

    def _local(self) -> Self:
        if self.transform == "normal":
            raise XinterpError(
                'Normal scores rank all the samples, and these are lazy. Use "log", "sqrt" or no '
                "`transform`."
            )
        return self

    def _unfitted(self) -> Self:
        if not isinstance(self.variogram, Variogram):
            return self
        if len(self.variogram.structures) > 1:
            raise XinterpError("A nested variogram cannot be refitted. Leave `refit` out.")
        return replace(self, variogram=self.variogram.model, _record=None)

    def _family(self) -> str:
        model = self.variogram
        if isinstance(model, Variogram):
            model = " + ".join(part.model for part in model.structures)
        return f"Kriging {model or ''}".strip()

    def _label(self) -> str:
        words, model = [self._family()], self.variogram
        if isinstance(model, Variogram):
            words[0] += "" if model.shape is None else f" {model.shape:.2g}"
            words += ["anisotropic"] * is_anisotropic(model)
        for name, value in self._shown().items():
            if name != "variogram" and value != "all":
                words.append(f"{name} {self._written(name, value, True)}")
        return ", ".join(words)

    def _system(self, variogram: Variogram, sites: Sites) -> System:
        if _is_flat(variogram):  # any model gives back a constant; its variance is zeroed later
            variogram = Variogram("exponential", psill=1, range=diagonal(sites.positions()) or 1)
        metric = search_metric(variogram, sites)
        rule = self._rule()
        if metric.stretch is not None:  # sectors stay those of the map
            rule = rule._replace(
                to_map=tuple(np.linalg.inv(np.reshape(metric.stretch, (2, 2))).flat)
            )
        return System(
            pack_variogram(variogram, metric),
            metric,
            rule,
            degree=self.trend,
            mean=self.mean,
            exact=self.exact,
            block=self.block,
            tolerance=self.tolerance,
            transformed=self.transform is not None,
        )

    def _solve(self, sites: Sites) -> Solver:
        support = self._support(sites)
        solver = choice.solver_with_gaps(support.system, transformed(self.transform, sites))
        solver = SupportedSolver(solver, support)
        return OfScores(solver, own) if (own := tables(self.transform, sites)) else solver

    def _check_simulation(self) -> None:
        if self.block:
            raise XinterpError(
                "Blocks cannot be simulated. Leave `block` out, simulate finer cells, and average "
                "them with `coarsen` or `zonal_statistics`."
            )

    def _solve_fields(self, sites: Sites, scale: float, measure: Measure) -> Solver:
        mean = None if self.mean is None else 0.0
        system = replace(self._support(sites).system, mean=mean, transformed=False)
        noise = np.full(len(sites), self._traits().noise ** 0.5)
        return choice.solver(system, replace(sites, values=measure(noise)), keep=False)

    def _leave_one_out(self, sites: Sites) -> Estimate:
        support = self._support(sites)
        estimate = choice.leave_one_out(support.system, transformed(self.transform, sites))
        estimate = estimate._replace(tables=tables(self.transform, sites))
        return support.adjust(estimate, Targets(sites.x, sites.y))

    def _from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        support = self._support(sites)
        found = choice.among(support.system, transformed(self.transform, sites), corners, centroids)
        return support.adjust(found._replace(tables=tables(self.transform, sites)), centroids)

    def _support(self, sites: Sites) -> OnSupport:
        assert isinstance(self.variogram, Variogram)
        return OnSupport(self._system(self.variogram, sites), _is_flat(self.variogram))


class Proposal(NamedTuple):
    """Kriging with one family's likelihood fit, before the costlier checks that `fit` makes."""

    method: Method
    fit: Callable[[], Method]
    deviance: float  # comparable between transforms


def proposals(method: Kriging, sites: Sites) -> list[Proposal]:
    """One for each family of variograms."""
    method._check_drift(sites)
    likelihood = method._likelihood(transformed(method.transform, sites))
    return [
        Proposal(
            replace(method, variogram=variogram),
            functools.partial(method._with_fit, likelihood, variogram),
            deviance - 2 * likelihood.log_jacobian(method.transform),
        )
        for variogram, deviance in automatic_fits(likelihood)
    ]


def _is_flat(variogram: Variogram) -> bool:
    return variogram.nugget == 0 and not any(part.psill for part in variogram.structures)


def _checked_block(block: object) -> Block:
    if isinstance(block, bool | np.bool_):
        return bool(block)
    if not isinstance(block, tuple | list | np.ndarray) or len(block) != 2:
        raise XinterpError(f"block must be True or (width, height), not {block!r}.")
    width, height = (check_number("Each side of block", side, above=0) for side in block)
    return width, height
