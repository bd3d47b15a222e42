"""Catching a model that is too smooth for its samples, before any map is made from it.

Such a system may factor without complaint and still swing far outside the data between close
samples. So the test is the map itself, on a probe grid.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xinterp.covariance.model import Variogram, covariance_of
from xinterp.display import number
from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.samples.bulk import strays
from xinterp.samples.sites import Sites
from xinterp.samples.spacing import in_a_cube
from xinterp.solvers import choice
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.removal import SingularSystem
from xinterp.solvers.system import System
from xinterp.solvers.whole_holes import WholeHoles
from xinterp.space.crs import full_turn
from xinterp.space.lattice.bodies import separates
from xinterp.space.space import diagonal
from xinterp.space.targets import Targets
from xinterp.thresholds import EXACT_UP_TO, SAFE_NUGGET, STAND_IN_SITES, TAME, WILD

_PROBE_SIDE, _PROBE_MARGIN, _PROBE_STEPS = 32, 0.25, 64


@dataclass(frozen=True)
class Probe:
    """Places to try a map at, for a cost that is bounded however many the samples are."""

    given: Sites
    margin: float = _PROBE_MARGIN

    @functools.cached_property
    def sites(self) -> Sites:
        sites = self.given
        if sites.most > EXACT_UP_TO:
            sites = sites.fullest_step()
        if len(sites) > STAND_IN_SITES:  # a patch as it is, within a thin draw of the rest
            positions, half = in_a_cube(sites), STAND_IN_SITES // 2
            apart = np.linalg.norm(positions - positions[:, [len(sites) // 2]], axis=0)
            kept = np.random.default_rng(0).random(len(sites)) < half / len(sites)
            sites = sites.where(kept | (apart < np.partition(apart, half)[half]))
        with_values = np.flatnonzero(sites.present.any(axis=1))
        sites = sites.columns(with_values[:: -(-len(with_values) // _PROBE_STEPS)])
        return sites

    @functools.cached_property
    def around(self) -> Discs:
        """A grid over the samples and the margin, and as many points again among the samples."""
        sites = self.sites.where(~strays(self.sites))
        across = np.linspace(-self.margin, 1 + self.margin, _PROBE_SIDE)
        x, y = np.meshgrid(*(axis.min() + np.ptp(axis) * across for axis in (sites.x, sites.y)))
        random = np.random.default_rng(0)
        near = random.integers(len(sites), size=min(4 * len(sites), x.size))
        jitter = random.normal(size=(2, len(near))) / math.sqrt(len(sites))
        x = np.append(x, sites.x[near] + jitter[0] * np.ptp(sites.x))
        y = np.append(y, sites.y[near] + jitter[1] * np.ptp(sites.y))
        pole = (full_turn(sites.crs) or math.inf) / 4
        # Any sample's covariates may turn up anywhere.
        covariates = sites.covariates[..., random.integers(len(sites), size=len(x))]
        further = tuple(random.uniform(at.min(), at.max(), len(x)) for at in sites.further)
        targets = Targets(x, np.clip(y, -pole, pole), covariates=covariates, further=further)
        if further:  # a search in several metrics costs more, and a third as many will do
            return WholeHoles.at(self.sites, targets.only(np.arange(0, len(x), 3)), -1.0)
        return Discs(targets, np.full(len(x), -1.0))

    def overshoot(self, system: System) -> float:
        """How far the system's map strays beyond the data."""
        sites, targets = replace(self.sites.without_covariates(), steps=()), self.around.targets
        targets = replace(targets, covariates=np.zeros((0, 0)))
        if sites.most > EXACT_UP_TO and system.rule.neighbors > EXACT_UP_TO:
            near = self.around.for_rule(sites, system.rule, is_system=True)
            probed = choice.among(system, sites, near, targets)
        else:
            try:
                probed = choice.solver_with_gaps(system, sites).estimate(targets, Request())
            except SingularSystem:
                return math.inf
        return beyond_data(probed.mean, sites.values)


def beyond_data(estimates: Floats, values: Floats) -> float:
    """The furthest that a row of estimates strays beyond its values, in ranges of those values."""
    low, high = (extreme(values, axis=1, keepdims=True) for extreme in (np.nanmin, np.nanmax))
    beyond = np.maximum(low - estimates, estimates - high)
    return float(np.nan_to_num(beyond / np.where(high > low, high - low, np.inf)).max())


class IllConditioned(XinterpError):
    """No nugget within the limit tames the map."""


def stabilised(
    variogram: Variogram,
    probe: Probe,
    system_of: Callable[[Variogram], System],
    most: float = math.inf,
) -> Variogram:
    """The variogram, with its nugget raised up to `most` if the map would swing wildly."""
    if separates(probe.given.known.barriers):  # the probe would take a fault for a wild swing
        return variogram

    def beyond(trial: Variogram) -> float:
        # A trend or a given mean may rightly leave the data's range, so the probe goes without.
        return probe.overshoot(replace(system_of(trial), degree=0, mean=None, block=False))

    smooth = all(part.is_smooth for part in covariance_of(variogram).structures if part.psill > 0)
    name = probe.given.name
    sill = float(variogram(diagonal(probe.given.positions()))) if smooth else 0.0
    if smooth and probe.given.further:  # layers have no semivariance along the ground
        sill = covariance_of(variogram).sill
    if variogram.nugget >= SAFE_NUGGET * sill or beyond(variogram) <= WILD:
        return variogram

    for nugget in sill * np.logspace(-8, 0, 17):
        raised = replace(variogram, nugget=float(nugget))
        if 1.5 * variogram.nugget < nugget <= most and beyond(raised) <= TAME:
            warn(
                "ill_conditioned",
                f"The variogram is ill-conditioned for {name}: the map would stray beyond "
                "the data by more than their whole range. Its nugget was raised from "
                f"{number(variogram.nugget)} to {number(raised.nugget)}. Give a nugget, or a "
                "rougher model such as the exponential, to choose for yourself.",
            )
            return raised
    raise IllConditioned(
        f"The variogram is ill-conditioned for {name}, and no small nugget mends it. "
        "Use a rougher model, such as the exponential or the spherical."
    )
