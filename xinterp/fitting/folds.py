"""Dividing the sites into folds. Every division is seeded, and independent of row order."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.errors import XinterpError, check_count, check_number, suggest
from xinterp.fitting.discs import cells_of, discs_like
from xinterp.fitting.holdout import Folds
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.bulk import merged
from xinterp.samples.holes import holes_to_hold_out, plan_view
from xinterp.samples.sites import Sites

_BLOCK_FOLDS = 10
_HALVINGS, _MOST_HALVINGS = 4, 10
_MOST_HOLE_FOLDS, _SHARED_HOLE_FOLDS = 64, 23


def without_repeats(sites: Sites) -> Sites:
    """Where many samples all but coincide, one would only be estimated from its own repeats."""
    return merged(sites, least_share=0.1)


def folds_of(
    folds: Any, sites: Sites, points: xr.Dataset, target: Any = None, mask: Any = None
) -> Folds:
    """What the user's `folds` stands for. Labels are counted from 0."""
    if isinstance(folds, str) and folds == "like_map":
        return discs_like(sites, cells_of(target, mask, sites, points))
    if target is not None or mask is not None:
        raise XinterpError('`target` and `mask` go with folds="like_map". Give that, or drop them.')
    if isinstance(folds, str) and folds == "loo":
        return one_at_a_time(sites)
    holes = holes_to_hold_out(sites)
    units, own = (sites, slice(None)) if holes is None else (plan_view(sites, holes), holes)
    if isinstance(folds, int | np.integer):
        what = "The number of folds" + " of whole holes" * (holes is not None)
        count = check_count(what, folds, least=2, most=max(len(units), 2))
        labels = (np.random.default_rng(0).permutation(len(units)) % count)[own]
        if sites.timeline is not None and len(sites.values) > 1 and len(units) > 1:
            return _turned_by_step(labels, count, len(sites.values))
    elif isinstance(folds, str) and folds == "blocks":
        labels = halved(units.flattened()[1], _HALVINGS)[own]
    elif isinstance(folds, tuple) and len(folds) == 2 and folds[0] == "blocks":
        size = check_number("The size of a block", folds[1], above=0)
        labels = _squares(units.flattened()[1], size)[own]
    else:
        labels = _given(folds, sites, points)
    labels = np.unique(labels, return_inverse=True)[1]
    if labels.max() < 1:
        raise XinterpError("All samples fall in one fold, leaving none to estimate from. Use more.")
    return labels


def one_at_a_time(sites: Sites) -> Integers | None:
    """The default folds: each site by itself, or in depth each hole.

    A fold costs a solve, so of many holes, those that lie far apart share one.
    """
    holes = holes_to_hold_out(sites)
    if holes is None or holes.max() < _MOST_HOLE_FOLDS:
        return holes
    plan = plan_view(sites, holes)
    blocks = halved(plan.flattened()[1], min(len(plan).bit_length() - 2, _MOST_HALVINGS))
    return np.asarray(np.argsort(np.argsort(blocks, kind="stable")) % _SHARED_HOLE_FOLDS)[holes]


def _turned_by_step(labels: Integers, count: int, steps: int) -> Integers:
    """The same groups of sites at every step, under other numbers.

    That changes nothing for a method that maps each step alone. One that joins the steps is then
    tried on single readings, with the station's other readings to help.
    """
    turns = np.append(0, np.random.default_rng(1).integers(count, size=steps - 1))
    return np.asarray((labels + turns[:, None]) % count)


def halved(flat: Floats, halvings: int) -> Integers:
    """Compact blocks of equal count, by halving each along its longer side."""
    labels = np.zeros(flat.shape[1], np.int64)
    for _ in range(halvings):
        labels *= 2
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            along = flat[np.ptp(flat[:, members], axis=1).argmax(), members]
            labels[members[np.argsort(along, kind="stable")[len(members) // 2 :]]] += 1
    return labels


def _squares(flat: Floats, size: float) -> Integers:
    """Squares of a given side, dealt at random into at most 10 folds."""
    column, row = np.floor((flat - flat.min(axis=1, keepdims=True)) / size)
    squares = np.unique(column + 1j * row, return_inverse=True)[1]
    return np.asarray(
        np.random.default_rng(0).permutation(squares.max() + 1)[squares] % _BLOCK_FOLDS
    )


def _given(folds: Any, sites: Sites, points: xr.Dataset) -> Integers:
    if isinstance(folds, str):
        if folds not in points.variables:
            raise XinterpError(
                f"Unknown folds {folds!r}. Give a count, labels, or a name. "
                + suggest(folds, ["loo", "like_map", "blocks", *points.variables])
            )
        folds = points[folds]
    if np.shape(folds) != sites.rows.shape:
        raise XinterpError(
            f'`folds` is "loo", "blocks", a count, or a label for each of the {len(sites.rows):,} '
            f"samples, but this has the shape {np.shape(folds)}."
        )
    codes = pd.factorize(np.asarray(folds), sort=False)[0]
    if (codes[sites.rows >= 0] < 0).any():
        raise XinterpError("Some samples have no fold label. Give each sample one.")
    return np.asarray(codes[sites.first_rows])
