"""A model of values of which some are known only to lie beyond a limit."""

import hashlib
import pickle
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats, Integers
from xinterp.models.bounds.propagation import MadeUp, entered, propagate
from xinterp.models.core import core_of
from xinterp.models.distribution import Distribution
from xinterp.models.gaussian import Gaussian
from xinterp.models.model import Errors, Posterior, Wrapper
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Exclusions
from xinterp.space.neighbours import nearest
from xinterp.space.space import Space
from xinterp.space.targets import Targets

_MOST_REMEMBERED = 1_000_000  # bounded values, at 24 bytes each
_remembered: dict[bytes, MadeUp] = {}
_lock = threading.Lock()


def has_bounds(sites: Sites) -> bool:
    return sites.bounds is not None and bool((sites.present & (sites.bounds != 0)).any())


def bounded_columns(sites: Sites) -> Iterator[tuple[int, Sites]]:
    """Each column that has a bound, by itself and without its gaps."""
    if sites.bounds is not None:
        for column in np.flatnonzero((sites.present & (sites.bounds != 0)).any(axis=1)).tolist():
            yield column, replace(sites.columns([column]), steps=())


def with_made_up(sites: Sites, made_up: dict[int, MadeUp]) -> Sites:
    """With these values in place of each column's limits. `bounds` still marks them."""
    values = sites.values.copy()
    errors = np.zeros(values.shape) + (0.0 if sites.errors is None else sites.errors)
    for column, own in made_up.items():
        one, present = entered(sites.columns([column]), *own[:2]), sites.present[column]
        assert one.errors is not None
        values[column, present], errors[column, present] = one.values[0], one.errors[0]
    return replace(sites, values=values, errors=errors)


def _propagated(core: Gaussian, sites: Sites) -> MadeUp:
    """A map, its checks, its scores and its realizations all need the same, so it is kept."""
    if sites.known.secondary:
        return propagate(core, sites)
    numbers = sites.positions(), sites.values, sites.covariates, sites.errors, sites.bounds
    ground = sites.axes, sites.known.barriers and sites.known.barriers.digest
    key = hashlib.sha256(pickle.dumps((core, sites.column_scales, ground, numbers))).digest()
    if (found := _remembered.get(key)) is None:
        found = propagate(core, sites)
        with _lock:
            _remembered[key] = found
            while sum(len(each.values) + 500 for each in _remembered.values()) > _MOST_REMEMBERED:
                del _remembered[next(iter(_remembered))]
    return found


@dataclass(frozen=True)
class Bounded(Wrapper):
    """It lies directly on the core, and does nothing to samples that are all measured."""

    @property
    def _core(self) -> Gaussian:
        core = core_of(self.inner)
        assert isinstance(core, Gaussian)
        return core

    def __post_init__(self) -> None:
        if not self.inner.is_normal:
            raise XinterpError("A value that is only a bound needs a normal distribution.")

    def inward(self, sites: Sites) -> Sites:
        """Before the fit there is no covariance, and the limits stay as they are."""
        if not has_bounds(sites) or self._core.covariance.is_flat:
            return sites
        # A step that was constant when its scale was fitted has no spread to hide a value in.
        columns = (each for each in bounded_columns(sites) if each[1].column_scales.all())
        return with_made_up(sites, {at: _propagated(self._core, own) for at, own in columns})

    def fit(self, sites: Sites) -> Posterior:
        inner, core = self.inner.fit(self.inward(sites)), self._core
        if not has_bounds(sites) or core.noise or core.block:
            return inner
        return _Posterior(inner, _Limits.of(sites))

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        return self.inner.held_out(self.inward(sites), exclusions)


@dataclass(frozen=True)
class _Limits:
    """What is certain of a target that lies on a bounded sample."""

    space: Space
    positions: Floats
    northings: Floats  # sorted, to pass over most targets at a glance
    limits: Floats  # (lowest and highest, column, site)

    @classmethod
    def of(cls, sites: Sites) -> "_Limits":
        assert sites.bounds is not None
        sides = sites.bounds * (sites.present & (sites.errors is None or sites.errors == 0))
        limits = np.where([sides > 0, sides < 0], sites.values, [[[-np.inf]], [[np.inf]]])
        kept = sides.any(axis=0)
        positions = sites.positions()[:, kept]
        return cls(sites.space, positions, np.sort(sites.y[kept]), limits[..., kept])

    def at(self, targets: Targets, columns: Integers | slice) -> Floats | None:
        """An array (lowest and highest, column, target), or None if nothing is certain."""
        if not len(self.northings):
            return None
        place = self.northings.searchsorted(targets.y).clip(max=len(self.northings) - 1)
        if not len(some := np.flatnonzero(self.northings[place] == targets.y)):
            return None
        distances, sites = nearest(self.positions, targets.only(some).positions(self.space))
        if not (is_on := distances <= 1e-14 * np.abs(self.positions).max()).any():
            return None
        own = self.limits[:, columns]
        limits = np.empty((*own.shape[:2], len(targets)))
        limits[0], limits[1] = -np.inf, np.inf
        limits[..., some[is_on]] = own[..., sites[is_on]]
        return limits


@dataclass(frozen=True)
class _Posterior:
    """A normal distribution has a tail past any limit. On the sample itself, that is cut off."""

    inner: Posterior
    limits: _Limits

    def predict(self, targets: Targets, request: Request) -> Distribution:
        found = self.inner.predict(targets, request)
        if (limits := self.limits.at(targets, request.columns)) is None:
            return found
        return found.with_normal(replace(found.normal, limits=limits))

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        drawn = self.inner.realize(targets, column, errors)
        if (limits := self.limits.at(targets, np.array([column]))) is None:
            return drawn
        # Strictly within, so that a value above a limit does not come back as the limit.
        return np.asarray(np.clip(drawn, np.nextafter(limits[0], np.inf), limits[1]))
