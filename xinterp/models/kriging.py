"""Ordinary, simple, universal and external-drift kriging, of points or blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, cast

import numpy as np

from xinterp.covariance.kernel_form import pack_variogram, search_space
from xinterp.covariance.model import MODELS, Variogram, is_anisotropic, is_flat
from xinterp.errors import (
    XinterpError,
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from xinterp.kernels.arrays import Floats, Indices, Integers
from xinterp.kernels.search import Rule
from xinterp.models.automatic import Fitter, with_given, with_scales
from xinterp.models.base import Measure, Method, Traits
from xinterp.models.blocks import checked_block, checked_points, parts_for
from xinterp.models.neighborhood import (
    Neighbors,
    check_rule,
    checked_neighborhood,
    checked_tolerance,
    resolve_all,
    resolve_neighbors,
    search_rule,
)
from xinterp.models.transforms import (
    TRANSFORMS,
    errors_on_scale,
    tables,
    transformed,
    warn_of_lost_mean,
)
from xinterp.models.zeros import TwoParts, amounts_of
from xinterp.samples.sites import Sites
from xinterp.solvers import choice
from xinterp.solvers.discs import from_surroundings
from xinterp.solvers.drift import Drift, check_drift
from xinterp.solvers.estimate import Estimate, OfScores, Solver
from xinterp.solvers.support import OnSupport, SupportedSolver
from xinterp.solvers.surroundings import Surroundings
from xinterp.solvers.system import Block, System, own_errors
from xinterp.space.space import diagonal
from xinterp.space.targets import Targets
from xinterp.thresholds import EXACT_UP_TO

Switch = bool | Literal["auto"]
_NEARBY = 20  # neighbours that give much the same leave-one-out errors as all samples do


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
    block_points
        The parts along each side of a block, or "auto" for enough to give its true variance.
    local_variance
        Scale the variance by the size of the errors nearby. "auto" does unless the variogram is
        given or the samples are a pooled series. The estimate does not change.
    zeros
        For rain or catches: map whether there is any, and the amount. The estimate is 0 where
        that is likelier, and the rest is scaled to keep the total. "auto" leaves it to `select`.
    pooled
        For a series: fit one variogram and scale it to each step, or else fit each step alone.
    rescale
        With a saved method or a given variogram: fit the scale of each step that has none yet.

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
    block_points: int | Literal["auto"] = 4
    local_variance: Switch = "auto"
    zeros: Switch = "auto"
    rescale: bool = False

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
            block=checked_block(self.block),
            block_points=checked_points(self.block_points, self.block),
            local_variance=_checked_switch("local_variance", self.local_variance),
            zeros=_checked_switch("zeros", self.zeros),
            pooled=check_flag("pooled", self.pooled),
            rescale=check_flag("rescale", self.rescale),
        )
        if self.block and self.zeros is True:
            raise XinterpError("A block's mean is seldom zero. Leave out `block` or `zeros`.")
        if self.transform == "normal" and self.zeros is True:
            raise XinterpError("Normal scores take zeros as they are. Leave out `zeros`.")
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
            takes_errors=True,
            transform=self.transform,
            variogram=model,
            trend=self.trend,
            noise=model.nugget if model and (self.block or not self.exact) else 0.0,
            sill=model.sill if model and model.sill < np.inf else 0.0,
            moves=isinstance(self.neighbors, int) or self.radius is not None,
            overshoots=self.transform is None and self.zeros is not True,
            local_variance=self.local_variance is True,
            two_part=self.zeros is True,
            tolerance=self.tolerance or 0.0,
            cells_are_blocks=self.block is True,
        )

    def _shown(self) -> dict[str, Any]:
        """Without the switches that are as "auto" would have set them."""
        usual = {"zeros": False, "local_variance": not isinstance(self.variogram, Variogram)}
        return {n: at for n, at in super()._shown().items() if at is not usual.get(n, ...)}

    def _kriged(self, sites: Sites) -> Sites:
        """The values that the variogram describes."""
        return transformed(self.transform, amounts_of(sites) if self.zeros is True else sites)

    def _checked_for(self, sites: Sites) -> Self:
        """With the switches set, if the samples suit the other parameters."""
        if self.mean is not None and sites.covariate_names:
            raise XinterpError("A known `mean` would ignore the covariates. Give one or the other.")
        if self.trend or sites.covariate_names:
            check_drift(sites, self.trend, self.neighbors)
        check_rule(self._rule(), sites)
        if self.neighbors != "auto" or self.tolerance:
            choice.check_size(self._rule(), sites)
        # Pooled over a series, it would make one step's map depend on which others are mapped.
        is_alone = len(sites.values) == 1 or not self.pooled
        is_usual = is_alone and not isinstance(self.variogram, Variogram)
        local = is_usual if self.local_variance == "auto" else self.local_variance
        return replace(self, local_variance=local, zeros=self.zeros is True)

    def _resolve(self, sites: Sites) -> Self:
        if isinstance(self.variogram, Variogram):
            method = with_given(self._checked_for(sites), self.variogram, self._kriged(sites))
            method = with_scales(method, sites) if self.rescale else method
        else:
            method = cast("Self", fitter_of(self, sites).best())
        if method.transform and (noise := method._traits().noise):
            warn_of_lost_mean(method.transform, noise, sites)
        return method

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
        return (
            method._for_cells(max(self.block), sites) if isinstance(self.block, tuple) else method
        )

    def _for_cells(self, side: float, sites: Sites) -> Self:
        assert isinstance(self.variogram, Variogram)
        return replace(self, block_points=parts_for(self.block_points, side, self.variogram, sites))

    def _nearby(self, sites: Sites) -> Self:
        if self._uses_all and sites.most > EXACT_UP_TO:
            count = max(_NEARBY + 4 * len(Drift.of(sites, self.trend)), self.min_neighbors)
            self = replace(self, neighbors=count, tolerance=None)
        return replace(self, block=False, block_points=4, exact=self.exact and not self.block)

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
        return with_scales(self, sites, was_fitted) if was_fitted or self.rescale else self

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
        if True in (self.zeros, self.local_variance):
            raise XinterpError(
                "`zeros` and `local_variance` need all the samples at once, and these are lazy. "
                "Turn them off, or read the samples into memory with `read_points`."
            )
        return replace(self, local_variance=False, zeros=False)

    def _unfitted(self) -> Self:
        if not isinstance(self.variogram, Variogram):
            return self
        is_nested = len(self.variogram.structures) > 1
        if is_nested and self._record is None:
            raise XinterpError("A nested variogram cannot be refitted. Leave `refit` out.")
        return replace(self, variogram=None if is_nested else self.variogram.model, _record=None)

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
            if name not in ("variogram", "local_variance", "tolerance") and value != "all":
                words.append(f"{name} {self._written(name, value, True)}")
        return ", ".join(words)

    def _system(self, variogram: Variogram, sites: Sites) -> System:
        if is_flat(variogram):  # any model gives back a constant; its variance is zeroed later
            variogram = Variogram("exponential", psill=1, range=diagonal(sites.positions()) or 1)
        space = search_space(variogram, sites)
        rule = self._rule()
        if space.stretch is not None:  # sectors stay those of the map
            rule = rule._replace(
                to_map=tuple(np.linalg.inv(np.reshape(space.stretch, (2, 2))).flat)
            )
        return System(
            pack_variogram(variogram, space),
            space,
            rule,
            degree=self.trend,
            mean=self.mean,
            exact=self.exact,
            block=self.block,
            tolerance=self.tolerance,
            transformed=self.transform is not None,
            block_points=4 if self.block_points == "auto" else self.block_points,
        )

    def _parts(self) -> TwoParts:
        variogram = (self._record and self._record.occurrence) or self.variogram
        amount = replace(self, zeros=False)
        return TwoParts(amount, replace(amount, variogram=variogram, transform=None, mean=None))

    def _solve(self, sites: Sites) -> Solver:
        if self.zeros is True:
            return self._parts().solve(sites)
        support = self._support(sites)
        solver = choice.solver_with_gaps(support.system, transformed(self.transform, sites))
        solver = SupportedSolver(solver, support)
        return OfScores(solver, own) if (own := tables(self.transform, sites)) else solver

    def _check_simulation(self) -> None:
        if self.zeros is True:
            raise XinterpError(
                'Two parts cannot be simulated. Use transform="normal" in place of `zeros`: its '
                "realizations keep the share of zeros too."
            )
        if self.block:
            raise XinterpError(
                "Blocks cannot be simulated. Leave `block` out, simulate finer cells, and average "
                "them with `coarsen` or `zonal_statistics`."
            )

    def _solve_fields(self, sites: Sites, scale: float, measure: Measure) -> Solver:
        mean = None if self.mean is None else 0.0
        system = replace(self._support(sites).system, mean=mean, transformed=False)
        sites = replace(sites, errors=errors_on_scale(self.transform, sites))
        sites = sites.for_scales(np.array([scale]))
        noise = np.sqrt(self._traits().noise + own_errors(sites))
        return choice.solver(system, replace(sites, values=measure(noise)), keep=False)

    def _leave_one_out(self, sites: Sites) -> Estimate:
        if self.zeros is True:
            return self._parts().leave_one_out(sites)
        support = self._support(sites)
        estimate = choice.leave_one_out(support.system, transformed(self.transform, sites))
        estimate = estimate._replace(tables=tables(self.transform, sites))
        return support.adjust(estimate, Targets(sites.x, sites.y))

    def _from_surroundings(self, sites: Sites, around: Surroundings) -> Estimate:
        if self.zeros is True:
            return self._parts().from_surroundings(sites, around)
        support = self._support(sites)
        found = from_surroundings(support.system, transformed(self.transform, sites), around)
        return support.adjust(found._replace(tables=tables(self.transform, sites)), around.targets)

    def _from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        if self.zeros is True:
            return self._parts().from_corners(sites, corners, centroids)
        support = self._support(sites)
        found = choice.among(support.system, transformed(self.transform, sites), corners, centroids)
        return support.adjust(found._replace(tables=tables(self.transform, sites)), centroids)

    def _support(self, sites: Sites) -> OnSupport:
        assert isinstance(self.variogram, Variogram)
        return OnSupport(self._system(self.variogram, sites), is_flat(self.variogram))


def fitter_of(method: Kriging, sites: Sites) -> Fitter:
    return Fitter(method._checked_for(sites), sites)


def _checked_switch(name: str, value: object) -> object:
    if isinstance(value, str):
        return check_choice(f"{name} (True, False, or a word)", value, ["auto"])
    return check_flag(name, value)
