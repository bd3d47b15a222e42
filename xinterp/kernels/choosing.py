"""Which samples a patch takes: those inside it, and then whichever tell it most.

A search offers a few hundred candidates, near and far. They are taken a few at a time, each time
those that remove most variance at some *probes* in the patch, given those taken before. That is a
Cholesky factorisation with its pivots so chosen. It needs no rule for holes, layers or variables: a
tenth sample from one hole says less than the first from another.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, aligned, int64, plain, unsigned
from xinterp.kernels.compile import kernel, step
from xinterp.kernels.covariance import RegionCovariance, Rows, Tile, fill_covariances
from xinterp.kernels.dyadic import Horizon, NearQuery, Scaled, find_near
from xinterp.kernels.lanes import first_lane, highest, load, maximum, splat, store, where
from xinterp.kernels.scales import ScaleScratch, scratch_for

_ROUND = 8  # pivots at a time, so that the factor is read once for them all
_BLOCK = 40  # of its rows, which stay in the first-level cache meanwhile
_RIVAL = 0.35  # a round takes the candidates that gain at least this share of the best one's gain,
_FRESH = 0.8  # if its earlier pivots leave them this share of their variance

Live = tuple[int, int]  # the first tile with a candidate that is not yet taken, and the stop


class Offer(NamedTuple):
    """The fields of `NearQuery`, with a box for each patch, and weights for each search."""

    boxes: Floats
    weights: Floats
    wanted: Indices
    horizon: Horizon


class Candidates(NamedTuple):
    samples: Indices  # (patch, candidate), with those inside the patch first. -1 fills up
    inside: Indices  # their number, for each patch


class Weighing(NamedTuple):
    among: RegionCovariance  # between samples
    towards: RegionCovariance  # between a sample and a target
    points: Floats  # (axis, sample)
    variances: Floats  # of each sample, noise included
    variance: float  # of a target
    negligible: float  # at a target, a variance that counts as none
    floor: float  # a candidate with no more variance than this repeats those taken
    enough: float  # stop when a sample's gain, times the number taken, is less than this share
    most: int


class _Scratch(NamedTuple):
    tiled: Floats  # the probes, and then the candidates: (tile, 1, axis, lane)
    points: Floats  # (pivot of the round, axis)
    factor: Floats  # (tile, pivot, lane)
    shared: Floats  # (tile, probe, lane): the covariances that the pivots leave
    left: Floats  # (tile, lane): the variances that they leave
    scores: Floats  # (tile, lane): the probes' weights, and then the candidates' gains
    pivots: Indices  # of the round
    multipliers: Floats  # (pivot of the round, earlier pivot)
    before: Floats  # the variance of each pivot of the round, when that began


def candidates_for(scaled: Scaled, offer: Offer, most_inside: int) -> Candidates:
    """In an order that does not depend on the tree."""
    count, patches = len(scaled.scales), len(offer.boxes)
    found = np.full((patches, most_inside + offer.wanted.sum()), 2 * count, np.int32)
    scratch = scratch_for(most_inside + offer.wanted.max())
    _search(scaled, offer, np.zeros(count, np.int32), scratch, found)
    found.sort(axis=1)
    inside = (found < count).sum(axis=1).clip(max=most_inside)
    return Candidates(np.where(found < 2 * count, found % count, -1), plain(inside, np.int32))


@kernel
def _search(
    scaled: Scaled, offer: Offer, is_taken: Indices, found: ScaleScratch, out: Indices
) -> None:
    """A sample outside the patch gets the number of samples added to its own."""
    for patch in range(len(out)):
        row, size = out[patch], 0
        for search in range(len(offer.wanted)):
            query = NearQuery(
                offer.boxes[patch],
                offer.weights[search],
                int64(offer.wanted[search]),
                offer.horizon,
            )
            for at in range(min(find_near(scaled, query, is_taken, found), len(row) - size)):
                row[size], size = found.places[at], size + 1
                is_taken[found.places[at]] = 1 + (found.keys[at] > 0)
        for at in range(size):
            place = row[at]
            row[at] = scaled.tree.cloud.order[place] + (is_taken[place] - 1) * len(is_taken)
            is_taken[place] = 0


def chosen_from(weighing: Weighing, candidates: Candidates, probes: Floats) -> Indices:
    """An array (patch, sample), filled up with -1. `probes` is (patch, probe, axis)."""
    (patches, count, axes), most = probes.shape, weighing.most
    tiles = candidates.samples.shape[1] // LANES + 2
    scratch = _Scratch(
        aligned(tiles, 1, axes, LANES),
        np.empty((_ROUND, axes)),
        aligned(tiles, most + _ROUND, LANES, zeroed=False),
        aligned(tiles, count, LANES, zeroed=False),
        aligned(tiles, LANES),
        aligned(tiles, LANES),
        np.empty(_ROUND, np.int32),
        np.empty((_ROUND, most)),
        np.empty(_ROUND),
    )
    out = np.full((patches, most), -1, np.int32)
    _choose(weighing, candidates, plain(probes), scratch, out)
    return out


@step
def _lay_out(
    weighing: Weighing, samples: Indices, inside: int, probes: Floats, scratch: _Scratch
) -> int:
    """Fill the scratch for one patch, and return its number of tiles."""
    tiled, (count, axes), tiles = scratch.tiled, probes.shape, 1
    for probe in range(count):
        for axis in range(axes):
            tiled[0, 0, axis, probe] = probes[probe, axis]
    store(scratch.left, 0, weighing.variance)
    for at in range(len(samples)):
        sample = samples[at]
        if sample < 0:
            break
        tile, lane = 1 + (at >> 6), at & 63
        if tile == tiles:
            store(scratch.left, tile, 0.0)
            tiles += 1
        scratch.left[tile, lane] = weighing.variances[sample] + weighing.floor
        for axis in range(axes):
            tiled[tile, 0, axis, lane] = weighing.points[axis, sample]
    for tile in range(1 + (inside >> 6), tiles):
        rows = Rows(scratch.shared, tile * count, (tile + 1) * count)
        fill_covariances(weighing.towards, Tile(tiled, tile, int64(1)), probes, rows)
    return tiles


@step
def _begin_round(
    weighing: Weighing, count: int, taken: int, tiles: Live, scratch: _Scratch
) -> None:
    """Append to the factor what those `taken` leave of the covariances with the round's pivots."""
    factor, room, multipliers = scratch.factor, scratch.factor.shape[1], scratch.multipliers
    for turn in range(count):
        own, lane = 1 + (scratch.pivots[turn] >> 6), scratch.pivots[turn] & 63
        scratch.before[turn] = scratch.left[own, lane]
        for axis in range(scratch.points.shape[1]):
            scratch.points[turn, axis] = scratch.tiled[own, 0, axis, lane]
        for earlier in range(taken):
            multipliers[turn, earlier] = factor[own, earlier, lane]
    for at in range(tiles[0] - 1, tiles[1]):
        tile = at if at >= tiles[0] else int64(0)  # the probes'
        covariance, top = weighing.among if tile else weighing.towards, tile * room
        rows = Rows(factor, top + taken, top + taken + count)
        fill_covariances(covariance, Tile(scratch.tiled, tile, int64(1)), scratch.points, rows)
        for start in range(0, taken, _BLOCK):
            for turn in range(count):
                value = load(factor, top + taken + turn)
                for earlier in range(start, min(start + _BLOCK, taken)):
                    value -= load(factor, top + earlier) * multipliers[turn, unsigned(earlier)]
                store(factor, top + taken + turn, value)


@step
def _eliminate(
    turn: int, first: int, taken: int, tiles: Live, floor: float, scratch: _Scratch
) -> None:
    """Finish a pivot's row of the factor. The round began when `first` were taken."""
    factor, room = scratch.factor, scratch.factor.shape[1]
    own, lane = 1 + (scratch.pivots[turn] >> 6), scratch.pivots[turn] & 63
    scale = 1 / math.sqrt(scratch.left[own, lane]) if scratch.left[own, lane] > floor else 0.0
    for at in range(tiles[0] - 1, tiles[1]):
        tile = at if at >= tiles[0] else int64(0)  # the probes'
        value = load(factor, tile * room + first + turn)
        for earlier in range(first, taken):
            value -= load(factor, tile * room + earlier) * factor[own, earlier, lane]
        value *= scale
        store(factor, tile * room + taken, value)
        store(scratch.left, tile, load(scratch.left, tile) - value * value)
    scratch.left[own, lane] = 0.0


@step
def _score(weighing: Weighing, known: int, taken: int, tiles: Live, scratch: _Scratch) -> None:
    """Find the mean share of the probes' variances that each candidate would remove.

    On the way, bring `shared` up to date from `known` pivots to those `taken`.
    """
    factor, shared, room = scratch.factor, scratch.shared, scratch.factor.shape[1]
    count, lefts = shared.shape[1], maximum(load(scratch.left, 0), 0.0) + weighing.negligible
    store(scratch.scores, 0, 1.0 / (lefts * count))
    for tile in range(tiles[0], tiles[1]):
        score = splat(0.0)
        for probe in range(count):
            value = load(shared, tile * count + probe)
            for pivot in range(known, taken):
                value -= load(factor, tile * room + pivot) * factor[0, unsigned(pivot), probe]
            store(shared, tile * count + probe, value)
            score += value * value * scratch.scores[0, probe]
        left = load(scratch.left, tile)
        store(scratch.scores, tile, where(left > weighing.floor, score / left, 0.0))


@step
def _nominate(least: float, room: int, tiles: Live, scratch: _Scratch) -> int:
    """Make the best candidates that gain more than `least` the round's pivots. Count them."""
    for turn in range(room):
        best, gain = int64(-1), least
        for tile in range(tiles[0], tiles[1]):
            top = highest(load(scratch.scores, tile))
            if top > gain:
                best, gain = (tile - 1) * LANES + first_lane(load(scratch.scores, tile) == top), top
        if best < 0:
            return turn
        scratch.pivots[turn], scratch.scores[1 + (best >> 6), best & 63] = best, 0.0
        least = max(least, _RIVAL * gain)
    return room


@kernel
def _choose(
    weighing: Weighing, candidates: Candidates, probes: Floats, scratch: _Scratch, out: Indices
) -> None:
    for patch in range(len(out)):
        samples, inside = candidates.samples[patch], candidates.inside[patch]
        known = taken = int64(0)
        stop = _lay_out(weighing, samples, inside, probes[patch], scratch)
        while taken < weighing.most:
            first, count = taken, min(_ROUND, (inside if taken < inside else weighing.most) - taken)
            tiles = 1 + (min(taken, inside) >> 6), stop
            if taken < inside:
                for turn in range(count):
                    scratch.pivots[turn] = taken + turn
            else:
                _score(weighing, known, taken, tiles, scratch)
                count = _nominate(weighing.enough / (taken + 32), count, tiles, scratch)
                known = taken
                if not count:
                    break
            _begin_round(weighing, count, first, tiles, scratch)
            for turn in range(count):
                pivot = scratch.pivots[turn]
                left = scratch.left[1 + (pivot >> 6), pivot & 63]
                if first < inside or left >= _FRESH * scratch.before[turn]:
                    _eliminate(turn, first, taken, tiles, weighing.floor, scratch)
                    out[patch, taken], taken = samples[pivot], taken + 1
