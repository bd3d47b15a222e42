"""How finely a raster stores its values, so that a stored 0.1 is not above 0.1."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.geodata.storage import Storage

PRECISION = "xinterp_precision"  # in the encoding of values that were widened to float64
_SINGLE, _DOUBLE = float(np.finfo(np.float32).eps), float(np.finfo(np.float64).eps)


class Precision(NamedTuple):
    """The type in which values were held, and any packing."""

    dtype: np.dtype[Any]
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, variable: xr.Variable) -> "Precision":
        """Whether or not xarray has unpacked the variable."""
        encoding = variable.encoding
        if PRECISION in encoding:
            return cls(*encoding[PRECISION])
        storage = Storage.of(variable)
        scale = np.ravel(encoding.get("scale_factor", storage.scale))[0]
        offset = np.ravel(encoding.get("add_offset", storage.offset))[0]
        return cls(variable.dtype, float(scale), float(offset))

    def slack(self, numbers: Any) -> Any:
        """How far from each of the numbers a cell may be that was meant to hold just that."""
        numbers = np.asarray(numbers, np.float64)
        if (self.scale, self.offset) != (1, 0):
            # Unpacking rounds, and files often hold the scale and offset in single precision.
            is_single = self.dtype == np.float32 or all(
                float(np.float32(term)) == term for term in (self.scale, self.offset)
            )
            rounding = (_SINGLE if is_single else _DOUBLE) * (abs(numbers) + abs(self.offset))
            return np.minimum(2 * rounding, abs(self.scale) / 4)
        if self.dtype.kind != "f":
            return np.zeros_like(numbers)
        with np.errstate(over="ignore"):
            return np.nan_to_num(np.abs(numbers.astype(self.dtype) - numbers), posinf=0)
