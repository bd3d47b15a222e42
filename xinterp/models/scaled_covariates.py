"""A model whose covariates cannot carry it far beyond what the samples have shown.

Each covariate goes through a rising table of straight pieces, and stops at the table's ends.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.models.core import core_of
from xinterp.models.distribution import Distribution
from xinterp.models.gaussian import Gaussian
from xinterp.models.model import Errors, Model, Posterior, Wrapper
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Exclusions
from xinterp.space.targets import Targets
from xinterp.thresholds import CONVINCING_LEAD, EXACT_UP_TO, SCORE_PIECES


class Knots(NamedTuple):
    given: Floats
    scaled: Floats


Tables = list[list[Knots]]  # for each column, or one for all if the covariates do not change


def _at_samples(sites: Sites) -> list[Floats]:
    """An array (term, site) for each column, or one for all."""
    if not sites.changes:
        return [sites.covariates]
    own = (sites.covariates[:, at, present] for at, present in enumerate(sites.present))
    return [each if each.size else np.zeros((len(each), 1)) for each in own]


def normal_scores(inner: Model, sites: Sites) -> Tables:
    """They suit transformed values, and end where the sampled range ends."""
    from scipy.special import ndtr, ndtri

    def table(values: Floats) -> Knots:
        last = -ndtri(0.5 / len(values))
        scores = np.linspace(-last, last, SCORE_PIECES + 1)
        shares = np.clip((ndtr(scores) * len(values) - 0.5) / max(len(values) - 1, 1), 0, 1)
        given, which = np.unique(np.quantile(values, shares), return_inverse=True)
        # Tied values, such as a radar's zeros, get the mean score of their share.
        weights = np.exp(-(scores**2) / 2)
        return Knots(given, np.bincount(which, weights * scores) / np.bincount(which, weights))

    return [[table(values) for values in terms] for terms in _at_samples(sites)]


def sampled(inner: Model, sites: Sites) -> Tables:
    """Their own units, and no further than the samples go."""
    return [[_between(at.min(), at.max()) for at in terms] for terms in _at_samples(sites)]


def limited(inner: Model, sites: Sites) -> Tables:
    """Their own units, in which a slope is followed beyond the samples as far as it is known.

    Each standard error by which a slope is more than convincing lets the map go one range of the
    values further. So temperature keeps falling up a hill, and a slope from luck goes nowhere.
    """
    from scipy.special import ndtr, stdtrit

    core, seen = core_of(inner), inner.seen_by_core(sites)
    margins = np.zeros((len(seen.values), len(seen.covariates)))
    for columns, found in (
        core.coefficients(seen, EXACT_UP_TO) if isinstance(core, Gaussian) else ()
    ):
        terms = slice(-len(seen.covariates), None)
        slopes, values = np.abs(found.estimates[:, terms]), seen.values[columns]
        # The variogram may be fitted without spikes, which still pull the slope.
        scales = np.maximum(seen.column_scales[columns], found.misfits)
        errors = np.sqrt(found.covariance.diagonal()[terms] * scales)
        ranges = np.nanmax(values, axis=1, keepdims=True) - np.nanmin(values, axis=1, keepdims=True)
        # Few samples leave the standard error itself in doubt, which Student's t allows for.
        freedom = seen.present[columns].sum(axis=1, keepdims=True) - found.estimates.shape[1]
        convincing = stdtrit(freedom, ndtr(CONVINCING_LEAD))
        with np.errstate(divide="ignore", invalid="ignore"):
            earned = np.fmax(slopes / errors - convincing, 0) * ranges / slopes
        margins[columns] = np.fmin(np.nan_to_num(earned), 1e12) * found.drift.scales[terms]
    return [
        [
            _between(values.min() - by, values.max() + by)
            for values, by in zip(terms, own, strict=True)
        ]
        for terms, own in zip(
            _at_samples(sites),
            margins if sites.changes else [np.median(margins, axis=0)],
            strict=True,
        )
    ]


def _between(low: float, high: float) -> Knots:
    return Knots(ends := np.array([low, high]), ends)


SCALES: dict[str, Callable[[Model, Sites], Tables]] = {
    "limited": limited,
    "sampled": sampled,
    "scores": normal_scores,
}


def _through(tables: list[Knots], covariates: Floats) -> Floats:
    def scaled(table: Knots, values: Floats) -> Floats:
        if np.array_equal(*table):  # far ends would cost an interpolation its digits
            return np.asarray(np.clip(values, table.given[0], table.given[-1]))
        return np.asarray(np.interp(values, *table))

    terms = [scaled(*each) for each in zip(tables, covariates, strict=False)]
    return np.reshape(terms, covariates.shape)


def _each_through(tables: Tables, covariates: Floats) -> Floats:
    if covariates.ndim < 3:
        return _through(tables[0], covariates)
    columns = zip(tables, covariates.swapaxes(0, 1), strict=True)
    return np.stack([_through(*each) for each in columns], axis=1)


@dataclass(frozen=True)
class ScaledCovariates(Wrapper):
    scale: str  # one of `SCALES`

    @property
    def joins_columns(self) -> bool:
        return True

    def _scaled(self, sites: Sites) -> tuple[Sites, Tables]:
        tables = SCALES[self.scale](self.inner, sites)
        return replace(sites, covariates=_each_through(tables, sites.covariates)), tables

    def inward(self, sites: Sites) -> Sites:
        """Limits leave the samples as they are, and are not known before the variogram is."""
        return self._scaled(sites)[0] if self.scale == "scores" else sites

    def fit(self, sites: Sites) -> Posterior:
        scaled, tables = self._scaled(sites)
        return _Posterior(self.inner.fit(scaled), tables)

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        """A sample is judged without the limits, so that a slope that rests on it alone loses."""
        if self.scale == "scores":
            sites, tables = self._scaled(sites)
            covariates = _each_through(tables, exclusions.targets.covariates)
            targets = replace(exclusions.targets, covariates=covariates)
            exclusions = replace(exclusions, targets=targets)
        return self.inner.held_out(sites, exclusions)


@dataclass(frozen=True)
class _Posterior:
    inner: Posterior
    tables: Tables

    def _scaled(self, targets: Targets, column: int) -> Targets:
        tables = self.tables[column % len(self.tables)]
        return replace(targets, covariates=_through(tables, targets.covariates))

    def predict(self, targets: Targets, request: Request) -> Distribution:
        """Covariates that change are asked for one column at a time."""
        first = 0 if isinstance(request.columns, slice) else int(request.columns[0])
        return self.inner.predict(self._scaled(targets, first), request)

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        return self.inner.realize(self._scaled(targets, column), column, errors)
