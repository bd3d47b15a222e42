"""The share of a distribution that each measured value stands for, when others are only bounds."""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats


class Beyond(NamedTuple):
    """The part of a distribution that lies past every measured value, and past this limit."""

    share: float = 0.0
    limit: float = 0.0


def shares_of(values: Floats, sides: np.ndarray, weights: Floats) -> tuple[Floats, Beyond, Beyond]:
    """Kaplan and Meier's estimate: the share of each value, then what lies below and above all."""
    order = np.lexsort([sides, values])
    shares, below = _passed_down(weights[order] / weights.sum(), sides[order] < 0)
    downward, above = _passed_down(shares[::-1], sides[order][::-1] > 0)
    shares[order] = downward[::-1]
    measured = values[sides == 0]
    lower = values[(sides < 0) & (values <= measured.min())]
    upper = values[(sides > 0) & (values >= measured.max())]
    return (
        shares,
        Beyond(below, lower.max()) if len(lower) else Beyond(),
        Beyond(above, upper.min()) if len(upper) else Beyond(),
    )


def _passed_down(weights: Floats, is_bounded: Booleans) -> tuple[Floats, float]:
    """Each bounded sample shares its weight among those before it. Also gives what none takes."""
    so_far = np.cumsum(weights)
    taken = np.divide(weights, so_far, out=np.zeros(len(weights)), where=~is_bounded & (so_far > 0))
    left = so_far[-1] * np.cumprod(np.append(1.0, 1 - taken[::-1]))[::-1]
    return left[1:] * taken, float(left[0])
