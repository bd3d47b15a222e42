"""The samples as a fit should see them: without far strays and spikes, and with repeats merged.

The map itself still uses every sample.
"""

import math
from dataclasses import replace

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.holes import ground_of
from xinterp.samples.measurement import merged_by_errors
from xinterp.samples.sites import Sites
from xinterp.samples.spacing import in_a_cube
from xinterp.space.neighbours import nearest, tree_of
from xinterp.space.space import diagonal
from xinterp.thresholds import (
    FEWEST_FOR_SPIKES,
    LOG_SPIKE,
    REPEAT_ISOLATION,
    REPEAT_WIDTH,
    SET_ASIDE,
    SHOULDER,
    SHOULDER_NEIGHBORS,
    SPIKE,
    STRAY_GAP,
)

_MIXERS = np.array([0x1E3779B97F4A7C15, 0x3F58476D1CE4E5B9, 0x14D049BB133111EB])
_MIXERS = np.append(_MIXERS, _MIXERS**2)  # for the axes after the ground's


def bulk_of(sites: Sites) -> Sites:
    return merged(sites.where(~strays(sites)))


def strays(sites: Sites) -> Booleans:
    """The few sites beyond a wide gap, such as those with a mistyped coordinate."""
    if len(sites) < 10:
        return np.zeros(len(sites), bool)
    positions = ground_of(sites)
    middle = np.median(positions[:, :: len(sites) // 5000 + 1], axis=1, keepdims=True)
    distance = np.linalg.norm(positions - middle, axis=0)
    most = max(int(SET_ASIDE * len(sites)), min(len(sites) // 10, 3))
    outer = np.sort(np.partition(distance, -most - 1)[-most - 1 :])
    gaps = np.flatnonzero(outer[1:] > STRAY_GAP * outer[:-1])
    return np.asarray(distance > (outer[gaps[0]] if len(gaps) else np.inf))


def without_spikes(sites: Sites) -> Sites:
    """With gaps for a few wild values, which would pass for noise and flatten the whole map."""
    values = sites.values if sites.bounds is None else np.where(sites.bounds, np.nan, sites.values)
    wild = _beyond_the_rest(values, SPIKE)
    skewed = wild.any(axis=1) & ~(values < 0).any(axis=1)  # a long upper tail is no spike
    logs = np.log(np.where(values[skewed] > 0, values[skewed], np.nan))
    wild[skewed] &= _beyond_the_rest(logs, LOG_SPIKE) | np.isnan(logs)
    for step in np.flatnonzero(wild.any(axis=1)):
        wild[step] &= ~_on_a_peak(in_a_cube(sites), values[step], wild[step])
    return replace(sites, values=np.where(wild, np.nan, sites.values)) if wild.any() else sites


def _on_a_peak(positions: Floats, values: Floats, wild: Booleans) -> Booleans:
    """The wild values that an ordinary one nearby rises towards, or falls towards."""
    ordinary, on_a_peak = ~wild & ~np.isnan(values), np.zeros(len(values), bool)
    near = tree_of(positions[:, ordinary]).query(positions[:, wild].T, SHOULDER_NEIGHBORS)[1]
    rises = values - np.median(values[ordinary])
    on_a_peak[wild] = (rises[ordinary][near] / rises[wild, None] > SHOULDER).any(axis=1)
    return on_a_peak


def _beyond_the_rest(rows: Floats, times: float) -> Booleans:
    ordered, counts = np.sort(rows, axis=1), (~np.isnan(rows)).sum(axis=1, keepdims=True)
    few = np.minimum(np.maximum((SET_ASIDE * counts).astype(int), 5), counts // 10)
    low, high = (np.take_along_axis(ordered, at, axis=1) for at in (few, counts - 1 - few))
    span = np.where((high > low) & (counts >= FEWEST_FOR_SPIKES), high - low, np.inf)
    return np.asarray(np.maximum(low - rows, rows - high) > times * span)


def merged(sites: Sites, least_share: float = 0.0) -> Sites:
    """Each tight group as one site with its mean, if that removes `least_share` of the sites."""
    if len(sites) < 8 or sites.bounds is not None or sites.classes:  # which have no mean
        return sites
    positions = in_a_cube(sites)
    leaders = _leaders(positions, diagonal(positions.compress(~strays(sites), axis=1)))
    kept = leaders == np.arange(len(sites))
    if (~kept).sum() <= least_share * len(sites):
        return sites
    group = (np.cumsum(kept) - 1)[leaders]

    def means(rows: Floats) -> Floats:
        sums, counts = np.zeros((2, len(rows), kept.sum()))
        for number, row in enumerate(rows):
            sums[number] = np.bincount(group, np.nan_to_num(row))
            counts[number] = np.bincount(group, ~np.isnan(row))
        return np.asarray(sums / np.where(counts > 0, counts, np.nan))

    if sites.changes:  # over the samples that each step has
        terms = np.where(sites.present, sites.covariates, np.nan)
        covariates = np.nan_to_num([means(term) for term in terms])
    else:
        covariates = means(sites.covariates)
    values, errors = means(sites.values), None
    if sites.errors is not None:
        values, errors = merged_by_errors(sites.values, sites.errors, group)
    return replace(
        sites.where(kept),
        values=values,
        errors=errors,
        covariates=covariates,
        rows=np.append(group, -1)[sites.rows],
    )


def _leaders(positions: Floats, extent: float) -> Integers:
    """For each site, the first site of its group."""
    axes, count = positions.shape
    own, leaders = np.arange(count), np.arange(count)
    cells = (positions - positions[:, :1]) / (REPEAT_WIDTH * extent / math.sqrt(count))
    # The edges of one lattice may part a group, but not those of all these shifted ones.
    for shift in range(axes + 1):
        keys = _MIXERS[:axes] @ np.floor(cells + (shift + 0.5) / (axes + 1)).astype(np.int64)
        if not np.diff(np.sort(keys)).all():
            ordered = np.sort(keys := keys[leaders])
            some = np.flatnonzero(np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]))
            _, first, cell = np.unique(keys[some], return_index=True, return_inverse=True)
            leaders[some] = leaders[some[first]][cell]
    if (leaders == own).all():
        return own
    widths, led = np.zeros(count), np.flatnonzero(leaders != own)
    offsets = positions[:, led] - positions[:, leaders[led]]
    np.maximum.at(widths, leaders[led], np.linalg.norm(offsets, axis=0))
    groups = np.flatnonzero(widths)
    # Chance makes a group or two among many samples. A tree of them all would be a waste.
    xs, margin = np.sort(positions[0, groups]), 2 * REPEAT_ISOLATION * widths.max()
    is_near = xs.searchsorted(positions[0] - margin) < xs.searchsorted(
        positions[0] + margin, "right"
    )
    apart = nearest(positions[:, is_near & (leaders == own)], positions[:, groups], rank=2)[0]
    is_tight = np.zeros(count, bool)
    is_tight[groups] = apart > REPEAT_ISOLATION * widths[groups]
    return np.where(is_tight[leaders], leaders, own)
