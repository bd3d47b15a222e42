"""Co-kriging: a Gaussian field whose secondary variables inform it.

To every wrapper it is the core of the mapped variable alone, with that variable's own covariance.
Inside, it stacks the variables and hands them to a plain core with their joint covariance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from xinterp.covariance.coregionalization import Coregionalization, joint_covariance, scored_in
from xinterp.covariance.structures import Covariance, as_sills
from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.search import Rule
from xinterp.models.core import Solved
from xinterp.models.distribution import Normal
from xinterp.models.gaussian import Gaussian
from xinterp.models.model import Errors
from xinterp.samples.sites import Sites
from xinterp.samples.stacking import means_of, of_mapped_variable, scaled, stacked, standardised
from xinterp.samples.subsets import some_sites
from xinterp.solvers.coefficients import Coefficients
from xinterp.solvers.estimate import Estimate, Flag, Request
from xinterp.solvers.exclusions import Discs, Exclusions, LeaveOneOut
from xinterp.solvers.secondary_discs import StackedDiscs
from xinterp.solvers.system import takes_all
from xinterp.space.neighbours import nearest
from xinterp.space.targets import Targets
from xinterp.thresholds import EXACT_BEFORE_PATCHES, PATCH_TOLERANCE

_PATCHED, _MOVING = 5, 30  # sites that these solvers leave out in the time of one small system
_EVERY_SAMPLE = 2**31


@dataclass(frozen=True, kw_only=True)
class CoKriged(Gaussian):
    joint: Covariance
    # The secondary variables in the order of `joint`, each with the deviation of any normal scores.
    secondary: tuple[tuple[str, float | None], ...]

    @classmethod
    def around(cls, alone: Gaussian, model: Coregionalization) -> Self:
        """The model's first variable is the mapped one."""
        secondary = tuple((name, scored_in(model).get(name)) for name in model.names[1:])
        return cls(**_parameters(alone), joint=joint_covariance(model), secondary=secondary)

    @property
    def joins_columns(self) -> bool:
        return True

    @property
    def _indicators(self) -> int:
        """With a known mean, the secondary variables are taken to have their samples' means."""
        return len(self.secondary) if self.mean is None else 0

    def stack(self, sites: Sites) -> tuple[Gaussian, Sites]:
        """A plain core, and the sites of all variables for it.

        Each variable is brought to the mapped one's sill and mean. That changes no estimate, and
        lets a solver judge rounding by one scale.
        """
        count = len(self.secondary) + 1
        parts = (part.sills_over(count) for part in self.joint.structures)
        sills = sum(parts, self.joint.nuggets_over(count)).diagonal()
        factors = np.sqrt(sills[0] / sills)
        level = means_of(sites.values) if self.mean is None else self.mean
        others = []
        for own, factor in zip(secondary_of(sites, self.secondary), factors[1:], strict=True):
            own = scaled(own, factor)
            others.append(replace(own, values=own.values + level))
        core = replace(Gaussian(**_parameters(self)), covariance=_rescaled(self.joint, factors))
        return core, stacked(sites, others, bool(self._indicators))

    def fit(self, sites: Sites) -> Solved:
        core, together = self.stack(sites)
        solved, has_drift = core.fit(together), bool(self.degree or sites.covariate_names)
        return _Posterior(solved.solver, solved.reading, self._indicators, has_drift)

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Normal:
        if not isinstance(exclusions, LeaveOneOut | Discs):  # corners leave nothing else
            return super().held_out(sites, exclusions)
        core, together = self.stack(sites)
        if isinstance(exclusions, LeaveOneOut):
            if self._leaves_all_out(sites, together):
                return _each_left_out(core, together, exclusions)
            exclusions = Discs(exclusions.targets, np.zeros(len(sites)))
        targets = of_mapped_variable(exclusions.targets, self._indicators)
        names = [name for name, _ in self.secondary]
        return core.held_out(together, StackedDiscs.of(exclusions, names, targets))

    def leave_one_out(self, sites: Sites) -> Estimate:
        """For the made-up values of bounds, whose rule counts only the mapped samples."""
        model = self
        if takes_all(self.rule, len(sites)):
            model = replace(self, rule=Rule(_EVERY_SAMPLE), tolerance=PATCH_TOLERANCE)
        found, scales = model.held_out(sites, LeaveOneOut.of(sites)), sites.column_scales
        variance = (found.kriging_variance + found.noise) / scales
        return Estimate(found.centre, variance, found.multiplier / scales)

    def _leaves_all_out(self, sites: Sites, together: Sites) -> bool:
        """Whether to leave out every stacked site in turn, though only the mapped ones are wanted.

        The other way is a small system for each of those, which is not exact, nor made for depth.
        """
        uses_all = takes_all(self.rule, _EVERY_SAMPLE)
        most = max(EXACT_BEFORE_PATCHES, len(sites) * (_PATCHED if uses_all else _MOVING))
        return len(together) <= most or (uses_all and not self.tolerance) or bool(sites.axes)

    def coefficients(self, sites: Sites, most: int) -> Iterator[tuple[Integers, Coefficients]]:
        """Without the means of the secondary variables."""
        core, together = self.stack(_thinned(sites, most))
        for columns, found in core.coefficients(together, len(together)):
            yield columns, _without_indicators(found, self._indicators)


def secondary_of(sites: Sites, wanted: tuple[tuple[str, float | None], ...]) -> list[Sites]:
    """The secondary variables as a model describes them, about a mean of 0."""
    by_name, found = {own.name: own for own in sites.known.secondary}, []
    for name, deviation in wanted:
        own = standardised(by_name[name], deviation)
        # A step's scale is that of all variables, and scores have lost theirs.
        found.append(own if deviation is None else scaled(own, np.sqrt(sites.column_scales)))
    return found


def as_solved(core: Gaussian, sites: Sites) -> tuple[Gaussian, Sites]:
    """A core and its sites as a solver gets them."""
    return core.stack(sites) if isinstance(core, CoKriged) else (core, sites)


def _parameters(core: Gaussian) -> dict[str, Any]:
    return {field.name: getattr(core, field.name) for field in fields(Gaussian)}


def _rescaled(joint: Covariance, factors: Floats) -> Covariance:
    count, products = len(factors), np.outer(factors, factors)
    structures = (
        replace(part, psill=1.0, sills=as_sills(part.sills_over(count) * products))
        for part in joint.structures
    )
    return Covariance(tuple(structures), nuggets=as_sills(joint.nuggets_over(count) * products))


def _each_left_out(core: Gaussian, together: Sites, exclusions: LeaveOneOut) -> Normal:
    is_mapped = together.along("variable") == 0
    wanted = np.zeros(together.values.shape, bool)
    wanted[:, is_mapped] = exclusions.wanted
    found = core.held_out(together, LeaveOneOut(together.targets(), wanted))
    by_site = "centre", "kriging_variance", "multiplier"
    return replace(found, **{name: getattr(found, name)[:, is_mapped] for name in by_site})


def _thinned(sites: Sites, most: int) -> Sites:
    """About so many sites in all. Secondary samples near the mapped ones say most of a drift."""
    count = len(sites.known.secondary) + 1
    sites, kept = some_sites(sites, max(most // count, 100)), []
    for own in sites.known.secondary:
        if len(own) > most // count:
            near = nearest(own.positions(), sites.positions())[1]
            own = own.where(np.isin(np.arange(len(own)), near))
        kept.append(own)
    return replace(sites, known=replace(sites.known, secondary=tuple(kept)))


def _without_indicators(found: Coefficients, count: int) -> Coefficients:
    """The intercept is then that of the mapped variable, where the indicators are 0."""
    drift, inputs = found.drift, len(found.drift.centres) - count
    own = replace(drift, centres=drift.centres[:inputs], scales=drift.scales[:inputs], secondary=())
    kept = len(own) + 1
    change = np.eye(len(drift) + 1, kept)
    change[kept : kept + count, 0] = -drift.centres[inputs:] / drift.scales[inputs:]
    return found._replace(
        drift=own,
        estimates=found.estimates @ change,
        covariance=change.T @ found.covariance @ change,
        is_used=found.is_used[:kept],
    )


@dataclass(frozen=True)
class _Posterior(Solved):
    indicators: int
    has_drift: bool  # of the user's

    def predict(self, targets: Targets, request: Request) -> Normal:
        found = super().predict(of_mapped_variable(targets, self.indicators), request)
        if found.fallbacks is None or self.has_drift:
            return found
        # An indicator is dropped where its variable has no sample, which is no loss.
        return replace(found, fallbacks=found.fallbacks & ~np.uint16(Flag.DRIFT_TERM_DROPPED))

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        return super().realize(of_mapped_variable(targets, self.indicators), column, errors)
