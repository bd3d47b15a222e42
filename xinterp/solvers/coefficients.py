"""The coefficients of a drift and their covariance, by generalised least squares."""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.samples.sites import Sites
from xinterp.solvers.dense import Factors
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.system import System


class Coefficients(NamedTuple):
    """Of the constant and the standardised terms of `drift`."""

    drift: Drift
    estimates: Floats  # (column, term)
    covariance: Floats  # (term, term), before any column's scale
    is_used: np.ndarray  # a term that repeats others is not, and has zeros
    misfits: Floats  # (column, 1): the scale of the covariance that the residuals would give


def coefficients_of(system: System, sites: Sites) -> Coefficients:
    """For sites without gaps, and few enough to factor."""
    drift = Drift.of(sites, system.degree)
    design = drift.design(sites)
    used, points = independent_terms(design), sites.positions(system.space)
    factors = Factors(system.model, points, design[used], system.noise(sites))
    to_terms = np.zeros((len(used), len(design)))
    to_terms[:, used] = factors.to_basis
    weights, trend = np.split(factors.duals(sites.values), [len(sites)], axis=1)
    centred = sites.values - sites.values.mean(axis=1, keepdims=True)
    misfits = (weights * centred).sum(axis=1, keepdims=True) / max(len(sites) - len(used), 1)
    is_used = np.asarray(to_terms.any(axis=0))
    return Coefficients(drift, trend @ to_terms, to_terms.T @ to_terms, is_used, misfits)
