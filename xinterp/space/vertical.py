"""Depths and heights that come from elsewhere, in the terms of the samples' vertical axis."""

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats

_SPELLINGS = {
    "m": ("metre", "meter", "metres", "meters"),
    "ft": ("foot", "feet"),
    "cm": ("centimetre", "centimeter", "centimetres", "centimeters"),
    "dbar": ("decibar", "decibars", "db"),
}


def _unit(attrs: dict[str, object]) -> str | None:
    unit = str(attrs.get("units", "")).strip().casefold()
    return next((short for short, long in _SPELLINGS.items() if unit in long), unit or None)


def metres_in(unit: object) -> float | None:
    """None unless it is a known unit of length."""
    lengths = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048, "us survey foot": 1200 / 3937}
    return lengths.get(_unit({"units": unit}) or "")


def in_terms_of(given: xr.DataArray, own: xr.DataArray, whose: str) -> Floats:
    """Refuse another unit or direction. A depth is a height negated only if both start alike."""
    for what, theirs, ours in (
        ("unit", _unit(given.attrs), _unit(own.attrs)),
        ("direction", given.attrs.get("positive"), own.attrs.get("positive")),
    ):
        if theirs and ours and str(theirs).casefold() != str(ours).casefold():
            raise XinterpError(
                f"The samples' {own.name} has the {what} {ours!r}, but that of {whose} has "
                f"{theirs!r}. Convert one of them."
            )
    try:
        return np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise XinterpError(f"The {own.name} of {whose} must be numbers.") from error
