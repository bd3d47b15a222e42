"""A covariance in the form that the kernels take, and the space that goes with it."""

import functools

import numpy as np

from xinterp.covariance.model import Variogram, covariance_of
from xinterp.covariance.structures import Covariance, matern_correlation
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
    """Distance as the longest structure that is `mapped` sees it, measured along its major axis."""
    if not covariance.is_anisotropic:
        return Space(sites.crs)
    longest = max((mapped or covariance).structures, key=lambda part: part.effective_range)
    stretch = stretch_matrix(longest.azimuth, longest.ratio)
    if sites.is_geographic:
        return Space(sites.crs, stretch, middle_of(sites.x, sites.y, sites.crs))
    if longest.ratio == 1:
        return Space(sites.crs)
    return Space(sites.crs, stretch, (float(sites.x[0]), float(sites.y[0])))


def pack_variogram(variogram: Variogram, space: Space) -> kernels.PackedModel:
    return packed(covariance_of(variogram), space)


def packed(covariance: Covariance, space: Space) -> kernels.PackedModel:
    """The model for positions in `space`."""
    structures = np.zeros((len(covariance.structures), kernels.STRUCTURE_COLUMNS))
    table = np.zeros((0, kernels.TABLE_TERMS))
    for row, part in zip(structures, covariance.structures, strict=True):
        shape = part.shape or 1.0
        kind = _KINDS.get(part.model, _MATERN_CLOSED_FORMS.get(shape, kernels.TABULATED))
        row[: kernels.GAIN] = kind, part.psill, 1 / part.range, shape, len(table)
        if kind == kernels.TABULATED:
            table = np.concatenate([table, _matern_table(shape)])
        own = stretch_matrix(part.azimuth, part.ratio) if part.ratio < 1 else None
        if (own or _UNSTRETCHED) != (space.stretch or _UNSTRETCHED):
            matrix = np.reshape(own or _UNSTRETCHED, (2, 2))
            if space.stretch is not None:
                matrix = matrix @ np.linalg.inv(np.reshape(space.stretch, (2, 2)))
            row[kernels.GAIN], row[kernels.STRETCH :] = (matrix * matrix).sum(), matrix.ravel()
    return kernels.PackedModel(structures, table, covariance.nugget)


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
