"""Kriging variances from neighbours across scales, blended over overlapping patches.

A patch is a leaf of a quadtree, widened by a margin. It takes the samples in a ball around it,
and others that are near *for their scale*: fine ones close by, and coarse ones far away. All its
targets share one factorisation. Where patches overlap their results are blended, so that the map
has no steps.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, aligned, int64, unsigned
from xinterp.kernels.compile import kernel, step
from xinterp.kernels.covariance import RegionCovariance, Rows, Tile, fill_covariances
from xinterp.kernels.elimination import cell
from xinterp.kernels.factors import (
    Measured,
    PatchFactor,
    factor_patch,
    room_to_factor,
    taper,
    whiten,
)
from xinterp.kernels.lanes import load, splat, store, where
from xinterp.kernels.scales import Marked, ScaleQuery, ScaleScratch, find_best, scratch_for

WIDENING = 1.15  # a patch's side over its leaf's
WEIGHT, VARIANCE, TERMS = range(3)  # the rows of the result: weighted sums over the patches


class Patches(NamedTuple):
    children: Indices  # of each box, as in `Lookup`
    squares: Floats  # (box, u, v and half the side)
    balls: Floats  # (leaf, radius and then centre). A leaf off the globe has a radius of NaN
    ranked: Marked
    measured: Measured  # its rows are the design, the constant first. Simple kriging has none
    outside: int  # the number of samples that a patch takes from outside its ball


class Asked(NamedTuple):
    """Targets. The kernel reorders the first three."""

    u: Floats
    v: Floats
    order: Indices
    parts: Floats  # (part, axis, target)
    leave_out: bool  # target `i` is place `i`, and is estimated from the others


class PatchScratch(NamedTuple):
    found: ScaleScratch
    factor: PatchFactor
    tile: Floats  # (1, part, axis, lane)
    rows: Floats  # (sample, lane)
    results: Floats  # (row of the result, lane)
    stack: Indices  # (depth, box and the number of its parent's targets)


def patch_sums(covariance: RegionCovariance, patches: Patches, asked: Asked, most: int) -> Floats:
    """`most` is the greatest number of samples that a patch should take."""
    found, (parts, axes, count) = scratch_for(most), asked.parts.shape
    most, results = len(found.keys) // 2, TERMS + max(len(patches.measured.wanted) - 1, 0)
    scratch = PatchScratch(
        found,
        room_to_factor(patches.measured, most),
        aligned(1, parts, axes, LANES),
        aligned(most + 1, LANES),
        aligned(results, LANES),
        np.empty((256, 2), np.int32),
    )
    out = np.zeros((results, count))
    bounds = np.array([[asked.u.min(), asked.v.min()], [asked.u.max(), asked.v.max()]])
    _visit(covariance, patches, asked, bounds, scratch, out)
    return out


@step
def _bring_forward(asked: Asked, count: int, square: Floats, bounds: Floats) -> int:
    """Move those of the first `count` targets that lie in a patch to the front. Count them."""
    u, v, order, half = asked.u, asked.v, asked.order, WIDENING * square[2]
    left, right = square[0] - half, square[0] + half
    bottom, top = square[1] - half, square[1] + half
    if (
        right <= bounds[0, 0]
        or left >= bounds[1, 0]
        or top <= bounds[0, 1]
        or bottom >= bounds[1, 1]
    ):
        return int64(0)
    if (
        left < bounds[0, 0]
        and right > bounds[1, 0]
        and bottom < bounds[0, 1]
        and top > bounds[1, 1]
    ):
        return count
    end = unsigned(0)
    for i in range(unsigned(count)):
        if (left < u[i]) & (u[i] < right) & (bottom < v[i]) & (v[i] < top):
            u[i], u[end], v[i], v[end] = u[end], u[i], v[end], v[i]
            order[i], order[end] = order[end], order[i]
            end += unsigned(1)
    return int64(end)


@step
def _krige(size: int, terms: int, sill: float, leave_out: bool, scratch: PatchScratch) -> None:
    """From a tile's covariances, its variance and what its weights make of each drift term."""
    rows, matrix, design = scratch.rows, scratch.factor.matrix, (size + LANES - 1) // LANES * LANES
    whiten(scratch.factor.lower, size, rows)
    explained = splat(0.0)
    for row in range(size):
        explained += load(rows, row) * load(rows, row)
    shortfall = splat(0.0)
    for term in range(terms):
        weighed, gram = splat(0.0), 0.0
        for row in range(size):
            whitened = matrix[unsigned(cell(size, row, design + term))]
            weighed += load(rows, row) * whitened
            gram += whitened * matrix[unsigned(cell(size, row, design))]
        if term:
            store(scratch.results, TERMS + term - 1, weighed + shortfall * gram)
        else:
            shortfall = ((0.0 if leave_out else 1.0) - weighed) * (1 / gram)
            explained -= shortfall * shortfall * gram
    store(scratch.results, VARIANCE, 1.0 / explained if leave_out else sill - explained)


@step
def _serve(
    covariance: RegionCovariance,
    patches: Patches,
    asked: Asked,
    found: tuple[int, int, int],
    scratch: PatchScratch,
    out: Floats,
) -> None:
    """Add a patch's share for its targets. `found` is its box, and its samples and targets."""
    (box, size, count), (parts, axes, _) = found, asked.parts.shape
    places, rows, results = scratch.found.places[:size], scratch.rows, scratch.results
    sill = factor_patch(covariance, patches.measured, places, scratch.factor)[0]
    sill += covariance.model.nugget
    u, v, half = patches.squares[box, 0], patches.squares[box, 1], patches.squares[box, 2]
    for start in range(0, count, LANES):
        members = asked.order[start : min(start + LANES, count)]
        if asked.leave_out:  # the diagonal of the inverse comes from unit vectors
            for lane in range(len(members)):
                results[0, lane] = members[lane]
            for row in range(size):
                store(rows, row, where(load(results, 0) == places[row], 1.0, 0.0))
        else:
            for part in range(parts):
                for axis in range(axes):
                    for lane in range(len(members)):
                        position = asked.parts[part, axis, unsigned(members[lane])]
                        scratch.tile[0, part, axis, lane] = position
            tile = Tile(scratch.tile, int64(0), parts)
            fill_covariances(covariance, tile, scratch.factor.points, Rows(rows, int64(0), size))
        _krige(size, len(patches.measured.wanted), sill, asked.leave_out, scratch)
        for lane in range(len(members)):
            rows[0, lane], rows[1, lane] = asked.u[start + lane], asked.v[start + lane]
        across = taper(load(rows, 0), u, half, WIDENING)
        store(results, WEIGHT, across * taper(load(rows, 1), v, half, WIDENING))
        for lane in range(len(members)):
            target, weight = unsigned(members[lane]), results[WEIGHT, lane]
            out[WEIGHT, target] += weight
            for row in range(VARIANCE, len(out)):
                out[row, target] += weight * results[row, lane]


@kernel
def _visit(
    covariance: RegionCovariance,
    patches: Patches,
    asked: Asked,
    bounds: Floats,
    scratch: PatchScratch,
    out: Floats,
) -> None:
    stack, depth, guess = scratch.stack, 1, 0.0
    stack[0, 0], stack[0, 1] = 0, len(asked.order)
    while depth:
        depth -= 1
        box = int64(stack[depth, 0])
        count = _bring_forward(asked, int64(stack[depth, 1]), patches.squares[box], bounds)
        child = int64(patches.children[box])
        if count and child >= 0:
            for quadrant in range(4):
                stack[depth, 0], stack[depth, 1], depth = child + quadrant, count, depth + 1
        elif count and patches.balls[-1 - child, 0] >= 0:
            ball = patches.balls[-1 - child]
            query = ScaleQuery(ball[1:], math.inf, ball[0], patches.outside)
            size, last = find_best(patches.ranked, query, guess, scratch.found)
            _serve(covariance, patches, asked, (box, size, count), scratch, out)
            guess = 1.5 * last
