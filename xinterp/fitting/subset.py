"""A subset of many samples, to score on at a bounded cost."""

import numpy as np

from xinterp.kernels.arrays import Booleans, Integers
from xinterp.samples.sites import Sites

MOST_SITES, MOST_STEPS = 20_000, 24
_PATCHES, _PATCH_SITES = 12, 800


def bounded_steps(sites: Sites) -> Integers:
    steps = np.flatnonzero(sites.present.any(axis=1))
    if len(steps) <= MOST_STEPS:
        return steps
    return np.sort(np.random.default_rng(0).choice(steps, MOST_STEPS, replace=False))


def bounded_subset(sites: Sites) -> tuple[Sites, Integers, Booleans]:
    """Sites to score on at a bounded cost, with the steps and the sites that were kept.

    Compact patches keep the samples' true spacing, on which the errors depend; thinning would not.
    """
    random, steps = np.random.default_rng(0), bounded_steps(sites)
    kept = sites.present[steps].max(axis=0)
    if kept.sum() > MOST_SITES:
        positions, patches = sites.positions(), np.zeros(len(sites), bool)
        for centre in random.choice(np.flatnonzero(kept), _PATCHES, replace=False):
            squared = ((positions - positions[:, [centre]]) ** 2).sum(axis=0)
            patches[np.argpartition(squared, _PATCH_SITES)[:_PATCH_SITES]] = True
        kept &= patches
    return sites.where(kept).columns(steps), steps, kept
