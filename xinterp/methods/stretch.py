"""How far across the ground one unit of depth should count, for a weighted mean.

Each stretch on a ladder estimates holes from the other holes. With its own hole, a sample would
only be estimated from just above and below it, as no cell of a block model is.
"""

import math
from dataclasses import replace

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.models.weighted import Weighted
from xinterp.notices import collecting
from xinterp.samples.holes import ground_of, holes_of
from xinterp.samples.sites import Sites
from xinterp.samples.spacing import Spacing
from xinterp.samples.subsets import by_lot, patch_around, some_steps
from xinterp.solvers.estimate import Request
from xinterp.thresholds import STRETCH_TIE

_FOLDS, _SITES, _TARGETS, _STEPS = 10, 20_000, 3_000, 4  # at most, which bounds the time


def best_stretch(model: Weighted, sites: Sites) -> float:
    """The least stretch whose error is all but the lowest.

    Past some stretch a sample is estimated from its own level alone, and the error stays the same.
    But between levels, where no sample can tell, more would blur the map.
    """
    sites = replace(sites.columns(some_steps(sites, _STEPS)), steps=())
    if len(sites) > _SITES:
        ground = ground_of(sites)
        sites = sites.where(patch_around(ground[:, len(sites) // 2], ground, _SITES))
    spacing, holes = Spacing.of(sites), holes_of(sites)
    if not spacing.extents.all():  # one hole or one level cannot tell
        return 1.0
    folds = np.random.default_rng(0).permutation(holes.max() + 1)[holes] % _FOLDS
    ladder, errors = _ladder(spacing, model.rule.radius), []
    wanted = by_lot(len(sites), _TARGETS)
    for fold in np.unique(folds[wanted]):
        others, held = sites.where(folds != fold), wanted[folds[wanted] == fold]
        tried = (replace(model, stretch=stretch, tolerance=None) for stretch in ladder)
        errors.append([_error(each, others, sites, held) for each in tried])
    total = np.sum(errors, axis=0)
    return ladder[int(np.argmax(total <= (1 + STRETCH_TIE) * total.min()))]


def _ladder(spacing: Spacing, radius: float) -> list[float]:
    """From one that makes all depths one, to one that parts the levels entirely."""
    (width, depth), (across, down) = spacing.extents, spacing.steps
    # A radius must still reach a sample from halfway between two levels.
    highest = min(2 * width, 1.5 * radius) / down
    lowest = min(across / depth / 2, highest)
    rungs = np.geomspace(lowest, highest, math.ceil(math.log2(highest / lowest)) + 1)
    return [float(f"{rung:.2g}") for rung in rungs]


def _error(model: Weighted, others: Sites, sites: Sites, held: Integers) -> float:
    """A sample out of reach counts as estimated by the mean, or as the wrong class."""
    with collecting():
        found = model.solver(others).estimate(sites.targets().only(held), Request()).mean
    observed: Floats = sites.values[:, held]
    if sites.classes:
        return float(((found != observed) & ~np.isnan(observed)).sum())
    found = np.where(np.isnan(found), np.nanmean(sites.values, axis=1, keepdims=True), found)
    return float(np.nansum((found - observed) ** 2))
