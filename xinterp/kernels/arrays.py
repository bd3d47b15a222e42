"""The array types that kernels take, and their allocation."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int32]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

# Numba compiles a step again for each constant and each narrower type that it is called with, and
# tests every signed index for being negative. These two casts spare both.
int64 = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

LANES = 64
"""Targets in a tile. One bit of an int64 stands for each."""
HALF = LANES // 2


def aligned(*shape: int, dtype: Any = np.float64, zeroed: bool = True) -> NDArray[Any]:
    """An array that starts on a cache line, where a vector load costs half as much."""
    size = math.prod(shape)
    buffer = (np.zeros if zeroed else np.empty)(size + 16, dtype)
    skip = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[skip : skip + size].reshape(shape)


def plain(array: ArrayLike, dtype: Any = np.float64) -> NDArray[Any]:
    """A contiguous, writable array. Any other kind would compile each kernel again."""
    return np.require(array, dtype, ["C", "W", "A", "E"])


def whole_tiles(count: int) -> int:
    """The number of tiles that hold `count` targets."""
    return -(-count // LANES)
