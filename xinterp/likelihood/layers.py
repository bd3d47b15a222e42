"""The automatic fit in depth or time: a sum of up to four structures.

| ranges | in depth | in time |
|---|---|---|
| along every axis | bodies | the weather |
| none on the ground | layers | the common course |
| none along the last axis | columns | the lasting pattern |
| 0 on the ground | each hole's own | each station's memory |
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.covariance.model import Variogram
from xinterp.covariance.structures import UNBOUNDED
from xinterp.kernels.arrays import Floats
from xinterp.likelihood.families import FamilyFits, Fit
from xinterp.likelihood.layered import LayeredLikelihood
from xinterp.likelihood.parameters import LEVEL, STRETCH, Form, sills_of
from xinterp.likelihood.search import Peak, Search
from xinterp.likelihood.sums import SumFamily, Term
from xinterp.samples.spacing import Spacing
from xinterp.thresholds import (
    DIRECTION_PRICE,
    FAMILY_PRICES,
    FEWEST_TO_PRUNE,
    HOPELESS,
    LONGEST_DEPARTURE,
    TERM_PRICE,
)

_PRECISION, _FULL_PRECISION = 0.3, 1e-3  # in deviance
# Of the nugget and the ranges, on the log scale. A smoother model needs shorter ranges, and a
# larger nugget unless the data have no noise.
_FIRST_MOVES, _SMOOTHER_MOVES = [(-1.5, 0.0), (-4.0, 1.0)], [(0.0, -0.3), (1.0, -0.8), (-3.0, -1.0)]
_ROUGH: Form = ("exponential", None)
_SHAPES = {None: (_ROUGH, ("matern", 1.5), ("matern", 2.5))} | {
    model: tuple((model, shape) for shape in shapes)
    for model, shapes in (("matern", (0.5, 1.5, 2.5)), ("power", (0.5, 1.0, 1.5)))
}


class _Sum(NamedTuple):
    terms: tuple[Term, ...]
    peak: Peak


class LayeredFit(FamilyFits):
    """`nest` drops the structures that do not pay, and tries a direction."""

    def __init__(self, likelihood: LayeredLikelihood, model: str | None = None) -> None:
        self.likelihood, self._is_named = likelihood, model is not None
        self._sums: list[_Sum] = []
        self._fits: dict[tuple[tuple[Term, ...], bytes], Fit] = {}
        super().__init__(list(_SHAPES.get(model, [(str(model), None)])) if likelihood.parts else [])

    def fits_so_far(self) -> list[Fit]:
        fits = sorted(map(self._fit, self._sums), key=lambda fit: fit.deviance)
        return fits or [Fit(self.likelihood.flat(), 0.0)]

    def nest(self) -> None:
        self._fit_waiting()
        if self._sums:
            best = int(np.argmin([self._priced(each) for each in self._sums]))
            self._sums[best] = self._pruned(self._sums[best])
            self._sums += self._with_direction(self._sums[best])

    def _terms(self, form: Form) -> tuple[Term, ...]:
        spacing = self.likelihood.spacing
        ground, *further = _fitted_ranges(spacing)
        terms = [Term(form, (ground, *further))]
        if ground is None and None in further and form[0] not in UNBOUNDED:
            last = max(at for at, each in enumerate(further) if each is None)
            lasting = (math.inf if at == last else each for at, each in enumerate(further))
            # A slanted hole has no one place, so its own structure needs a range on the ground.
            own = 0.0 if spacing.is_upright and spacing.has_holes else None
            terms += [
                Term(form, (math.inf, *further)),
                Term(form, (None, *lasting)),
                Term(form if self._is_named else _ROUGH, (own, *further), is_short=True),
            ]
            if self.likelihood.sites.background is not None:
                del terms[1]  # layers would never fade to it
        return tuple(terms)

    def _family(self, terms: tuple[Term, ...]) -> SumFamily:
        family = SumFamily(terms, self.likelihood.spacing, self.likelihood.sites.axes)
        if self.likelihood.sites.background is not None:
            family.end_within(LONGEST_DEPARTURE)
        return family

    def _search(self, terms: tuple[Term, ...]) -> Search:
        return Search(self.likelihood, self._family(terms), _PRECISION)

    def _fit_next(self) -> None:
        terms = self._terms(self._waiting.pop(0))
        search, family = self._search(terms), self._family(terms)
        start = self._sums[-1].peak.at if self._sums else family.middle
        moves = _SMOOTHER_MOVES if self._sums else _FIRST_MOVES
        starts = [family.moved(start, *move) for move in moves]
        bar = min(map(self._priced, self._sums), default=math.inf) + self.doubt * HOPELESS
        peak = search.descend(search.best_of(starts), False, bar)
        if peak.errors is not None and peak.deviance < bar - self.doubt * HOPELESS:
            self.doubt = search.likelihood.overconfidence(peak.errors)
        if not self._sums or self._priced(_Sum(terms, peak)) < bar:
            self._sums.append(_Sum(terms, peak))
        else:
            self._waiting.clear()

    def _pruned(self, found: _Sum) -> _Sum:
        """Without the structures that do not pay. The first stays, whatever its share."""
        if self.likelihood.spacing.holes < FEWEST_TO_PRUNE:
            return found
        for term in [found.terms[row] for row in 1 + np.argsort(found.peak.at[1:, LEVEL])]:
            kept = [each != term for each in found.terms]
            terms = tuple(each for each in found.terms if each != term)
            bar = found.peak.deviance + TERM_PRICE
            peak = self._search(terms).descend(_only(found.peak.at, kept), False, bar)
            found = _Sum(terms, peak) if peak.deviance < bar else found
        return found

    def _with_direction(self, found: _Sum) -> list[_Sum]:
        """One more candidate, if a direction pays."""
        if not self.likelihood.shows_directions:
            return []
        bar = found.peak.deviance - self.doubt * DIRECTION_PRICE
        peak = self._search(found.terms).descend(found.peak.at, True, bar)
        return [found._replace(peak=peak)] * (peak.deviance < bar)

    def _price(self, found: _Sum) -> float:
        price = 0.0 if self._is_named else FAMILY_PRICES[(found.terms[0].form,)]
        price += DIRECTION_PRICE * found.peak.at[0, STRETCH].any()
        return float(self.doubt * price + TERM_PRICE * (len(found.terms) - 1))

    def _priced(self, found: _Sum) -> float:
        return found.peak.deviance + self._price(found)

    def _fit(self, found: _Sum) -> Fit:
        family, at = self._family(found.terms), found.peak.at
        if (key := (found.terms, at.tobytes())) not in self._fits:
            variogram = self.likelihood.scaled(family.variogram(at), family.covariance(at))
            prior = float((family.prior(at)[0] ** 2).sum())
            self._fits[key] = Fit(variogram, self.likelihood.deviance(variogram) + prior)
        variogram, deviance = self._fits[key]
        return Fit(variogram, deviance + self._price(found))


def likeliest_structure(likelihood: LayeredLikelihood, model: str, anisotropy: bool) -> Variogram:
    """A single structure with a range along each axis, without the automatic fit's prior."""
    if not likelihood.parts:
        return likelihood.flat()
    spacing, found = likelihood.spacing, []
    for form in _SHAPES.get(model, [(model, None)]):
        terms = (Term(form, _fitted_ranges(spacing)),)
        family = SumFamily(terms, spacing, likelihood.sites.axes, has_prior=False)
        search = Search(likelihood, family, _FULL_PRECISION)
        start = search.best_of([family.moved(family.middle, *move) for move in _FIRST_MOVES])
        found.append((search.descend(start, anisotropy and spacing.holes > 1), family))
    peak, family = min(found, key=lambda each: each[0].deviance)
    variogram = likelihood.scaled(family.variogram(peak.at), family.covariance(peak.at))
    likelihood.advise(variogram)
    return variogram


def _fitted_ranges(spacing: Spacing) -> tuple[float | None, ...]:
    """Samples say nothing of an axis that they do not spread along."""
    return tuple(None if extent else math.inf for extent in spacing.extents)


def _only(at: Floats, kept: list[bool]) -> Floats:
    """Some rows, with the nugget as large beside their sills as it was."""
    rest = at[kept]
    rest[0, LEVEL] -= math.log(float(np.dot(sills_of(at), kept)))
    return rest
