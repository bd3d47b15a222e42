"""Places that stand for a patch's targets while its samples are chosen."""

import functools

import numpy as np

from xinterp.kernels.arrays import LANES, Booleans, Floats
from xinterp.kernels.choosing import Candidates
from xinterp.kernels.covering import WIDENING
from xinterp.solvers.patches.lattice import PatchLattice
from xinterp.space.space import Space

_FOR_GAPS = 16  # probes
_GAP = 0.4  # the distance from one to the nearest sample, over half the patch's side


class PatchProbes:
    def __init__(self, space: Space, lattice: PatchLattice, points: Floats) -> None:
        self.space, self.lattice, self.points = space, lattice, points
        self.bounds = lattice.places(np.column_stack([points.min(axis=1), points.max(axis=1)])).T
        self.time = space.ground_axes + space.kinds.index("time") if "time" in space.kinds else None
        self.steps = np.zeros(0) if self.time is None else np.unique(points[self.time])

    def within(self, spans: Floats, candidates: Candidates) -> Floats:
        """Positions (patch, probe, axis), for spans (patch, centre or half the side, axis)."""
        space, axes = self.space, spans.shape[2]
        level, further = slice(space.ground_axes), slice(space.ground_axes, axes)
        ends = np.stack([spans[:, 0] - spans[:, 1], spans[:, 0] + spans[:, 1]])
        # Few maps go far beyond the samples' depths and times.
        bounds = self.bounds[:, None] + np.multiply.outer([-0.1, 0.1], spans[:, 1])
        ends[..., further] = bounds.clip(*ends)[..., further]
        low, high = ends[:, :, None]
        probes = self.lattice.positions(low + _spread(axes) * (high - low))
        if space.is_globe and space.crs is not None and (shape := space.crs.ellipsoid) is not None:
            radii = shape.semi_major_metre, shape.semi_major_metre, shape.semi_minor_metre
            probes[..., level] /= np.linalg.norm(probes[..., level] / radii, axis=2, keepdims=True)
        # Structures of range 0 matter only in a hole or on a step, where targets often lie.
        if axes > space.ground_axes:
            has = candidates.inside > 0
            picks = np.arange(0, LANES, 2) * candidates.inside[has, None] // LANES
            lenders = np.take_along_axis(candidates.samples[has], picks, 1)
            probes[has, ::2, level] = self.points[level].T[lenders]
        if len(self.steps) > 1:
            probes[..., self.time] = self._on_steps(probes[..., self.time])
        return np.pad(probes, ((0, 0), (0, 0), (0, len(self.points) - axes)))

    def find_gaps(self, patches: Floats, candidates: Candidates) -> Booleans:
        """Which patches have much room between the samples inside them."""
        axes, most = patches.shape[2], candidates.inside.max(initial=1)
        probes = self.within(patches, candidates)[:, :_FOR_GAPS, None, :axes]
        inside = self.points[:axes].T[candidates.samples[:, None, :most]]
        offsets = (probes - inside) * self.lattice.factors[:, 0]
        squares = np.einsum("...a,...a->...", offsets, offsets)
        counts = np.arange(most) < candidates.inside[:, None, None]
        nearest = squares.min(axis=2, where=counts, initial=np.inf)
        is_far = nearest > (_GAP * patches[:, 1].max(axis=1, keepdims=True)) ** 2
        return np.asarray(is_far.sum(axis=1) > 1)

    def _on_steps(self, times: Floats) -> Floats:
        """A time in a gap between the steps stays there, since the gap may be mapped."""
        nearest = self.steps[np.searchsorted((self.steps[1:] + self.steps[:-1]) / 2, times)]
        usual = np.median(np.diff(self.steps))
        return np.where(np.abs(nearest - times) <= usual / 2, nearest, times)


@functools.cache
def _spread(axes: int) -> Floats:
    """Evenly in the unit cube (probe, axis), but fewer near its faces, where a patch fades out."""
    root = 2.0
    for _ in range(30):  # the golden ratio's kin in so many dimensions
        root = (1 + root) ** (1 / (axes + 1))
    even = (0.5 + np.arange(1, LANES + 1)[:, None] / root ** np.arange(1, axes + 1)) % 1
    along = np.linspace(0, 1, 64)
    fading = np.minimum(np.minimum(along, 1 - along) * WIDENING / (WIDENING - 1), 1) + 0.05
    return np.asarray(np.interp(even, fading.cumsum() / fading.sum(), along))
