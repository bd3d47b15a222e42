"""Exact sums over all samples, box by box, at a cost a target that hardly grows with the samples.

Kriging needs two things of a target's covariances `c`: some products `A c`, and the explained
variance `|L⁻¹ c|²`. Within a box, the covariance to a *far* sample is so smooth that a polynomial
through Chebyshev nodes gives it to rounding error. With `Q R` the *near* samples' columns of `L⁻¹`,

    A c = A[near] c[near] + a,        |L⁻¹ c|² = |R c[near] + h|² + s,

where `a`, `h` and `s` come from the far samples alone, so they are kept at the nodes. A box derives
all these from its parent's, which leaves a few samples near each target. An ill-conditioned
model gets orthogonal steps only, so it loses no more digits than in a direct sum.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Booleans, Floats, Integers
from xinterp.kernels.covariance import (
    GAIN,
    INVERSE_RANGE,
    KIND,
    SPHERICAL,
    STRETCH,
    covariance_matrix,
)
from xinterp.solvers.system import System
from xinterp.space.targets import Targets

_ORDER = 20  # nodes along each side of a box
_NEAR = 2.2  # radii from a box's centre. Beyond, each order gains a factor of 4 or more
_UNRESOLVED = 1e-13  # of the sill: the largest last Chebyshev coefficient of a far sample
_TABLE_ERROR = 2e-12  # what a tabulated model adds to that
_FEWEST_SAMPLES, _FEWEST_TARGETS = 200, 2 * _ORDER**2
_SPLIT_NANOSECONDS = 3e6  # about what four more boxes cost
_TAME_GAIN = 15  # its square times the rounding error is still below `_UNRESOLVED`
_DEEPEST = 16
_RUN_NUMBERS = 1 << 18
_PANEL = 48

_NODES = -np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
_LAST_COEFFICIENTS = np.polynomial.chebyshev.chebvander(_NODES, _ORDER - 1).T[-2:] * 2 / _ORDER


class Sums(NamedTuple):
    """For some of the targets."""

    chosen: Integers
    products: Floats  # (row, target)
    explained: Floats | None


class _Level(NamedTuple):
    """The terms of the module's docstring, for a box and everything in it."""

    near: Integers
    rows: Floats  # A[near]
    whitener: Floats | None  # R
    nodes: Floats | None = None  # (axis, node), or None if no sample is far yet
    far: Floats | None = None  # (row, y, x): a, then h and s if there is a whitener


def boxes_repay(system: System, samples: int, targets: Targets) -> bool:
    """Cells of another CRS differ in shape, so as blocks they have no counterpart at the nodes."""
    if system.model.further is not None:  # a box is a piece of the ground
        return False
    uneven = system.block is True and system.block_sides(targets).shape[2] > 1
    return samples >= _FEWEST_SAMPLES and len(targets) >= _FEWEST_TARGETS and not uneven


def whitened(whitener: Floats, covariances: Floats) -> Floats:
    """The product with a lower triangle, by panels that skip its zeros."""
    out = np.empty_like(covariances)
    for top in range(0, len(covariances), _PANEL):
        stop = top + _PANEL
        np.matmul(whitener[top:stop, :stop], covariances[:stop], out=out[top:stop])
    return out


@dataclass(frozen=True)
class Boxes:
    """The sums for one set of targets."""

    system: System
    points: Floats
    squared_diagonal: float
    sill: float
    targets: Targets

    def sums(self, rows: Floats, whitener: Floats | None) -> Iterator[Sums]:
        """`rows` is `A`, and `whitener` is `L⁻¹` if the variance is wanted."""
        given = self.targets.given_x, self.targets.given_y
        box = np.array([(along.min(), along.max()) for along in given])
        # A row of cells, or a single place, still needs distinct nodes.
        least = 1e-4 * np.ptp(box, axis=1).max() + 1e-9 * np.abs(box).max() or 1.0
        box[:, 1] = np.maximum(box[:, 1], box[:, 0] + least)
        level = _Level(np.arange(self.points.shape[1]), rows, whitener)
        return self._descend(level, box, np.arange(len(self.targets)), 0)

    def _descend(self, level: _Level, box: Floats, chosen: Integers, depth: int) -> Iterator[Sums]:
        if len(chosen) >= _FEWEST_TARGETS:
            level = self._narrowed(level, box)
        count = len(level.near)
        nanoseconds = 6 * count + (0 if level.whitener is None else 0.04 * count**2)
        is_small = len(chosen) < 4 * _FEWEST_TARGETS or depth == _DEEPEST
        if is_small or len(chosen) * nanoseconds < _SPLIT_NANOSECONDS:
            run = max(_RUN_NUMBERS // LANES // (count + len(level.rows)), 7) | 1
            for start in range(0, len(chosen), run * LANES):
                yield self._evaluate(level, chosen[start : start + run * LANES])
            return
        for half in self._halves(box, chosen):
            for quarter in self._halves(*half):
                yield from self._descend(level, *quarter, depth + 1)

    def _halves(self, box: Floats, chosen: Integers) -> Iterator[tuple[Floats, Integers]]:
        """Cut across the side that is longer on the ground."""
        lines = np.column_stack([box[:, 0], box.mean(axis=1), box[:, 1]])
        places = self.system.space.positions(lines[0][None], lines[1][:, None])
        lengths = [np.linalg.norm(np.diff(places, axis=along), axis=0).sum() for along in (2, 1)]
        axis = int(np.argmax(lengths))
        is_low = (self.targets.y if axis else self.targets.x)[chosen] <= lines[axis, 1]
        for end, inside in (1, is_low), (0, ~is_low):
            half = box.copy()
            half[axis, end] = lines[axis, 1]
            yield half, chosen[inside]

    def _narrowed(self, level: _Level, box: Floats) -> _Level:
        """The box's own level, or its parent's if too few samples are far to repay one."""
        nodes = box.mean(axis=1)[:, None] + np.diff(box) / 2 * _NODES
        parts = self._parts(np.tile(nodes[0], _ORDER), np.repeat(nodes[1], _ORDER))
        count, places = len(level.near), parts.swapaxes(0, 1).reshape(parts.shape[1], -1)
        is_near = self._is_near(self.points[:, level.near], places)
        gain, most = self._gain(level.whitener), 0.7 * count
        is_tame = gain < _TAME_GAIN
        if level.whitener is not None:  # past this, the four quarters are cheaper from the parent
            most = min(most, ((600 if is_tame else 200) * count) ** 0.5)
        if is_near.sum() >= most:
            return level

        covariances = self._covariances(level.near, parts)
        allowed = self._allowed_error(covariances, places)
        is_near |= _last_coefficients(covariances) > allowed
        if is_near.sum() >= most:
            return level
        covariances[is_near] = 0.0
        far = self._terms(level, covariances)
        if level.nodes is not None:
            far += _on_lattice(level, *nodes).reshape(far.shape)
        whitener = None
        if level.whitener is not None:
            # Columns and then rows are reversed, to make R a lower triangle as L⁻¹ is.
            columns = level.whitener[:, np.flatnonzero(is_near)[::-1]]
            a, h, s = np.split(far, [len(level.rows), -1])
            triangle, along, rest = _project(columns, h, is_tame)
            whitener, s = triangle[::-1, ::-1].copy(), s + rest
            if _last_coefficients(s)[0] > 10 * allowed.max() * gain:
                return level  # a square is rougher than its root
            far = np.vstack([a, along[::-1], s])
        far = far.reshape(-1, _ORDER, _ORDER)
        return _Level(level.near[is_near], level.rows[:, is_near], whitener, nodes, far)

    def _is_near(self, points: Floats, places: Floats) -> Booleans:
        """Whether a covariance may have a corner in or beside the box, which nodes could miss."""
        centre = places.mean(axis=1, keepdims=True)
        is_near = np.zeros(points.shape[1], bool)
        for structure in self.system.mapped.structures:
            offsets = points - centre, places - centre
            if structure[GAIN]:
                stretch = structure[STRETCH : STRETCH + 4].reshape(2, 2)
                offsets = stretch @ offsets[0], stretch @ offsets[1]
            distances, spokes = (np.linalg.norm(each, axis=0) for each in offsets)
            radius = 1.02 * spokes.max()  # the nodes stop short of the box's edges
            is_near |= distances <= _NEAR * radius
            if structure[KIND] == SPHERICAL:
                is_near |= np.abs(distances - 1 / structure[INVERSE_RANGE]) <= radius
        return is_near

    def _allowed_error(self, covariances: Floats, places: Floats) -> Floats:
        """For each sample. Large coordinates are rounded coarsely, in a direct sum as well."""
        blur = 2 * np.spacing(np.abs(places).max()) / (np.ptp(places, axis=1).max() or 1.0)
        share = _UNRESOLVED + _TABLE_ERROR * bool(len(self.system.model.table))
        return np.asarray(share * self.sill + blur * np.ptp(covariances, axis=1))

    def _gain(self, whitener: Floats | None) -> float:
        """About how much an error in a covariance grows on its way into the variance."""
        largest = 0.0 if whitener is None else float(np.abs(whitener.diagonal()).max(initial=0))
        return float(max(largest * self.sill**0.5, 1.0))

    def _evaluate(self, level: _Level, chosen: Integers) -> Sums:
        x, y = self.targets.x[chosen], self.targets.y[chosen]
        covariances = self._covariances(level.near, self._parts(x, y), self.system.target_nugget)
        terms = self._terms(level, covariances)
        if level.nodes is not None:
            terms += _at_points(level, x, y)
        if level.whitener is None:
            return Sums(chosen, terms, None)
        products, h, s = np.split(terms, [len(level.rows), -1])
        return Sums(chosen, products, _squares(h) + s[0])

    def _terms(self, level: _Level, covariances: Floats) -> Floats:
        """What the level's near samples add to `a`, `h` and `s`."""
        products = level.rows @ covariances
        if level.whitener is None:
            return products
        nothing = np.zeros(covariances.shape[1])
        return np.vstack([products, whitened(level.whitener, covariances), nothing])

    def _parts(self, x: Floats, y: Floats) -> Floats:
        """Positions (part, axis, place) of points, or of the blocks around them."""
        system = self.system
        if not system.block:
            return system.space.positions(x, y)[None]
        blocks = Targets(x, y, cell_sides=self.targets.cell_sides)
        parts = system.parts(blocks, system.block_sides(blocks), slice(None))
        return system.space.positions(*parts).swapaxes(0, 1)

    def _covariances(self, near: Integers, parts: Floats, nugget: float = 0.0) -> Floats:
        return covariance_matrix(
            self.system.mapped, self.squared_diagonal, self.points[:, near], parts, nugget
        )


def _project(columns: Floats, h: Floats, is_tame: bool) -> tuple[Floats, Floats, Floats]:
    """With `columns = Q R`: `R`, `Qᵀ h`, and the squared length of the rest of each `h`."""
    if is_tame and columns.size:  # a third of the time, but it squares the gain
        from scipy.linalg import solve_triangular

        lower = np.asarray(np.linalg.cholesky(columns.T @ columns), np.float64)
        along = solve_triangular(lower, columns.T @ h, lower=True, check_finite=False)
        return lower.T, along, _squares(h) - _squares(along)
    basis, triangle = np.linalg.qr(columns)
    along = basis.T @ h
    return triangle, along, _squares(h - basis @ along)


def _squares(vectors: Floats) -> Floats:
    return np.asarray(np.einsum("it,it->t", vectors, vectors))


def _last_coefficients(at_nodes: Floats) -> Floats:
    """For each function (function, node): the size of its highest terms, which bounds its error."""
    values = at_nodes.reshape(-1, _ORDER, _ORDER)
    along_x, along_y = values @ _LAST_COEFFICIENTS.T, _LAST_COEFFICIENTS @ values
    return np.asarray(np.maximum(abs(along_x).max(axis=(1, 2)), abs(along_y).max(axis=(1, 2))))


def _lagrange(nodes: Floats, places: Floats) -> Floats:
    """The weights (place, node) of the polynomial through the nodes, as they were rounded."""
    gaps = places[:, None] - nodes
    with np.errstate(divide="ignore"):
        weights = _barycentric(nodes.tobytes()) / gaps
    on_node = np.isinf(weights)
    weights = np.where(on_node.any(axis=1, keepdims=True), on_node, weights)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=64)
def _barycentric(packed: bytes) -> Floats:
    nodes = np.frombuffer(packed)
    return np.asarray(1 / ((nodes[:, None] - nodes) / np.ptp(nodes) + np.eye(_ORDER)).prod(axis=1))


def _on_lattice(level: _Level, x: Floats, y: Floats) -> Floats:
    """The far terms (row, y, x), one axis at a time."""
    assert level.nodes is not None and level.far is not None
    along_x = level.far.reshape(-1, _ORDER) @ _lagrange(level.nodes[0], x).T
    return _lagrange(level.nodes[1], y) @ along_x.reshape(-1, _ORDER, len(x))


def _at_points(level: _Level, x: Floats, y: Floats) -> Floats:
    """The far terms (row, target). Cells of a grid, masked or not, take the quicker way."""
    assert level.nodes is not None and level.far is not None
    columns, rows = np.unique(x), np.unique(y)
    if len(columns) * len(rows) <= 6 * len(x):
        cells = rows.searchsorted(y) * len(columns) + columns.searchsorted(x)
        return _on_lattice(level, columns, rows).reshape(len(level.far), -1).take(cells, axis=1)
    far, out = level.far.reshape(len(level.far), -1), np.empty((len(level.far), len(x)))
    across, down = _lagrange(level.nodes[0], x).T.copy(), _lagrange(level.nodes[1], y).T.copy()
    for start in range(0, len(x), 256):
        run = slice(start, start + 256)
        out[:, run] = far @ (down[:, None, run] * across[:, run]).reshape(_ORDER**2, -1)
    return out
