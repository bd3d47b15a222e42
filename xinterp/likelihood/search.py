"""The search for the likeliest parameters of one family of variograms.

It is Gauss and Newton's, on the terms of the likelihood, with slopes from finite differences. Every
step ends on a fine lattice, so that rounding in the input leaves the result alone.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.covariance.kernel_form import pack_basis
from xinterp.covariance.model import Variogram
from xinterp.covariance.structures import UNBOUNDED, ranges_to_sill
from xinterp.kernels.arrays import Floats
from xinterp.kernels.covariance import THIN_PLATE
from xinterp.likelihood.restricted import Evaluation, Likelihood

Structure = tuple[str, float | None]  # a model and its shape
Family = tuple[Structure, ...]

# A point of the search has one row for each structure. LEVEL is the log of the nugget over the
# partial sills in the first row, and of the row's partial sill over the first one's in any other.
# SCALE is the log of the effective range over the extent, or of the power model's exponent. The
# anisotropy is a vector, of its strength and doubled angle: unlike an angle, it is smooth at 0.
LEVEL, SCALE, STRETCH = 0, 1, slice(2, 4)

_LONGEST_RANGE = 5.0  # effective ranges, in diagonals of the sampled area
# A smooth model with a long range has a vast sill, whose rounding swamps a solve of very many.
_LONGEST_SMOOTH_RANGE, _VERY_MANY = 1.5, 20_000
_LEVELS = -18.0, 7.0
_STRONGEST_ANISOTROPY = math.log(10) - 2.0**-10
_NUDGE, _LATTICE, _LONGEST_STEP = 2.0**-13, 2.0**-10, 1.5


class Found(NamedTuple):
    at: Floats
    deviance: float  # with any prior


class Search:
    """With `prior`, a weak one is added, which a few dozen samples outweigh.

    Without it, small samples often end at no nugget or at a range far beyond the sampled area, and
    predict worse.
    """

    def __init__(self, likelihood: Likelihood, family: Family, prior: bool) -> None:
        self.likelihood, self.family, self.prior = likelihood.abridged, family, prior
        self.factors = [ranges_to_sill(*structure) for structure in family]
        self.spacing = 1 / math.sqrt(likelihood.sites.most)
        self.is_unbounded = family[0][0] in UNBOUNDED
        scales = (0.05, 1.95) if self.is_unbounded else (self.spacing / 50, _LONGEST_RANGE)
        self.limits = np.zeros((2, len(family), 4)) + np.array([-9.0, 9.0])[:, None, None]
        self.limits[:, 0, LEVEL], self.limits[:, :, SCALE] = _LEVELS, np.log(scales)[:, None]
        if prior and likelihood.sites.most > _VERY_MANY:
            is_smooth = [model == "gaussian" or (shape or 0) > 1 for model, shape in family]
            self.limits[1, is_smooth, SCALE] = math.log(_LONGEST_SMOOTH_RANGE)

    def variogram(self, at: Floats) -> Variogram:
        """Its partial sills add up to 1."""
        rows, parts = at.tolist(), list[Variogram]()
        sills = [1.0, *(math.exp(row[LEVEL]) for row in rows[1:])]
        for (model, shape), row, sill, factor in zip(
            self.family, rows, sills, self.factors, strict=True
        ):
            east, north = row[STRETCH]
            strength, length = math.hypot(east, north), self.likelihood.extent
            azimuth = math.degrees(math.atan2(north, east) / 2) % 180 if strength else 0.0
            if self.is_unbounded:
                shape = math.exp(row[SCALE]) if model == "power" else None
            else:
                length *= math.exp(row[SCALE] + strength / 2) / factor
            part = Variogram(
                model, psill=sill / sum(sills), range=length, shape=shape, azimuth=azimuth,
                ratio=math.exp(-strength), nugget=0.0 if parts else math.exp(row[LEVEL]),
            )  # fmt: skip
            parts.append(part)
        return sum(parts[1:], parts[0])

    def _prior(self, at: Floats) -> Floats:
        """Numbers whose squares add up to the prior's deviance, one for each parameter."""
        roots = np.zeros(at.shape)
        if self.prior:
            nugget = (at[0, LEVEL] + 2) / 3  # long tails: some data have no noise
            roots[0, LEVEL] = math.copysign(2 * math.sqrt(math.log1p(nugget**2)), nugget)
            roots[1:, LEVEL] = 0.3 * at[1:, LEVEL]
            roots[:, SCALE] = 0.0 if self.is_unbounded else at[:, SCALE] - math.log(0.5)
            roots[:-1, SCALE] *= 0.3  # a short structure may be of any length
            roots[:, STRETCH] = math.sqrt(2) * at[:, STRETCH]
        return roots.ravel()

    def log_prior(self, at: Floats) -> float:
        return -float((self._prior(at) ** 2).sum()) / 2

    def _evaluate(self, at: Floats) -> Evaluation | None:
        found = self.likelihood.evaluate(self.variogram(at))
        return found and found._replace(deviance=found.deviance - 2 * self.log_prior(at))

    def nested(self, smooth: Floats, rough: Floats, stretch: bool) -> Found:
        """For two structures, given the rows that each has when fitted alone.

        The likelihood has a peak for each scale that the first might take, so several are tried.
        If neither has a direction alone, only the best peak is searched for one.
        """
        is_directed = stretch and bool(smooth[STRETCH].any() or rough[STRETCH].any())
        long, peaks = max(rough[SCALE], math.log(0.5)), []
        short = [(math.log(times * self.spacing), 0.0, 0.0) for times in (1.5, 6)]
        for first in [*short, tuple(smooth[SCALE:])]:
            starts = (
                np.array([[nugget, *first], [level, long, *rough[STRETCH]]])
                for level in (-1.0, 1.0, 3.0)
                for nugget in (rough[LEVEL] - 1, smooth[LEVEL] - 1)
            )
            peaks.append(self.descend(min(starts, key=self.deviance), is_directed, rounds=6))
        return self.descend(min(peaks, key=lambda peak: peak.deviance).at, stretch)

    def deviance(self, at: Floats) -> float:
        found = self._evaluate(at)
        return found.deviance if found else math.inf

    def isotropic(self) -> Found:
        """For a single structure, from the best of a coarse scan."""
        is_bumpy = self.family[0][0] == "spherical"
        scales = np.linspace(math.log(self.spacing), 0.0, 8 if is_bumpy else 5)
        if self.is_unbounded:
            scales = np.log([0.5, 1.0, 1.5])
        starts = (np.array([[level, scale, 0, 0]]) for scale in scales for level in (-4.0, -1.0))
        return self.descend(min(starts, key=self.deviance), stretch=False)

    def descend(self, start: Floats, stretch: bool, rounds: int = 40) -> Found:
        """From `start` to the nearest peak. The anisotropy is held unless `stretch`."""
        precision = 0.05 if self.prior else 1e-4
        free = np.flatnonzero(np.resize([True, True, stretch, stretch], start.size))
        at = self._settled(start)
        if (here := self._evaluate(at)) is None:
            return Found(at, math.inf)
        for _ in range(rounds):
            step = self._step(at, here, free, precision)
            for shrink in (1.0, 0.4, 0.1) if step.any() else ():
                there = self._evaluate(ahead := self._settled(at + shrink * step))
                if there and there.deviance < here.deviance:
                    break
            else:
                break
            gain, at, here = here.deviance - there.deviance, ahead, there
            if gain < precision:
                break
        return Found(at, here.deviance)

    def _settled(self, at: Floats) -> Floats:
        at = at.copy()
        strengths = np.hypot(*at[:, STRETCH].T)[:, None]
        at[:, STRETCH] /= np.maximum(strengths / _STRONGEST_ANISOTROPY, 1.0)
        return np.asarray(np.clip(np.round(at / _LATTICE) * _LATTICE, *self.limits))

    def _step(self, at: Floats, here: Evaluation, free: np.ndarray, precision: float) -> Floats:
        """Newton's step, shortened if need be. It is 0 if it promises too little."""
        root, rows, slopes = np.sqrt(2 * self.likelihood.weights), [], []
        for place in free:
            nudged = at.copy()
            nudged.flat[place] += _NUDGE
            there = self._evaluate(nudged) or here
            widening = there.log_deviations - here.log_deviations
            shift = there.errors - here.errors + here.errors * widening
            prior = math.sqrt(2) * (self._prior(nudged) - self._prior(at))
            rows.append(np.concatenate([root * shift, math.sqrt(2) * root * widening, prior]))
            slopes.append(there.deviance - here.deviance)
        curvature = np.inner(rows, rows) / _NUDGE**2
        slope = np.array(slopes) / _NUDGE - curvature.diagonal() * _NUDGE / 2
        bound = np.where(slope > 0, self.limits[0].flat[free], self.limits[1].flat[free])
        moves = at.flat[free] != bound
        sizes, axes = np.linalg.eigh(curvature[moves][:, moves])
        along, step = slope[moves] @ axes, np.zeros(at.shape)
        # Each axis is shortened by itself, so that a flat one does not hold back the others.
        lengths = along / np.maximum(sizes, np.abs(along) / _LONGEST_STEP + 1e-9)
        step.flat[free[moves]] = -axes @ lengths
        return step if along @ lengths > precision else 0 * step


def likeliest_smoothing(likelihood: Likelihood, kind: int, scale: float) -> float:
    """For a radial basis function, by a scan over its logarithm that zooms in."""
    if not likelihood.parts:
        return 0.0

    def deviance(log: float) -> float:
        found = likelihood.abridged.evaluate(pack_basis(kind, scale, math.exp(log)))
        return found.deviance if found else math.inf

    # Around the function's own size at the sampled area's, and down to where rounding sets in.
    size = math.log(1 + likelihood.extent / scale) * (2 if kind == THIN_PLATE else 1)
    best = min(size + np.arange(-24.0, 7, 2), key=deviance)
    for step in 1.0, 0.5, 0.25, 0.125, 0.0625:
        best = min((best, best - step, best + step), key=deviance)
    return float(f"{math.exp(best):.3g}")
