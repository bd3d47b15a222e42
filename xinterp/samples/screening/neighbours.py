"""Samples that differ wildly from their neighbours, or that all but coincide with one."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from xinterp.errors import counted, option
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.screening.subject import Locations, Variable, quantile, spread_out
from xinterp.space.crs import crs_of, distance_unit
from xinterp.thresholds import EXTREME_FENCE, FLOOR_SHARE, NEAR_DUPLICATES, OUTLIER_MARGIN, TAIL_GAP

_NEIGHBOURS = 12
# The search covers at most this many samples, so that the time stays linear in their number.
_MOST = 20_000


def _nearest(among: Floats, to: Floats, count: int) -> tuple[Floats, Integers]:
    """The distances and indices of the nearest points, nearest first."""
    from scipy.spatial import KDTree

    found: tuple[Floats, Integers] = KDTree(among, balanced_tree=False).query(to, count)
    return found


def near_duplicates(places: Locations) -> Iterator[str]:
    """Samples in tight groups, at least a hundred times closer to each other than to any other."""
    rows = _rows_in_a_window(places)
    rows = rows[np.sort(np.unique(places.x[rows] + 1j * places.y[rows], return_index=True)[1])]
    if len(rows) < 10:
        return
    positions = places.positions(rows)
    distance, index = _nearest(positions, positions, min(_NEIGHBOURS + 1, len(rows) // 2))
    gaps = distance[:, 2:] / np.maximum(distance[:, 1:-1], np.finfo(float).eps * distance[:, -1:])
    for share, ratio in NEAR_DUPLICATES:
        tight = np.flatnonzero(gaps.max(axis=1) > ratio)
        if len(tight) >= share * len(rows):
            break
    if len(tight):
        width = distance[tight, 1 + gaps[tight].argmax(axis=1)].max()
        name, unit = places.origin.row_name, distance_unit(crs_of(places.points))
        pairs = sorted({tuple(sorted(rows[index[at, :2]])) for at in tight[:6]})[:3]
        yield (
            f"{'At least ' * (len(places.x) > _MOST)}{counted(len(tight), 'sample')} lie within "
            f"{width:.2g}{f' {unit}' * bool(unit)} of another, far closer than the rest, as "
            f"{', '.join(f'{name(a)} beside {name(b)}' for a, b in pairs)}. If they "
            f"are repeats at one site, round the coordinates, so that {option('duplicates')} "
            "merges them."
        )


def _rows_in_a_window(places: Locations) -> Integers:
    """All the rows, or those of the middle of the survey: thinning would part the near ones."""
    x, y = places.x, places.y
    if len(x) <= _MOST:
        return np.arange(len(x))
    some = spread_out(len(x), _MOST)
    distance = np.maximum(abs(x - np.median(x[some])), abs(y - np.median(y[some])))
    return np.flatnonzero(distance <= np.quantile(distance[some], _MOST / len(x)))[: 2 * _MOST]


def has_extremes(variable: Variable) -> bool:
    """Whether the least or the greatest value lies far from the bulk, and not by skew alone."""
    (low, high), some = variable.ends, variable.some
    if high <= 0:
        low, high, some = -high, -low, -some[::-1]
    first, third = quantile(some, 0.25), quantile(some, 0.75)
    if first == some[0]:
        return False
    fence = EXTREME_FENCE
    far_up = high > third + fence * (third - first)
    if far_up and low >= 0:
        far_up = math.log(high / third) > fence * math.log(third / first)
    return far_up or low < first - fence * (third - first) or (low == 0 and _keeps_off_zero(some))


def _keeps_off_zero(ordered: Floats) -> bool:
    """Whether nearly all the values are well above zero, as yields are and rain is not."""
    above = ordered[ordered > 0]
    return len(above) > 0.9 * len(ordered) and quantile(above, 0.01) > quantile(above, 0.5) / 4


def outliers(variable: Variable, sides: tuple[int, ...]) -> Iterator[str]:
    """Values far from their neighbours' median, by the measure of how those neighbours vary.

    `sides` holds -1 to find those below the median, and 1 to find those above it.
    """
    values, size = variable.values, len(variable.places.x)
    # Of a series, the steps that hold its extremes.
    steps = sorted({int(np.nanargmin(values)) // size, int(np.nanargmax(values)) // size})
    cells = np.concatenate([step * size + _outlying_rows(variable, step, sides) for step in steps])
    if len(cells):
        partial = size > _MOST or len(steps) < len(values)
        one = len(cells) == 1
        yield (
            f"{variable.name} has {'at least ' * partial}{counted(len(cells), 'outlier')}, far "
            f"from the values around {'it' if one else 'them'}: "
            f"{variable.name_cells(cells, with_values=True)}. Each makes a spike or a pit in the "
            f"map. If they are errors, remove them or declare them with {option('nodata')}."
        )


def _outlying_rows(variable: Variable, step: int, sides: tuple[int, ...]) -> Integers:
    """A sample in depth may follow its hole or its layer, so it must stand out from both."""
    found = (_outlying_under(variable, step, sides, each) for each in variable.places.stretches)
    return functools.reduce(np.intersect1d, found)


def _outlying_under(
    variable: Variable, step: int, sides: tuple[int, ...], stretch: float
) -> Integers:
    # Depths below zero are as skewed as amounts above it.
    sign = -1 if variable.ends[1] <= 0 else 1
    values = variable.values[step] * sign
    usable = ~np.isnan(values)
    # Where many samples are dry or below detection, a wet one among them is no surprise.
    floor = values == np.fmin.reduce(values)
    rows = np.flatnonzero(usable & ~floor if floor.sum() > FLOOR_SHARE * usable.sum() else usable)
    if len(rows) < 2 * _NEIGHBOURS:
        return rows[:0]
    among = rows[spread_out(len(rows), _MOST)]
    tested = np.union1d(among, _suspects(variable.places, values, rows))
    positions = functools.partial(variable.places.positions, stretch=stretch)
    index = among[_nearest(positions(among), positions(tested), _NEIGHBOURS + 1)[1]]
    # A sample is not its own neighbour. One that is not among them gives up the farthest.
    itself = index == tested[:, None]
    itself[~itself.any(axis=1), -1] = True
    around = np.sort(values[index[~itself]].reshape(-1, _NEIGHBOURS), axis=1)
    own, usual = values[tested], np.isin(tested, among)
    limit = math.sqrt(2 * math.log(len(rows))) + OUTLIER_MARGIN
    far = _is_far(own, around, usual, limit)
    ordered, least = np.sort(values[among]), float(np.fmin.reduce(values))
    low, middle, high = (quantile(ordered, share) for share in (0.1, 0.5, 0.9))
    if least >= 0 and far.any() and (high - middle > 1.2 * (middle - low) or len(rows) < 100):
        # Concentrations have a long upper tail, which their logarithms do not.
        shift = 0 if least else middle / 100 or 1
        by_ratio = _is_far(np.log(own + shift), np.log(around + shift), usual, limit)
        lone = own > _end_of_the_tail(ordered + shift) - shift
        far &= by_ratio | lone | (own < around[:, _NEIGHBOURS // 2])
    if least == 0 and _keeps_off_zero(ordered):
        far |= (own == 0) & _is_far(own, around, usual, 2.5)
    # At the edge of a plateau a common value has few neighbours like it, but it has some.
    common = np.abs(own - (low + high) / 2) < 0.6 * (high - low)
    to_middle = np.abs(own - around[:, _NEIGHBOURS // 2])
    far &= ~(common & (np.abs(around - own[:, None]).min(axis=1) < to_middle / 4))
    side = np.where(own > around[:, _NEIGHBOURS // 2], sign, -sign)
    return tested[far & np.isin(side, sides)]


def _end_of_the_tail(ordered: Floats) -> float:
    """Where the highest value would be too high for the ten below it, as a slipped digit is."""
    top = np.log(ordered[-12:-1])
    return float(np.exp(top[-1] + max(TAIL_GAP * (top[1:] - top[0]).mean(), 1)))


def _is_far(own: Floats, around: Floats, usual: Booleans, limit: float) -> Booleans:
    """`around` is sorted. Its two lowest and two highest may be outliers themselves."""
    middle = _NEIGHBOURS // 2
    error = np.abs(own - (around[:, middle - 1] + around[:, middle]) / 2)
    # Both are standard deviations, if the values are normal.
    local, overall = (around[:, -3] - around[:, 2]) / 1.6, np.quantile(error[usual], 0.8) / 1.28
    # Rounded values, and those on a plateau, vary by nothing at all.
    jumps = np.diff(around[usual], axis=1)
    least = jumps[jumps > 0].min(initial=np.inf)
    return np.asarray(error > limit * np.maximum(1.25 * local, max(overall, least)))


def _suspects(places: Locations, values: Floats, rows: Integers) -> Integers:
    """Of too many rows to test, those that differ most from the mean of a small cell."""
    if len(rows) <= _MOST:
        return rows
    side, cell = math.isqrt(len(rows) // 30), np.zeros(len(rows), np.int64)
    for axis in (places.x[rows], places.y[rows]):
        low, high = np.quantile(axis[spread_out(len(rows), _MOST)], [0.001, 0.999])
        place = np.clip((axis - low) / (high - low or 1) * side, 0, side - 1)
        cell = cell * side + place.astype(np.int64)
    means = np.bincount(cell, values[rows]) / np.maximum(np.bincount(cell), 1)
    return rows[np.argpartition(np.abs(values[rows] - means[cell]), -_MOST)[-_MOST:]]
