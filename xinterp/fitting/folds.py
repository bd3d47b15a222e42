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
from xinterp.samples.sites import Sites

_BLOCK_FOLDS = 10
_HALVINGS = 4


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
        return None
    if isinstance(folds, int | np.integer):
        count = check_count("The number of folds", folds, least=2, most=max(len(sites), 2))
        labels = np.random.default_rng(0).permutation(len(sites)) % count
    elif isinstance(folds, str) and folds == "blocks":
        labels = halved(sites.flattened()[1], _HALVINGS)
    elif isinstance(folds, tuple) and len(folds) == 2 and folds[0] == "blocks":
        labels = _squares(
            sites.flattened()[1], check_number("The size of a block", folds[1], above=0)
        )
    else:
        labels = _given(folds, sites, points)
    labels = np.unique(labels, return_inverse=True)[1]
    if labels.max() < 1:
        raise XinterpError("All samples fall in one fold, leaving none to estimate from. Use more.")
    return labels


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
