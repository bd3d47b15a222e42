"""Finding the lines of a survey: the tracks of an aircraft, a ship or a harvester."""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.samples.subsets import by_lot, patch_around
from xinterp.space.neighbours import tree_of
from xinterp.thresholds import ALIGNED, FEWEST_ON_LINES, MAP_CELLS, STAND_IN_SITES


class SurveyLines(NamedTuple):
    azimuth: float  # degrees clockwise from north
    spacing: float


def survey_lines(positions: Floats) -> SurveyLines | None:
    """Samples (axis, sample) lie on lines if their nearest neighbours agree in direction."""
    if positions.shape[1] < FEWEST_ON_LINES:
        return None
    middle = positions[:, positions.shape[1] // 2]
    positions = positions[:, patch_around(middle, positions, STAND_IN_SITES)]
    tree, some = tree_of(positions), positions[:, by_lot(positions.shape[1], MAP_CELLS)]
    east, north = positions[:, tree.query(some.T, [2])[1][:, 0]] - some
    doubled = np.exp(2j * np.arctan2(east, north))  # so that opposite directions agree
    if abs(mean := doubled.mean()) < ALIGNED:
        return None
    azimuth = np.angle(doubled[(doubled / mean).real > 0].mean()) / 2  # without the tie lines
    across = np.array([[math.cos(azimuth)], [-math.sin(azimuth)]])

    # Step sideways from each sample until the nearest one is on another line, on that side.
    gaps, step = np.full(some.shape[1], np.nan), float(np.median(np.hypot(east, north)))
    while np.isnan(gaps).mean() > 0.25 and 0 < step < np.ptp(positions, axis=1).max():
        reached = positions[:, tree.query((some + step * across).T)[1]]
        aside = ((reached - some) * across).sum(axis=0)
        gaps, step = np.where(np.isnan(gaps) & (aside > step / 2), aside, gaps), 1.5 * step
    if np.isnan(gaps).mean() > 0.5:  # a single line
        return None
    return SurveyLines(math.degrees(azimuth) % 180, float(np.nanmedian(gaps)))
