"""The restricted likelihood of a variogram, given the samples themselves."""

import copy
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xinterp.covariance.advice import NO_STRUCTURE, RUNAWAY_RANGE
from xinterp.covariance.kernel_form import flat_space, pack_variogram
from xinterp.covariance.model import Variogram, scaled_variogram
from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.likelihood.pairs import PairCovariance, Pairs, of_packed
from xinterp.likelihood.parameters import Family
from xinterp.likelihood.terms import NearestTerms, Slopes, Terms, terms_of
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.space.space import Space, diagonal
from xinterp.threads import one_blas_thread
from xinterp.thresholds import PLANE_SHARE, RUNAWAY_RANGE_FROM, STRUCTURE_PRICE

FEWEST_SAMPLES = 4
FEWEST_DEPARTURES = 2  # from a background: their mean is known, so they only need an extent
_SILL_STEPS, _LEAST_SILL = 30, 20  # the last on the log scale, below the values' variance
_POOLED_STEPS, _POOLED_COST = 16, 2.0


class Evaluation(NamedTuple):
    deviance: float  # minus twice the log likelihood, but for a constant
    scales: Floats  # the factor that best scales the covariance to each step
    errors: Floats  # of every term of every step, standardised
    slopes: Slopes | None  # by the covariance's parameters, with the scales following


class _Part(NamedTuple):
    """Steps with the same gaps. `columns` holds a basis of the drift, then the steps."""

    steps: Integers
    present: Booleans
    terms: Terms
    columns: Floats
    drift_terms: int
    errors: Floats | None = None  # the variances of measurement, of a single step

    @property
    def freedom(self) -> float:
        return float(self.terms.weights.sum()) - self.drift_terms


def residuals(values: Floats, drift: Floats, mean: float | None = None) -> tuple[Floats, Floats]:
    """An orthonormal basis of the drift, and what it leaves of each row: 0 if only rounding."""
    vectors, sizes, _ = np.linalg.svd(drift[: None if mean is None else 0].T, full_matrices=False)
    basis = vectors[:, sizes > 1e-7 * sizes.max(initial=0)].T
    centred = values - (values[:, :1] if mean is None else mean)
    left = centred - (centred @ basis.T) @ basis
    return basis, left * (np.abs(left).max(axis=1) > 1e-12 * np.abs(values).max(axis=1))[:, None]


class Likelihood:
    """How well variograms explain what the drift leaves of the values.

    The sill has a closed form, so a variogram counts by its shape alone. Each step of a series has
    a sill of its own, and a bounded number of steps stand for all.
    """

    # Where values are made up to stand for bounds: what leads from each one's density to the
    # bound's chance, as (column, site).
    log_factors: Floats | None = None

    def __init__(
        self, sites: Sites, drift: Floats | None = None, mean: float | None = None
    ) -> None:
        self.sites, self.mean, flat = sites, mean, flat_space(sites)
        self.may_stretch, self.positions = flat is not None, sites.positions(flat)
        self.drift = np.ones((1, len(sites))) if drift is None else drift
        self.fewest = FEWEST_SAMPLES + len(self.drift) - 1
        if sites.background is not None and mean is not None:
            self.fewest = FEWEST_DEPARTURES
        if sites.most < self.fewest:
            raise XinterpError(
                f"Too few samples of {sites.name} ({sites.most}) to fit a variogram: it takes "
                f"{self.fewest}. Give a Variogram, or use IDW."
            )
        self.extent = diagonal(self.positions)
        self._last_sills: dict[int, float] = {}
        self._deviances: dict[Variogram, float] = {}
        self.parts = self._pooled_parts()

    @property
    def weights(self) -> Floats:
        """Of every term of every step."""
        return np.concatenate([np.tile(p.terms.weights, len(p.steps)) for p in self.parts])

    @functools.cached_property
    def abridged(self) -> "Likelihood":
        """Much the same function from fewer terms, for a search that needs it often."""
        short = copy.copy(self)
        short._deviances = {}
        short.parts = [p._replace(terms=self._abridged_terms(p)) for p in self.parts]
        return short

    def _abridged_terms(self, part: _Part) -> Terms:
        """Those with large errors are kept, whether under a rough model or a smooth one."""
        if not isinstance(part.terms, NearestTerms):
            return part.terms
        squares, steps = [], part.columns[part.drift_terms :]
        for shape in 0.5, 1.5:
            family = Family((("matern", shape),), self.extent, self.sites.most, has_prior=False)
            trial = family.covariance(np.array([[-20.0, -1.0, 0.0, 0.0]]))
            if (errors := part.terms.errors(shape, trial, steps)) is not None:
                squares.append((errors**2).sum(axis=0))
        return part.terms.abridged(squares)

    def _terms(self, present: Booleans) -> Terms:
        return terms_of(self.positions[:, present])

    def _roughened(self, left: Floats) -> Floats:
        return left

    def _of(self, variogram: Variogram) -> PairCovariance:
        return of_packed(pack_variogram(variogram, Space()), self.extent)

    def flat(self, nugget: float = 0.0) -> Variogram:
        """The variogram of values without any structure."""
        return Variogram("exponential", psill=0, range=1, nugget=nugget)

    def _pooled_parts(self) -> list[_Part]:
        counts = self.sites.present.sum(axis=1)
        shuffled = np.random.default_rng(0).permutation(len(counts))
        waiting = shuffled[np.argsort(counts[shuffled] < self.sites.most / 2, kind="stable")]
        parts: list[_Part] = []
        for start in range(0, len(waiting), _POOLED_STEPS):
            batch = waiting[start : start + _POOLED_STEPS]
            for some, present in self.sites.only(batch).patterns():
                parts += self._part(batch[some], present)
                steps, cost = np.sum([(0, 0), *((len(p.steps), p.terms.cost) for p in parts)], 0)
                if steps >= _POOLED_STEPS or cost >= _POOLED_COST:
                    return parts
        return parts

    def _drift(self, steps: Integers) -> Floats:
        """Covariates that change give each step its own."""
        return self.drift[:, steps[0]] if self.drift.ndim == 3 else self.drift

    def _part(self, steps: Integers, present: Booleans) -> list[_Part]:
        """None, if the drift leaves nothing to explain."""
        if not present.any():
            return []
        errors = self.sites.errors_of(steps)
        if errors is not None and len(steps) > 1:  # each step's sill weighs against them anew
            return [part for step in steps for part in self._part(step[None], present)]
        values = self.sites.values[steps][:, present]
        basis, left = residuals(values, self._drift(steps)[:, present], self.mean)
        if not (varies := left.any(axis=1)).any():
            return []
        terms, columns = self._terms(present), np.vstack([basis, self._roughened(left[varies])])
        own = None if errors is None else errors[0, present]
        return [_Part(steps[varies], present, terms, columns, len(basis), own)]

    def evaluate(
        self, model: Variogram | PairCovariance, parts: list[_Part] | None = None
    ) -> Evaluation | None:
        """With slopes, if the model gives any. None if it makes a system singular."""
        if isinstance(model, Variogram):
            model = self._of(model)
        pieces = []
        for part in parts or self.parts:
            solve = _of_free_sill if part.errors is None else self._of_sill_beside_errors
            if (found := solve(model, part)) is None:
                return None
            pieces.append(found)
        deviances, scales, errors, slopes = zip(*pieces, strict=True)
        total = (
            Slopes(*(np.sum(each, 0) for each in zip(*slopes, strict=True))) if slopes[0] else None
        )
        return Evaluation(sum(deviances), np.concatenate(scales), np.concatenate(errors), total)

    def _of_sill_beside_errors(self, model: PairCovariance, part: _Part) -> Evaluation | None:
        """Errors do not grow with the sill, so it has no closed form. Newton's method finds it."""
        step, typical = int(part.steps[0]), math.log(np.mean(part.columns[-1] ** 2))
        log = self._last_sills.get(step, typical)  # a search asks for much the same models
        move = last_slope = 0.0
        for _ in range(_SILL_STEPS):
            if (found := _of_given_sill(model, part, math.exp(log))) is None:
                return None
            assert found.slopes is not None
            slope = float(found.slopes.slope[0])
            bend = (slope - last_slope) / move if move else found.slopes.curvature[0, 0]
            move = max(-slope / max(bend, abs(slope) / 1.5, 1e-9), typical - _LEAST_SILL - log)
            if abs(move) < 1e-3 or abs(slope) < 1e-4:
                break
            log, last_slope = log + move, slope
        self._last_sills[step] = max(log, typical - 5)  # far below, the deviance is too flat
        assert found is not None and found.slopes is not None
        return found._replace(slopes=_with_sill_following(found.slopes))

    @one_blas_thread()
    def deviance(self, variogram: Variogram) -> float:
        if variogram not in self._deviances:
            found = self.evaluate(variogram)
            self._deviances[variogram] = found.deviance if found else math.inf
        return self._deviances[variogram]

    def log_jacobian(self, transform: str | None) -> float:
        """`log_jacobian_of` for the logarithm, the square root or no transform."""
        values, slopes = self.sites.values, np.zeros(self.sites.values.shape)
        if transform in ("log", "sqrt"):
            with np.errstate(divide="ignore", invalid="ignore"):
                slopes = -values if transform == "log" else -np.log(2 * values)
        if self.log_factors is not None:  # a bound has no density, so no slope bears on it
            slopes = np.where(self.sites.bounds == 0, slopes, self.log_factors)
        return self.log_jacobian_of(slopes)

    def log_jacobian_of(self, log_slopes: Floats) -> float:
        """What makes the likelihood of transformed values one of the data themselves.

        `log_slopes` are the transform's at each of `sites.values`. Where one is infinite, as the
        root's is at 0, the other samples speak for that one.
        """
        total = 0.0
        for part in self.parts:
            own = log_slopes[part.steps][:, part.present][:, part.terms.samples]
            weights = part.terms.weights * np.isfinite(own)
            sums = (weights * np.where(weights > 0, own, 0.0)).sum(axis=1)
            total += part.freedom * float((sums / np.maximum(weights.sum(axis=1), 1e-300)).sum())
        return total

    @one_blas_thread()
    def scaled(self, variogram: Variogram, same: PairCovariance | None = None) -> Variogram:
        """The variogram with its likeliest sill. `same` is a faster form of it."""
        found = self.evaluate(same or variogram)
        scaled = scaled_variogram(variogram, float(found.scales.mean()) if found else 1.0)
        self._deviances[scaled] = found.deviance if found else math.inf  # the shape is the same
        return scaled

    @one_blas_thread()
    def step_scales(self, variogram: Variogram) -> list[float]:
        """What scales the variogram to each step: 0 if it is constant, 1 if it says too little."""
        scales = np.ones(len(self.sites.values))
        for steps, present in self.sites.patterns():
            if present.sum() >= self.fewest:
                scales[steps] = 0.0
                for part in self._part(steps, present):
                    found = self.evaluate(variogram, [part])
                    scales[part.steps] = found.scales if found else 1.0
        return list(scales.tolist())

    def overconfidence(self, errors: Floats) -> float:
        """The factor by which heavy tails inflate differences in deviance: 1 for normal data.

        It is `(kurtosis - 1) / 2`, of the standardised errors.
        """
        weights = self.weights
        if (bounds := self.sites.bounds) is not None:  # made-up values have all but no errors
            own = (bounds[p.steps][:, p.present][:, p.terms.samples].ravel() for p in self.parts)
            if not (weights := weights * (np.concatenate(list(own)) == 0)).any():
                return 1.0
        second, fourth = (np.average(errors**p, weights=weights) for p in (2, 4))
        return max(1.0, float(fourth / second**2 - 1) / 2)

    def advise(self, variogram: Variogram) -> None:
        """Warn if the fit is no better than noise, or is really a trend."""
        if not self.parts:
            return
        noise = self.flat(nugget=1.0)
        price = STRUCTURE_PRICE * (2 if variogram.ratio < 1 else 1)
        if self.deviance(noise) - self.deviance(variogram) < price:
            # A drift or a background may be all the structure that there is.
            if len(self.drift) == 1 and self.sites.background is None:
                warn("no_structure", NO_STRUCTURE)
        elif (
            variogram.effective_range > RUNAWAY_RANGE_FROM * self.extent
            and self._share_of_a_plane() > PLANE_SHARE
        ):
            warn("runaway_range", RUNAWAY_RANGE)

    def _share_of_a_plane(self) -> float:
        steps, present = self.parts[0][:2]
        some = np.flatnonzero(present)[self.parts[0].terms.samples]
        values, drift = self.sites.values[steps[:1]][:, some], self._drift(steps)[:, some]
        left = residuals(values, drift, self.mean)[1][0]
        centred = (self.positions[:, some] - self.positions[:, some].mean(axis=1)[:, None]).T
        explained = centred @ np.linalg.lstsq(centred, left, rcond=None)[0]
        return float(explained @ explained / (left @ left or 1.0))


class _Detrended(NamedTuple):
    determinant: float  # its log, with that of the drift's information
    errors: Floats  # (step, term), less their likeliest drift
    slopes: Callable[[Floats], Slopes] | None  # of the deviance, given each step's scale


def _detrended(model: PairCovariance, part: _Part) -> _Detrended | None:
    from scipy.linalg import lapack

    if (found := part.terms.whiten(model, part.columns)) is None:
        return None
    weights, count = part.terms.weights, part.drift_terms
    determinant = 2 * float(weights @ found.log_deviations)
    # As combinations of the columns: a basis of the drift that is orthonormal once whitened, and
    # what it leaves of each step.
    drift, steps = np.split(np.eye(len(part.columns)), [count])
    if count:
        products = found.errors[:count] * weights @ found.errors.T
        factor, failed = lapack.dpotrf(products[:, :count], lower=1)
        if failed:
            return None
        inverse = lapack.dtrtri(factor, lower=1)[0]
        drift = inverse @ drift
        steps = steps - (inverse @ products[:, count:]).T @ drift
        determinant += 2 * float(np.log(factor.diagonal()).sum())

    def slopes(scales: Floats) -> Slopes:
        # The slope of the drift's determinant is that of the basis's squares, once for each step.
        return found.slopes(drift * math.sqrt(len(steps)), steps / np.sqrt(scales)[:, None])

    return _Detrended(determinant, steps @ found.errors, slopes if found.has_slopes else None)


def _of_free_sill(model: PairCovariance, part: _Part) -> Evaluation | None:
    if (found := _detrended(model, part)) is None:
        return None
    scales = found.errors**2 @ part.terms.weights / part.freedom
    deviance = len(scales) * found.determinant + part.freedom * float(np.log(scales).sum())
    slopes = _with_sill_following(found.slopes(scales)) if found.slopes else None
    return Evaluation(deviance, scales, (found.errors / np.sqrt(scales)[:, None]).ravel(), slopes)


def _of_given_sill(model: PairCovariance, part: _Part, sill: float) -> Evaluation | None:
    """Beside the errors of measurement. The log of the sill is the first parameter."""

    def with_errors(pairs: Pairs) -> Floats:
        assert part.errors is not None
        scaled = sill * model(pairs)
        covariances = np.concatenate([scaled[:1], scaled])
        covariances[0, pairs.diagonal] += part.errors[pairs.samples[0, pairs.diagonal]]
        return covariances

    if (found := _detrended(with_errors, part)) is None:
        return None
    assert found.slopes is not None
    slope, curvature = found.slopes(np.ones(1))
    deviance = found.determinant + float(found.errors[0] ** 2 @ part.terms.weights) - part.freedom
    slopes = Slopes(slope[1:], curvature[1:, 1:])
    return Evaluation(deviance, np.array([sill]), found.errors[0], slopes)


def _with_sill_following(slopes: Slopes) -> Slopes:
    """By the other parameters, while the first, the sill, stays at its likeliest."""
    slope, curvature = slopes
    coupling = curvature[1:, 0]
    following = np.outer(coupling, coupling) / (curvature[0, 0] or 1.0)
    return Slopes(slope[1:], curvature[1:, 1:] - following)
