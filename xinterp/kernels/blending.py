"""Simple kriging from each patch's own samples, blended where patches overlap."""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, Integers, aligned, int64, unsigned
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.covariance import RegionCovariance, Rows, Tile, fill_covariances
from xinterp.kernels.covering import CORE, WIDENING, Cover
from xinterp.kernels.elimination import cell, triangle
from xinterp.kernels.factors import (
    Measured,
    PatchFactor,
    factor_patch,
    room_to_factor,
    taper,
    whiten,
)
from xinterp.kernels.lanes import Lanes, load, splat, store, where

# The rows of the result. The first two are blended over the patches' cores: `EXPLAINED` is the
# variance that the samples remove. `UNSOUND` is the weight of the patches that dropped a sample,
# and from `KRIGED` on come the wanted rows.
CORE_WEIGHT, EXPLAINED, WEIGHT, UNSOUND, KRIGED = range(5)


class Chosen(NamedTuple):
    starts: Integers  # where each patch's run of `samples` starts, and where the last one stops
    samples: Indices


class PatchTargets(NamedTuple):
    places: Floats  # (axis, target), on the lattice
    parts: Floats  # (part, axis, target)
    variance: bool
    own: Indices  # for each target, the sample that it must do without. Empty if none has to


class _Scratch(NamedTuple):
    factor: PatchFactor
    tile: Floats  # (1, part, axis, lane)
    rows: Floats  # (sample, lane): covariances
    units: Floats  # (sample, lane): unit vectors, for the samples that are left out
    staging: Floats
    results: Floats  # (row of the result, lane)


def blended(
    covariance: RegionCovariance,
    measured: Measured,
    cover: Cover,
    chosen: Chosen,
    wanted: PatchTargets,
) -> Floats:
    """An array (row of the result, target)."""
    (parts, axes, count), results = wanted.parts.shape, KRIGED + len(measured.wanted)
    most = int(np.diff(chosen.starts).max(initial=1))
    scratch = _Scratch(
        room_to_factor(measured, most),
        aligned(1, parts, axes, LANES),
        aligned(most, LANES),
        aligned(most, LANES),
        aligned(1, LANES),
        aligned(results, LANES),
    )
    out = np.zeros((results, count))
    _blend(covariance, measured, cover, chosen, wanted, scratch, out)
    if wanted.variance:
        out[EXPLAINED] /= out[CORE_WEIGHT]
    out[WEIGHT + 1 :] /= out[WEIGHT]
    return out


@step
def _solve_for_duals(factor: PatchFactor, size: int, rows: int) -> None:
    """Apply `L⁻ᵀ` to the whitened rows, after which an estimate is one sum over the samples."""
    first = (size + LANES - 1) // LANES
    for panel in range(first, first + (rows + LANES - 1) // LANES):
        for row in range(size - 1, -1, -1):
            value = load(factor.matrix, panel * size + row)
            for below in range(row + 1, size):
                multiplier = factor.lower[unsigned(triangle(below) + row)]
                value -= load(factor.matrix, panel * size + below) * multiplier
            store(factor.matrix, panel * size + row, value * factor.inverse[row])


@inline
def _gathered(values: Floats | Indices, members: Indices, staging: Floats) -> Lanes:
    for lane in range(len(members)):
        staging[0, lane] = values[unsigned(members[lane])]
    return load(staging, 0)


@inline
def _products(first: Floats, second: Floats, size: int) -> Lanes:
    product = splat(0.0)
    for row in range(size):
        product += load(first, row) * load(second, row)
    return product


@step
def _add_sums(vectors: Floats, size: int, by: Floats, scratch: _Scratch) -> None:
    """Add to each kriged row the product of its duals with a tile's vectors, times `by`."""
    matrix, first = scratch.factor.matrix, (size + LANES - 1) // LANES * LANES
    for result in range(KRIGED, len(scratch.results)):
        total, top = splat(0.0), cell(size, int64(0), first + result - KRIGED)
        for row in range(size):
            total += load(vectors, row) * matrix[unsigned(top + row * LANES)]
        store(scratch.results, result, load(scratch.results, result) + total * load(by, 0))


@step
def _leave_out(own: Indices, members: Indices, samples: Indices, scratch: _Scratch) -> None:
    """Take each target's own sample out of its results, as `solvers/removal.py` explains."""
    size, units, results = len(samples), scratch.units, scratch.results
    numbers = _gathered(own, members, scratch.staging)
    for row in range(size):
        store(units, row, where(numbers == samples[row], 1.0, 0.0))
    whiten(scratch.factor.lower, size, units)
    weight, precision = _products(units, scratch.rows, size), _products(units, units, size)
    share = where(precision > 0.0, weight / precision, 0.0)
    store(results, EXPLAINED, load(results, EXPLAINED) - share * weight)
    for row in range(size):
        store(units, row, where(numbers == samples[row], 1.0, 0.0))
    store(scratch.staging, 0, 0.0 - share)
    _add_sums(units, size, scratch.staging, scratch)


@step
def _krige(
    covariance: RegionCovariance,
    wanted: PatchTargets,
    members: Indices,
    samples: Indices,
    scratch: _Scratch,
) -> None:
    """Krige the wanted rows at a tile of targets, and leave its covariances in the scratch."""
    (parts, axes, _), size, rows = wanted.parts.shape, len(samples), scratch.rows
    for part in range(parts):
        for axis in range(axes):
            along = _gathered(wanted.parts[part, axis], members, scratch.staging)
            store(scratch.tile, part * axes + axis, along)
    tile = Tile(scratch.tile, int64(0), parts)
    fill_covariances(covariance, tile, scratch.factor.points, Rows(rows, int64(0), size))
    for result in range(KRIGED, len(scratch.results)):
        store(scratch.results, result, 0.0)
    store(scratch.staging, 0, 1.0)
    _add_sums(rows, size, scratch.staging, scratch)


@inline
def _weights(
    wanted: PatchTargets, members: Indices, box: Floats, widening: float, staging: Floats
) -> Lanes:
    weight = splat(1.0)
    for axis in range(box.shape[1]):
        place = _gathered(wanted.places[axis], members, staging)
        weight *= taper(place, box[0, axis], box[1, axis], widening)
    return weight


@step
def _add_up(first: int, stop: int, members: Indices, scratch: _Scratch, out: Floats) -> None:
    """Add some rows of a tile's results to its targets'. The first weighs the others."""
    weight = load(scratch.results, first)
    for row in range(first, stop):
        store(scratch.staging, 0, weight * load(scratch.results, row) if row > first else weight)
        for lane in range(len(members)):
            out[row, unsigned(members[lane])] += scratch.staging[0, lane]


@kernel
def _blend(
    covariance: RegionCovariance,
    measured: Measured,
    cover: Cover,
    chosen: Chosen,
    wanted: PatchTargets,
    scratch: _Scratch,
    out: Floats,
) -> None:
    results, rows, leaves_out = scratch.results, scratch.rows, len(wanted.own) > 0
    widening = CORE if leaves_out else WIDENING  # no map is made, so no seam can show
    for patch in range(len(cover.boxes)):
        samples = chosen.samples[chosen.starts[patch] : chosen.starts[patch + 1]]
        box, size, first = cover.boxes[patch], len(samples), cover.starts[patch]
        core_stop = first + cover.in_core[patch]
        stop = core_stop if leaves_out else cover.starts[patch + 1]
        is_sound = factor_patch(covariance, measured, samples, scratch.factor)[1]
        _solve_for_duals(scratch.factor, size, len(measured.wanted))
        store(results, UNSOUND, 0.0 if is_sound else 1.0)
        for start in range(first, stop, LANES):
            members = cover.members[start : min(start + LANES, stop)]
            _krige(covariance, wanted, members, samples, scratch)
            if wanted.variance and start < core_stop:
                whiten(scratch.factor.lower, size, rows)
                store(results, EXPLAINED, _products(rows, rows, size))
                if leaves_out:
                    _leave_out(wanted.own, members, samples, scratch)
                store(results, CORE_WEIGHT, _weights(wanted, members, box, CORE, scratch.staging))
                _add_up(int64(CORE_WEIGHT), int64(WEIGHT), members, scratch, out)
            store(results, WEIGHT, _weights(wanted, members, box, widening, scratch.staging))
            _add_up(int64(WEIGHT), len(out), members, scratch, out)
