"""The correlation of each model that can be fitted, together with its slope."""

import numpy as np

from xinterp.kernels.arrays import Floats

_LEAST_SQUARE = 1e-60  # in place of 0, where the slope of a rough model is infinite
_LEAST_EXPONENT = -150.0  # so that products stay clear of slow subnormal numbers


def correlations(
    model: str, shape: float | None, squared: Floats, with_falls: bool
) -> tuple[Floats, Floats | None]:
    """At squared distances `r²` in ranges: the correlations `c`, and their falls `-c'(r) / r`.

    The slope by any parameter of the distance is the fall times minus half the slope of `r²`.
    Matérn's shape must be a multiple of a half.
    """
    if model == "gaussian":
        decay = _decay(squared)
        return decay, 2 * decay if with_falls else None
    r = np.maximum(squared, _LEAST_SQUARE)
    np.sqrt(r, out=r)
    if model == "spherical":
        np.minimum(r, 1.0, out=r)
        return 1 - r * (1.5 - 0.5 * r * r), 1.5 * (1 / r - r) if with_falls else None
    return _matern(shape or 0.5, r, squared, with_falls)


def _decay(x: Floats) -> Floats:
    exponent = np.negative(x)
    return np.exp(np.maximum(exponent, _LEAST_EXPONENT, out=exponent), out=exponent)


def _matern(
    shape: float, r: Floats, squared: Floats, with_falls: bool
) -> tuple[Floats, Floats | None]:
    """By recurrence: a shape's fall is the correlation of the shape one lower, over twice that."""
    if shape == 0.5:
        decay = _decay(r)
        return decay, np.divide(decay, r, out=r) if with_falls else None
    if shape % 1:
        reached, falls = 1.5, _decay(r)
        values = (r + 1) * falls
    else:
        from scipy.special import k0, k1

        r = np.minimum(r, -_LEAST_EXPONENT)
        reached, values, falls = 1.0, r * k1(r), k0(r)
    while reached < shape:
        factor = 0.5 / reached
        reached, values, falls = reached + 1, values + factor * squared * falls, factor * values
    return values, falls


def powers(exponent: float, squared: Floats) -> tuple[Floats, Floats, Floats]:
    """The power model's stand-in for a correlation, its falls, and its slopes by log `exponent`.

    It is a constant less the semivariance. The constant cancels from the likelihood, and is large
    enough for distances up to the root of 10, which is a diagonal under the strongest anisotropy.
    """
    squared = np.maximum(squared, _LEAST_SQUARE)
    logs = np.log(squared) * (exponent / 2)
    level, rise = 40 / (2 - exponent), np.where(squared > _LEAST_SQUARE, np.exp(logs), 0.0)
    return level - rise, exponent * rise / squared, level * exponent / (2 - exponent) - rise * logs
