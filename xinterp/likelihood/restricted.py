"""The restricted likelihood of a variogram, given the samples themselves."""

import copy
import functools
import math
from typing import NamedTuple

import numpy as np

from xinterp.covariance.advice import NO_STRUCTURE, RUNAWAY_RANGE
from xinterp.covariance.kernel_form import flat_space, pack_variogram
from xinterp.covariance.model import Variogram, scaled_variogram
from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.kernels.covariance import Model
from xinterp.likelihood.terms import Terms, terms_of
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.space.space import Space, diagonal

FEWEST_SAMPLES = 4
_STRUCTURE_PRICE = 6.0  # in deviance, for each pair of parameters: luck gains it 1 time in 20
_SILL_STEPS, _SILL_NUDGE, _LEAST_SILL = 30, 0.02, 20  # the last two on the log scale
_POOLED_STEPS, _POOLED_COST = 16, 2.0


class Evaluation(NamedTuple):
    deviance: float  # minus twice the log likelihood, but for a constant
    scales: Floats  # the factor that best scales the variogram to each step
    errors: Floats  # of every term of every step, standardised
    log_deviations: Floats  # of those errors, less their mean in each step


class _Part(NamedTuple):
    """Steps with the same gaps. The columns of `terms` are a basis of the drift, then the steps."""

    steps: Integers
    present: Booleans
    terms: Terms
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

    def __init__(
        self, sites: Sites, drift: Floats | None = None, mean: float | None = None
    ) -> None:
        self.sites, self.mean, flat = sites, mean, flat_space(sites)
        self.may_stretch, self.positions = flat is not None, sites.positions(flat)
        self.drift = np.ones((1, len(sites))) if drift is None else drift
        self.fewest = FEWEST_SAMPLES + len(self.drift) - 1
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
        short.parts = [p._replace(terms=p.terms.abridged(p.drift_terms)) for p in self.parts]
        return short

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
        terms = terms_of(self.positions[:, present], np.vstack([basis, left[varies]]))
        own = None if errors is None else errors[0, present]
        return [_Part(steps[varies], present, terms, len(basis), own)]

    def evaluate(
        self, model: Variogram | Model, parts: list[_Part] | None = None
    ) -> Evaluation | None:
        """None if the model makes a system singular."""
        model = pack_variogram(model, Space()) if isinstance(model, Variogram) else model
        pieces = []
        for part in parts or self.parts:
            solve = self._of_free_sill if part.errors is None else self._of_sill_beside_errors
            if (found := solve(model, part)) is None:
                return None
            pieces.append(found)
        deviances, *arrays = zip(*pieces, strict=True)
        return Evaluation(sum(deviances), *map(np.concatenate, arrays))

    def _standardised(
        self, model: Model, part: _Part, noise: Floats | None = None
    ) -> tuple[float, Floats, Floats] | None:
        """The log determinant, each step's errors less their drift, and their log deviations."""
        from scipy.linalg import lapack

        if (found := part.terms.errors(model, self.extent**2, noise)) is None:
            return None
        weights, logs = part.terms.weights, found.log_deviations
        drift, left = np.split(found.standardised, [part.drift_terms])
        determinant = 2 * float(weights @ logs)
        if len(drift):
            weighted = drift * weights
            factor, coefficients, failed = lapack.dposv(weighted @ drift.T, weighted @ left.T)
            if failed:
                return None
            left = left - coefficients.T @ drift
            determinant += 2 * float(np.log(factor.diagonal()).sum())
        return determinant, left, logs

    def _of_free_sill(self, model: Model, part: _Part) -> Evaluation | None:
        if (found := self._standardised(model, part)) is None:
            return None
        (determinant, left, logs), weights = found, part.terms.weights
        scales = (left * left) @ weights / part.freedom
        deviance = len(left) * determinant + part.freedom * float(np.log(scales).sum())
        centred = np.tile(logs - weights @ logs / weights.sum(), len(left))
        return Evaluation(deviance, scales, (left / np.sqrt(scales)[:, None]).ravel(), centred)

    def _of_sill_beside_errors(self, model: Model, part: _Part) -> Evaluation | None:
        """Errors do not grow with the sill, so it has no closed form. Newton's method finds it."""

        def at(log: float) -> Evaluation | None:
            assert part.errors is not None
            if (found := self._standardised(model, part, part.errors / math.exp(log))) is None:
                return None
            errors = found[1][0] / math.exp(log / 2)
            misfit = float(errors**2 @ part.terms.weights) + part.freedom * (log - 1)
            return Evaluation(found[0] + misfit, np.exp([log]), errors, found[2] + log / 2)

        step, typical = int(part.steps[0]), math.log(np.mean(part.terms.columns[-1] ** 2))
        log = self._last_sills.get(step, typical)  # a search asks for much the same models
        for _ in range(_SILL_STEPS):
            below, here, above = (at(log + side * _SILL_NUDGE) for side in (-1, 0, 1))
            if not (below and here and above):
                return None
            slope = (above.deviance - below.deviance) / (2 * _SILL_NUDGE)
            bend = (above.deviance - 2 * here.deviance + below.deviance) / _SILL_NUDGE**2
            move = -slope / max(bend, abs(slope) / 1.5, 1e-9)
            log = max(log + move, typical - _LEAST_SILL)
            if abs(move) < 3e-3 or abs(slope) < 1e-4 or log == typical - _LEAST_SILL:
                break
        self._last_sills[step] = max(log, typical - 5)  # far below, the deviance is too flat
        return at(log)

    def deviance(self, variogram: Variogram) -> float:
        if variogram not in self._deviances:
            found = self.evaluate(variogram)
            self._deviances[variogram] = found.deviance if found else math.inf
        return self._deviances[variogram]

    def log_jacobian(self, transform: str | None) -> float:
        """What makes the likelihood of transformed values one of the data themselves."""
        total = 0.0
        for part in self.parts if transform in ("log", "sqrt") else []:
            values = self.sites.values[part.steps][:, part.present][:, part.terms.samples]
            weights = np.broadcast_to(part.terms.weights, values.shape)
            if transform == "sqrt":  # its slope is infinite at 0, so the others speak for zeros
                weights, values = (
                    weights * (values > 0),
                    np.log(np.where(values > 0, 2 * values, 1)),
                )
            means = (weights * values).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
            total -= part.freedom * float(means.sum())
        return total

    def scaled(self, variogram: Variogram) -> Variogram:
        """The variogram with its likeliest sill."""
        found = self.evaluate(variogram)
        scaled = scaled_variogram(variogram, float(found.scales.mean()) if found else 1.0)
        self._deviances[scaled] = found.deviance if found else math.inf  # the shape is the same
        return scaled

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

    def overconfidence(self, variogram: Variogram) -> float:
        """The factor by which heavy tails inflate differences in deviance: 1 for normal data.

        It is `(kurtosis - 1) / 2`, of the standardised errors.
        """
        if (found := self.evaluate(variogram)) is None:
            return 1.0
        second, fourth = (np.average(found.errors**p, weights=self.weights) for p in (2, 4))
        return max(1.0, float(fourth / second**2 - 1) / 2)

    def advise(self, variogram: Variogram) -> None:
        """Warn if the fit is no better than noise, or is really a trend."""
        if not self.parts:
            return
        noise = Variogram("exponential", psill=0, range=1, nugget=1)
        price = _STRUCTURE_PRICE * (2 if variogram.ratio < 1 else 1)
        if self.deviance(noise) - self.deviance(variogram) < price:
            warn("no_structure", NO_STRUCTURE)
        elif variogram.effective_range > 2 * self.extent and self._share_of_a_plane() > 0.6:
            warn("runaway_range", RUNAWAY_RANGE)

    def _share_of_a_plane(self) -> float:
        steps, present = self.parts[0][:2]
        some = np.flatnonzero(present)[self.parts[0].terms.samples]
        values, drift = self.sites.values[steps[:1]][:, some], self._drift(steps)[:, some]
        left = residuals(values, drift, self.mean)[1][0]
        centred = (self.positions[:, some] - self.positions[:, some].mean(axis=1)[:, None]).T
        explained = centred @ np.linalg.lstsq(centred, left, rcond=None)[0]
        return float(explained @ explained / (left @ left or 1.0))
