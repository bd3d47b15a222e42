"""The three ways to take some of very many: evenly, by lot, and in compact patches.

Each gives the same subset every time, so that a result can be repeated.
"""

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.sites import Sites
from xinterp.thresholds import PATCH_SITES, PATCHES, STAND_IN_SITES, STAND_IN_STEPS

_PATCH_IN_DEPTH, _PATCH_HOLES = 10_000, 16  # the fewest sites and holes in a patch


def evenly(count: int, most: int = STAND_IN_SITES) -> slice:
    """Every n-th of `count` items, and no more than `most`."""
    return slice(None, None, count // most + 1)


def by_lot(count: int, most: int) -> Integers:
    """The positions of `most` among `count` items, in rising order. No pattern can mislead it."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def patch_around(centre: Floats, positions: Floats, count: int = PATCH_SITES) -> Booleans:
    """The `count` positions (axis, place) nearest to a centre, and any that tie."""
    squares = ((positions - centre[:, None]) ** 2).sum(axis=0)
    last = min(count, len(squares)) - 1
    return np.asarray(squares <= (np.partition(squares, last)[last] if len(squares) else 0))


def by_lot_and_in_patches(
    positions: Floats, centres: Integers, most: int, patches: int
) -> Booleans:
    """Half from all over, for a fit's long lags, and half around some `centres`, for the short."""
    kept = np.zeros(positions.shape[1], bool)
    kept[by_lot(len(kept), most // 2)] = True
    for centre in positions.T[centres[by_lot(len(centres), patches)]]:
        kept |= patch_around(centre, positions, most // (2 * patches))
    return kept


def some_sites(sites: Sites, most: int = STAND_IN_SITES) -> Sites:
    """From all over, for what does not depend on the samples' spacing."""
    kept = np.zeros(len(sites), bool)
    kept[by_lot(len(sites), most)] = True
    return sites.where(kept)


def some_steps(sites: Sites, most: int = STAND_IN_STEPS, in_a_row: bool = False) -> Integers:
    """Of the steps that have values. Where steps inform each other, they must be `in_a_row`."""
    steps = np.flatnonzero(sites.present.any(axis=1))
    if not in_a_row or sites.timeline is None or len(steps) <= most:
        return steps[by_lot(len(steps), most)]
    steps = steps[np.argsort(sites.timeline.times[steps], kind="stable")]
    counts = np.convolve(sites.present.sum(axis=1)[steps], np.ones(most, int), "valid")
    return np.sort(steps[counts.argmax() :][:most])


def stand_in(sites: Sites, in_a_row: bool = False) -> tuple[Sites, Integers, Booleans]:
    """Sites to score on at a bounded cost, with the steps and the sites that were kept.

    Errors depend on a sample's true neighbours. Patches keep those, and thinning would not.
    """
    steps = some_steps(sites, in_a_row=in_a_row)
    kept, patches, each = sites.present[steps].max(axis=0), PATCHES, PATCH_SITES
    if sites.further:  # a patch must hold many holes
        places = 1 + int(np.count_nonzero(np.diff(sites.x + 1j * sites.y)))
        patches, each = 3, max(_PATCH_IN_DEPTH, _PATCH_HOLES * len(sites) // places)
    elif in_a_row:  # every step's samples go into one solve
        patches, each = 3, PATCH_SITES // 2
    if kept.sum() > (patches * each if sites.further or in_a_row else STAND_IN_SITES):
        positions = sites.space.positions(sites.x, sites.y)
        centres = positions.T[np.flatnonzero(kept)[by_lot(kept.sum(), patches)]]
        kept &= np.any([patch_around(centre, positions, each) for centre in centres], axis=0)
    return sites.where(kept).columns(steps), steps, kept
