"""A covariance in the form that the kernels take, and the space that goes with it."""

import functools
import math
from dataclasses import replace

import numpy as np

from xinterp.covariance.model import Variogram, covariance_of
from xinterp.covariance.structures import (
    SPLINES,
    UNBOUNDED,
    Covariance,
    Structure,
    matern_correlation,
    ranges_to_sill,
)
from xinterp.errors import XinterpError, option
from xinterp.kernels import covariance as kernels
from xinterp.kernels.arrays import Floats
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import evenly
from xinterp.space.space import Space, middle_of, stretch_matrix
from xinterp.thresholds import WIDEST_REGION

_KINDS = {
    "spherical": kernels.SPHERICAL,
    "exponential": kernels.EXPONENTIAL,
    "gaussian": kernels.GAUSSIAN,
    "linear": kernels.POWER,
    "power": kernels.POWER,
    "multiquadric": kernels.MULTIQUADRIC,
    "thin_plate_spline": kernels.THIN_PLATE,
}
_MATERN_CLOSED_FORMS = {0.5: kernels.EXPONENTIAL, 1.5: kernels.MATERN, 2.5: kernels.MATERN}
_UNSTRETCHED = 1.0, 0.0, 0.0, 1.0
_STEEPEST = 2.0**30  # the scale of an axis along which nothing is alike
_MOST_VARIABLES = 9


def flat_space(sites: Sites) -> Space | None:
    """One with two axes, in which directions have a meaning. A hemisphere is too large for that."""
    if not sites.is_geographic:
        return Space(sites.crs)
    some = evenly(len(sites))
    space = Space(sites.crs, _UNSTRETCHED, middle_of(sites.x, sites.y, sites.crs))
    farthest = np.hypot(*space.positions(sites.x[some], sites.y[some])).max()
    return space if farthest < WIDEST_REGION * np.linalg.norm(sites.positions()[:, 0]) else None


def directed_space(sites: Sites) -> Space:
    if (space := flat_space(sites)) is None:
        raise XinterpError(
            "Anisotropy and directions need a flat map, but the samples cover too much of the "
            "globe for one. Leave them out, or move the samples to a projected CRS first, with "
            f"{option('xinterp.reproject', 'reproject')}."
        )
    return space


def search_space(covariance: Covariance, sites: Sites, mapped: Covariance | None = None) -> Space:
    """Distance as the structures that are `mapped` see it, in units of the ground.

    On the ground it follows the longest of them, and is measured along its major axis.
    """
    structures, kinds = (mapped or covariance).structures, tuple(axis.kind for axis in sites.axes)
    scales = tuple(_scale(structures, kind) for kind in kinds)
    return replace(_ground_space(covariance, structures, sites), kinds=kinds, scales=scales)


def _ground_space(covariance: Covariance, mapped: tuple[Structure, ...], sites: Sites) -> Space:
    if not covariance.is_anisotropic:
        return Space(sites.crs)
    longest = max(mapped, key=lambda part: part.effective_range if part.range < math.inf else 0)
    stretch = stretch_matrix(longest.azimuth, longest.ratio)
    if sites.is_geographic:
        return Space(sites.crs, stretch, middle_of(sites.x, sites.y, sites.crs))
    if longest.ratio == 1:
        return Space(sites.crs)
    return Space(sites.crs, stretch, (float(sites.x[0]), float(sites.y[0])))


def _scale(structures: tuple[Structure, ...], kind: str) -> float:
    """How fast the covariance falls along a further axis, over how fast it does on the ground.

    For one structure that is the ratio of its ranges. A hole's own structure has no say, since it
    links the hole to no other place.
    """
    if kind == "variable":
        return 1.0
    along = ground = 0.0
    for part in structures:
        if part.range and (length := part.range_along(kind)) is not None:
            ranges = ranges_to_sill(part.model, part.shape)
            fall = part.mapped_sill / (ranges if ranges < math.inf else 1.0)
            along += fall / (length or part.range / _STEEPEST)
            ground += fall / part.range
    if not ground:
        return _STEEPEST if along else 1.0
    # Twelve digits make equal ratios of ranges give the same scale, whatever the sills.
    return min(max(float(f"{along / ground:.12g}"), 1 / _STEEPEST), _STEEPEST)


def pack_variogram(variogram: Variogram, space: Space) -> kernels.PackedModel:
    return packed(covariance_of(variogram), space)


def packed(covariance: Covariance, space: Space) -> kernels.PackedModel:
    """The model for positions in `space`."""
    structures = np.zeros((len(covariance.structures), kernels.STRUCTURE_COLUMNS))
    table, weights = np.zeros((0, kernels.TABLE_TERMS)), []
    for row, part in zip(structures, covariance.structures, strict=True):
        shape, ranges = part.shape or 1.0, np.array(ranges_in(space, part))
        shortest = min((length for length in ranges if 0 < length < math.inf), default=1.0)
        with np.errstate(divide="ignore"):
            weights.append(np.minimum((shortest / ranges) ** 2, kernels.ZERO_RANGE_WEIGHT))
        kind = _KINDS.get(part.model, _MATERN_CLOSED_FORMS.get(shape, kernels.TABULATED))
        row[: kernels.GAIN] = kind, part.mapped_sill, 1 / shortest, shape, len(table)
        if kind == kernels.TABULATED:
            table = np.concatenate([table, _matern_table(shape)])
        own = stretch_matrix(part.azimuth, part.ratio) if part.ratio < 1 else None
        if (own or _UNSTRETCHED) != (space.stretch or _UNSTRETCHED):
            matrix = np.reshape(own or _UNSTRETCHED, (2, 2))
            if space.stretch is not None:
                matrix = matrix @ np.linalg.inv(np.reshape(space.stretch, (2, 2)))
            row[kernels.GAIN], row[kernels.STRETCH :] = (matrix * matrix).sum(), matrix.ravel()
    further = None
    if space.kinds or (np.array(weights) != 1).any():
        further = _further(covariance, space, np.array(weights))
    return kernels.PackedModel(structures, table, covariance.nugget, further)


def ranges_in(space: Space, part: Structure) -> list[float]:
    """A structure's range along each axis of the positions."""
    ranges = [part.range] * space.ground_axes
    for kind, scale in zip(space.kinds, space.scales, strict=True):
        length = part.range_along(kind)
        if length is None and part.psill:
            raise XinterpError(
                f"The samples have a {kind} axis, but the variogram's {part.model} structure has "
                f"no `{kind}_range`. Give it one, or an infinite one if it is constant that way."
            )
        ranges.append(math.inf if length is None else length * scale)
    if part.model in UNBOUNDED + SPLINES and 0 in ranges:
        raise XinterpError(
            f"A {part.model} structure has no sill, so none of its ranges can be 0. Use a model "
            "with a sill for it, such as the exponential."
        )
    return ranges


def variables_in(covariance: Covariance, space: Space) -> int:
    """How many the covariance describes. Without any matrix, they are as many as there can be."""
    matrices = [covariance.nuggets, *(part.sills for part in covariance.structures)]
    given = (len(matrix) for matrix in matrices if matrix is not None)
    return max(given, default=_MOST_VARIABLES) if space.has_variables else 1


def _further(covariance: Covariance, space: Space, weights: Floats) -> kernels.FurtherModel:
    count = variables_in(covariance, space)
    sills = [part.sills_over(count)[:count, :count].ravel() for part in covariance.structures]
    nuggets = covariance.nuggets_over(count)[:count, :count]
    shared = (nuggets * (1 - np.eye(count))).reshape(1, -1)
    return kernels.FurtherModel(weights, count, np.array(sills), shared, nuggets.diagonal().copy())


def pack_basis(kind: int, scale: float, smoothing: float) -> kernels.PackedModel:
    """A radial basis function as a model. Smoothing plays the part of the nugget."""
    structures = np.zeros((1, kernels.STRUCTURE_COLUMNS))
    structures[0, : kernels.SHAPE] = kind, 1.0, 1 / scale
    return kernels.PackedModel(structures, np.zeros((0, kernels.TABLE_TERMS)), smoothing)


@functools.lru_cache(maxsize=16)
def _matern_table(shape: float) -> Floats:
    """Polynomials through Chebyshev nodes, good to 1e-12. The Bessel function is too slow."""
    pieces, terms = 1 << kernels.TABLE_BITS, kernels.TABLE_TERMS
    nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    within_octave = 1 + (np.arange(pieces)[:, None] + (nodes + 1) / 2) / pieces
    squared = np.ldexp(within_octave, np.arange(*kernels.TABLE_OCTAVES)[:, None, None])
    correlations = matern_correlation(np.sqrt(squared.reshape(-1, terms)), shape)
    return np.linalg.solve(np.vander(nodes), correlations.T).T.copy()
