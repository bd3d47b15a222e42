"""Statistics per cell without moving any sample: the tallies of the parts are added up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from xinterp.kernels import binning
from xinterp.kernels.arrays import Floats
from xinterp.mapping.partitioned.job import Job
from xinterp.mapping.partitioned.places import CellBlock
from xinterp.methods.fitting import traits_of
from xinterp.samples.lazy.points import Graph, Partitions
from xinterp.solvers.cells import TALLIES, Window, from_tally, on_grid
from xinterp.space.grid import Grid

MOST_CELLS = 6_000_000  # times variables. A tally takes up to 24 bytes for each
_FAN_IN = 4


class _Tally(NamedTuple):
    window: Window
    variables: list[Floats]  # each (row, column, field)


def _statistics(job: Job) -> list[str]:
    return [traits_of(method).statistic or "" for method in job.methods.values()]


def can_tally(job: Job) -> bool:
    if job.bins is None or job.max_gap or [each.kind for each in job.outputs] != ["estimate"]:
        return False
    if job.reader.backgrounds or job.reader.known.barriers:
        return False
    cells = Window.whole(job.bins).size * len(job.methods)
    return cells <= MOST_CELLS and set(_statistics(job)) <= set(TALLIES)


def tallied_chunks(
    points: Partitions, job_key: str, chunks: Sequence[CellBlock], token: str
) -> tuple[Graph, list[Any]]:
    """A graph, and for each chunk a task without a key that gives (output, variable, y, x)."""
    job, graph, level = TaskRef(job_key), dict(points.graph), []
    for at, part in enumerate(points.parts):
        level.append(key := (f"tally-{token}", at))
        graph[key] = points.task(key, part, _tally, job)
    while len(level) > _FAN_IN:
        groups, level = [level[at : at + _FAN_IN] for at in range(0, len(level), _FAN_IN)], []
        for group in groups:
            level.append(key := (f"add-tallies-{token}", len(graph)))
            graph[key] = Task(key, _added, job, *map(TaskRef, group))
    whole = f"statistics-{token}"
    graph[whole] = Task(whole, _finished, job, *map(TaskRef, level))
    return graph, [Task(None, _chunk, job, TaskRef(whole), at) for at in chunks]


def _grid(job: Job) -> Grid:
    assert job.bins is not None
    return job.bins


def _tally(rows: Floats, job: Job) -> _Tally:
    x, y = on_grid(rows[0], rows[1], job.builder.sample_crs, _grid(job))
    window = Window.around(_grid(job), x, y)
    cells, shape = window.number(x, y), (len(window.rows), len(window.columns))
    tallies = (
        binning.tally_of(
            TALLIES[statistic], cells, rows[2 + job.reader.columns.index(name)], window.size
        )
        for name, statistic in zip(job.methods, _statistics(job), strict=True)
    )
    return _Tally(window, [each.reshape(*shape, each.shape[1]) for each in tallies])


def _added(job: Job, *tallies: _Tally, window: Window | None = None) -> _Tally:
    if window is None:
        spans = zip(*((each.window.rows, each.window.columns) for each in tallies), strict=True)
        joined = (range(min(at.start for at in s), max(at.stop for at in s)) for s in spans)
        window = Window(_grid(job), *joined)
    sums = []
    for variable, statistic in enumerate(_statistics(job)):
        kind = TALLIES[statistic]
        total = np.zeros((len(window.rows), len(window.columns), binning.fields_of(kind)))
        for (_, rows, columns), variables in tallies:
            corner = rows.start - window.rows.start, columns.start - window.columns.start
            binning.merge(kind, total, variables[variable], *corner)
        sums.append(total)
    return _Tally(window, sums)


def _finished(job: Job, *tallies: _Tally) -> Floats:
    """An array (variable, y, x), which runs as the grid does."""
    whole, at = _added(job, *tallies, window=Window.whole(_grid(job))), _grid(job).transform
    maps = np.stack(list(map(from_tally, _statistics(job), whole.variables)))
    return maps[:, :: 1 if at.e < 0 else -1, :: 1 if at.a > 0 else -1]


def _chunk(job: Job, maps: Floats, cells: CellBlock) -> Floats:
    rows, columns = cells.rows, cells.columns
    found = np.clip(maps[None, :, rows.start : rows.stop, columns.start : columns.stop], *job.clip)
    if job.builder.mask is not None:
        kept = job.builder.mask.holds_cells(*cells.axes(_grid(job)))
        found[..., ~kept.reshape(len(rows), len(columns))] = np.nan
    return found
