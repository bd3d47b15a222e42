"""Catching a model that is too smooth for its samples, before any map is made from it.

Such a system may factor without complaint and still swing far outside the data between close
samples. So the test is the map itself, on a probe grid.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xinterp.display import number
from xinterp.errors import XinterpError, warn
from xinterp.geometry.crs import full_turn
from xinterp.geometry.metric import diagonal
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Floats
from xinterp.samples.sites import Sites
from xinterp.solvers import choice
from xinterp.solvers.dense import SingularSystem
from xinterp.solvers.estimate import Request
from xinterp.solvers.system import System
from xinterp.variogram.model import Variogram

# How far a map may stray beyond the data, in ranges of the data: as given, and once mended.
WILD, TAME = 1.0, 0.5
_SAFE_NUGGET = 0.01  # of the sill
_PROBE_SIDE, _PROBE_MARGIN, _PROBE_STEPS = 32, 0.25, 64


def probe(sites: Sites, margin: float) -> Targets:
    """A grid over the samples and a margin, and as many points again where the samples are."""
    across = np.linspace(-margin, 1 + margin, _PROBE_SIDE)
    x, y = np.meshgrid(*(along.min() + np.ptp(along) * across for along in (sites.x, sites.y)))
    random = np.random.default_rng(0)
    near = random.integers(len(sites), size=min(4 * len(sites), x.size))
    jitter = random.normal(size=(2, len(near))) / math.sqrt(len(sites))
    x = np.append(x, sites.x[near] + jitter[0] * np.ptp(sites.x))
    y = np.append(y, sites.y[near] + jitter[1] * np.ptp(sites.y))
    pole = (full_turn(sites.crs) or math.inf) / 4
    return Targets(x, np.clip(y, -pole, pole))


def overshoot(system: System, sites: Sites, margin: float = _PROBE_MARGIN) -> float:
    """How far the system's probe strays beyond the data."""
    with_values = np.flatnonzero(sites.present.any(axis=1))
    sites = sites.columns(with_values[:: -(-len(with_values) // _PROBE_STEPS)])
    sites = replace(sites, covariates=sites.covariates[:0], steps=())
    try:
        probed = choice.solver_with_gaps(system, sites).estimate(probe(sites, margin), Request())
    except SingularSystem:
        return math.inf
    return beyond_data(probed.mean, sites.values)


def beyond_data(estimates: Floats, values: Floats) -> float:
    """The furthest that a row of estimates strays beyond its values, in ranges of those values."""
    low, high = (extreme(values, axis=1, keepdims=True) for extreme in (np.nanmin, np.nanmax))
    beyond = np.maximum(low - estimates, estimates - high)
    return float(np.nan_to_num(beyond / np.where(high > low, high - low, np.inf)).max())


def stabilised(
    variogram: Variogram, sites: Sites, system_of: Callable[[Variogram], System]
) -> Variogram:
    """The variogram, with its nugget raised if the map would otherwise swing wildly."""

    def strays(trial: Variogram) -> float:
        # A trend or a given mean may rightly leave the data's range, so the probe goes without.
        return overshoot(replace(system_of(trial), degree=0, mean=None, block=False), sites)

    smooth = all(
        part.model == "gaussian" or (part.model == "matern" and (part.shape or 0) > 1)
        for part in variogram.structures
        if part.psill > 0
    )
    sill = float(variogram(diagonal(sites.positions()))) if smooth else 0.0
    if variogram.nugget >= _SAFE_NUGGET * sill or strays(variogram) <= WILD:
        return variogram

    for share in np.logspace(-8, 0, 17):
        raised = replace(variogram, nugget=float(share * sill))
        if raised.nugget > 1.5 * variogram.nugget and strays(raised) <= TAME:
            warn(
                f"The variogram is ill-conditioned for {sites.name}: the map would stray beyond "
                "the data by more than their whole range. Its nugget was raised from "
                f"{number(variogram.nugget)} to {number(raised.nugget)}. Give a nugget, or a "
                "rougher model such as the exponential, to choose for yourself."
            )
            return raised
    raise XinterpError(
        f"The variogram is ill-conditioned for {sites.name}, and no nugget mends it. "
        "Use a rougher model, such as the exponential or the spherical."
    )


def warn_of_overshoot(system: System, sites: Sites) -> None:
    """For a radial basis function, whose parameters are never changed for the user."""
    strays = overshoot(system, sites, margin=0.0)
    if math.isfinite(strays) and strays > WILD:
        warn(
            f"The surface strays {strays:.3g} times the data's range beyond the data, as it does "
            "in empty corners and where close samples disagree. Mask it, or add `smoothing`."
        )
