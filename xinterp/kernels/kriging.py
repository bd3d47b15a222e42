"""Kriging in moving neighbourhoods, a tile of targets at a time.

A tile takes one of three paths, by how many samples its targets have in common:

- Shared, for cells closer together than the samples. The *core*, which every target uses, is
  eliminated once. Each lane then solves a small system for its *fringe*, the rest of its samples.
- Separate, when the tile uses over three times as many samples as one target does. A matrix of them
  all would be mostly waste, so there is no core, and the lanes solve whole systems side by side.
- One at a time, when the lanes' systems would not fit the cache. A single lane is active, so all
  its samples are core, and it takes the shared path.

With `C = L Lᵀ`, let `y = L⁻¹ c` for the target's covariances `c`, and let `q` be the drift columns
times `L⁻¹`, made orthonormal, with `f` the target's drift under the same operations. Then each
constraint adds `(f - q·y) q` to `y`, the variance is `C(0) - y·y + Σ (f - q·y)²`, and the estimate
is the corrected `y` times `L⁻¹ z`.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import (
    LANES,
    Floats,
    Indices,
    Integers,
    aligned,
    int64,
    unsigned,
    whole_tiles,
)
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.covariance import (
    PackedModel,
    RegionCovariance,
    Rows,
    Tile,
    fill_covariances,
    needs_diagonal,
    point_variance,
    staging_rows,
)
from xinterp.kernels.elimination import (
    add_multiple,
    cell,
    dot,
    eliminate_shared,
    factor_lanes,
    solve_lower,
    solve_upper,
    triangle,
)
from xinterp.kernels.lanes import EVERY_LANE, first_lane, load, splat, sqrt, store, where
from xinterp.kernels.neighborhoods import Neighborhoods

# Rows of the `details` output.
VARIANCE, MULTIPLIER, FALLBACKS = range(3)
DROPPED_DRIFT, DROPPED_SAMPLE = 1, 2

DRIFT_TOLERANCE = 1e-7  # a standardised term that varies less than this is constant or collinear
_PIVOT_FLOOR = 1e-15
_MOST_SHARED = 3  # neighbourhoods' worth of samples in a tile
_LARGEST_LANE_SYSTEM = 160  # past this the lanes leave the cache, and targets go one at a time


class LocalProblem(NamedTuple):
    points: Floats  # (axis, sample)
    columns: Floats  # (drift terms and then value columns, sample); a first term is all ones
    terms: int
    model: PackedModel
    mapped: PackedModel  # between a sample and a target
    target_nugget: float  # the nugget, if a target on a sample shares it
    noise: Floats  # what each sample adds to the diagonal


class _Path(NamedTuple):
    """How the active lanes of a tile are solved."""

    shared: bool
    size: int  # members: the samples that any of them uses
    core: int  # members that are eliminated once
    ranks: int  # the length of the longest fringe
    squared_diagonal: float


class _Wanted(NamedTuple):
    parts: Floats
    drift: Floats
    estimates: Floats
    details: Floats


class _KrigingScratch(NamedTuple):
    members: Indices  # the tile's samples, core first
    users: Integers
    places: Floats  # their coordinates (member, axis)
    placed: Floats  # the same in tiles, or (rank, axis, lane) where nothing is shared
    picks: Indices  # (rank, lane): each lane's fringe, as positions in `members`
    counts: Indices
    columns: Integers  # for each lane, where a column of the shared system starts
    present: Integers  # for each rank, the lanes that have so many
    matrix: Floats  # the shared system: [members | columns] in panels, then the targets' panel
    inverse: Floats
    system: Floats  # the lanes' systems
    vectors: Floats  # each drift term and then `y`, over the core and then the fringe
    results: Floats  # the rows of `details`, then the value columns, then `f`
    staging: Floats


def krige(
    problem: LocalProblem,
    found: Neighborhoods,
    parts: Floats,
    target_drift: Floats,
    estimates: Floats,
    details: Floats,
) -> None:
    """Fill `estimates` (column, target) and as many rows of `details` as it has.

    A target is the mean of its `parts` (tile, part, axis, lane). `target_drift` (term, target)
    leaves out the term of ones.
    """
    most = max(int(found.most.max()), 1)
    entries = max(int(np.diff(found.start[: len(found.most) + 1]).max()), 1)
    shared, ranks = min(entries, _MOST_SHARED * most), min(most, _LARGEST_LANE_SYSTEM)
    axes, width = len(problem.points), len(problem.columns)
    scratch = _KrigingScratch(
        members=np.zeros(entries, np.int32),
        users=np.zeros(entries, np.int64),
        places=np.zeros((entries, axes)),
        placed=aligned(max(whole_tiles(shared), ranks), axes, LANES),
        picks=np.zeros((ranks, LANES), np.int32),
        counts=np.zeros(LANES, np.int32),
        columns=np.zeros(LANES, np.int64),
        present=np.zeros(ranks, np.int64),
        matrix=aligned((whole_tiles(shared + width) + 1) * shared * LANES),
        inverse=np.zeros(shared),
        system=aligned(ranks * (ranks + 1) // 2, LANES),
        vectors=aligned((problem.terms + 1) * most, LANES),
        results=aligned(FALLBACKS + 1 + width, LANES),
        staging=staging_rows(),
    )
    _krige(problem, found, _Wanted(parts, target_drift, estimates, details), scratch)


@kernel
def _krige(
    problem: LocalProblem, found: Neighborhoods, targets: _Wanted, scratch: _KrigingScratch
) -> None:
    for number in range(len(found.slots)):
        tile, slots = Tile(targets.parts, number, targets.parts.shape[1]), found.slots[number]
        waiting = int64(EVERY_LANE)
        while waiting:
            active, layout = _choose_path(problem, found, number, waiting, scratch)
            waiting &= ~active
            served = 0
            for member in range(layout.size):
                served |= scratch.users[member]
            if served:
                sill, unsound = point_variance(problem.model, layout.squared_diagonal), 0
                if layout.shared:
                    unsound = _shared_system(problem, tile, layout, sill, scratch)
                else:
                    _separate_systems(problem, tile, layout, scratch)
                ranks, length = layout.ranks, layout.core + layout.ranks
                unsound |= factor_lanes(scratch.system, ranks, scratch.present, sill * _PIVOT_FLOOR)
                for term in range(problem.terms + 1):  # and last the target's covariances
                    solve_lower(scratch.system, ranks, scratch.vectors, term * length + layout.core)
                dropped = _constrain(targets.drift, slots, problem.terms, length, sill, scratch)
                fallbacks = where(dropped, DROPPED_DRIFT, 0) + where(unsound, DROPPED_SAMPLE, 0)
                store(scratch.results, FALLBACKS, fallbacks)
                _weigh_values(problem, layout, scratch)
            _write(scratch.results, active, served, slots, targets)


@inline
def _choose_path(
    problem: LocalProblem, found: Neighborhoods, tile: int, waiting: int, scratch: _KrigingScratch
) -> tuple[int, _Path]:
    """Return which of the waiting lanes to solve now, and how."""
    most, active = found.most[tile], waiting
    core, size = _count(found, tile, active)
    shared = size <= _MOST_SHARED * most
    if most - (core if shared else 0) > _LARGEST_LANE_SYSTEM:
        active, shared = waiting & -waiting, True
        core, size = _count(found, tile, active)
    _list_members(problem.points, found, tile, active, core, scratch)
    core, squared_diagonal = core if shared else 0, 1.0
    if needs_diagonal(problem.model):
        squared_diagonal = _squared_diagonal(found.coordinates, tile, size, scratch.places)
    return active, _Path(shared, size, core, _pick_fringe(core, size, scratch), squared_diagonal)


@inline
def _count(found: Neighborhoods, tile: int, active: int) -> tuple[int, int]:
    """The samples that all the active lanes use, and those that any does."""
    core = size = 0
    for entry in range(unsigned(found.start[tile]), unsigned(found.start[tile + 1])):
        users = found.users[entry] & active
        core, size = core + (users == active), size + (users != 0)
    return core, size


@inline
def _list_members(
    points: Floats,
    found: Neighborhoods,
    tile: int,
    active: int,
    core: int,
    scratch: _KrigingScratch,
) -> None:
    """List the samples that the active lanes use, core first."""
    in_core, in_fringe = 0, core
    for entry in range(unsigned(found.start[tile]), unsigned(found.start[tile + 1])):
        users, sample = found.users[entry] & active, unsigned(found.sample[entry])
        if users:
            member = unsigned(in_core if users == active else in_fringe)
            in_core, in_fringe = in_core + (users == active), in_fringe + (users != active)
            scratch.members[member], scratch.users[member] = sample, users
            scratch.places[member, 0], scratch.places[member, 1] = (
                points[0, sample],
                points[1, sample],
            )
            for axis in range(2, len(points)):
                scratch.places[member, axis] = points[axis, sample]


@inline
def _pick_fringe(core: int, size: int, scratch: _KrigingScratch) -> int:
    """List each lane's fringe, and return the length of the longest."""
    for lane in range(LANES):
        scratch.counts[lane] = 0
    for member in range(core, size):
        users = scratch.users[member]
        while users:
            user = unsigned(first_lane(users))
            scratch.picks[unsigned(scratch.counts[user]), user] = member
            scratch.counts[user] += 1
            users &= users - 1
    shortest, longest = size, 0
    for lane in range(LANES):
        shortest, longest = min(shortest, scratch.counts[lane]), max(longest, scratch.counts[lane])
    for rank in range(longest):
        scratch.present[rank] = EVERY_LANE
    for rank in range(shortest, longest):
        for lane in range(LANES):
            if scratch.counts[lane] <= rank:
                scratch.picks[rank, lane] = size - 1  # any member will do: it gets no weight
                scratch.present[rank] &= ~(1 << lane)
    return longest


@step
def _squared_diagonal(coordinates: Floats, tile: int, size: int, places: Floats) -> float:
    """The squared diagonal of the box around the members and two of the targets."""
    squared = 0.0
    for axis in range(places.shape[1]):
        first, last = coordinates[tile, axis, 0], coordinates[tile, axis, LANES - 1]
        low, high = min(first, last), max(first, last)
        for member in range(size):
            low, high = min(low, places[member, axis]), max(high, places[member, axis])
        squared += (high - low) * (high - low)
    return squared if squared > 0 else 1.0


@inline
def _shared_system(
    problem: LocalProblem, tile: Tile, layout: _Path, sill: float, scratch: _KrigingScratch
) -> int:
    """Eliminate the core and deal the rest out to the lanes. Return the unsound lanes."""
    model, matrix, picks = problem.model, scratch.matrix, scratch.picks
    size, core, ranks = layout.size, layout.core, layout.ranks
    panels = (size + len(problem.columns) + LANES - 1) >> 6
    for member in range(size):
        for axis in range(len(problem.points)):
            scratch.placed[member >> 6, axis, member & 63] = scratch.places[member, axis]
    between = RegionCovariance(model, layout.squared_diagonal, 0.0, scratch.staging)
    for panel in range((size + LANES - 1) >> 6):
        upper = Rows(matrix, panel * size, panel * size + min(size, (panel + 1) * LANES))
        fill_covariances(between, Tile(scratch.placed, panel, 1), scratch.places, upper)
    for member in range(size):
        matrix[cell(size, member, member)] += problem.noise[unsigned(scratch.members[member])]
        for column in range(len(problem.columns)):
            value = problem.columns[column, scratch.members[member]]
            matrix[cell(size, member, size + column)] = value
    to_targets = RegionCovariance(
        problem.mapped, layout.squared_diagonal, problem.target_nugget, scratch.staging
    )
    last_panel = Rows(matrix, panels * size, (panels + 1) * size)
    fill_covariances(to_targets, tile, scratch.places, last_panel)

    width = size + len(problem.columns)
    sound = eliminate_shared(matrix, size, width, core, sill * _PIVOT_FLOOR, scratch.inverse)

    length, vectors = core + ranks, scratch.vectors
    for member in range(core):
        for term in range(problem.terms):
            store(vectors, term * length + member, matrix[cell(size, member, size + term)])
        store(vectors, problem.terms * length + member, load(matrix, panels * size + member))
    columns = scratch.columns
    for rank in range(ranks):
        for lane in range(LANES):
            columns[lane] = cell(size, int64(0), int64(picks[rank, lane]))
        for other in range(rank + 1):
            row = unsigned(triangle(rank) + other)
            for lane in range(LANES):
                at = unsigned(columns[lane] + picks[other, lane] * LANES)
                scratch.system[row, lane] = matrix[at]
        for vector in range(problem.terms + 1):
            row, is_target = unsigned(vector * length + core + rank), vector == problem.terms
            top = cell(size, int64(0), panels * LANES if is_target else size + vector)
            for lane in range(LANES):
                at = top + picks[rank, lane] * LANES + lane * is_target
                vectors[row, lane] = matrix[unsigned(at)]
    return 0 if sound else EVERY_LANE


@inline
def _separate_systems(
    problem: LocalProblem, tile: Tile, layout: _Path, scratch: _KrigingScratch
) -> None:
    """Build a whole system in each lane."""
    model, system, ranks = problem.model, scratch.system, layout.ranks
    between = RegionCovariance(model, layout.squared_diagonal, 0.0, scratch.staging)
    for rank in range(ranks):
        for lane in range(LANES):
            member = unsigned(scratch.picks[rank, lane])
            for axis in range(len(problem.points)):
                scratch.placed[rank, axis, lane] = scratch.places[member, axis]
            for term in range(problem.terms):
                value = problem.columns[term, unsigned(scratch.members[member])]
                scratch.vectors[term * ranks + rank, lane] = value
        row = Rows(system, triangle(rank), triangle(rank + 1))
        fill_covariances(between, Tile(scratch.placed, rank, 1), scratch.placed, row)
        for lane in range(LANES):
            sample = scratch.members[unsigned(scratch.picks[rank, lane])]
            system[row.stop - 1, lane] += problem.noise[unsigned(sample)]
    to_targets = RegionCovariance(
        problem.mapped, layout.squared_diagonal, problem.target_nugget, scratch.staging
    )
    y = Rows(scratch.vectors, problem.terms * ranks, (problem.terms + 1) * ranks)
    fill_covariances(to_targets, tile, scratch.placed, y)


@inline
def _constrain(
    target_drift: Floats,
    slots: Indices,
    terms: int,
    length: int,
    sill: float,
    scratch: _KrigingScratch,
) -> int:
    """Apply the drift constraints to `y` by Gram-Schmidt. Return the lanes that dropped a term."""
    vectors, results = scratch.vectors, scratch.results
    y, f = terms * length, len(results) - terms
    variance, multiplier = sill - dot(vectors, y, y, length), splat(0.0)
    floor, dropped = splat(0.0), 0
    for term in range(terms):
        q = term * length
        for lane in range(LANES):
            results[f + term, lane] = target_drift[term - 1, slots[lane]] if term else 1.0
        drift = load(results, f + term)
        for earlier in range(term):
            overlap = dot(vectors, q, earlier * length, length)
            add_multiple(vectors, q, earlier * length, length, 0.0 - overlap)
            drift -= overlap * load(results, f + earlier)
        norm = dot(vectors, q, q, length)
        if term == 0:
            floor = norm * (DRIFT_TOLERANCE * DRIFT_TOLERANCE)
        dropped |= norm <= floor
        inverse = where(norm > floor, 1.0 / sqrt(norm), 0.0)
        for i in range(length):
            store(vectors, q + i, load(vectors, q + i) * inverse)
        drift *= inverse
        store(results, f + term, drift)
        shortfall = drift - dot(vectors, q, y, length)
        add_multiple(vectors, y, q, length, shortfall)
        variance += shortfall * shortfall
        multiplier += shortfall * drift
    store(results, VARIANCE, variance)
    store(results, MULTIPLIER, multiplier)
    return dropped


@inline
def _weigh_values(problem: LocalProblem, layout: _Path, scratch: _KrigingScratch) -> None:
    """Estimate every value column. The fringe's weights are formed once, for all of them."""
    size, core, ranks = layout.size, layout.core, layout.ranks
    y, values = problem.terms * (core + ranks), scratch.staging
    solve_upper(scratch.system, ranks, scratch.vectors, y + core)
    for column in range(problem.terms, len(problem.columns)):
        top = cell(size, int64(0), size + column)
        estimate = splat(0.0)
        for member in range(core):
            estimate += load(scratch.vectors, y + member) * scratch.matrix[top + member * LANES]
        for rank in range(ranks):
            for lane in range(LANES):
                pick = scratch.picks[rank, lane]
                if layout.shared:
                    values[0, lane] = scratch.matrix[unsigned(top + pick * LANES)]
                else:
                    sample = scratch.members[unsigned(pick)]
                    values[0, lane] = problem.columns[column, unsigned(sample)]
            estimate += load(scratch.vectors, y + core + rank) * load(values, 0)
        store(scratch.results, FALLBACKS + 1 + column - problem.terms, estimate)


@inline
def _write(results: Floats, active: int, served: int, slots: Indices, targets: _Wanted) -> None:
    """Send the active lanes' results to their targets: NaN for those without neighbours."""
    estimates, details = targets.estimates, targets.details
    for index in range(len(details) + len(estimates)):
        is_detail = index < len(details)
        out, row = (details, index) if is_detail else (estimates, index - len(details))
        source = row if is_detail else FALLBACKS + 1 + row
        store(results, source, where(served, load(results, source), math.nan))
        for lane in range(LANES):
            if active == EVERY_LANE or active >> lane & 1:
                out[row, unsigned(slots[lane])] = results[source, lane]
