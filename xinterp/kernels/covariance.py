"""Covariances of a variogram model or a radial basis function, a tile of pairs at a time.

A model without a sill has no covariance. Within a region of known size, though, a large enough
constant minus its semivariance is one, and the constant cancels from ordinary kriging. `_level`
chooses it, and docs/kernels.md gives the argument.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, aligned, int64, plain, unsigned, whole_tiles
from xinterp.kernels.compile import can_go_uncompiled, inline, step, strict_kernel
from xinterp.kernels.elementary import exp, log
from xinterp.kernels.lanes import (
    EVERY_LANE,
    Lanes,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)

SPHERICAL, EXPONENTIAL, GAUSSIAN, MATERN, TABULATED, POWER, MULTIQUADRIC, THIN_PLATE = range(8)

# Columns of `PackedModel.structures`. STRETCH starts a 2 x 2 matrix, and GAIN is its squared norm.
KIND, PSILL, INVERSE_RANGE, SHAPE, TABLE_ROW, GAIN, STRETCH = range(7)
STRUCTURE_COLUMNS = STRETCH + 4

# A tabulated correlation is a polynomial on each of 2**TABLE_BITS pieces of every octave of the
# squared distance, so that a float's leading bits are the piece's index.
TABLE_BITS, TABLE_TERMS, TABLE_OCTAVES = 6, 5, (-120, 16)
_PLACE_BITS = 52 - TABLE_BITS
_PLACE_STEP = 2.0 ** (1 - _PLACE_BITS)
_FIRST_PIECE = (1023 + TABLE_OCTAVES[0]) << TABLE_BITS
_PIECES = (TABLE_OCTAVES[1] - TABLE_OCTAVES[0]) << TABLE_BITS

ZERO_RANGE_WEIGHT = 1e200  # puts any lag but 0 out of reach
_OUT_OF_REACH = 1e30  # squared ranges. Beyond, the polynomial of a Matérn model could overflow

_SECONDS_A_PAIR = 1.5e-8  # in NumPy, for each structure
_RUN_NUMBERS = 1 << 13  # of an array at a time, so that NumPy's temporaries stay in the cache
_RUN = 32  # rows of a matrix filled at a time, so that they stay in the first-level cache


class FurtherModel(NamedTuple):
    """What a model needs besides, for further axes or for ranges of 0 and infinity.

    With several variables, the last axis holds their numbers, and `PSILL` is the mapped one's.
    """

    weights: Floats  # (structure, axis): the factor on each squared lag
    variables: int
    sills: Floats  # (structure, pair of variables)
    nuggets: Floats  # (1, pair of variables): what two different ones share at one place
    own_nuggets: Floats  # of each variable, for the diagonal of the samples' matrix


class PackedModel(NamedTuple):
    structures: Floats  # (structure, STRUCTURE_COLUMNS)
    table: Floats  # (piece, TABLE_TERMS)
    nugget: float
    further: FurtherModel | None = None  # a kernel compiled for None has none of the code for it


class RegionCovariance(NamedTuple):
    """A model, ready to be evaluated within one region."""

    model: PackedModel
    squared_diagonal: float  # of a box around the samples
    nugget: float  # added where a distance is 0
    staging: Floats  # from `staging_rows`


class Tile(NamedTuple):
    """64 locations, each the mean of its parts. A point has one part."""

    coordinates: Floats  # (tile, part, axis, lane)
    number: int
    parts: int


class Rows(NamedTuple):
    """The rows of lanes from `first` up to `stop` in an array."""

    array: Floats
    first: int
    stop: int


def plain_model(model: PackedModel) -> PackedModel:
    """Arrays that came from another process may be read-only, which would compile anew."""
    if (further := model.further) is not None:
        further = FurtherModel(
            plain(further.weights), int(further.variables), *map(plain, further[2:])
        )
    return PackedModel(plain(model.structures), plain(model.table), float(model.nugget), further)


def staging_rows() -> Floats:
    """Scratch for a `RegionCovariance`."""
    return aligned(1, LANES)


@inline
def _squared_length(model: PackedModel, structure: int, dx: Lanes, dy: Lanes) -> Lanes:
    """In the structure's own metric, if that differs from the one of the coordinates."""
    row = model.structures
    if row[structure, GAIN] != 0:
        along = dx * row[structure, STRETCH] + dy * row[structure, STRETCH + 1]
        dy = dx * row[structure, STRETCH + 2] + dy * row[structure, STRETCH + 3]
        dx = along
    return dx * dx + dy * dy


@inline
def _coordinate(points: Floats, point: int, axis: int) -> Lanes:
    if points.ndim == 2:  # decided when compiling
        return points[point, axis]
    return load(points, point * points.shape[1] + axis)


@inline
def needs_diagonal(model: PackedModel) -> bool:
    """Whether any structure has no sill."""
    for numbers in model.structures:  # noqa: SIM110 (Numba has no `any` of a generator)
        if numbers[KIND] >= POWER:
            return True
    return False


@inline
def _level(kind: int, shape: float, extent: float) -> float:
    """The constant for a model without a sill. `extent` is the squared diagonal, in ranges.

    Each is at least twice what makes the samples' matrix positive definite. A much larger one
    would round away the differences between covariances.
    """
    if kind == POWER:
        return 4 / (2 - shape) * math.exp(0.5 * shape * math.log(extent))
    if kind == MULTIQUADRIC:
        return 4 * math.sqrt(1 + extent)
    return 16 * extent if kind == THIN_PLATE else 0.0


@step
def point_variance(model: PackedModel, squared_diagonal: float) -> float:
    """C(0) of the mapped variable, nugget included. It also runs uncompiled."""
    total = 0.0
    for numbers in model.structures:
        kind, inverse = int(numbers[KIND]), numbers[INVERSE_RANGE]
        extent = squared_diagonal * inverse * inverse * max(numbers[GAIN], 1.0)
        level = _level(kind, numbers[SHAPE], extent) if kind >= POWER else 1.0
        level = 0.5 * level if kind == THIN_PLATE else level - (kind == MULTIQUADRIC)
        total += level * numbers[PSILL]
    return total + model.nugget


@inline
def _of_pairs(table: Floats, row: int, pairs: Lanes, staging: Floats) -> Lanes:
    """Each lane's element of a row. A lane that is not in use may hold anything."""
    store(staging, 0, minimum(maximum(pairs, 0.0), table.shape[1] - 1.0))
    if (load(staging, 0) == staging[0, 0]) == EVERY_LANE:  # as for targets, which are all alike
        return splat(table[row, unsigned(np.int32(staging[0, 0]))])
    for lane in range(LANES):
        staging[0, lane] = table[row, unsigned(np.int32(staging[0, lane]))]
    return load(staging, 0)


@step
def _look_up(table: Floats, offset: int, squared: Floats) -> None:
    for lane in range(LANES):
        bits = int64(np.float64(squared[0, lane]).view(np.int64))
        piece = (bits >> _PLACE_BITS) - _FIRST_PIECE
        at = unsigned(offset + min(max(piece, 0), _PIECES - 1))
        place = (bits & (1 << _PLACE_BITS) - 1) * _PLACE_STEP - 1.0
        value = table[at, 0]
        for term in range(1, TABLE_TERMS):
            value = value * place + table[at, term]
        squared[0, lane] = value if piece >= 0 else 1.0


def _looked_up(table: Floats, squared: Floats) -> Floats:
    """`_look_up` for an array."""
    bits = squared.view(np.int64)
    piece = (bits >> _PLACE_BITS) - _FIRST_PIECE
    place = (bits & (1 << _PLACE_BITS) - 1) * _PLACE_STEP - 1.0
    terms = table[:_PIECES].T.take(piece, axis=1, mode="clip")
    return np.where(piece >= 0, np.polyval(terms, place), 1.0)


@inline
def _correlation(kind: int, shape: float, inverse: float, level: float, squared: Lanes) -> Lanes:
    """The covariance for a partial sill of 1. `inverse` is that of the range."""
    scale = inverse * inverse
    if kind == SPHERICAL:
        r = minimum(sqrt(squared) * inverse, 1.0)
        return 1.0 - r * (1.5 - 0.5 * r * r)
    if kind == POWER and shape == 1:
        return level - sqrt(squared) * inverse
    if kind == MULTIQUADRIC:
        return level - sqrt(1.0 + squared * scale)
    if kind == THIN_PLATE:  # r² log r, plus terms in 1 and r² that the linear drift cancels
        return 0.5 * (level + squared * scale * (log(squared * (scale / level)) - 1.0))
    if kind == GAUSSIAN:
        r = squared * scale
    elif kind == POWER:
        r = log(squared * scale) * (-0.5 * shape)
    else:
        r = sqrt(squared) * inverse
    decay = exp(0.0 - r)
    if kind == POWER:
        return level - where(squared > 0.0, decay, 0.0)
    if kind == MATERN:  # shapes 1.5 and 2.5 have closed forms
        return decay * (1.0 + r * (1.0 + r * (1 / 3 if shape > 2 else 0.0)))
    return decay


@inline
def fill_covariances(covariance: RegionCovariance, tile: Tile, points: Floats, out: Rows) -> None:
    """Set the `i`-th row of `out` to the covariances of a tile with point `i`.

    `points` is (point, axis), or (point, axis, lane) if each lane has points of its own.
    """
    _fill(covariance, covariance.model.further, tile, points, out)


@step
def _fill(
    covariance: RegionCovariance,
    further: FurtherModel | None,
    tile: Tile,
    points: Floats,
    out: Rows,
) -> None:
    """Numba drops the branches for `further` only if that is an argument."""
    model, axes, tiled = covariance.model, points.shape[1], tile.coordinates
    for structure, numbers in enumerate(model.structures):
        kind, shape, inverse = int(numbers[KIND]), numbers[SHAPE], numbers[INVERSE_RANGE]
        psill, nugget = numbers[PSILL] / tile.parts, covariance.nugget if structure == 0 else 0.0
        level = _level(
            kind, shape, covariance.squared_diagonal * inverse * inverse * max(numbers[GAIN], 1.0)
        )
        for part in range(tile.parts):
            x = (tile.number * tile.parts + part) * axes
            for point in range(out.stop - out.first):
                dx = load(tiled, x) - _coordinate(points, point, int64(0))
                dy = load(tiled, x + 1) - _coordinate(points, point, int64(1))
                apart = squared = _squared_length(model, structure, dx, dy)
                if further is not None:
                    squared = squared * further.weights[structure, 0]
                    for axis in range(2, axes - (further.variables > 1)):
                        lag = load(tiled, x + axis) - _coordinate(points, point, axis)
                        apart += lag * lag
                        squared += lag * lag * further.weights[structure, axis]
                    squared = minimum(squared, _OUT_OF_REACH / (inverse * inverse))
                elif axes == 3:
                    dz = load(tiled, x + 2) - _coordinate(points, point, int64(2))
                    apart = squared = squared + dz * dz
                if kind == TABULATED:
                    store(covariance.staging, 0, squared * (inverse * inverse))
                    _look_up(model.table, int(numbers[TABLE_ROW]), covariance.staging)
                    correlation = load(covariance.staging, 0)
                else:
                    correlation = _correlation(kind, shape, inverse, level, squared)
                value = correlation * psill
                if further is not None:  # noqa: SIM102 (Numba drops only a plain test)
                    if further.variables > 1:
                        own = load(tiled, x + axes - 1)
                        other = _coordinate(points, point, axes - 1)
                        pairs, staging = own * further.variables + other, covariance.staging
                        value = correlation * _of_pairs(further.sills, structure, pairs, staging)
                        value *= 1 / tile.parts
                        if structure == 0 and apart == 0.0:
                            shared = _of_pairs(further.nuggets, int64(0), pairs, staging)
                            value = where(apart == 0.0, value + shared, value)
                        apart = where(own == other, apart, 1.0)
                if nugget != 0:
                    value = where(apart == 0.0, value + nugget, value)
                if structure + part:
                    value += load(out.array, out.first + point)
                store(out.array, out.first + point, value)


def covariance_matrix(
    model: PackedModel,
    squared_diagonal: float,
    points: Floats,
    targets: Floats,
    nugget: float = 0.0,
) -> Floats:
    """Covariances (point, target) of points (axis, point) with targets (part, axis, target).

    A target is the mean of its parts. `nugget` is added where a target lies on a point.
    """
    parts, axes, count = targets.shape
    assert axes <= 3 if model.further is None else axes == model.further.weights.shape[1]
    if can_go_uncompiled(_SECONDS_A_PAIR * len(model.structures) * points.shape[1] * parts * count):
        with np.errstate(all="ignore"):  # as in a kernel
            return _uncompiled_matrix(model, squared_diagonal, points, targets, nugget)
    tiles = whole_tiles(count)
    padded = np.zeros((parts, axes, tiles * LANES))
    padded[..., :count] = targets
    tiled = plain(padded.reshape(parts, axes, tiles, LANES).transpose(2, 0, 1, 3))
    out = np.empty((points.shape[1], tiles * LANES))
    covariance = RegionCovariance(
        plain_model(model), float(squared_diagonal), float(nugget), staging_rows()
    )
    _fill_matrix(covariance, tiled, plain(points.T), aligned(_RUN, LANES), out)
    return out[:, :count]


def _uncompiled_matrix(
    model: PackedModel, squared_diagonal: float, points: Floats, targets: Floats, nugget: float
) -> Floats:
    """`fill_covariances` with whole arrays in place of lanes. It rounds exactly as the kernel."""
    out = np.zeros((points.shape[1], targets.shape[2]))
    run, further = max(_RUN_NUMBERS // max(out.shape[1], 1), 1), model.further
    for structure, numbers in enumerate(model.structures):
        kind, shape, inverse = int(numbers[KIND]), numbers[SHAPE], numbers[INVERSE_RANGE]
        level = _level(kind, shape, squared_diagonal * inverse * inverse * max(numbers[GAIN], 1.0))
        for part, start in itertools.product(targets, range(0, len(out), run)):
            dx, dy, *others = part[:, None] - points[:, start : start + run, None]
            apart = squared = _squared_length(model, structure, dx, dy)
            lags = others[:-1] if further is not None and further.variables > 1 else others
            for lag in lags:
                apart = apart + lag * lag
            if further is None:
                squared = apart
            else:
                squared = squared * further.weights[structure, 0]
                for lag, weight in zip(lags, further.weights[structure, 2:], strict=False):
                    squared += lag * lag * weight
                squared = minimum(squared, _OUT_OF_REACH / (inverse * inverse))
            if kind == TABULATED:
                table = model.table[int(numbers[TABLE_ROW]) :]
                value = _looked_up(table, squared * (inverse * inverse))
            else:
                value = _correlation(kind, shape, inverse, level, squared)
            if further is not None and further.variables > 1:
                pairs = part[-1] * further.variables + points[-1, start : start + run, None]
                pairs = pairs.astype(np.intp)
                value = value * further.sills[structure, pairs] * (1 / len(targets))
                if structure == 0:
                    value[apart == 0] += further.nuggets[0, pairs[apart == 0]]
                apart = np.where(others[-1] == 0, apart, 1.0)
            else:
                value *= numbers[PSILL] / len(targets)
            if nugget and structure == 0:
                value[apart == 0] += nugget
            out[start : start + run] += value
    return out


@strict_kernel
def _fill_matrix(
    covariance: RegionCovariance, tiled: Floats, points: Floats, rows: Floats, out: Floats
) -> None:
    tiles, parts = tiled.shape[:2]
    for start in range(0, len(points), _RUN):
        some = points[start : start + _RUN]
        for tile in range(tiles):
            fill_covariances(covariance, Tile(tiled, tile, parts), some, Rows(rows, 0, len(some)))
            for row in range(len(some)):
                store(out, (start + row) * tiles + tile, load(rows, row))
