"""What is checked about a variable's values at the moment they are used."""

import numpy as np

from xinterp.errors import XinterpError, counted, warn
from xinterp.kernels.arrays import Floats

_SURE_SENTINELS = (-9999, -9999.9, -9999.99, -99999, -999999, -32768)
_LIKELY_SENTINELS = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.99,
    -999.25,
    -32767,
    9999,
    99999,
    999999,
)
_HUGE = 1e30


def check_values(name: str, values: Floats) -> None:
    """Refuse a variable with no value or an infinite one, and warn of a likely code for none."""
    if infinite := int(np.isinf(values).sum()):
        raise XinterpError(
            f"{name} has {counted(infinite, 'infinite value')}, as the logarithm of 0 would give. "
            "Replace them, or set them to NaN to drop them."
        )
    if np.isnan(values).all():
        raise XinterpError(
            f"{name} has no values: it has no samples, or all are missing. Check the column."
        )
    for extreme in {float(np.nanmin(values)), float(np.nanmax(values))}:
        if _is_sentinel(extreme, values):
            warn(
                f"{name} has {counted(int((values == extreme).sum()), 'value')} of {extreme:g}, "
                "which looks like a code for no data but is used as a measurement. To drop it, "
                f"give `nodata={extreme:g}` (--nodata) when reading."
            )


def _is_sentinel(extreme: float, values: Floats) -> bool:
    sure = extreme in _SURE_SENTINELS or abs(extreme) >= _HUGE
    if not sure and extreme not in _LIKELY_SENTINELS:
        return False
    others = values[(values != extreme) & ~np.isnan(values)]
    if not len(others):
        return sure
    gap = float(np.abs(others - extreme).min())
    return gap > (0.25 if sure else 2) * float(np.ptp(others))


def warn_of_gaps(name: str, values: Floats, steps: tuple[str, ...]) -> None:
    """Report dropped rows of one map, or the empty steps of a series, where gaps are the rule."""
    missing = np.isnan(values)
    if not steps and missing.any():
        warn(
            f"Dropped {counted(int(missing.sum()), 'row')} of {missing.size:,} where {name} is "
            "missing. Fill or remove them to silence this."
        )
    elif len(empty := np.flatnonzero(missing.all(axis=1))):
        warn(
            f"{name} has no values at {counted(len(empty), 'step')}, the first being "
            f"{steps[empty[0]]}. Those maps are NaN; drop the steps to silence this."
        )
