"""What is checked about a variable's values at the moment they are used."""

import numpy as np

from xinterp.errors import XinterpError, counted, option
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn


def check_values(name: str, values: Floats) -> None:
    """Refuse a variable with no value or an infinite one."""
    if infinite := int(np.isinf(values).sum()):
        raise XinterpError(
            f"{name} has {counted(infinite, 'infinite value')}, as the logarithm of 0 would give. "
            "Replace them, or set them to NaN to drop them."
        )
    if not values.size or (np.isnan(values.flat[0]) and np.isnan(values).all()):
        raise XinterpError(
            f"{name} has no values: it has no samples, or all are missing. Check the column."
        )


def warn_of_gaps(name: str, values: Floats, steps: tuple[str, ...]) -> None:
    """Report dropped rows of one map, or the empty steps of a series, where gaps are the rule."""
    missing = np.isnan(values)
    if not steps and missing.any():
        warn(
            "dropped_rows",
            f"Dropped {counted(int(missing.sum()), 'row')} of {missing.size:,} where {name} is "
            "missing. Fill or remove them to silence this.",
        )
    elif len(empty := np.flatnonzero(missing.all(axis=1))):
        warn(
            "empty_steps",
            f"{name} has no values at {counted(len(empty), 'step')}, the first being "
            f"{steps[empty[0]]}. Those maps are NaN; drop the steps to silence this, or fill them "
            f"from the steps beside them by kriging with {option('across_time')}.",
        )
