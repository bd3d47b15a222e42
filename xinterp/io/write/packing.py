"""How values become the numbers in a file: type, scale, offset and nodata."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from xinterp.errors import XinterpError, check_choice, check_number, option, suggest
from xinterp.geodata.storage import Storage
from xinterp.io.write.stack import MapStack, is_flags
from xinterp.notices import warn

DTYPES = ("float32", "float64", "uint8", "int8", "uint16", "int16", "uint32", "int32")
PerVariable: TypeAlias = float | Mapping[str, float] | None
_NODATA = option("nodata", "output-nodata")
_COARSEST_PROBABILITY = 0.05  # a coarser step would blur the usual limits of 5% and 95%


@dataclass(frozen=True)
class Packing:
    """One variable's storage: `value = stored * scale + offset`."""

    name: str
    dtype: np.dtype[Any]
    nodata: float | None
    scale: float = 1.0
    offset: float = 0.0
    source: Storage = field(default_factory=Storage)
    """What marks an empty cell in the data as given, beside NaN."""

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1.0, 0.0)

    def pack(self, values: NDArray[Any]) -> NDArray[Any]:
        """The stored numbers. A value that would be read back as another one is refused."""
        missing = self.source.is_missing(values)
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = values
            if self.is_scaled or self.dtype.kind != "f":
                scaled = (values.astype(np.float64) - self.offset) / self.scale
            if self.dtype.kind == "f":
                stored = scaled.astype(self.dtype, order="C")
                unfit = np.isinf(stored) & ~np.isinf(values)
            else:
                scaled, limits = np.rint(scaled), np.iinfo(self.dtype)
                unfit = (scaled < limits.min) | (scaled > limits.max)
                stored = scaled.astype(self.dtype, order="C")
        if (unfit := unfit & ~missing).any():
            raise XinterpError(self._does_not_fit(values[unfit][0]))
        if self.nodata is not None:
            if (hidden := (stored == self.nodata) & ~missing).any():
                raise XinterpError(
                    f"The value {values[hidden][0]:.7g} of {self.name!r} would be stored as "
                    f"{self.nodata:.10g}, which marks an empty cell. {self._remedy(_NODATA)}"
                )
            stored[missing] = self.nodata
        return stored

    def _does_not_fit(self, value: float) -> str:
        limits = np.finfo(self.dtype) if self.dtype.kind == "f" else np.iinfo(self.dtype)
        low, high = sorted(
            float(end) * self.scale + self.offset for end in (limits.min, limits.max)
        )
        return (
            f"The value {value:.7g} of {self.name!r} does not fit {self.dtype}, which holds "
            f"{low:.7g} to {high:.7g} here. "
            + self._remedy(option("scale_factor"), option("add_offset"))
        )

    def _remedy(self, *options: str) -> str:
        return f"Choose a wider {option('dtype')}, or set {' and '.join(options)}."


def plan_packing(
    stack: MapStack,
    dtype: DTypeLike,
    nodata: float | None,
    scale_factor: PerVariable,
    add_offset: PerVariable,
    *,
    one_type: bool,
) -> dict[str, Packing]:
    """Each variable's packing. Flags are never scaled, and keep their type unless `one_type`."""
    stored_type, fill = check_storage(dtype, nodata)
    scalable = [name for name, variable in stack.variables.items() if not is_flags(variable)]
    scales = _by_variable("scale_factor", scale_factor, scalable)
    offsets = _by_variable("add_offset", add_offset, scalable)
    if 0 in scales.values():
        raise XinterpError("scale_factor must not be 0. It is the step between stored values.")
    packings = {}
    for name, variable in stack.variables.items():
        if is_flags(variable) and not one_type:
            packings[name] = Packing(name, variable.dtype, None)
            continue
        scale, offset = scales.get(name, 1.0), offsets.get(name, 0.0)
        source = Storage.of(variable.variable, unpack=False)
        packings[name] = Packing(name, stored_type, fill, scale, offset, source)
        _warn_of_losses(variable, packings[name])
    return packings


def check_storage(dtype: DTypeLike, nodata: float | None) -> tuple[np.dtype[Any], float]:
    """The stored type, and a nodata value that it holds exactly."""
    try:
        name: object = None if dtype is None else np.dtype(dtype).name
    except TypeError:
        name = dtype
    stored = np.dtype(check_choice("dtype", name, DTYPES))
    is_nan = isinstance(nodata, numbers.Real) and math.isnan(nodata)
    if stored.kind == "f":
        if nodata is None or is_nan:
            return stored, math.nan
        most = float(np.finfo(stored).max)
        return stored, float(stored.type(check_number("nodata", nodata, least=-most, most=most)))
    limits = np.iinfo(stored)
    if nodata is None:
        return stored, limits.max if stored.kind == "u" else limits.min
    fill = math.nan if is_nan else check_number("nodata", nodata)
    if not (fill.is_integer() and limits.min <= fill <= limits.max):
        raise XinterpError(
            f"{stored} cannot hold the nodata value {nodata}. Give {_NODATA} a "
            f"whole number from {limits.min} to {limits.max}."
        )
    return stored, int(fill)


def _by_variable(option: str, value: PerVariable, names: list[str]) -> dict[str, float]:
    if value is None:
        return {}
    given = value if isinstance(value, Mapping) else dict.fromkeys(names, value)
    if not names:
        raise XinterpError(f"Flags are never scaled. Leave out {option}.")
    for name in given:
        if name not in names:
            raise XinterpError(f"{option} names no variable {name!r}. {suggest(name, names)}")
    return {name: check_number(option, number) for name, number in given.items()}


def _warn_of_losses(variable: xr.DataArray, packing: Packing) -> None:
    if variable.dtype.kind == "b":  # a comparison, with the attributes of what was compared
        return
    for key, neutral in (("scale_factor", 1), ("add_offset", 0)):
        if not np.array_equal(variable.attrs.get(key, neutral), neutral):
            warn(
                "attributes_lost",
                f"The attribute {key} of {packing.name!r} is left out, and the values are taken "
                "as they stand. If they are still packed, open them with `mask_and_scale=True`.",
            )
    is_coarse = packing.dtype.kind != "f" and abs(packing.scale) > _COARSEST_PROBABILITY
    if ("threshold" in variable.attrs or packing.name.endswith("_probabilities")) and is_coarse:
        remedy = option("scale_factor", f"scale-factor {packing.name}=0.005")
        warn(
            "coarse_packing",
            f"{packing.name!r} is a probability, but {packing.dtype} stores it in steps of "
            f"{packing.scale:g}. Give it its own, smaller {remedy}.",
        )
