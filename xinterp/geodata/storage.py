"""How stored numbers become values: missing values, the valid range, and packing."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_FILL_KEYS = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
MISSING_KEYS = (*_FILL_KEYS, "valid_range", "valid_min", "valid_max")
_STORAGE_KEYS = (*MISSING_KEYS, "scale_factor", "add_offset", "_Unsigned")
# What the NetCDF library leaves in cells that were never written. For bytes that is a value.
_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@dataclass(frozen=True)
class Storage:
    """What remains to be done to a variable's numbers, beyond what xarray has done."""

    missing: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False

    @classmethod
    def of(cls, variable: xr.Variable, *, unpack: bool = True) -> "Storage":
        """Read the attributes, as far as they can be trusted.

        xarray keeps attributes through arithmetic and comparisons, after which they describe other
        numbers. It drops the encoding then, so an encoding shows that these are the file's own.
        """
        attrs, encoding = variable.attrs, variable.encoding
        if variable.dtype.kind not in "iuf":
            return cls()
        as_stored = "dtype" in encoding or "rasterio_dtype" in encoding
        unsigned = str(attrs.get("_Unsigned")).lower() == "true" and variable.dtype.kind == "i"
        missing = [number for key in _FILL_KEYS for number in _numbers(variable, key)]
        valid = (-np.inf, np.inf)
        if as_stored:
            missing += _never_written(variable)
            valid = _valid_range(variable)
        (scale, *_), (offset, *_) = (
            _numbers(variable, key) or [neutral]
            for key, neutral in (("scale_factor", 1.0), ("add_offset", 0.0))
        )
        is_packed = (
            unpack and (scale, offset) != (1, 0) and (as_stored or _is_packed_anyway(variable))
        )
        packing = (scale, offset) if is_packed else (1.0, 0.0)
        return cls(tuple(each for each in missing if not np.isnan(each)), valid, *packing, unsigned)

    def is_missing(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        stored = self._with_sign(stored)
        with np.errstate(over="ignore"):
            # Python's numbers take the array's precision, so -999.9 matches its float32.
            found = np.isnan(stored)
            for number in self.missing:
                found |= stored == number
            if self.valid != (-np.inf, np.inf):
                found |= (stored < self.valid[0]) | (stored > self.valid[1])
        return np.asarray(found)

    def decode(self, stored: NDArray[Any]) -> NDArray[np.float64]:
        """The values, with NaN where they are missing."""
        values = self._with_sign(stored).astype(np.float64, copy=False)
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        return values if self == Storage() else np.where(self.is_missing(stored), np.nan, values)

    def _with_sign(self, stored: NDArray[Any]) -> NDArray[Any]:
        return stored.view(stored.dtype.str.replace("i", "u")) if self.unsigned else stored


def decoded(variable: xr.Variable) -> xr.Variable:
    """The variable in float64, without the attributes and encoding that described its storage."""
    storage, data = Storage.of(variable), variable.data
    values = (
        data.map_blocks(storage.decode, dtype=float)
        if variable.chunks
        else storage.decode(np.asarray(data))
    )
    attrs = {key: value for key, value in variable.attrs.items() if key not in _STORAGE_KEYS}
    kept = {key: value for key, value in variable.encoding.items() if key.startswith("xinterp")}
    return xr.Variable(variable.dims, values, attrs, kept)


def holds_dates(variable: xr.Variable) -> bool:
    """NumPy's dates, or those of a climate model's calendar."""
    if variable.dtype.kind != "O":
        return bool(variable.dtype.kind == "M")
    return next(
        (
            hasattr(each, "calendar")
            for each in variable.values.flat
            if each == each and each is not None
        ),
        False,
    )


def _numbers(variable: xr.Variable, key: str) -> list[float]:
    with contextlib.suppress(KeyError, ValueError, TypeError):
        numbers = np.ravel(variable.attrs[key])
        flag = variable.attrs.get("_Unsigned", variable.encoding.get("_Unsigned"))
        if str(flag).lower() == "true" and numbers.dtype.kind == "i":
            stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
            numbers = numbers.astype(f"u{stored.itemsize}")
        return list((numbers if numbers.dtype.kind in "iu" else numbers.astype(float)).tolist())
    return []


def _as_xarray_unpacked(variable: xr.Variable, stored: float) -> float:
    """A stored number after the same unpacking, and so the same rounding, as the data's."""
    if not {"scale_factor", "add_offset"} & set(variable.encoding):
        return stored
    value = np.array([stored], variable.dtype if variable.dtype.kind == "f" else float)
    with np.errstate(over="ignore"):
        value *= variable.encoding.get("scale_factor", 1)
        value += variable.encoding.get("add_offset", 0)
    return float(value[0])


def _never_written(variable: xr.Variable) -> list[float]:
    facts = {**variable.attrs, **variable.encoding}
    stored = np.dtype(facts.get("dtype", variable.dtype))
    is_netcdf = "original_shape" in facts and "rasterio_dtype" not in facts
    if not is_netcdf or {"_FillValue", "_Unsigned"} & set(facts):
        return []
    return [_as_xarray_unpacked(variable, _DEFAULT_FILL.get(stored.str[1:], np.nan))]


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    ends = _numbers(variable, "valid_range")
    if len(ends) != 2:
        ends = [
            *(_numbers(variable, "valid_min") or [-np.inf])[:1],
            *(_numbers(variable, "valid_max") or [np.inf])[:1],
        ]
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    # CF gives the range as stored. Where whole numbers have a range of floats, it is unpacked.
    if stored.kind == "f" or all(isinstance(end, int) or np.isinf(end) for end in ends):
        ends = [_as_xarray_unpacked(variable, end) for end in ends]
    elif scale := _numbers(variable, "scale_factor"):
        offset = (_numbers(variable, "add_offset") or [0.0])[0]
        ends = [float(np.rint((end - offset) / (scale[0] or 1))) for end in ends]
    return min(ends), max(ends)


def _is_packed_anyway(variable: xr.Variable) -> bool:
    """Whole numbers with a scale are packed, unless they are a comparison's zeros and ones."""
    return variable.dtype.kind != "f" and bool(((variable != 0) & (variable != 1)).any())
