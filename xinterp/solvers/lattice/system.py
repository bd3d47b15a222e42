"""The bodies of water together: each has its own field and mean, and all share one drift."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.covariance.lattice import without_excess
from xinterp.covariance.structures import Covariance, Structure
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.estimate import Estimate
from xinterp.solvers.lattice.body import Conditioned, Noisier, Prior, Smoothed
from xinterp.space.barriers import Barriers
from xinterp.space.lattice.bodies import Bodies, bodies_around
from xinterp.space.lattice.memory import fingerprint, remembered
from xinterp.space.space import diagonal
from xinterp.space.targets import Targets

_MOST_UPDATED, _MOST_KEPT = 150, 20_000_000  # samples in one update; numbers kept for all


class SharedDrift(NamedTuple):
    """The drift of one pattern, besides the bodies' means."""

    drift: Drift
    used: list[int]  # those that follow neither from the means nor from each other
    covariance: Floats  # of their coefficients

    def at(self, targets: Targets) -> Floats:
        """An array (target, term)."""
        if not self.used:
            return np.zeros((len(targets), 0))
        return self.drift.at(targets.x, targets.y, targets.covariates)[self.used].T


class BodyFit(NamedTuple):
    """One body under one pattern. Its terms are a 1 and then the drift's, less their mean there."""

    field: Conditioned | Noisier
    centre: Floats  # that mean, by generalised least squares
    covariance: Floats  # of the coefficients. The first has none if the mean is known
    coefficients: Floats  # (term, column)
    terms: Smoothed
    residuals: Smoothed

    def design(self, terms: Floats) -> Floats:
        return np.column_stack([np.ones(len(terms)), terms - self.centre])


class Pattern(NamedTuple):
    """Columns that have the same gaps, covariates and errors."""

    columns: Integers
    present: Booleans
    terms: SharedDrift
    at_sites: Floats  # (site, term)
    errors: Floats  # of measurement, in units of the partial sill
    fits: dict[int, BodyFit]  # for each body that has samples


@dataclass(frozen=True, eq=False)
class LatticeSystem:
    sites: Sites
    structure: Structure
    nugget: float  # over the partial sill
    degree: int
    mean: float | None
    exact: bool
    barriers: Barriers
    bodies: Bodies
    members: dict[int, Integers]  # the sites in each body that has any
    points: Floats

    @classmethod
    def of(
        cls, covariance: Covariance, sites: Sites, degree: int, mean: float | None, exact: bool
    ) -> "LatticeSystem":
        structure, barriers = covariance.structures[0], sites.known.barriers
        assert barriers is not None
        if not structure.psill:  # any faint field leaves each body its mean
            length = diagonal(sites.positions()) or 1.0
            structure = Structure("matern", 1e-9 * covariance.nugget or 1.0, length, 1)
        bodies = bodies_around(barriers, sites.x, sites.y)
        found, points = bodies.locate(sites.x, sites.y)
        members = {at: np.flatnonzero(found == at) for at in np.unique(found[found >= 0]).tolist()}
        nugget = covariance.nugget / structure.psill
        return cls(sites, structure, nugget, degree, mean, exact, barriers, bodies, members, points)

    @functools.cached_property
    def priors(self) -> dict[int, Prior]:
        priors, structure = {}, replace(self.structure, psill=1.0)
        for body, own in self.members.items():
            points = self.points[:, own]
            make = functools.partial(Prior.of, self.bodies, body, points, structure)
            key = self.bodies, fingerprint(points), structure
            priors[body] = remembered(self.barriers, ("prior", body), key, make)
        return priors

    def conditioned(self, body: int, noise: Floats) -> Conditioned:
        prior = self.priors[body]
        make = functools.partial(Conditioned, prior, noise)
        return remembered(self.barriers, ("conditioned", body), (prior, fingerprint(noise)), make)

    def patterns(self) -> Iterator[Pattern]:
        sites = self.sites
        is_changed = ~sites.present.min(axis=0)
        if sites.errors is not None:
            is_changed |= (sites.errors > 0).any(axis=0)
        for columns, present in sites.patterns():
            if not present.any():
                continue
            errors = sites.errors_of(columns)
            errors = np.zeros(len(present)) if errors is None else np.nan_to_num(errors[0])
            errors = errors / self.structure.psill
            fields = {
                body: self._field(body, np.where(present, errors, np.inf)[own], is_changed[own])
                for body, own in self.members.items()
                if present[own].any()
            }
            yield self._with_drift(columns, present, errors, fields)

    def _field(self, body: int, added: Floats, is_changed: Booleans) -> Conditioned | Noisier:
        """With `added` noise, of samples that some column has with an error, or lacks.

        The steps of a series share one factorisation, and so do the rounds that settle bounds.
        """
        is_repeated = self.sites.bounds is not None or self._pattern_count > 1
        is_dear = is_changed.sum() * len(self.priors[body].presence) > _MOST_KEPT
        if is_dear or not is_repeated or not 0 < np.count_nonzero(added) <= _MOST_UPDATED:
            return self.conditioned(body, self.nugget + added)
        whole = self.conditioned(body, np.full(len(added), self.nugget))
        key, changed = (whole, fingerprint(is_changed)), np.flatnonzero(is_changed)
        influence = remembered(self.barriers, ("each", body), key, lambda: whole.of_each(changed))
        return Noisier(whole, added, Smoothed(*(at[:, added[changed] > 0] for at in influence)))

    @functools.cached_property
    def _pattern_count(self) -> int:
        return sum(1 for _ in self.sites.patterns())

    def _with_drift(
        self,
        columns: Integers,
        present: Booleans,
        errors: Floats,
        fields: dict[int, Conditioned | Noisier],
    ) -> Pattern:
        """By generalised least squares, with each body's mean taken out first."""
        terms, at_sites = self._terms(columns, present, list(fields))
        count, fits = len(terms.used), {}
        products = np.zeros((count, count + len(columns)))
        for body, field in fields.items():
            own, has = self.members[body], present[self.members[body]]
            given = np.hstack([at_sites[own], self.sites.values[np.ix_(columns, own)].T])
            # Any first guess at the means would do. This one keeps a constant exact.
            centres = given[has].min(axis=0) / 2 + given[has].max(axis=0) / 2
            centres = centres if self.mean is None else np.full(len(centres), self.mean)
            given = np.column_stack([has, np.where(has[:, None], given - centres, 0.0)])
            nodal, duals = field.smooth(given)
            doubt = 1 / (has @ duals[:, 0]) if self.mean is None else 0.0
            shifts = doubt * duals[:, 0] @ given[:, 1:]
            for array in nodal, duals, given:
                array[:, 1:] -= array[:, :1] * shifts
            products += given[:, 1 : count + 1].T @ duals[:, 1:]
            fits[body] = doubt, centres + shifts, nodal, duals
        covariance = np.linalg.inv((products[:, :count] + products[:, :count].T) / 2)
        slopes, found = covariance @ products[:, count:], {}
        for body, (doubt, centres, *smoothed) in fits.items():
            own_covariance = np.pad(covariance, (1, 0))
            own_covariance[0, 0] = doubt
            found[body] = BodyFit(
                fields[body],
                centres[:count],
                own_covariance,
                np.vstack([centres[count:], slopes]),
                Smoothed(*(each[:, : count + 1] for each in smoothed)),
                Smoothed(*(at[:, count + 1 :] - at[:, 1 : count + 1] @ slopes for at in smoothed)),
            )
        terms = terms._replace(covariance=np.asarray(covariance, np.float64))
        return Pattern(columns, present, terms, at_sites, errors, found)

    def _terms(
        self, columns: Integers, present: Booleans, bodies: list[int]
    ) -> tuple[SharedDrift, Floats]:
        step = self.sites.only(columns)
        drift = Drift.of(step.where(present), self.degree)
        if self.mean is not None or not len(drift):
            return SharedDrift(drift, [], np.zeros((0, 0))), np.zeros((len(step), 0))
        design = np.nan_to_num(drift.at(step.x, step.y, step.covariates))
        parts = (design[:, own[present[own]]] for own in map(self.members.__getitem__, bodies))
        used = independent_terms(np.hstack([at - at.mean(axis=1, keepdims=True) for at in parts]))
        return SharedDrift(drift, used, np.zeros((0, 0))), design[used].T

    def leave_one_out(self, pattern: Pattern) -> Estimate:
        """NaN where there is no sample, and for one that a mean or the drift cannot do without."""
        values = self.sites.values[pattern.columns]
        mean = np.full(values.shape, np.nan)
        variance, multiplier = np.full((2, 1, values.shape[1]), np.nan)
        for body, fit in pattern.fits.items():
            own, simple = self.members[body], fit.field.spreads[1]
            spread = fit.terms.duals @ fit.covariance
            precision = simple - (spread * fit.terms.duals).sum(axis=1)
            is_spare = pattern.present[own] & (precision > 1e-6 * simple)
            if self.mean is None and pattern.present[own].sum() == 1:
                continue
            precision[~is_spare] = np.nan
            mean[:, own] = values[:, own] - fit.residuals.duals.T / precision
            variance[0, own] = 1 / precision - pattern.errors[own] - _excess(fit.field)
            multiplier[0, own] = (spread * fit.design(pattern.at_sites[own])).sum(1) / precision
        return Estimate(mean, variance * self.structure.psill, multiplier * self.structure.psill)


def _excess(field: Conditioned | Noisier) -> Floats:
    """What the lattice adds to each sample's variance when it is left out, and a map takes off."""
    with np.errstate(divide="ignore", invalid="ignore"):  # in gaps
        own = np.fmax(1 / field.spreads[1] - 1 / field.weights, 0)
        return own - without_excess(own, field.prior.firmness, field.prior.shape)
