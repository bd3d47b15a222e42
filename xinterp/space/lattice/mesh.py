"""One body's lattice: the matrices of its linear finite elements, and a smooth way to read it."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from xinterp.kernels.arrays import Floats, Integers
from xinterp.space.lattice.bodies import Bodies
from xinterp.space.lattice.cutting import CutTriangles, Pieces, cut
from xinterp.space.lattice.nodes import Detail, Distances, nodes_for
from xinterp.space.lattice.sheet import Sheet
from xinterp.space.space import Matrix, diagonal

Sparse = Any  # one of SciPy's sparse arrays
_UNSTRETCHED = (1.0, 0.0, 0.0, 1.0)
_LEAST_NEARNESS = 0.05  # of a piece to a corner, so that no node is left without weight
_FLATNESS = 1e-3  # the doubt of a curvature, which decides where a node has too few neighbours
_EVENINGS = 8
_WIDEST_SHEET = 3000.0  # radii of the globe, which hold all that is ever projected


@dataclass(frozen=True, eq=False)
class Surface:
    """Values between the nodes: in each piece, a cubic with its corners' values and slopes."""

    sheet: Sheet
    pieces: Pieces
    nodes: Floats
    corners: Integers
    slopes: Sparse  # from values at the nodes to their slopes along x, and then along y
    longest: Floats  # the longest edge at each node

    def weights(self, points: Floats) -> tuple[Sparse, Floats]:
        """For points on the plane, weights on what `expanded` gives, and the shares of the corners.

        Beyond the lattice both are 0.
        """
        from scipy.sparse import csr_array

        places = self.sheet.of(points)
        homes = self.pieces.locate(places)
        corners, count = self.corners[homes], self.nodes.shape[1]
        x, y = (
            places[0, :, None] - self.nodes[0, corners],
            places[1, :, None] - self.nodes[1, corners],
        )
        shares = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
        shares[homes < 0] = 1.0
        shares *= ((homes >= 0) / shares.sum(axis=1))[:, None]
        bubble, squares = shares.prod(axis=1, keepdims=True), shares * shares
        weights = np.hstack(
            [squares * (3 - 2 * shares) + 2 * bubble]
            + [
                squares * to + bubble * (1.5 * to - to.sum(axis=1, keepdims=True) / 2)
                for to in (x, y)
            ]
        )
        columns = np.hstack([corners, corners + count, corners + 2 * count])
        layout = weights.ravel(), columns.ravel(), np.arange(0, weights.size + 1, 9)
        return csr_array(layout, shape=(len(homes), 3 * count)), shares

    def expanded(self, fields: Floats) -> Floats:
        """An array (node, field), with its slopes below it."""
        return np.vstack([fields, self.slopes @ fields])

    def expanded_above_zero(self, fields: Floats) -> Floats:
        """The same with slopes that are eased where they would lead below 0, for variances."""
        slopes = (self.slopes @ fields).reshape(2, *fields.shape)
        fall = np.hypot(*slopes) * self.longest[:, None] / 3
        eased = slopes * np.minimum(fields / np.maximum(fall, 1e-300), 1.0)
        return np.vstack([fields, *eased])

    def reading(self, points: Floats) -> tuple[Sparse, Floats]:
        """Weights on the nodes' values alone, and the shares of the corners."""
        from scipy.sparse import eye_array, vstack

        weights, shares = self.weights(points)
        weights.eliminate_zeros()  # a point on a node reads that alone
        return weights @ vstack([eye_array(self.nodes.shape[1]), self.slopes]).tocsr(), shares


@dataclass(frozen=True, eq=False)
class CutLattice:
    surface: Surface
    areas: Floats  # the water that each node stands for, on the ground
    wetness: Floats  # that, over what it would stand for without barriers
    gradient: Sparse  # to each piece's slopes, times the root of its area: along x, then y
    distances: Floats  # from each node to the nearest sample
    spacings: Floats  # of the samples around each node

    @classmethod
    def of(
        cls, bodies: Bodies, body: int, samples: Floats, detail: Detail, stretch: Matrix | None
    ) -> "CutLattice":
        """For a body's samples on the plane. Nothing in another body has any part in it."""
        middle = (samples.min(axis=1) + samples.max(axis=1)) / 2
        # A direction is only allowed in a region, which is taken for flat.
        globe = bodies.radius if stretch is None else math.inf
        sheet = Sheet((middle[0], middle[1]), stretch or _UNSTRETCHED, globe)
        samples = sheet.of(samples)
        radius = _radius(sheet, samples, detail.extent)
        water = sheet.of_shape(bodies.opened(body, middle, 5 * radius))
        water = water.intersection(shapely.box(*(2.5 * radius * np.array([-1, -1, 1, 1]))))
        widest, box = detail.extent, None
        if body != bodies.outer:
            outline = sheet.of(shapely.get_coordinates(bodies.polygons[body].convex_hull).T)
            widest = min(widest, diagonal(outline) / 4)
            box = np.stack([outline.min(axis=1), outline.max(axis=1)])[..., None]
        spacing = Distances.of(sheet, samples, widest)
        points = nodes_for(water, samples, spacing, detail, radius, box)
        mesh = cut(points, water)
        areas, wetness, gradient = _elements(mesh)
        slopes, longest = _slopes(mesh)
        surface = Surface(sheet, mesh.pieces, mesh.nodes, mesh.corners, slopes, longest)
        distances, _, spacings = spacing.at(mesh.nodes)
        areas /= sheet.magnification(mesh.nodes) ** 2
        return cls(surface, areas, wetness, gradient, distances, spacings)

    def __len__(self) -> int:
        return len(self.areas)

    @functools.cached_property
    def stiffness(self) -> Sparse:
        """Minus the Laplacian, times the areas. No flow crosses a shore."""
        return (self.gradient.T @ self.gradient).tocsc()

    def evened(self, deviations: Floats) -> Floats:
        """Standard errors without their roughness from node to node, which is the lattice's own.

        Slopes and bowls are left as they are, and so is the true dip at each sample.
        """
        share, own = self._evening
        for _ in range(_EVENINGS):
            bends = self.stiffness @ (self.stiffness @ deviations / self.areas)
            deviations = deviations - share * bends / own
        return deviations

    @functools.cached_property
    def _evening(self) -> tuple[Floats, Floats]:
        edges = np.sqrt(self.areas / self.wetness)
        share = 1.4 * np.clip(self.distances / edges / 1.5 - 1, 0, 1)
        sizes = abs(self.stiffness)  # whose sums bound any bend, so that no pass can overshoot
        return share, sizes @ (np.ravel(sizes.sum(axis=1)) / self.areas)


def _radius(sheet: Sheet, samples: Floats, extent: float) -> float:
    """Of a disc on the sheet that holds all the ground within `extent` of a sample."""
    farthest = float(np.hypot(*samples).max())
    if (globe := sheet.radius) == math.inf:
        return farthest + extent
    off_centre = math.hypot(*sheet.origin)
    angle = math.atan((farthest + off_centre) / (2 * globe)) + math.asin(min(extent / globe / 2, 1))
    return off_centre + globe * min(2 * math.tan(min(angle, math.pi / 2)), _WIDEST_SHEET)


def _elements(mesh: CutTriangles) -> tuple[Floats, Floats, Sparse]:
    """The `areas`, `wetness` and `gradient` of a lattice."""
    from scipy.sparse import csr_array

    at = mesh.nodes[:, mesh.corners]
    sides = at[..., [2, 0, 1]] - at[..., [1, 2, 0]]  # opposite each corner
    doubled = (sides[0, :, 0] * sides[1, :, 1] - sides[1, :, 0] * sides[0, :, 1])[:, None]
    slopes = np.stack([-sides[1], sides[0]]) / doubled  # of each corner's share
    # A corner stands for the part of its triangle that is nearest to it, which keeps the Laplacian
    # of a bowl exact. Past a right angle that part could be negative.
    cotangents = -(sides[..., [1, 2, 0]] * sides[..., [2, 0, 1]]).sum(axis=0) / doubled
    parts = (sides**2).sum(axis=0) * np.maximum(cotangents, 0)
    parts = parts[:, [1, 2, 0]] + parts[:, [2, 0, 1]]
    parts *= doubled / 2 / parts.sum(axis=1, keepdims=True)
    nearness = 1 + (slopes * (mesh.centres[..., None] - at)).sum(axis=0)
    wet = parts * mesh.shares[:, None] * 3 * np.maximum(nearness, _LEAST_NEARNESS)
    areas = np.bincount(mesh.corners.ravel(), wet.ravel()).astype(float)
    # Six triangles make a node's whole area, though it may have pieces of fewer.
    typical = np.bincount(mesh.corners.ravel(), parts.ravel())
    counts = np.bincount(mesh.corners.ravel())
    is_cut = np.bincount(mesh.corners.ravel(), np.repeat(mesh.shares < 1, 3)) > 0
    wetness = np.where(is_cut, np.minimum(areas * counts / (6 * typical), 1.0), 1.0)
    entries = slopes * np.sqrt(mesh.shares[:, None] * doubled / 2)
    layout = entries.ravel(), np.tile(mesh.corners.ravel(), 2), np.arange(0, entries.size + 1, 3)
    return areas, wetness, csr_array(layout, shape=(2 * len(doubled), len(areas)))


def _slopes(mesh: CutTriangles) -> tuple[Sparse, Floats]:
    """The `slopes` and `longest` of a surface, from a paraboloid through each node's neighbours."""
    from scipy.sparse import csr_array

    count = mesh.nodes.shape[1]
    pairs = np.repeat(mesh.corners, 2, axis=1).ravel(), mesh.corners[:, [1, 2, 0, 2, 0, 1]].ravel()
    links = csr_array((np.repeat(mesh.shares, 6), pairs), shape=(count, count))
    starts, other = links.indptr[:-1], links.indices
    own = np.repeat(np.arange(count), np.diff(links.indptr))
    x, y = mesh.nodes[:, other] - mesh.nodes[:, own]
    longest = np.maximum.reduceat(np.hypot(x, y), starts)
    x, y = x / longest[own], y / longest[own]
    weights = links.data / np.maximum.reduceat(links.data, starts)[own] / (x * x + y * y)
    terms = np.column_stack([x, y, x * x, math.sqrt(2) * x * y, y * y])
    weighted = terms * weights[:, None]
    normal = np.add.reduceat(weighted[:, :, None] * terms[:, None], starts)
    is_cut = np.bincount(mesh.corners.ravel(), np.repeat(mesh.shares < 1, 3)) > 0
    normal[:, [2, 3, 4], [2, 3, 4]] += np.where(is_cut, 0.3, _FLATNESS)[:, None]
    entries = np.einsum("lat,lt->al", np.linalg.inv(normal)[own, :2], weighted) / longest[own]
    rows = np.tile(own + np.array([[0], [count]]), 2).ravel()
    columns = np.tile(np.append(other, own), 2)
    layout = np.hstack([entries, -entries]).ravel(), (rows, columns)
    return csr_array(layout, shape=(2 * count, count)), longest
