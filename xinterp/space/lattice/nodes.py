"""Where a lattice has its nodes: on a triangular grid that is halved wherever detail is needed."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from xinterp.kernels.arrays import Floats, Integers
from xinterp.space.areas import polygons_in
from xinterp.space.lattice.sheet import Sheet
from xinterp.space.neighbours import nearest, tree_of

_MOST_TIPS, _TIP_TURN, _AT_TIPS = 60, math.radians(130), 1 / 6
_GRADING = 0.4  # how fast edges lengthen with the distance from where they must be short
_UNHELD = 3.0  # times the shortest edge, for one that is far from every sample
_AROUND = 6  # samples, whose distance tells their spacing
_CLOSEST = 0.3  # of the grid's edge, between two nodes that were moved onto samples
_NEIGHBOURS = np.array([0, 1, 1j, -1 + 1j, -1, -1j, 1 - 1j])  # along the grid's two axes
# Turned a little, since barriers and samples often follow the axes.
_AXES = np.exp(0.2j), np.exp(0.2j + 1j * math.pi / 3)


class Detail(NamedTuple):
    """What a field asks of its lattice. Lengths are on the ground."""

    edges: float  # between neighbouring samples
    extent: float  # how far the lattice goes beyond the samples
    most: int = 50_000  # nodes
    longest: float = math.inf  # an edge that resolves the field's range
    reach: float = math.inf  # from the samples, within which it must be resolved
    shortest: float = 0.0  # a shorter edge would cost the solve its digits
    on_samples: bool = True  # whether nodes are moved onto the samples


@dataclass(frozen=True)
class Distances:
    """How far apart the samples are around any place, on the ground."""

    sheet: Sheet
    tree: Any
    widest: float

    @classmethod
    def of(cls, sheet: Sheet, samples: Floats, widest: float) -> "Distances":
        return cls(sheet, tree_of(sheet.ground(samples)), widest)

    def at(self, points: Floats) -> Floats:
        """The distances to the nearest sample and the next, and the spacing: (3, point)."""
        found = self.tree.query(self.sheet.ground(points).T, [1, 2, _AROUND])[0].T
        found[2] = np.minimum(found[2], found[0] + self.widest) * math.sqrt(math.pi / _AROUND)
        return np.asarray(found)


@dataclass(frozen=True)
class _Sizes:
    """The length of edge that is wanted at any place."""

    spacing: Distances
    detail: Detail
    tips: Floats
    box: Floats | None  # (least and most, axis, 1) around all that can be mapped
    coarsening: float = 1.0

    def at(self, points: Floats) -> Floats:
        (first, second, apart), detail = self.spacing.at(points), self.detail
        sizes = usual = apart / detail.edges
        if detail.on_samples:  # a close pair needs a node each
            sizes = np.clip(0.8 * second, usual / 4, usual)
        sizes = np.minimum(sizes, detail.longest + _GRADING * np.maximum(first - detail.reach, 0))
        sheet = self.spacing.sheet
        if self.tips.size:
            away = nearest(sheet.ground(self.tips), sheet.ground(points))[0]
            sizes = np.minimum(sizes, _AT_TIPS * usual + _GRADING * away)
        scales = sheet.magnification(points)
        # Samples steady a smooth field's solve. Away from them it needs longer edges.
        unheld = detail.shortest * (1 if detail.on_samples else _UNHELD)
        shortest = np.minimum(detail.shortest + _GRADING * first, unheld)
        sizes = np.maximum(sizes * self.coarsening, shortest) * scales
        if self.box is not None:
            sizes += _GRADING * np.hypot(*(points - np.clip(points, *self.box)))
        # On the far side of a globe, the plane's scale must not change much within a triangle.
        return np.asarray(np.minimum(sizes, _GRADING * sheet.radius * np.sqrt(scales)))


def nodes_for(
    water: Any,
    samples: Floats,
    spacing: Distances,
    detail: Detail,
    radius: float,
    box: Floats | None,
) -> Floats:
    """Nodes (axis, node) out to `radius`. If they would be too many, all edges are lengthened."""
    sizes = _Sizes(spacing, detail, _tips(water, samples, spacing, detail), box)
    while True:
        nodes, edges, surplus = _halved(sizes, radius, water)
        if surplus <= 1:
            break
        sizes = replace(sizes, coarsening=sizes.coarsening * max(math.sqrt(surplus), 1.15))
    if detail.on_samples:
        _move_onto(samples, nodes, np.maximum(_CLOSEST * edges, detail.shortest / 2))
    return nodes


def _halved(sizes: _Sizes, radius: float, water: Any) -> tuple[Floats, Floats, float]:
    """The nodes, the shortest edge at each, and their number over the most, if that is passed."""
    unit = sizes.detail.shortest or 1.0  # which some edges then have exactly
    edge = unit * 2.0 ** math.ceil(math.log2(radius * 0.6 / unit))
    cells, side = np.unique(_NEIGHBOURS[:, None] + _NEIGHBOURS), 2  # a hexagon
    places, edges, count = [], [], 0
    while len(cells):
        at = edge * (cells.real * _AXES[0] + cells.imag * _AXES[1])
        places.append(at)
        edges.append(np.full(len(at), edge))
        is_new = (cells.real % 2 != 0) | (cells.imag % 2 != 0)
        count += int(shapely.contains_xy(water, at.real[is_new], at.imag[is_new]).sum())
        if count > sizes.detail.most:
            return np.zeros((2, 0)), np.zeros(0), min(count / sizes.detail.most, 2.0)
        is_coarse = edge > math.sqrt(2) * sizes.at(np.stack([at.real, at.imag]))
        cells, edge, side = np.unique(2 * cells[is_coarse, None] + _NEIGHBOURS), edge / 2, 2 * side
        cells = cells[np.abs([cells.real, cells.imag, cells.real + cells.imag]).max(axis=0) <= side]
    at, finest = np.unique(np.concatenate(places[::-1]), return_index=True)
    return np.stack([at.real, at.imag]), np.concatenate(edges[::-1])[finest], 0.0


def _move_onto(samples: Floats, nodes: Floats, closest: Floats) -> None:
    """Move each node onto the nearest of the samples that are nearest to it."""
    distances, homes = nearest(nodes, samples)
    order = np.argsort(distances, kind="stable")
    moved, first = np.unique(homes[order], return_index=True)
    places = samples[:, order[first]]
    gaps, others = tree_of(places).query(places.T, [2, 3, 4])
    is_crowded = (gaps < closest[moved, None]) & (others < np.arange(len(moved))[:, None])
    is_free = ~is_crowded.any(axis=1)
    nodes[:, moved[is_free]] = places[:, is_free]


def _tips(water: Any, samples: Floats, spacing: Distances, detail: Detail) -> Floats:
    """The ends of faults and the sharp capes, round which a field turns fastest."""
    size = float(np.median(spacing.at(samples)[2])) / detail.edges
    simple = shapely.simplify(water, size / 4)
    found, turns = [np.zeros(0, complex)], [np.zeros(0)]
    for polygon in polygons_in([simple]):
        for ring in shapely.get_rings(shapely.geometry.polygon.orient(polygon)):
            at = shapely.get_coordinates(ring)[:-1] @ [1, 1j]
            ahead = np.roll(at, -1) - at
            found.append(at)
            turns.append(-np.angle(ahead * np.roll(ahead, 1).conj()))
    # The end of a line is two corners, a hair apart.
    at = np.concatenate(found)
    _, one, group = np.unique(np.round(at / size * 4), return_index=True, return_inverse=True)
    at = at[one[np.bincount(group, np.concatenate(turns), len(one)) > _TIP_TURN]]
    tips = np.stack([at.real, at.imag])
    first = spacing.at(tips)[0]
    chosen: Integers = np.argsort(first, kind="stable")[:_MOST_TIPS]
    return tips[:, chosen[first[chosen] < detail.reach]]
