"""The size of a block, and the parts that stand for it."""

import math
from typing import Any

import numpy as np

from xinterp.covariance.model import Variogram
from xinterp.errors import XinterpError, check_choice, check_count, check_number, option
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.solvers.system import Block
from xinterp.space.space import diagonal

USUAL_POINTS, MOST_POINTS = 4, 64
# Parts to a range, and to the samples' spacing, that bring a standard error within about 2%.
_PER_RANGE, _PER_SPACING = 5, 3


def checked_block(block: object) -> Block:
    if isinstance(block, bool | np.bool_):
        return bool(block)
    if not isinstance(block, tuple | list | np.ndarray) or len(block) != 2:
        raise XinterpError(f"block must be True or (width, height), not {block!r}.")
    width, height = (check_number("Each side of block", side, above=0) for side in block)
    return width, height


def checked_points(points: object, block: object) -> Any:
    if isinstance(points, str):
        points = check_choice("block_points (a count, or a word)", points, ["auto"])
    else:
        points = check_count("block_points", points, most=MOST_POINTS)
    if points != USUAL_POINTS and not checked_block(block):
        raise XinterpError("`block_points` has no effect without a block. Give `block` too.")
    return points


def parts_for(points: int | str, side: float, variogram: Variogram, sites: Sites) -> int:
    """The parts along a block's side, with a warning if they are far too few."""
    # A block lies level, and a hole's own structure, of range 0, averages out of it entirely.
    shortest = min(part.effective_range * part.ratio or math.inf for part in variogram.structures)
    places = len(np.unique(sites.x + 1j * sites.y)) if sites.axes else sites.most
    ground = sites.space.ground.positions(sites.x, sites.y)
    spacing = diagonal(ground) / math.sqrt(places or 1) or math.inf
    needed = math.ceil(side / min(shortest / _PER_RANGE, spacing / _PER_SPACING))
    count = points if isinstance(points, int) else min(max(needed, USUAL_POINTS), MOST_POINTS)
    if needed > 2 * count:
        remedy = "Use {}.".format(option('block_points="auto"', "block-points auto"))
        warn(
            "large_block",
            f"A block {side:.4g} across is too large for {count} × {count} parts to stand for it, "
            "so its standard error is too high. "
            + (remedy if count < MOST_POINTS else "Use smaller blocks."),
        )
    return count
