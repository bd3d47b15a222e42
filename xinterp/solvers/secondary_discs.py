"""Discs that hold out secondary samples too, each variable within a radius of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices
from xinterp.kernels.search import Rule
from xinterp.samples.sites import Sites
from xinterp.samples.spacing import Spacing
from xinterp.solvers.exclusions import Discs
from xinterp.space.neighbours import nearest
from xinterp.space.space import Space
from xinterp.space.targets import Targets

_SECONDARY_SAMPLES = 96  # around a target, of all the secondary variables together


def with_secondary(discs: Discs, sites: Sites, cells: Floats) -> Discs:
    """Each target is left as far from every secondary variable as its cell is."""
    radii = {}
    for own in sites.known.secondary:
        on_ground = Space(own.crs).positions
        distances = nearest(on_ground(own.x, own.y), on_ground(*cells))[0]
        radii[own.name] = np.where(distances > 0, distances, -1.0)
    return replace(discs, secondary_radii=radii) if radii else discs


def held_out_in_words(sites: Sites, folds: object) -> str:
    if isinstance(folds, Discs) and folds.secondary_radii:
        return f"{sites.name}, and {', '.join(folds.secondary_radii)} as far as the targets lack it"
    return f"{sites.name} alone"


@dataclass(frozen=True)
class StackedDiscs(Discs):
    """For stacked sites. `own` holds each variable's discs, which know of no variable axis."""

    own: tuple[Discs, ...] = ()

    @classmethod
    def of(cls, discs: Discs, names: Sequence[str], targets: Targets) -> "StackedDiscs":
        """`names` are the secondary variables, and `targets` those of the discs, stacked."""
        radii, none = discs.secondary_radii, np.full(len(targets), -1.0)
        others = []
        for name in names:  # each keeps what it has found, for the next model that is tried
            found = discs._known.setdefault(tuple(name.encode()), {})
            others.append(replace(discs, radii=radii.get(name, none), _known=found))
        return cls(targets, discs.radii, own=(discs, *others))

    def _by_variable(self, sites: Sites) -> list[tuple[Discs, Booleans, Sites]]:
        flat = replace(sites, further=sites.further[:-1], axes=sites.axes[:-1])
        masks = (sites.further[-1] == number for number in range(len(self.own)))
        pairs = zip(self.own, masks, strict=True)
        return [(discs, is_own, flat.where(is_own)) for discs, is_own in pairs if is_own.any()]

    def inside(self, sites: Sites) -> Booleans:
        inside = np.zeros((len(self.targets), len(sites)), bool)
        for discs, is_own, own in self._by_variable(sites):
            inside[:, is_own] = discs.inside(own)
        return inside

    def for_rule(self, sites: Sites, rule: Rule, is_system: bool = False) -> Indices:
        rows = []
        for number, (discs, is_own, own) in enumerate(self._by_variable(sites)):
            found = discs.for_rule(own, rule, is_system)
            if number and rule.neighbors >= len(sites):
                count = _SECONDARY_SAMPLES * (1 + len(own.further)) // (len(self.own) - 1)
                found = _nearest_among(found, own, discs.targets, count)
            rows.append(np.append(np.flatnonzero(is_own), -1)[found])
        together = np.hstack(rows)
        order = np.argsort(together < 0, axis=1, kind="stable")
        return np.take_along_axis(together, order, 1).astype(np.int32)


def _nearest_among(found: Indices, sites: Sites, targets: Targets, count: int) -> Indices:
    if found.shape[1] <= count:
        return found
    space = Space(sites.crs)
    if sites.further:
        kinds = tuple(axis.kind for axis in sites.axes)
        space = replace(space, kinds=kinds, scales=tuple(Spacing.of(sites).balance()))
    offsets = sites.positions(space)[:, found] - targets.positions(space)[..., None]
    squares = np.where(found < 0, np.inf, (offsets**2).sum(axis=0))
    return np.take_along_axis(found, squares.argsort(axis=1, kind="stable")[:, :count], 1)
