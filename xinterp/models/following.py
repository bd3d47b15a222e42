"""A model whose surface follows breaklines. The inner model knows nothing of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.models.core import core_of
from xinterp.models.distribution import Distribution, Normal
from xinterp.models.model import Errors, Posterior, Wrapper
from xinterp.models.transforms.base import Transform
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request, Routing
from xinterp.solvers.exclusions import Discs, Exclusions, LeaveOneOut
from xinterp.solvers.pulls import Pull, Puller
from xinterp.space.breaklines import Breaklines
from xinterp.space.targets import Targets

Pulls = Iterable[tuple[Integers, Pull]]  # each with its rows of a distribution


@dataclass(frozen=True)
class Following(Wrapper):
    kind: type[Transform] | None = None  # the inner model's, on whose scale the lines pull

    def inward(self, sites: Sites) -> Sites:
        """A sample on a line, or in flat water, gives way to the line's height."""
        if (lines := sites.known.breaklines) is None:
            return sites
        values = np.where(lines.covers(sites.x, sites.y), np.nan, sites.values)
        return replace(sites, values=values, known=replace(sites.known, breaklines=None))

    def fit(self, sites: Sites) -> Posterior:
        lines, sites = sites.known.breaklines, self.inward(sites)
        inner = self.inner.fit(sites)
        if lines is None:
            return inner
        parts = list(self._pullers(sites, lines, inner))
        routing = Routing.of(len(sites.values), [columns for columns, _, _ in parts])
        return _Posterior(self, inner, lines, tuple(puller for _, _, puller in parts), routing)

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        """The lines pull at a disc's centre as they would with only that site left out."""
        lines, sites = sites.known.breaklines, self.inward(sites)
        found = self.inner.held_out(sites, exclusions)
        if lines is None:
            return found
        centres = exclusions.centres if isinstance(exclusions, Discs) else np.zeros(0, np.int64)
        centres = np.arange(len(sites)) if isinstance(exclusions, LeaveOneOut) else centres
        pulls = []
        if len(centres):
            for columns, own, puller in self._pullers(sites, lines, self.inner.fit(sites)):
                pull, place = puller.pull_without_each(own), np.full(len(sites), -1)
                place[np.flatnonzero(sites.present[columns[0]])[pull.at]] = np.arange(len(pull.at))
                at = np.flatnonzero(place[centres] >= 0)
                pulls.append((columns, Pull(at, *(of[..., place[centres[at]]] for of in pull[1:]))))
        pulls.append((np.arange(len(sites.values)), _settled(lines, exclusions.targets)))
        return found.with_normal(self.pulled(found.normal, pulls, has_variance=True))

    def _pullers(
        self, sites: Sites, lines: Breaklines, inner: Posterior
    ) -> Iterator[tuple[Integers, Sites, Puller]]:
        for columns, present in sites.patterns():

            def model(targets: Targets, columns: Integers = columns) -> Floats:
                return inner.predict(targets, Request(columns)).normal.centre

            if present.any():
                own = sites.columns(columns)
                scores = replace(own, values=self.scores(own.values))
                yield columns, own, Puller.of(scores, lines, model)

    def scores(self, values: Floats) -> Floats:
        return values if self.kind is None else self.kind().forward(values)

    def pulled(self, normal: Normal, pulls: Pulls, has_variance: bool) -> Normal:
        centre, doubt = normal.centre.copy(), np.ones(normal.centre.shape)
        for rows, pull in pulls:
            at = np.ix_(rows, pull.at)
            from_lines = pull.share * self.scores(pull.heights[None]) + pull.rest
            centre[at], doubt[at] = from_lines + _times(centre[at], 1 - pull.share), pull.doubt
        if not (has_variance and core_of(self).is_normal):
            return replace(normal, centre=centre)
        variance, multiplier = _times(normal.kriging_variance, doubt), normal.multiplier
        return replace(
            normal, centre=centre, kriging_variance=variance, multiplier=_times(multiplier, doubt)
        )


@dataclass(frozen=True)
class _Posterior:
    model: Following
    inner: Posterior
    lines: Breaklines
    pullers: tuple[Puller, ...]
    routing: Routing

    def _pulls(self, targets: Targets, columns: Integers | slice) -> Pulls:
        wanted = Routing(*(each[columns] for each in self.routing))
        for part, rows, own in wanted.split():
            yield rows, self.pullers[part].pull(targets, own)
        yield np.arange(len(wanted.part)), _settled(self.lines, targets)

    def predict(self, targets: Targets, request: Request) -> Distribution:
        found, pulls = self.inner.predict(targets, request), self._pulls(targets, request.columns)
        has_variance = request.variance or self.model.kind is not None
        return found.with_normal(self.model.pulled(found.normal, pulls, has_variance))

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        """The errors are scaled to the variance that is left, around the pulled estimate."""
        columns = np.array([column])
        centre = self.inner.predict(targets, Request(columns)).normal.centre
        unit = Normal(centre, np.ones((1, 1)))
        pulled = self.model.pulled(unit, self._pulls(targets, columns), has_variance=True)
        widths, shifts = np.sqrt(pulled.kriging_variance), np.nan_to_num(pulled.centre - centre)
        drawn = self.inner.realize(targets, column, lambda seen: errors(seen) * widths + shifts)
        heights = self.lines.height_at(targets.x, targets.y)
        return np.where(np.isnan(heights), drawn, heights)


def _settled(lines: Breaklines, targets: Targets) -> Pull:
    """On the lines and in flat polygons, whatever the rounding of the weights."""
    heights = lines.height_at(targets.x, targets.y)
    at = np.flatnonzero(~np.isnan(heights))
    return Pull(at, np.ones(len(at)), heights[at], np.zeros((1, len(at))), np.zeros(len(at)))


def _times(values: Floats, factors: Floats) -> Floats:
    """Where a factor is 0, it does not matter that the inner model has no answer."""
    return np.where(factors == 0, 0.0, values * factors)
