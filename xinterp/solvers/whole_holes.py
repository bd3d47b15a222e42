"""Targets that do without their whole hole.

A sample's nearest neighbours lie just above and below it. With them any method looks good, though
the cells of a model have no such neighbours.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pyproj import CRS

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers
from xinterp.samples.holes import firsts_of, ground_of, holes_of, middles_of, runs_of
from xinterp.samples.sites import Sites
from xinterp.samples.spacing import Spacing, neighbours_in
from xinterp.samples.subsets import by_lot
from xinterp.solvers.exclusions import Discs
from xinterp.space.space import Space
from xinterp.space.targets import Targets
from xinterp.threads import map_over_cores

_NEAREST, _EACH_SCALE, _MOST_SCALES = 40, 16, 4
_RIM = 1 + 1e-9


@dataclass(frozen=True, kw_only=True)
class WholeHoles(Discs):
    """A target does without each hole whose middle is within its radius of its own hole's middle.

    So a radius of 0 leaves one hole out. In time, a station counts as a hole.
    """

    spots: pd.MultiIndex = field(repr=False)  # the x, y and depth of each site
    middles: Floats  # (ground axis, site): that of its hole
    crs: CRS | None

    @classmethod
    def of(cls, sites: Sites, centres: Integers, radii: Floats | float = 0.0) -> "WholeHoles":
        """With some of the sites as targets."""
        return replace(cls.at(sites, sites.targets().only(centres), radii), centres=centres)

    @classmethod
    def at(cls, sites: Sites, targets: Targets, radii: Floats | float) -> "WholeHoles":
        holes, first = holes_of(sites), firsts_of(runs_of(sites.x, sites.y, sites.further[0]))
        ground = ground_of(sites)
        is_slanted = runs_of(sites.x, sites.y)[-1] != holes.max()
        middles = middles_of(ground, holes)[:, holes] if is_slanted else ground
        return cls(
            targets,
            np.full(len(targets), radii),
            spots=_spots_of(sites)[first],
            middles=middles[:, first],
            crs=sites.crs,
        )

    def inside(self, sites: Sites) -> Booleans:
        return self._are_inside(self._middles_of(sites), np.arange(len(sites))[None])

    def surroundings(self, sites: Sites, nearest: int = _NEAREST) -> Indices:
        positions = Space(sites.crs).positions(sites.x, sites.y, *sites.further)
        key = hash(positions.tobytes()), nearest
        if key not in self._known:
            self._known[key] = self._around(sites, positions, max(nearest, _NEAREST))
        return np.asarray(self._known[key])

    def _middles_of(self, places: Sites | Targets) -> Floats:
        """A wrapper may have dropped sites, repeated them in time, or added another variable's."""
        known = self.spots.get_indexer(_spots_of(places))
        own = Space(self.crs).positions(places.x, places.y)
        return np.where(known >= 0, self.middles[:, known], own)

    def _are_inside(self, middles: Floats, found: Integers) -> Booleans:
        axes = zip(middles, self._middles_of(self.targets), strict=True)
        squares = sum((along[found] - own[:, None]) ** 2 for along, own in axes)
        return np.asarray(np.sqrt(squares) <= self.radii[:, None] * _RIM)

    def _around(self, sites: Sites, positions: Floats, nearest: int) -> Indices:
        """The nearest outside, and the nearest of ever thinner draws, which reach farther."""
        if len(sites) <= nearest + _EACH_SCALE * _MOST_SCALES:
            return np.where(self.inside(sites), -1, np.arange(len(sites))).astype(np.int32)
        middles, spacing = self._middles_of(sites), Spacing.of(sites)
        places = Space(sites.crs).positions(self.targets.x, self.targets.y, *self.targets.further)
        widest = max(len(sites) / (4 * _EACH_SCALE), 1.0) ** (1 / _MOST_SCALES)

        def level(scale: int) -> Integers:
            thinning = widest**scale
            return neighbours_in(
                spacing.metrics(thinning),
                positions,
                by_lot(len(sites), round(len(sites) / thinning)),
                places,
                _EACH_SCALE if scale else nearest,
                lambda found: ~self._are_inside(middles, found),
            )

        found = np.sort(np.hstack(map_over_cores(level, range(_MOST_SCALES + 1))), axis=1)
        found[:, 1:][found[:, 1:] == found[:, :-1]] = -1
        found = -np.sort(-found, axis=1)
        return found[:, : max((found >= 0).sum(axis=1).max(), 1)].astype(np.int32)


def _spots_of(places: Sites | Targets) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([places.x, places.y, places.further[0]])
