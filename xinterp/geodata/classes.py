"""The names that a raster gives to its codes."""

import contextlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

CLASSES = "xinterp_classes"


def named_codes(attrs: Mapping[Any, Any]) -> dict[int, str]:
    """From xinterp's own attribute, or else from CF's, which a GeoTIFF holds as text."""
    with contextlib.suppress(KeyError, ValueError, TypeError, AttributeError):
        if CLASSES in attrs:
            return {int(code): name for code, name in json.loads(attrs[CLASSES]).items()}
        codes = attrs["flag_values"]
        codes = codes.replace(",", " ").split() if isinstance(codes, str) else np.ravel(codes)
        names = attrs["flag_meanings"].split()
        return {int(float(code)): name for code, name in zip(codes, names, strict=True)}
    return {}
