"""Fitting variograms by restricted maximum likelihood (REML): one model, or the usual ones."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xinterp.covariance.model import Variogram
from xinterp.kernels.arrays import Floats
from xinterp.likelihood import starts
from xinterp.likelihood.parameters import STRETCH, Family, Forms
from xinterp.likelihood.restricted import Likelihood
from xinterp.likelihood.search import Peak, Search
from xinterp.thresholds import (
    ANISOTROPY_PRICE,
    EXACT_UP_TO,
    FAMILY_PRICES,
    FEWEST_FOR_ANISOTROPY,
    FEWEST_FOR_NESTING,
    HOPE,
    HOPELESS,
    LONGEST_DEPARTURE,
)

# In deviance. A sample's luck moves that by about 1, but a fit that is asked for by name is exact.
_PRECISION, _FULL_PRECISION = 0.1, 5e-5
_MATERN_SHAPES = (0.5, 1.0, 1.5, 2.5, 5.0)
_NO_VARIATION = Variogram("exponential", psill=0, range=1)
# The one's kink, and the other's ill-conditioning, defeat the solver for many samples.
_ONLY_FOR_FEW = "spherical", "gaussian"


class Fit(NamedTuple):
    variogram: Variogram
    deviance: float  # with the prior and the prices


class FamilyFits(ABC):
    """An automatic fit. Its families wait from rough to smooth, so that it can be given up early.

    The first is fitted at once, and the others when `fits` is first called.
    """

    def __init__(self, waiting: list[Any]) -> None:
        self.doubt = 1.0  # the factor on every difference in deviance, for data with heavy tails
        self._waiting = waiting
        if waiting:
            self._fit_next()

    def fits(self) -> list[Fit]:
        """One for each family that is not hopeless, best first."""
        self._fit_waiting()
        return self.fits_so_far()

    def give_up(self) -> None:
        """Try no more families."""
        self._waiting.clear()

    def _fit_waiting(self) -> None:
        while self._waiting:
            self._fit_next()

    @abstractmethod
    def _fit_next(self) -> None: ...

    @abstractmethod
    def fits_so_far(self) -> list[Fit]: ...

    @abstractmethod
    def nest(self) -> None:
        """The costly refinements, which only the likeliest transform gets."""


def _shapes_of(model: str) -> list[Forms]:
    return [((model, shape),) for shape in (_MATERN_SHAPES if model == "matern" else [None])]


def _prices(model: str | None, count: int) -> dict[Forms, float]:
    """The families to try, from rough to smooth."""
    if model:
        return dict.fromkeys(_shapes_of(model), 0.0)
    return {
        forms: price
        for forms, price in FAMILY_PRICES.items()
        if (count <= EXACT_UP_TO or forms[0][0] not in _ONLY_FOR_FEW)
        and (count >= FEWEST_FOR_NESTING or len(forms) == 1)
    }


class AutomaticFit(FamilyFits):
    """The usual families, or the shapes of one `model`, each with anisotropy where that pays.

    A family is dropped once it is hopeless against one that comes before it. Those that come after
    do not count, as a smoother model may yet be refused for a wild map.
    """

    def __init__(self, likelihood: Likelihood, model: str | None = None) -> None:
        self.likelihood, count = likelihood, likelihood.sites.most
        self.may_stretch = likelihood.may_stretch and count >= FEWEST_FOR_ANISOTROPY
        self._prices = _prices(model, count) if likelihood.parts else {}
        self._peaks: dict[Forms, Peak] = {}
        self._fits: dict[Forms, Fit] = {}
        self._rougher: Floats | None = None  # the peak from which the next family starts
        super().__init__([forms for forms in self._prices if len(forms) == 1])

    def fits_so_far(self) -> list[Fit]:
        for forms in self._peaks:
            if forms not in self._fits and not self._is_hopeless(forms):
                self._fits[forms] = self._fit(forms)
        fits = sorted(self._fits.values(), key=lambda fit: fit.deviance)
        return fits or [Fit(_NO_VARIATION, 0.0)]

    def give_up(self) -> None:
        super().give_up()
        self._prices = {forms: self._prices[forms] for forms in self._peaks}

    def nest(self) -> None:
        """Add the nested families: a smooth structure, for the detail, within a rough one."""
        self._fit_waiting()
        if not (nested := [forms for forms in self._prices if len(forms) == 2]):
            return
        first, *others = nested
        best = self._peaks[first] = self._either_way(first, self._from_singles(first, math.inf))
        for forms in [] if self._is_hopeless(first) else others:
            near = self._search(forms).descend(best.at, _directions(best.at) > 0, self._bar(forms))
            other = self._from_singles(forms, near.deviance - self.doubt)
            is_better = other.deviance < near.deviance - self.doubt
            self._peaks[forms] = self._either_way(forms, other) if is_better else near

    def _from_singles(self, forms: Forms, bar: float) -> Peak:
        """The likeliest peak of a nested family, searched from what each structure fits alone."""
        singles = [self._peaks.get((form,)) for form in forms]
        if singles[0] is None or singles[1] is None:
            return Peak(np.empty(0), math.inf)
        search, bar, peaks = self._search(forms), min(bar, self._bar(forms)), []
        for some in starts.from_singles(search.family, singles[0].at[0], singles[1].at[0]):
            peaks.append(search.descend(search.best_of(some), self.may_stretch, bar))
            bar = min(bar, peaks[-1].deviance - self.doubt)  # or else it is the same peak again
        return min(peaks, key=lambda peak: peak.deviance)

    def _fit_next(self) -> None:
        forms = self._waiting.pop(0)
        search = self._search(forms)
        if self._rougher is None:
            start = search.best_of(starts.from_nothing(search.family))
        else:
            start = search.best_of(starts.from_rougher(search.family, self._rougher))
        peak = search.descend(start, _directions(start) > 0, self._bar(forms))
        if peak.errors is not None and all(peak.deviance < self._priced(f) for f in self._peaks):
            self.doubt = search.likelihood.overconfidence(peak.errors)
        self._peaks[forms] = self._either_way(forms, peak)
        if forms[0][0] != "spherical":  # which is no step on the way from rough to smooth
            self._rougher = self._peaks[forms].at
            if self._is_hopeless(forms):
                self._waiting.clear()

    def _either_way(self, forms: Forms, peak: Peak) -> Peak:
        """A peak, or the one beside it with or without anisotropy, whichever pays."""
        if not self.may_stretch:
            return peak
        search, price = self._search(forms), self.doubt * ANISOTROPY_PRICE * len(forms)
        if _directions(peak.at):
            bar = min(peak.deviance + price, self._bar(forms))
            other = search.descend(peak.at * [1, 1, 0, 0], False, bar)
        else:
            bar = min(peak.deviance, self._bar(forms)) - price
            other = search.descend(peak.at, True, bar)
        return other if other.deviance < bar else peak

    def _search(self, forms: Forms) -> Search:
        family = Family(forms, self.likelihood.extent, self.likelihood.sites.most, has_prior=True)
        if self.likelihood.sites.background is not None:
            family.end_within(LONGEST_DEPARTURE)
        return Search(self.likelihood, family, self.doubt * _PRECISION)

    def _price(self, forms: Forms) -> float:
        directions = _directions(self._peaks[forms].at)
        return self.doubt * (self._prices[forms] + ANISOTROPY_PRICE * directions)

    def _priced(self, forms: Forms) -> float:
        return self._peaks[forms].deviance + self._price(forms)

    def _bar(self, forms: Forms) -> float:
        """The deviance above which a family is hopeless."""
        before = itertools.takewhile(lambda other: other != forms, self._peaks)
        best = min(map(self._priced, before), default=math.inf)
        return best + self.doubt * (HOPELESS - self._prices[forms])

    def _is_hopeless(self, forms: Forms) -> bool:
        return self._peaks[forms].deviance > self._bar(forms)

    def _fit(self, forms: Forms) -> Fit:
        family, at = self._search(forms).family, self._peaks[forms].at
        variogram = self.likelihood.scaled(family.variogram(at), family.covariance(at))
        prior = float((family.prior(at)[0] ** 2).sum())
        return Fit(variogram, self.likelihood.deviance(variogram) + prior + self._price(forms))


def _directions(at: Floats) -> int:
    return int(at[:, STRETCH].any(axis=1).sum())


def give_up_hopeless(log_jacobians: Mapping[FamilyFits, float]) -> None:
    """Among new fits of the same samples under several transforms, stop those that cannot win.

    They keep their first family. What the leader gains by other families shows what to hope for.
    """
    if len(log_jacobians) < 2:
        return
    first = {fit: fit.fits_so_far()[0].deviance for fit in log_jacobians}
    comparable = {fit: first[fit] - 2 * log_jacobians[fit] for fit in first}
    leader = min(comparable, key=lambda fit: comparable[fit])
    gain = first[leader] - leader.fits()[0].deviance
    for fit, deviance in comparable.items():
        if deviance - HOPE * gain > comparable[leader] - gain + leader.doubt * HOPELESS:
            fit.give_up()


def likeliest(likelihood: Likelihood, model: str, anisotropy: bool) -> Variogram:
    """One model, without the automatic fit's prior and prices."""
    if not likelihood.parts:
        return Variogram(model, psill=0, range=1, shape=1 if model in ("power", "matern") else None)
    found = []
    for forms in _shapes_of(model):
        family = Family(forms, likelihood.extent, likelihood.sites.most, has_prior=False)
        search = Search(likelihood, family, _FULL_PRECISION)
        peak = search.descend(search.best_of(starts.from_nothing(family)), stretch=False)
        found.append((search.descend(peak.at, stretch=True) if anisotropy else peak, family))
    peak, family = min(found, key=lambda each: each[0].deviance)
    variogram = likelihood.scaled(family.variogram(peak.at), family.covariance(peak.at))
    likelihood.advise(variogram)
    return variogram
