"""Judging a predicted distribution, normal on the transformed scale, against an observation."""

import math

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.methods.transforms import backward

_Z90 = 1.6448536269514722
_LEVELS = (np.arange(100) + 0.5) / 100


def within_interval(observed: Floats, mean: Floats, sd: Floats, transform: str | None) -> Floats:
    """1 inside the central 90% interval and 0 outside. NaN where the distribution is a point."""
    low, high = (backward(transform, mean + z * sd) for z in (-_Z90, _Z90))
    return np.where(sd > 0, (low <= observed) & (observed <= high), np.nan)


def continuous_ranked_score(
    observed: Floats, mean: Floats, sd: Floats, transform: str | None
) -> Floats:
    """The CRPS, in the data's units: the absolute error, generalised to a distribution."""
    from scipy.special import ndtr, ndtri

    if transform == "sqrt":  # twice the mean pinball loss of the quantiles
        score = np.zeros(np.broadcast_shapes(observed.shape, mean.shape))
        for level in _LEVELS:
            miss = backward(transform, mean + ndtri(level) * sd) - observed
            score += 2 * ((miss > 0) - level) * miss / len(_LEVELS)
        return score
    sd = np.maximum(sd, 1e-100)
    if transform == "log":
        z, expected = (np.log(observed) - mean) / sd, np.exp(mean + sd * sd / 2)
        tail = ndtr(z - sd) + ndtr(sd / math.sqrt(2)) - 1
        return np.asarray(observed * (2 * ndtr(z) - 1) - 2 * expected * tail)
    z = (observed - mean) / sd
    density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return np.asarray(sd * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / math.sqrt(math.pi)))
