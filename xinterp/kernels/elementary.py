"""`exp` and `log` on lanes, to a few units in the last place. The C library's do not vectorise."""

import math

from xinterp.kernels.compile import inline
from xinterp.kernels.lanes import Lanes, from_exponent, maximum, to_exponent

_BIASED_ZERO = 2.0**52 + 1023  # adding this rounds to a whole number, ready for `to_exponent`
_LOG2_E = 1 / math.log(2)
_LN2_HEAD, _LN2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
_ROOT_TWO = math.sqrt(2)


@inline
def exp(x: Lanes) -> Lanes:
    """`exp(x)`, held above 1e-65 so that products of it stay clear of slow subnormal numbers."""
    x = maximum(x, -150.0)
    biased = x * _LOG2_E + _BIASED_ZERO
    doublings = biased - _BIASED_ZERO
    rest = x - doublings * _LN2_HEAD - doublings * _LN2_TAIL
    series = rest * (1 / 479001600) + 1 / 39916800
    series = ((series * rest + 1 / 3628800) * rest + 1 / 362880) * rest + 1 / 40320
    series = ((series * rest + 1 / 5040) * rest + 1 / 720) * rest + 1 / 120
    series = ((series * rest + 1 / 24) * rest + 1 / 6) * rest + 0.5
    return ((series * rest + 1.0) * rest + 1.0) * to_exponent(biased)


@inline
def log(x: Lanes) -> Lanes:
    """`log(x)` for positive `x`, and a large negative number at 0."""
    biased = from_exponent(x * _ROOT_TWO)
    power = to_exponent(maximum(biased, 2.0**52 + 1))
    ratio = (x - power) / (x + power)
    square = ratio * ratio
    series = (square * (2 / 19) + 2 / 17) * square + 2 / 15
    series = ((series * square + 2 / 13) * square + 2 / 11) * square + 2 / 9
    series = ((series * square + 2 / 7) * square + 2 / 5) * square + 2 / 3
    return (series * square + 2.0) * ratio + (biased - _BIASED_ZERO) * (1 / _LOG2_E)
