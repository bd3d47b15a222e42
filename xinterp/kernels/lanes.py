"""`Lanes`: 64 floats that a kernel treats as one number, one for each target of a tile.

They compile to an LLVM vector, which LLVM cuts to the registers of whatever processor it runs on.
Unlike a loop over an array, a running sum of lanes stays in registers and needs no check for
aliasing. Arithmetic mixes lanes and scalars. A comparison gives a mask: an int64 with one bit a
lane, so that `&`, `|` and `if mask:` work on it.

Lanes are float64, unless they come from a float32 array or from `single`. Those take half the
registers and half the time, and mix only with each other and with scalars.

A formula that only does arithmetic also runs uncompiled, on NumPy arrays of any shape. So the
functions that it may call each have a meaning on those too.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from xinterp.kernels.compile import standing_for

Lanes: TypeAlias = Any
EVERY_LANE = -1


def _primitive(name: str, on_arrays: Callable[..., Any] | None = None) -> Any:
    def uncompiled(*operands: Any) -> Any:
        if on_arrays is None:
            raise TypeError(f"Only compiled code can call `{name}`.")
        return on_arrays(*operands)

    def compiled(_fused: bool) -> Any:
        from xinterp.kernels import lowering

        return getattr(lowering, name)

    return standing_for(compiled, uncompiled)


splat = _primitive("splat", np.float64)  # a scalar in every lane
sqrt = _primitive("sqrt", np.sqrt)
absolute = _primitive("absolute", np.abs)
minimum = _primitive("minimum", np.fmin)  # the second, where the first is NaN
maximum = _primitive("maximum", np.fmax)
where = _primitive("where", np.where)  # (mask, chosen, otherwise)

load = _primitive("load")  # (array, row): the row-th run of 64 floats, whatever the array's shape
store = _primitive("store")  # (array, row, value): write what `load` reads
# Half a row, from any element on. It does arithmetic only, and leaves registers for a second sum.
load_half, store_half = _primitive("load_half"), _primitive("store_half")
single = _primitive("single")  # to float32
total = _primitive("total")  # these three reduce lanes to a scalar
lowest = _primitive("lowest")
highest = _primitive("highest")
first_lane = _primitive("first_lane")  # the lowest lane of a mask that is not empty
count_lanes = _primitive("count_lanes")  # the number of lanes in a mask
# These two move between a float's exponent field and the last bits of `2.0**52 + n`.
to_exponent = _primitive("to_exponent", lambda x: (x.view(np.uint64) << 52).view(np.float64))
from_exponent = _primitive("from_exponent", lambda x: (x.view(np.uint64) >> 52) + 2.0**52)
