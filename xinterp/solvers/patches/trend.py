"""The mean and the drift, which all patches share.

A patch's few samples would fix them poorly, and differently from the next patch's. So they come
from an exact solve over a thousand or so samples, and the patches krige what is left. Where a
target's weights fall short of its drift, the uncertainty of that solve adds to its variance.
"""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.covariance import point_variance
from xinterp.solvers.dense import Factors, squared_diagonal_of
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.patches.layout import PatchLayout

_SPREAD_OUT, _RUNS, _RUN = 600, 12, 24
_WEIGHTY, _WEIGHTY_A_TERM, _MOST_WEIGHTY = 100, 40, 2000


@dataclass(frozen=True)
class Trend:
    """In the notation of `dense`."""

    drift: Drift
    terms: list[int]  # those of the design that are independent
    offsets: Floats  # (column, 1)
    coefficients: Floats  # (column, term)
    covariance: Floats  # of those
    samples: Integers  # that it was solved from
    # Without one of those samples, the coefficients fall by its pull times its miss.
    pulls: Floats  # (term, sample)
    misses: Floats  # (column, sample), in standard deviations

    @classmethod
    def of(
        cls, layout: PatchLayout, drift: Drift, design: Floats, values: Floats, offsets: Floats
    ) -> "Trend":
        placed, terms = layout.placed, independent_terms(design)
        some = _telling_samples(layout, design[terms])
        points, design = placed.points[:, some], design[:, some][terms]
        model = placed.frame.system.model
        factors = Factors(model, points, design, placed.noise[some])
        duals, in_basis = np.split(factors.duals(values[:, some] - offsets), [len(some)], axis=1)
        covariance = factors.to_basis.T @ factors.to_basis
        if terms:  # a model without a sill has a constant in place of one, which the extent sets
            own = point_variance(model, squared_diagonal_of(points))
            covariance[0, 0] += own - point_variance(model, placed.frame.squared_diagonal)
        full = np.einsum("ij,ij->j", factors.whitener, factors.whitener)
        precision = full - np.einsum("ij,ij->i", factors.spread, factors.spread)
        precision[precision <= 1e-9 * full] = np.nan  # the drift cannot do without this sample
        pulls = (factors.spread @ factors.to_basis).T * precision**-0.5
        coefficients, misses = in_basis @ factors.to_basis, duals * precision**-0.5
        return cls(drift, terms, offsets, coefficients, covariance, some, pulls, misses)

    def rows(self, design: Floats, values: Floats) -> Floats:
        """What the patches krige: the drift's terms, and then what it leaves of each column."""
        design = design[self.terms]
        return np.vstack([design, values - self.offsets - self.coefficients @ design])


def _telling_samples(layout: PatchLayout, design: Floats) -> Integers:
    """Spread ones fix the mean, close ones a rough covariate, and unusual ones a rare class."""
    count, random = design.shape[1], np.random.default_rng(0)
    starts = random.integers(max(count - _RUN, 1), size=(_RUNS, 1))
    close = layout.scaled.tree.cloud.order[(starts + np.arange(_RUN)).clip(max=count - 1)]
    chosen = [layout.coarse_to_fine()[:_SPREAD_OUT], close.ravel()]
    if len(design) > 1:
        leverages = (np.linalg.qr(design.T)[0] ** 2).sum(axis=1)
        wanted = min(_WEIGHTY + _WEIGHTY_A_TERM * len(design), _MOST_WEIGHTY)
        chosen.append(np.argsort(random.random(count) / leverages)[:wanted])
    return np.unique(np.concatenate(chosen))
