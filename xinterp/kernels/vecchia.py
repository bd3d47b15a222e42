"""A sparse matrix `U` for which `UᵀU` is close to the inverse of the covariance matrix.

Row `i` is the error of kriging sample `i` from a few near samples of a lower rank, divided by its
standard deviation (Vecchia, 1988). Each row is a small system of its own, one in each lane, whose
last member is the sample itself. With `C = L Lᵀ` for that system, the row is the last one of `L⁻¹`.

The preconditioner takes every row once. The likelihood takes some rows often, with their slopes.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import (
    LANES,
    Floats,
    Indices,
    Integers,
    aligned,
    int64,
    plain,
    unsigned,
    whole_tiles,
)
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.covariance import RegionCovariance, Rows, Tile, fill_covariances, staging_rows
from xinterp.kernels.elimination import factor_lanes, solve_lower, solve_upper, triangle
from xinterp.kernels.lanes import load, splat, store
from xinterp.kernels.scales import Ranking
from xinterp.threads import map_over_cores

_SHARE, _RUN = 1 << 13, 8 * LANES  # rows for a thread at a time, and for the cache
_JITTER = 2e-14  # of the diagonal, so that rounding cannot make a pivot negative
_PIVOT_FLOOR = 2e-16  # of the diagonal: a member with less variance left repeats the others
_SCATTER = 0x1E3779B97F4A7C15  # odd and without a pattern, so that near keys hash far apart
_PROBE = 4099  # slots to skip when one is taken: its neighbours are likely taken too


class Whitener(NamedTuple):
    """`U`, over the places of a ranking."""

    places: Indices  # (row, entry)
    weights: Floats

    def times(self, columns: Floats) -> Floats:
        """`U` applied to each of (column, place)."""
        out = np.empty(columns.shape)
        _times(self, plain(columns), out)
        return out

    def transposed_times(self, columns: Floats) -> Floats:
        out = np.zeros(columns.shape)
        _transposed_times(self, plain(columns), out)
        return out


class PairedSystems(NamedTuple):
    """Systems whose entries are numbers in a list of pairs, as near systems share most pairs."""

    members: Indices  # (tile, member, lane), with any sample in place of a missing one
    entries: Indices  # (tile, packed triangle, lane)
    present: Integers  # (tile, member): the lanes that have this member
    pairs: Indices  # (2, pair): the two samples


class _TermScratch(NamedTuple):
    system: Floats  # (packed triangle, lane)
    rows: Floats  # (1 + parameter, member, lane): a row of `U`, then its slopes
    spare: Floats  # (member, lane)


def tiled(members: Indices) -> Indices:
    """From (row, member) to (tile, member, lane). Spare lanes repeat the first rows."""
    shape = whole_tiles(len(members)), LANES, members.shape[1]
    return plain(np.resize(members, shape).swapaxes(1, 2), np.int32)


def _present(members: Indices) -> Integers:
    return plain(np.packbits(members >= 0, axis=2, bitorder="little").view("<i8")[..., 0], np.int64)


def whitener(
    covariance: RegionCovariance, ranking: Ranking, noise: Floats, places: Indices
) -> Whitener:
    """Each row of `places` holds the neighbours, or -1, and last the place itself. It is reused.

    `noise` is what each place adds to the diagonal.
    """
    size, weights = places.shape[1], np.empty(places.shape)
    points, noise = plain(ranking.points), plain(noise)

    def fill(first: int) -> None:
        own = covariance._replace(staging=staging_rows())
        near = aligned(size, len(points), LANES)
        room = aligned(_RUN // LANES, triangle_size(size), LANES, zeroed=False)
        for start in range(first, min(first + _SHARE, len(places)), _RUN):
            members, out = tiled(places[start : start + _RUN]), weights[start : start + _RUN]
            systems = room[: len(members)]
            _fill_systems(own, points, noise, members, near, systems)
            rows = aligned(*members.shape, zeroed=False)
            _solve_rows(systems, _present(members), rows)
            out[:] = rows.swapaxes(1, 2).reshape(-1, size)[: len(out)]

    map_over_cores(fill, range(0, len(places), _SHARE))
    return Whitener(np.maximum(places, 0, out=places), weights)


def triangle_size(members: int) -> int:
    return members * (members + 1) // 2


def paired_systems(members: Indices) -> PairedSystems:
    """For `tiled` members, which are -1 where a system has fewer."""
    entries = np.empty((len(members), triangle_size(members.shape[1]), LANES), np.int32)
    pairs = np.empty((2, entries.size), np.int32)
    slots = np.full(2 << entries.size.bit_length(), -1, np.int32)
    count = _number_pairs(filled := np.maximum(members, 0), slots, pairs, entries)
    return PairedSystems(filled, entries, _present(members), pairs[:, :count].copy())


def rows_of(systems: PairedSystems, covariances: Floats) -> Floats:
    """Those of `U`, as (row, member), for the covariance of each pair."""
    rows = aligned(*systems.members.shape, zeroed=False)
    _solve_rows(covariances.take(systems.entries), systems.present, rows)
    return rows.swapaxes(1, 2).reshape(-1, rows.shape[1])


def errors_and_slopes(
    systems: PairedSystems, covariances: Floats, columns: Floats
) -> Floats | None:
    """An array (1 + parameter, 1 + column, row): `U`'s diagonal and `U` times each column.

    `covariances` is (1 + parameter, pair), values and then slopes, and so is the result. It is None
    if a system is singular.
    """
    tiles, size = systems.present.shape
    scratch = _TermScratch(
        aligned(triangle_size(size), LANES, zeroed=False),
        aligned(len(covariances), size, LANES, zeroed=False),
        aligned(size, LANES, zeroed=False),
    )
    out = np.empty((len(covariances), 1 + len(columns), tiles * LANES))
    return out if _apply_rows(systems, plain(covariances), plain(columns), scratch, out) else None


@kernel
def _fill_systems(
    covariance: RegionCovariance,
    points: Floats,
    noise: Floats,
    members: Indices,
    near: Floats,
    systems: Floats,
) -> None:
    for tile in range(len(members)):
        system = systems[tile]
        for member in range(members.shape[1]):
            for lane in range(LANES):
                place = unsigned(max(members[tile, member, lane], 0))
                for axis in range(len(points)):
                    near[member, axis, lane] = points[axis, place]
            last = triangle(member + 1) - 1
            rows = Rows(system, triangle(member), last + 1)
            fill_covariances(covariance, Tile(near, member, int64(1)), near, rows)
            for lane in range(LANES):
                own = noise[unsigned(max(members[tile, member, lane], 0))]
                system[last, lane] = system[last, lane] * (1 + _JITTER) + own


@kernel
def _number_pairs(members: Indices, slots: Indices, pairs: Indices, entries: Indices) -> int:
    """`slots` is a hash table of the pairs met so far, of a size that is a power of two."""
    count, mask = 0, len(slots) - 1
    for tile in range(len(members)):
        for row in range(members.shape[1]):
            for column in range(row + 1):
                for lane in range(LANES):
                    one, other = members[tile, row, lane], members[tile, column, lane]
                    low, high = min(one, other), max(one, other)
                    slot = ((low * _SCATTER >> 32) + high) & mask
                    pair = slots[slot]
                    while pair >= 0 and (pairs[0, pair] != low or pairs[1, pair] != high):
                        slot = (slot + _PROBE) & mask
                        pair = slots[slot]
                    if pair < 0:
                        pairs[0, count], pairs[1, count], slots[slot] = low, high, count
                        count += 1
                    entries[tile, triangle(row) + column, lane] = slots[slot]
    return count


@step
def _solve_row(system: Floats, present: Integers, row: Floats) -> bool:
    """Factor a tile's systems in place, and fill its `row`. False if a member was dropped."""
    size = len(present)
    unsound = factor_lanes(system, size, present, _PIVOT_FLOOR * system[0, 0])
    for member in range(size):
        store(row, member, 1.0 * (member == size - 1))
    solve_upper(system, size, row, int64(0))
    return unsound == 0


@kernel
def _solve_rows(systems: Floats, present: Integers, rows: Floats) -> None:
    for tile in range(len(systems)):
        _solve_row(systems[tile], present[tile], rows[tile])


@step
def _gather(values: Floats, entries: Indices, out: Floats) -> None:
    for row in range(len(entries)):
        for lane in range(LANES):
            out[row, lane] = values[unsigned(entries[row, lane])]


@inline
def _row_slope(entries: Indices, slopes: Floats, scratch: _TermScratch, slope: Floats) -> None:
    """For a row `w` and `v = dC w`, the row's slope is `w (w·v) / 2 - C⁻¹ v`."""
    row, spare, size = scratch.rows[0], scratch.spare, len(slope)
    for member in range(size):
        _gather(slopes, entries[triangle(member) : triangle(member + 1)], spare)
        product = splat(0.0)
        for other in range(member + 1):
            product += load(spare, other) * load(row, other)
        store(slope, member, product)
        for other in range(member):
            store(slope, other, load(slope, other) + load(spare, other) * load(row, member))
    solve_lower(scratch.system, size, slope, int64(0))
    # The last element of `L⁻¹ v` is `w·v`, and `L⁻ᵀ` turns that element into a multiple of `w`.
    store(slope, size - 1, load(slope, size - 1) * 0.5)
    solve_upper(scratch.system, size, slope, int64(0))
    for member in range(size):
        store(slope, member, 0.0 - load(slope, member))


@kernel
def _apply_rows(
    systems: PairedSystems, covariances: Floats, columns: Floats, scratch: _TermScratch, out: Floats
) -> bool:
    rows, size = scratch.rows, systems.present.shape[1]
    for tile in range(len(systems.entries)):
        _gather(covariances[0], systems.entries[tile], scratch.system)
        if not _solve_row(scratch.system, systems.present[tile], rows[0]):
            return False
        for at in range(len(rows)):
            if at:
                _row_slope(systems.entries[tile], covariances[at], scratch, rows[at])
            store(out[at, 0], tile, load(rows[at], size - 1))
        for column in range(len(columns)):
            _gather(columns[column], systems.members[tile], scratch.spare)
            for at in range(len(rows)):
                error = splat(0.0)
                for member in range(size):
                    error += load(rows[at], member) * load(scratch.spare, member)
                store(out[at, 1 + column], tile, error)
    return True


@kernel
def _times(matrix: Whitener, columns: Floats, out: Floats) -> None:
    places, weights = matrix
    for row in range(len(places)):
        for column in range(len(columns)):
            product = 0.0
            for entry in range(places.shape[1]):
                product += weights[row, entry] * columns[column, unsigned(places[row, entry])]
            out[column, row] = product


@kernel
def _transposed_times(matrix: Whitener, columns: Floats, out: Floats) -> None:
    places, weights = matrix
    for row in range(len(places)):
        for column in range(len(columns)):
            value = columns[column, row]
            for entry in range(places.shape[1]):
                out[column, unsigned(places[row, entry])] += weights[row, entry] * value
