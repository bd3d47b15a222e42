"""Samples from moving platforms: a series in which each place has values at few of the steps.

Such a series is `(time, point)` like any other, but lazy, and only its values are stored. It is
worked on a few steps at a time, each part with the points that it has.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from xinterp.kernels.arrays import Floats, Integers
from xinterp.notices import Notice, announce, collecting
from xinterp.samples.checks import check_values, warn_of_gaps

FEWEST_CELLS = 10_000_000  # a smaller array is simply filled
_MOST_FILLED = 1 / 20
_CHUNK_CELLS = 1 << 22
_PART_STEPS, _PART_CELLS = 16, 1 << 20
_FITTED_STEPS, _FITTED_CELLS = 24, 1 << 23
_DIMS = ("time", "point")
_Part = TypeVar("_Part")
_Result = TypeVar("_Result")


class TrackValues(NamedTuple):
    """The values of one variable, sorted by step."""

    steps: Integers
    points: Integers
    values: Floats

    def between(self, start: int, stop: int) -> "TrackValues":
        first, last = np.searchsorted(self.steps, [start, stop])
        return TrackValues(*(each[first:last] for each in self))  # type: ignore[arg-type]

    def at(self, steps: Integers) -> "TrackValues":
        each_step = (self.between(step, step + 1) for step in steps)
        return TrackValues(*map(np.concatenate, zip(*each_step, strict=True)))


def is_worth_sparing(values: int, shape: tuple[int, int]) -> bool:
    return shape[0] * shape[1] > max(FEWEST_CELLS, values / _MOST_FILLED)


def lazy_series(steps: Integers, points: Integers, values: Floats, shape: tuple[int, int]) -> Any:
    """A Dask array that is NaN but for these cells."""
    import dask.array
    from dask.base import tokenize
    from dask.task_spec import Task

    order, height = np.argsort(steps, kind="stable"), max(_CHUNK_CELLS // shape[1], 1)
    cells = TrackValues(steps[order], points[order], values[order])
    name = f"tracks-{tokenize(*cells, shape)}"
    chunks = dask.array.core.normalize_chunks((height, -1), shape)
    graph = {
        (name, at, 0): Task(
            (name, at, 0), _filled, *cells.between(at * height, (at + 1) * height),
            at * height, (size, shape[1]),
        )
        for at, size in enumerate(chunks[0])
    }  # fmt: skip
    return dask.array.Array(graph, name, chunks, meta=np.empty((0, 0)))


def _filled(steps: Integers, points: Integers, values: Floats, first: int, shape: Any) -> Floats:
    block = np.full(shape, np.nan)
    block[steps - first, points] = values
    return block


def _cells_of(block: Floats, first_step: int, first_point: int) -> TrackValues:
    found = np.flatnonzero(block == block)
    steps, points = np.divmod(found, block.shape[1])
    return TrackValues(steps + first_step, points + first_point, block.take(found))


def is_sparse(points: xr.Dataset) -> bool:
    """Whether every series is lazy, and mostly empty to judge by one chunk."""
    series = [each for each in points.variables.values() if each.ndim > 1]
    if not series or not all(each.dims == _DIMS and each.chunks for each in series):
        return False
    array = series[0].data
    if array.size <= FEWEST_CELLS or any(each.dtype.kind != "f" for each in series):
        return False
    middle = array.blocks[array.numblocks[0] // 2].compute(scheduler="synchronous")
    # One step may be far fuller than the mean, and a chunk of few steps must not decide by that.
    return bool((middle == middle).mean() < 5 * _MOST_FILLED)


def computed_once(points: xr.Dataset) -> xr.Dataset:
    """A copy whose Dask arrays are in memory, but for tracks, which would fill it with NaN."""
    return points.copy() if is_sparse(points) else points.compute()


@dataclass(frozen=True)
class Tracks:
    points: xr.Dataset
    cells: dict[Hashable, TrackValues]

    @classmethod
    def of(cls, points: xr.Dataset) -> "Tracks":
        import dask

        cells = {}
        for name, variable in points.variables.items():
            if variable.ndim > 1:
                blocks = variable.data.to_delayed()
                starts = [np.cumsum((0, *sizes)) for sizes in variable.data.chunks]
                tasks = [
                    dask.delayed(_cells_of)(blocks[at], starts[0][at[0]], starts[1][at[1]])  # type: ignore[attr-defined]
                    for at in np.ndindex(blocks.shape)
                ]
                found = dask.compute(*tasks, scheduler="synchronous")  # type: ignore[attr-defined, no-untyped-call]
                steps, places, values = map(np.concatenate, zip(*found, strict=True))
                order = np.argsort(steps, kind="stable")
                cells[name] = TrackValues(steps[order], places[order], values[order])
        return cls(points, cells)

    def counts(self, name: Hashable) -> Integers:
        """The number of values at each step."""
        return np.bincount(self.cells[name].steps, minlength=self.points.sizes["time"])

    def parts(self) -> list[xr.Dataset]:
        """Consecutive steps, as ordinary samples. None is without points."""
        counts = np.max([self.counts(name) for name in self.cells], axis=0)
        starts, steps, values = [0], 0, 0
        for step in np.flatnonzero(counts).tolist():
            if steps == _PART_STEPS or (steps and steps * (values + counts[step]) > _PART_CELLS):
                starts, steps, values = [*starts, step], 0, 0
            steps, values = steps + 1, values + counts[step]
        return [self._dense(run) for run in np.split(np.arange(len(counts)), starts[1:])]

    def stand_in(self, names: Iterable[Hashable]) -> xr.Dataset:
        """Seeded steps to fit to. The fullest and those with the extremes decide what is safe."""
        needed, counts = [], np.zeros(self.points.sizes["time"], np.int64)
        for name in names:
            steps, _, values = self.cells[name]
            counts = np.maximum(counts, self.counts(name))
            needed += [self.counts(name).argmax(), *steps[[values.argmin(), values.argmax()]]]
        most = int(np.clip(np.sqrt(_FITTED_CELLS / counts[counts > 0].mean()), 1, _FITTED_STEPS))
        drawn = np.random.default_rng(0).permutation(np.flatnonzero(counts)).tolist()
        chosen = list(dict.fromkeys(map(int, needed + drawn)))
        return self._dense(np.sort(chosen[: max(most, len(set(needed)))]))

    def _dense(self, steps: Integers) -> xr.Dataset:
        own = {name: cells.at(steps) for name, cells in self.cells.items()}
        points = np.unique(np.concatenate([each.points for each in own.values()]))
        part = self.points.drop_vars(list(own)).isel(
            time=steps, point=points, missing_dims="ignore"
        )
        for name, cells in own.items():
            places = np.searchsorted(steps, cells.steps), np.searchsorted(points, cells.points)
            whole = self.points.variables[name]
            block = _filled(*places, cells.values, 0, (len(steps), len(points)))
            part[name] = xr.Variable(_DIMS, block, whole.attrs, whole.encoding)
        return part.set_coords([name for name in own if name in self.points.coords])


def tracks_of(points: xr.Dataset, names: Sequence[str]) -> Tracks | None:
    """The named variables as tracks, with their values checked, if that is what they are."""
    if not is_sparse(points) or any(points.variables[name].ndim == 1 for name in names):
        return None
    tracks, labels = Tracks.of(points), tuple(points.get_index("time").astype(str))
    for name in names:
        check_values(name, tracks.cells[name].values)
        warn_of_gaps(name, np.where(tracks.counts(name), 0, np.nan)[:, None], labels)
    return tracks


def each_part(parts: Iterable[_Part], action: Callable[[_Part], _Result]) -> list[_Result]:
    """Apply `action` to every part, and raise each kind of warning once."""
    if len(parts := list(parts)) == 1:
        return [action(parts[0])]
    with collecting() as held:
        results = list(map(action, parts))
    kinds: dict[str, list[Notice]] = {}
    for notice in held:
        kinds.setdefault(notice.code, []).append(notice)
    for first, *others in kinds.values():
        more = " Later steps have more of the same." * any(at != first for at in others)
        announce([first.reworded(after=more)])
    return results
