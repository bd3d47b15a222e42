"""A target that is estimated from lazy samples, whatever subset the methods were fitted to."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.covariates import Covariate
from xinterp.mapping.lazy import check_dask, digest_of, plan_chunks
from xinterp.mapping.partitioned.coarse import Coarse
from xinterp.mapping.partitioned.exchange import exchange
from xinterp.mapping.partitioned.job import Job
from xinterp.mapping.partitioned.pieces import Cutter, Density, Piece
from xinterp.mapping.partitioned.places import CellBlock, MapFrame, Places, Spots
from xinterp.mapping.partitioned.rows import RowReader
from xinterp.mapping.partitioned.tallies import can_tally, tallied_chunks
from xinterp.mapping.plan import Plan
from xinterp.mapping.preview import PARTITIONED
from xinterp.mapping.targets import Further, GridTarget, Target
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.reach import fills_gaps, reach_of
from xinterp.samples.lazy.points import Graph, Partitions
from xinterp.samples.lazy.subset import Subset
from xinterp.samples.lazy.survey import hull_of, outline_of, surveys_of
from xinterp.samples.sites import Sites
from xinterp.space.boxes import grown
from xinterp.space.grid import Grid
from xinterp.space.mask import Mask
from xinterp.space.space import Plane
from xinterp.space.steps import Steps


def _layout(target: Target) -> MapFrame:
    grid = target.grid if isinstance(target, GridTarget) else None
    return MapFrame(grid, target.crs, target.sample_crs)


def _all_places(target: Target) -> Places:
    if grid := _layout(target).grid:
        return CellBlock(*map(range, grid.shape))
    return Spots(target.x, target.y, np.arange(len(target.x)))


def within_reach(points: Partitions, target: Target, halo: float) -> Partitions:
    """Without the files that no target needs."""
    return points.near(grown(_all_places(target).box(_layout(target)), halo))


class PartitionedTarget(Target):
    def __init__(
        self,
        inner: Target,
        points: Partitions,
        methods: Mapping[str, Method],
        reader: RowReader,
        subset: Subset,
        sites: Mapping[str, Sites],
    ) -> None:
        """`sites` are those of the subset."""
        self.inner, self.points, self.methods = inner, points, methods
        self.reader, self.subset, self.sites = reader, subset, sites
        self.x, self.y, self.crs, self.sample_crs = inner.x, inner.y, inner.crs, inner.sample_crs
        self.dims = inner.dims

    def for_methods(self, methods: Mapping[str, Method]) -> Target:
        alike = self.reader, self.subset, self.sites
        return PartitionedTarget(self.inner, self.points, methods, *alike)

    def coordinates(self) -> dict[Any, Any]:
        return self.inner.coordinates()

    def cell_size(self) -> tuple[float, float]:
        return self.inner.cell_size()

    def regular_grid(self) -> Grid:
        return self.inner.regular_grid()

    def covariate(self, name: str, steps: Steps) -> Covariate:
        return self.inner.covariate(name, steps)

    def mask(self, mask: Any, sites: Sites, steps: Steps) -> Mask:
        if isinstance(mask, str) and mask == "hull":
            x, y = hull_of(self.points, Plane.around(sites.x, sites.y, sites.crs))
            sites = replace(sites, x=x, y=y)
        return self.inner.mask(mask, sites, steps)

    def _check_near(self, sites: Sites) -> None:
        """The subset may come from a few files, so the extent is that of their headers."""
        if all(part.bounds for part in self.points.parts):
            outline = outline_of(replace(self.points, is_filtered=False))
            self.inner._check_near(replace(sites, x=outline["x"].values, y=outline["y"].values))
        elif not any(traits_of(method).statistic for method in self.methods.values()):
            self.inner._check_near(sites)

    def estimate(self, plan: Plan, builder: TargetBuilder, further: Further) -> Any:
        if not plan.max_gap and any(output.kind == "distance" for output in plan.outputs):
            raise XinterpError(
                "With lazy samples, `distance` is known only up to a limit. "
                f"Give {option('max_gap')}."
            )
        coarse = {
            name: Coarse.of(method, self.points, self.reader, self.subset, self.sites[name])
            for name, method in self.methods.items()
            if fills_gaps(method)
        }
        job = Job(
            dict(self.methods),
            self.reader,
            builder,
            _layout(self.inner),
            plan.outputs,
            plan.clip,
            plan.max_gap,
            plan.ranges,
            coarse,
        )
        halos = (coarse.get(name) or reach_of(each) for name, each in self.methods.items())
        halo = max(plan.max_gap or 0, *(each.halo for each in halos))
        near = within_reach(self.points, self.inner, halo)
        if isinstance(self.inner, GridTarget):
            return _on_grid(near, job, halo, self.inner)
        return _at_points(near, job, halo, self.inner)


def _on_grid(points: Partitions, job: Job, halo: float, target: GridTarget) -> Any:
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    check_dask()
    grid, layers = target.grid, (len(job.outputs), len(job.methods))
    sizes = plan_chunks(
        target.chunks, dict(zip("yx", grid.shape, strict=True)), int(np.prod(layers))
    )
    spans = [[range(*at) for at in itertools.pairwise(np.cumsum([0, *along]))] for along in sizes]
    chunks = [CellBlock(rows, columns) for rows, columns in itertools.product(*spans)]
    token = _token(points, job, sizes)
    if can_tally(job):
        graph, tasks = tallied_chunks(points, f"job-{token}", chunks, token)
    else:
        graph, pieces = _pieces(points, job, halo, chunks, len(spans[1]), token)
        tasks = []
        for number, group in itertools.groupby(pieces, lambda key: pieces[key].chunk):
            keys = list(group)
            cells = [pieces[key].places for key in keys]
            tasks.append(Task(None, _joined, chunks[number], cells, *map(TaskRef, keys)))
    name = f"{PARTITIONED}-{token}"
    graph[f"job-{token}"] = DataNode(f"job-{token}", job)
    for index, task in zip(np.ndindex(1, 1, *map(len, spans)), tasks, strict=True):
        graph[name, *index] = Task((name, *index), task.func, *task.args)
    shape = *((count,) for count in layers), *sizes
    return dask.array.Array(
        HighLevelGraph.from_collections(name, graph), name, shape, meta=np.empty((0,) * 4)
    )


def _at_points(points: Partitions, job: Job, halo: float, target: Target) -> Floats:
    from dask.delayed import Delayed

    token = _token(points, job, target.x, target.y)
    graph, pieces = _pieces(points, job, halo, [_all_places(target)], 1, token)
    graph[f"job-{token}"], name = DataNode(f"job-{token}", job), f"{PARTITIONED}-{token}"
    spots = [piece.places for piece in pieces.values()]
    graph[name] = Task(name, _reordered, spots, *map(TaskRef, pieces))
    return np.asarray(Delayed(name, graph).compute())


def _token(points: Partitions, job: Job, *target: Any) -> str:
    reader = replace(job.reader, template=str(points.crs))  # type: ignore[arg-type]
    return digest_of((points.token, replace(job, reader=reader), target))[0]


def _pieces(
    points: Partitions, job: Job, halo: float, chunks: Sequence[Places], across: int, token: str
) -> tuple[Graph, dict[Any, Piece]]:
    """A graph, and the pieces by the keys of their estimates in it."""
    cutter = Cutter(job.layout, halo)
    density = Density.of(surveys_of(points), 3 if points.crs and points.crs.is_geographic else 2)
    pieces = cutter.pieces(chunks, density)
    if not all(fills_gaps(each) or reach_of(each).is_certain for each in job.methods.values()):
        pieces = cutter.widened(pieces, density)
    graph, samples = exchange(points, pieces, across, token)
    by_key = {(f"piece-{token}", number): piece for number, piece in enumerate(pieces)}
    for (key, piece), rows in zip(by_key.items(), samples, strict=True):
        graph[key] = Task(key, Job.run, TaskRef(f"job-{token}"), piece.places, rows)
    return graph, by_key


def _joined(chunk: CellBlock, pieces: list[CellBlock], *maps: Floats) -> Floats:
    joined = np.empty((*maps[0].shape[:2], len(chunk.rows), len(chunk.columns)))
    for piece, values in zip(pieces, maps, strict=True):
        top, left = piece.rows.start - chunk.rows.start, piece.columns.start - chunk.columns.start
        own = joined[..., top : top + len(piece.rows), left : left + len(piece.columns)]
        own[:] = values.reshape(own.shape)
    return joined


def _reordered(pieces: list[Spots], *estimates: Floats) -> Floats:
    order = np.argsort(np.concatenate([piece.numbers for piece in pieces]))
    return np.concatenate(estimates, axis=2)[..., order]
