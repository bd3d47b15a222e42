"""Barriers and breaklines for lazy samples, whose map is made one piece at a time."""

from dataclasses import replace

import numpy as np

from xinterp.errors import XinterpError
from xinterp.fitted.estimator import Estimator
from xinterp.fitted.inputs import Extras
from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.reach import reach_of
from xinterp.methods.triangulated import ProjectedNeighbor
from xinterp.methods.weighted import IDW
from xinterp.samples.sites import Known, Samples, Sites

_HALOS = 32  # as far as a piece's samples can ever reach


def method_for_lines(method: Method | None, extras: Extras) -> Method | None:
    """One that honours them piece by piece. None stands for "auto"."""
    has_lines = extras.breaklines is not None
    if not has_lines and extras.barriers is None and extras.within is None:
        return method
    if method is not None and traits_of(method).has_variance:
        raise XinterpError(
            "Kriging with barriers or breaklines needs all the samples at once, and these are "
            "lazy. Use ProjectedNeighbor (a TIN), or with barriers alone a weighted mean such as "
            "IDW. Or read the samples into memory with `read_points`."
        )
    return method or (ProjectedNeighbor() if has_lines else IDW())


def estimator_with_lines(
    method: Method, samples: Samples | None, known: Known, box: Floats
) -> Estimator:
    """For the targets in a box of positions, from the samples around it, if there are any."""
    if lines := known.breaklines:
        lines = lines.near(box, _HALOS * reach_of(method).halo)
        known = replace(known, breaklines=lines)
    if samples is not None and known.barriers:
        is_open = ~known.barriers.blocks(samples.places.x, samples.places.y)
        samples = Samples.of(samples.maps(np.arange(1), np.arange(1)).where(is_open))
        samples = samples if len(samples.places) else None
    if samples is None and lines:  # in a wide lake, say. A vertex stands in, and gives way
        x, y, values, nothing = lines.x[:1], lines.y[:1], lines.heights[None, :1], np.zeros((0, 1))
        samples = Samples.of(Sites(x, y, values, lines.crs, nothing, (), np.arange(1), "", ("",)))
    if samples is None:
        return Estimator.without_samples(method)
    return Estimator.of([method], replace(samples, places=replace(samples.places, known=known)))
