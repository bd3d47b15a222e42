"""The likeliest Matérn model among barriers."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp import thresholds
from xinterp.covariance.model import Variogram, covariance_of
from xinterp.covariance.structures import Structure, ranges_to_sill
from xinterp.likelihood.barred import BarredLikelihood
from xinterp.likelihood.families import AutomaticFit, FamilyFits, Fit
from xinterp.likelihood.restricted import Likelihood

_RANGE_STEP, _NUGGET_STEP = math.log(2), 1.0
_NUGGETS = -22.0, 6.0  # logs of the nugget over the partial sill


class _Point(NamedTuple):
    deviance: float  # with the prior
    prior: float
    nugget: float  # this and the next are logs
    psill: float
    tails: float  # the factor by which heavy tails inflate differences in deviance


class BarredFit(FamilyFits):
    """Shapes from rough to smooth, as long as each is likelier than the last.
    Any `model` but "matern" stands for the roughest shape."""

    def __init__(self, likelihood: BarredLikelihood, model: str | None = None) -> None:
        self.likelihood = likelihood
        shapes = list(thresholds.BARRED_SHAPE_PRICES) if model in (None, "matern") else [1]
        self._found: list[Fit] = []
        self._reserve: list[Fit] = []
        super().__init__(shapes if likelihood.pooled else [])

    def fits_so_far(self) -> list[Fit]:
        if not self._found:
            faint, length = self.likelihood.faint(), self.likelihood.extent / 8
            return [Fit(Variogram("matern", psill=faint, range=length, shape=1), 0.0)]
        best = min(self._found, key=lambda fit: fit.deviance)
        return [best, *(fit for fit in self._reserve if fit != best)]

    def nest(self) -> None:
        """Try a direction, and keep tamer models in reserve, in case the likeliest map is wild.

        Even the roughest shape carries a slope on past the samples, which the way back from a
        transform inflates. A shorter range stops it sooner.
        """
        self._fit_waiting()
        if self._reserve or not self._found:
            return
        self._reserve = [rough := self._found[0]]
        if self.likelihood.sites.is_transformed:
            longest = rough.variogram.range / 2
            self._reserve.append(self._best_range(rough.variogram, 0.0, longest)[0])
        self._turn()

    def _turn(self) -> None:
        """The direction is that of a fit without barriers, which costs little.

        Where the samples differ across a barrier, that fit turns along it, and a range that is long
        in that direction would carry values round its ends. So then no direction is tried.
        """
        best, own = self.fits()[0], self.likelihood
        fewest = max(thresholds.FEWEST_FOR_ANISOTROPY, 2 * len(own.means))
        if not own.may_stretch or own.sites.most < fewest:
            return
        gain = own.deviance_in_the_open(best.variogram) - own.deviance(best.variogram)
        if gain > self.doubt * thresholds.STRUCTURE_PRICE:
            return
        means = own.means if own.drift.ndim == 2 else own.means[:, None] * own.drift[:1]
        design = np.concatenate([means, own.drift[1:]])
        plain = AutomaticFit(Likelihood(own.sites, design, own.mean), "exponential").fits()[0]
        if (ratio := plain.variogram.ratio) < thresholds.NEARLY_ROUND:
            start = replace(best.variogram, azimuth=plain.variogram.azimuth, ratio=ratio)
            start = replace(start, range=start.range / math.sqrt(ratio))
            turned = self._best_range(start, thresholds.ANISOTROPY_PRICE)[0]
            if turned.deviance < best.deviance:
                self._found.append(turned)

    def _fit_next(self) -> None:
        shape = self._waiting.pop(0)
        length, nugget = thresholds.USUAL_RANGE * self.likelihood.extent, 0.02
        if self._found:
            last = self._found[-1].variogram
            length, nugget = 0.7 * last.effective_range, last.nugget / last.psill
        length /= ranges_to_sill("matern", shape)
        bar = min((fit.deviance for fit in self._found), default=math.inf)
        start = Variogram("matern", psill=1, range=length, nugget=nugget, shape=shape)
        fit, tails = self._best_range(start, 0.0)
        self._found.append(fit)
        if fit.deviance < bar:
            self.doubt = tails
        else:
            self._waiting.clear()

    def _best_range(
        self, start: Variogram, price: float, most: float = math.inf
    ) -> tuple[Fit, float]:
        """Ranges are tried in steps that all transforms share, and the best lies between them."""
        structure, extent = covariance_of(start).structures[0], self.likelihood.extent
        price = self.doubt * (price + thresholds.BARRED_SHAPE_PRICES[int(start.shape or 1)])
        to_sill, points = structure.effective_range / structure.range, dict[int, _Point]()
        longest = math.log(min(thresholds.LONGEST_RANGE / to_sill, most / extent)) / _RANGE_STEP
        shortest = math.log(0.02 / to_sill / math.sqrt(self.likelihood.sites.most)) / _RANGE_STEP

        def at(step: int) -> float:
            near = [points[each].nugget for each in (step - 1, step + 1) if each in points]
            trial = replace(structure, range=extent * math.exp(step * _RANGE_STEP))
            nugget = near[0] if near else math.log(start.nugget / start.psill)
            points[step] = self._with_best_nugget(trial, nugget)
            return points[step].deviance

        first = round(math.log(start.range / extent) / _RANGE_STEP)
        best, shift = _descend(at, first, math.floor(min(shortest, longest)), math.floor(longest))
        around = [points.get(best + side, points[best]) for side in (-1, 0, 1)]
        weights = np.array([shift * (shift - 1) / 2, 1 - shift * shift, shift * (shift + 1) / 2])
        found = _Point(*(weights @ np.array(around)).tolist()) if shift else points[best]
        psill, length = math.exp(found.psill), extent * math.exp((best + shift) * _RANGE_STEP)
        variogram = replace(start, psill=psill, range=length, nugget=psill * math.exp(found.nugget))
        self.likelihood.deviances[variogram] = found.deviance - found.prior
        return Fit(variogram, found.deviance + price), points[best].tails

    def _with_best_nugget(self, structure: Structure, start: float) -> _Point:
        correlations = self.likelihood.correlations.of(structure)
        share = structure.effective_range / self.likelihood.extent / thresholds.USUAL_RANGE
        of_range = (math.log(share) / thresholds.RANGE_SPREAD) ** 2

        def point(nugget: float) -> _Point:
            deviance, sills, errors = self.likelihood.profile(correlations, math.exp(nugget))
            off = (nugget - math.log(thresholds.USUAL_NUGGET)) / (2 * thresholds.NUGGET_SPREAD)
            kurtosis = float(np.mean(errors**4) / np.mean(errors**2) ** 2)
            prior, tails = of_range + 4 * math.log1p(off * off), max(1.0, (kurtosis - 1) / 2)
            return _Point(deviance + prior, prior, nugget, math.log(sills.mean()), tails)

        low, high = (round(each / _NUGGET_STEP) for each in _NUGGETS)
        first = round(start / _NUGGET_STEP)
        best, shift = _descend(lambda at: point(at * _NUGGET_STEP).deviance, first, low, high)
        return point((best + shift) * _NUGGET_STEP)


def _descend(
    function: Callable[[int], float], start: int, low: int, high: int
) -> tuple[int, float]:
    """The whole number at which a function is least, and how far from it a parabola's foot lies."""
    found: dict[int, float] = {}

    def at(step: int) -> float:
        if step not in found:
            found[step] = function(step) if low <= step <= high else math.inf
        return found[step]

    best = min(max(start, low), high)
    at(best)
    for side in 1, -1:
        while at(best + side) < at(best):
            best += side
    before, here, after = at(best - 1), at(best), at(best + 1)
    bend = before - 2 * here + after
    return best, (before - after) / (2 * bend) if 0 < bend < math.inf else 0.0
