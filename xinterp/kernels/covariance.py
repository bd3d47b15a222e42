"""Covariances of a variogram model or a radial basis function, a tile of pairs at a time.

A model without a sill has no covariance. Within a region of known size, though, a large enough
constant minus its semivariance is one, and the constant cancels from ordinary kriging. So these
kernels take `reach`, the squared size of the region.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, aligned, int64, plain, unsigned, whole_tiles
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.elementary import exp, log
from xinterp.kernels.lanes import Lanes, load, minimum, sqrt, store, where

SPHERICAL, EXPONENTIAL, GAUSSIAN, MATERN, TABULATED, POWER, MULTIQUADRIC, THIN_PLATE = range(8)

# Columns of `Model.structures`. STRETCH starts a 2 x 2 matrix, and GAIN is its squared norm.
KIND, PSILL, INVERSE_RANGE, SHAPE, TABLE_ROW, GAIN, STRETCH = range(7)
STRUCTURE_COLUMNS = STRETCH + 4

# A tabulated correlation is a polynomial on each of 2**TABLE_BITS pieces of every octave of the
# squared distance, so that a float's leading bits are the piece's index.
TABLE_BITS, TABLE_TERMS, TABLE_OCTAVES = 6, 5, (-120, 16)
_PLACE_BITS = 52 - TABLE_BITS
_FIRST_PIECE = (1023 + TABLE_OCTAVES[0]) << TABLE_BITS
_PIECES = (TABLE_OCTAVES[1] - TABLE_OCTAVES[0]) << TABLE_BITS

_RUN = 32  # rows converted at a time, so that they stay in the first-level cache


class Model(NamedTuple):
    structures: Floats  # (structure, STRUCTURE_COLUMNS)
    table: Floats  # (piece, TABLE_TERMS)
    nugget: float


def plain_model(model: Model) -> Model:
    """Arrays that came from another process may be read-only, which would compile anew."""
    return Model(plain(model.structures), plain(model.table), float(model.nugget))


def staging_rows() -> Floats:
    """Scratch for the steps below."""
    return aligned(_RUN, LANES)


@inline
def _squared_length(model: Model, structure: int, dx: Lanes, dy: Lanes) -> Lanes:
    """In the structure's own metric, if that differs from the one of the coordinates."""
    row = model.structures
    if row[structure, GAIN] != 0:
        along = dx * row[structure, STRETCH] + dy * row[structure, STRETCH + 1]
        dy = dx * row[structure, STRETCH + 2] + dy * row[structure, STRETCH + 3]
        dx = along
    return dx * dx + dy * dy


@step
def _look_up(table: Floats, offset: int, squared: Floats, count: int, scale: float) -> None:
    for row in range(count):
        for lane in range(LANES):
            bits = int64(np.float64(squared[row, lane] * scale).view(np.int64))
            piece = (bits >> _PLACE_BITS) - _FIRST_PIECE
            at = unsigned(offset + min(max(piece, 0), _PIECES - 1))
            place = (bits & (1 << _PLACE_BITS) - 1) * 2.0 ** (1 - _PLACE_BITS) - 1.0
            value = table[at, 0]
            for term in range(1, TABLE_TERMS):
                value = value * place + table[at, term]
            squared[row, lane] = value if piece >= 0 else 1.0


@step
def _add_structure(
    model: Model,
    structure: int,
    reach: float,
    weight: float,
    nugget: float,
    squared: Floats,
    count: int,
    out: Floats,
    first: int,
    fresh: bool,
) -> None:
    """Turn rows of squared distances into one structure's covariances, and add them to `out`."""
    kind, shape = int(model.structures[structure, KIND]), model.structures[structure, SHAPE]
    psill = model.structures[structure, PSILL] * weight
    inverse = model.structures[structure, INVERSE_RANGE]
    scale = inverse * inverse
    extent = reach * scale * max(model.structures[structure, GAIN], 1.0)
    level = 0.0
    if kind == POWER:
        level = 4 / (2 - shape) * math.exp(0.5 * shape * math.log(extent))
    elif kind == MULTIQUADRIC:
        level = 4 * math.sqrt(1 + extent)
    elif kind == THIN_PLATE:
        level = 16 * extent

    if nugget != 0:
        for row in range(count):
            spike = where(load(squared, row) == 0.0, nugget, 0.0)
            store(out, first + row, spike if fresh else load(out, first + row) + spike)
        fresh = False
    if kind == TABULATED:
        _look_up(model.table, int(model.structures[structure, TABLE_ROW]), squared, count, scale)

    for row in range(count):
        value = load(squared, row)
        if kind == SPHERICAL:
            r = minimum(sqrt(value) * inverse, 1.0)
            value = 1.0 - r * (1.5 - 0.5 * r * r)
        elif kind == POWER and shape == 1:
            value = level - sqrt(value) * inverse
        elif kind == MULTIQUADRIC:
            value = level - sqrt(1.0 + value * scale)
        elif kind == THIN_PLATE:
            # r² log r, plus terms in 1 and r² that the linear drift cancels.
            value = 0.5 * (level + value * scale * (log(value * (scale / level)) - 1.0))
        elif kind != TABULATED:
            if kind == GAUSSIAN:
                r = value * scale
            elif kind == POWER:
                r = log(value * scale) * (-0.5 * shape)
            else:
                r = sqrt(value) * inverse
            decay = exp(0.0 - r)
            if kind == POWER:
                value = level - where(value > 0.0, decay, 0.0)
            elif kind == MATERN:  # shapes 1.5 and 2.5 have closed forms
                value = decay * (1.0 + r * (1.0 + r * (1 / 3 if shape > 2 else 0.0)))
            else:
                value = decay
        value *= psill
        store(out, first + row, value if fresh else load(out, first + row) + value)


@step
def covariances_to_points(
    model: Model,
    reach: float,
    weight: float,
    nugget: float,
    tiled: Floats,
    tile: int,
    points: Floats,
    count: int,
    out: Floats,
    first: int,
    fresh: bool,
    staging: Floats,
) -> None:
    """Add, to row `first + i` of `out`, the covariances of a tile with point `i` (point, axis).

    `nugget` is added where the distance is 0, and `fresh` overwrites the rows instead of adding.
    """
    axes = points.shape[1]
    for start in range(0, count, _RUN):
        run = min(_RUN, count - start)
        for part in range(len(model.structures)):
            for row in range(run):
                dx = load(tiled, tile * axes) - points[start + row, 0]
                dy = load(tiled, tile * axes + 1) - points[start + row, 1]
                squared = _squared_length(model, part, dx, dy)
                if axes == 3:
                    dz = load(tiled, tile * axes + 2) - points[start + row, 2]
                    squared += dz * dz
                store(staging, row, squared)
            spike, anew = nugget if part == 0 else 0.0, fresh and part == 0
            _add_structure(
                model, part, reach, weight, spike, staging, run, out, first + start, anew
            )


@step
def covariances_to_tiles(
    model: Model,
    reach: float,
    weight: float,
    nugget: float,
    tiled: Floats,
    tile: int,
    others: Floats,
    count: int,
    out: Floats,
    first: int,
    fresh: bool,
    staging: Floats,
) -> None:
    """As `covariances_to_points`, where each lane has its own point `i` (point, axis, lane)."""
    axes = others.shape[1]
    for start in range(0, count, _RUN):
        run = min(_RUN, count - start)
        for part in range(len(model.structures)):
            for row in range(run):
                other = (start + row) * axes
                dx = load(tiled, tile * axes) - load(others, other)
                dy = load(tiled, tile * axes + 1) - load(others, other + 1)
                squared = _squared_length(model, part, dx, dy)
                if axes == 3:
                    dz = load(tiled, tile * axes + 2) - load(others, other + 2)
                    squared += dz * dz
                store(staging, row, squared)
            spike, anew = nugget if part == 0 else 0.0, fresh and part == 0
            _add_structure(
                model, part, reach, weight, spike, staging, run, out, first + start, anew
            )


def covariance_matrix(
    model: Model, reach: float, points: Floats, targets: Floats, nugget: float = 0.0
) -> Floats:
    """Covariances (point, target) of points (axis, point) with targets (part, axis, target).

    A target is the mean of its parts. `nugget` is added where a target lies on a point.
    """
    parts, axes, count = targets.shape
    tiles = whole_tiles(count)
    padded = np.zeros((parts, axes, tiles * LANES))
    padded[..., :count] = targets
    tiled = plain(padded.reshape(parts, axes, tiles, LANES).transpose(2, 0, 1, 3))
    out = np.empty((points.shape[1], tiles * LANES))
    _fill_matrix(
        plain_model(model),
        float(reach),
        float(nugget),
        tiled,
        plain(points.T),
        out,
        aligned(2, _RUN, LANES),
    )
    return out[:, :count]


@kernel
def _fill_matrix(
    model: Model,
    reach: float,
    nugget: float,
    tiled: Floats,
    points: Floats,
    out: Floats,
    scratch: Floats,
) -> None:
    tiles, parts = tiled.shape[:2]
    rows, staging, top = scratch[0], scratch[1], int64(0)
    for start in range(0, len(points), _RUN):
        some = points[start : start + _RUN]
        for tile in range(tiles):
            for part in range(parts):
                covariances_to_points(
                    model, reach, 1 / parts, nugget, tiled, tile * parts + part,
                    some, len(some), rows, top, part == 0, staging,
                )  # fmt: skip
            for row in range(len(some)):
                store(out, (start + row) * tiles + tile, load(rows, row))
