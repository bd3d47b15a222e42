"""What a held-out distribution says of a sample that is a class, or only a bound."""

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.models.distribution import Distribution

_SHARES = (np.arange(40) + 0.5) / 40


def of_classes(distribution: Distribution, observed: Floats) -> dict[str, Floats]:
    """Fields of `HeldOut`."""
    return {"probability": distribution.chance_of(observed), "brier": distribution.brier(observed)}


def of_bounds(
    distribution: Distribution,
    limits: Floats,
    errors: Floats | None,
    sides: np.ndarray,
    with_errors: bool,
) -> dict[str, Floats]:
    """Fields of `HeldOut`, for where `sides` is not 0.

    The probability of the bound picks the part of the distribution that agrees with it, and the
    sample stands for that part. So a limit that says nothing is no error, however high it is.
    """
    estimate = distribution.estimate()

    def within(values: Floats) -> Floats:
        return np.where(sides < 0, np.minimum(values, limits), np.maximum(values, limits))

    if np.isnan(distribution.normal.spread).all():
        return {"implied": within(estimate)}
    measured = distribution.of_a_measurement(limits, errors)
    above = measured.above(limits)
    probability = np.where(sides < 0, 1 - above, above)
    tail, (implied, squares) = np.maximum(probability, 1e-12), np.zeros((2, *limits.shape))
    for share in _SHARES:
        value = within(measured.quantile(np.where(sides < 0, share * tail, 1 - share * tail)))
        implied += value / len(_SHARES)
        squares += (value - estimate) ** 2 / len(_SHARES)
    fields = {"implied": np.asarray(implied), "probability": probability}
    if with_errors:
        spread = measured.variance()
        fields["squared_z"] = squares / np.where(spread > 0, spread, np.nan)
        fields["covered"] = np.maximum(np.minimum(tail, 0.95) - 0.05, 0) / tail
        fields["crps"] = _crps_past(measured, limits, sides, 1 - probability)
    return fields


def _crps_past(measured: Distribution, limits: Floats, sides: np.ndarray, wrong: Floats) -> Floats:
    """Over the values that the bound rules out, which have the chance `wrong`."""
    total = np.zeros(wrong.shape)
    for share in _SHARES:
        tail = np.maximum(share * wrong, 1e-12)
        past = -sides * (measured.quantile(np.where(sides < 0, 1 - tail, tail)) - limits)
        total += 2 * tail * np.maximum(past, 0.0)
    return np.asarray(total * wrong / len(_SHARES))
