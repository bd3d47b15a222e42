"""Lazy samples: a list of parts, each of which a Dask task can load."""

import functools
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, counted, option
from xinterp.kernels.arrays import Floats
from xinterp.notices import announce, collecting, warn
from xinterp.samples.assemble import set_height_unit, with_crs
from xinterp.samples.origin import Origin, with_origin
from xinterp.space.boxes import Bounds, box_over, meet
from xinterp.space.crs import crs_label, crs_of, same_crs, transform
from xinterp.space.heights import (
    compound,
    compound_of,
    heights_disagree,
    heights_label,
    vertical_crs_of,
)
from xinterp.tables.names import find_column

Graph = dict[Any, Any]
_JOINED = 6  # results at a time
_LEEWAY = 0.01  # the share of its size by which a file may pass the bounds that it declares


class Part(NamedTuple):
    """Rows that are read together: a small file, a stretch of a large one, or a partition."""

    label: str
    # From the names of some columns, and the result of `key` if there is one, to points.
    read: Callable[..., xr.Dataset]
    size: int | None = None
    bounds: Bounds | None = None
    key: Any = None

    @property
    def outer_bounds(self) -> Bounds:
        assert self.bounds is not None
        west, south, east, north = self.bounds
        room = _LEEWAY * max(east - west, north - south)
        return west - room, south - room, east + room, north + room

    def check_holds(self, x: Floats, y: Floats) -> None:
        """Refuse points outside the declared bounds, by which parts are skipped."""
        if self.bounds is None:
            return
        west, south, east, north = self.outer_bounds
        if x.min() < west or x.max() > east or y.min() < south or y.max() > north:
            raise XinterpError(
                f"Its points lie outside the bounds {self.bounds} in its header, so it is damaged "
                "or the header is stale. Repair it, or get a new copy."
            )


class _Loader(NamedTuple):
    part: Part
    columns: tuple[str, ...]
    source_crs: CRS | None
    crs: CRS | None
    vertical: CRS | None

    def apply(self, function: Callable[..., Any], held: Any, *arguments: Any) -> Any:
        try:
            rows = self._rows(held)
        except XinterpError as error:
            raise XinterpError(f"{self.part.label}: {error}") from None
        return function(rows, *arguments)

    def _rows(self, held: Any) -> Floats:
        points = self.part.read(self.columns, *([] if self.part.key is None else [held]))
        if not points.sizes["point"]:
            return np.empty((2 + len(self.columns), 0))
        check_same_crs(crs_of(points), self.source_crs)
        check_same_heights(vertical_crs_of(points), self.vertical)
        x, y = points["x"].values, points["y"].values
        self.part.check_holds(x, y)
        known = list(map(str, points.data_vars))
        values = [points[find_column(n, known, "columns")].values for n in self.columns]
        rows = np.stack([*transform(x, y, self.source_crs, self.crs), *values])
        if np.isinf(rows[2:]).any():
            raise XinterpError("It holds an infinite value. Replace it, or set it to NaN.")
        if self.crs is not self.source_crs and np.isnan(rows[0]).any():
            raise XinterpError(f"{crs_label(self.crs)} cannot hold all its points. Choose another.")
        return rows


def _quietly(loader: _Loader, function: Callable[..., Any], *arguments: Any) -> Any:
    with collecting():  # the first look through the parts has reported them
        return loader.apply(function, *arguments)


def _with_warnings(loader: _Loader, function: Callable[..., Any], *arguments: Any) -> Any:
    with collecting() as held:
        return loader.apply(function, *arguments), [
            at.reworded(f"{loader.part.label}: ") for at in held
        ]


def _listed(*results: Any) -> list[Any]:
    return list(results)


def check_same_crs(own: CRS | None, others: CRS | None) -> None:
    if same_crs(own, others):
        return
    if own and others and own.to_authority() and own.to_authority() == others.to_authority():
        return
    remedy = (
        "Open them apart." if own and others else f"Say what they are all in with {option('crs')}."
    )
    raise XinterpError(
        f"Its points have {crs_label(own)}, and the first file's {crs_label(others)}. {remedy}"
    )


def check_same_heights(own: CRS | None, others: CRS | None) -> None:
    """Heights in feet beside heights in metres would make a cliff."""
    if own is not None and others is None:
        raise XinterpError(
            f"Its heights are in {heights_label(own)}, and the first file does not say. Say what "
            f'they are all in with {option("crs")}, as in "EPSG:26915+5703".'
        )
    if own and others and heights_disagree(own, others):
        raise XinterpError(
            f"Its heights are in {heights_label(own)}, and another file's in "
            f"{heights_label(others)}. Open them apart, or convert the heights of one."
        )


@dataclass(frozen=True, repr=False, eq=False)
class Partitions:
    """Samples that stay in their files or partitions. Users hold them as `LazyPoints`."""

    parts: tuple[Part, ...]
    token: str  # names Dask's tasks, so it changes whenever the rows do
    known: tuple[str, ...]  # the columns that can be loaded
    names: tuple[str, ...]
    source_crs: CRS | None  # horizontal, as is `crs`, to which the points are moved when read
    crs: CRS | None
    is_filtered: bool = False  # so that the parts' counts and bounds are only upper limits
    vertical: CRS | None = None
    folder_columns: tuple[str, ...] = ()  # which sort the files, and so are no measurements
    origin: Origin = field(default_factory=Origin)
    graph: Mapping[Any, Any] = field(default_factory=dict)  # the Dask tasks behind the parts' keys
    carried: tuple[str, ...] = ()  # columns that are loaded beside the variables
    is_dataset: bool = True
    surveys: dict[Any, Any] = field(default_factory=dict)  # a cache, which copies share

    def __getitem__(self, key: str | Sequence[str]) -> "Partitions":
        given = [key] if isinstance(key, str) else key
        names = tuple(dict.fromkeys(find_column(n, self.known, "columns") for n in given))
        return replace(self, names=names, is_dataset=not isinstance(key, str))

    @property
    def name(self) -> str:
        return ", ".join(self.names)

    def size_in_words(self) -> str:
        parts = counted(len(self.parts), "part")
        if (count := self.declared_count()) is None:
            return parts
        return f"{'at most ' * self.is_filtered}{counted(count, 'point')} in {parts}"

    def declared_count(self) -> int | None:
        counts = [part.size for part in self.parts]
        return None if None in counts else sum(filter(None, counts))

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.names, *self.carried)

    def carrying(self, names: Sequence[str]) -> "Partitions":
        """With these columns as coordinates, such as covariates."""
        for name in names:
            find_column(name, self.known, "covariates", "covariate")
        variables = tuple(name for name in self.names if name not in names)
        return replace(self, names=variables, carried=tuple(dict.fromkeys([*self.carried, *names])))

    def moved_to(self, crs: CRS) -> "Partitions":
        return replace(self, crs=crs, token=f"{self.token} {crs.to_wkt()}", surveys={})

    def near(self, box: Floats) -> "Partitions":
        """Without the parts whose declared bounds miss a box."""

        @functools.cache  # the stretches of a file share its bounds
        def meets(bounds: Bounds) -> bool:
            return bool(meet(box_over(bounds, self.source_crs, self.crs), box))

        kept = (part for part in self.parts if part.bounds is None or meets(part.outer_bounds))
        return replace(self, parts=tuple(kept))

    def only(self, parts: Sequence[Part]) -> "Partitions":
        return replace(self, parts=tuple(parts))

    @functools.cached_property
    def template(self) -> xr.Dataset:
        """The names and the CRS, without any point."""
        variables = dict.fromkeys(("x", "y", *self.columns), ("point", np.empty(0)))
        empty = xr.Dataset(variables).set_coords(["x", "y", *self.carried])
        set_height_unit(empty, self.vertical)
        return with_crs(empty, compound(self.crs, self.vertical))

    def labelled(self, rows: Floats, origin: Origin | None = None) -> xr.Dataset:
        """Rows of these samples as points in memory."""
        return with_origin(labelled(self.template, self.columns, rows), origin or self.origin)

    def task(self, key: Any, part: Part, function: Callable[..., Any], *arguments: Any) -> Any:
        """The task that gives `function(rows, *arguments)`, of rows (x, y and columns, point)."""
        return self._task_by(_quietly, key, part, function, *arguments)

    def _task_by(self, run: Callable[..., Any], key: Any, part: Part, *call: Any) -> Any:
        from dask.task_spec import Task, TaskRef

        function, *arguments = call
        loader = _Loader(part, self.columns, self.source_crs, self.crs, self.vertical)
        held = None if part.key is None else TaskRef(part.key)
        return Task(key, functools.partial(run, loader, function), held, *arguments)

    def each(self, function: Callable[..., Any], *, warns: bool = False) -> list[Any]:
        """`function(rows)` of every part, computed now on the active scheduler."""
        from dask.delayed import Delayed
        from dask.task_spec import Task, TaskRef

        name = f"look-through-{uuid.uuid4().hex}"
        graph: Graph = {
            (name, at): self._task_by(_with_warnings, (name, at), part, function)
            for at, part in enumerate(self.parts)
        }
        graph[name] = Task(name, _listed, *map(TaskRef, graph))
        results = Delayed(name, {**self.graph, **graph}).compute()
        said = [message for _, messages in results for message in messages] if warns else []
        announce(said[:3])
        if len(said) > 3:
            warn(
                "further_warnings",
                f"Reading the other parts gave {counted(len(said) - 3, 'further warning')}.",
            )
        return [result for result, _ in results]

    def reduced(self, function: Callable[..., Any], join: Callable[..., Any]) -> Any:
        """As `each`, but with the results joined a few at a time, in their order."""
        from dask.delayed import Delayed
        from dask.task_spec import Task, TaskRef

        name = f"look-through-{uuid.uuid4().hex}"
        keys = [(name, at) for at in range(len(self.parts))]
        pairs = zip(keys, self.parts, strict=True)
        graph: Graph = {key: self.task(key, part, function) for key, part in pairs}
        while len(keys) > 1:
            groups, keys = [keys[at : at + _JOINED] for at in range(0, len(keys), _JOINED)], []
            for group in groups:
                keys.append(key := (name, len(graph)))
                graph[key] = Task(key, join, *map(TaskRef, group))
        graph[name] = Task(name, _listed, TaskRef(keys[0]))
        return Delayed(name, {**self.graph, **graph}).compute()[0]


class LazyPoints:
    """Samples that stay in their files or partitions, as `open_points` returns them.

    `points["z"]` picks a variable, and `points[["z", "intensity"]]` several.
    """

    def __init__(self, partitions: Partitions) -> None:
        self._partitions = partitions

    def __getitem__(self, key: str | Sequence[str]) -> "LazyPoints":
        return LazyPoints(self._partitions[key])

    @property
    def names(self) -> tuple[str, ...]:
        return self._partitions.names

    @property
    def name(self) -> str:
        return self._partitions.name

    @property
    def crs(self) -> CRS | None:
        return compound_of(self._partitions.template)

    def __repr__(self) -> str:
        size = self._partitions.size_in_words()
        return f"<LazyPoints {self.name}: {size}, {crs_label(self.crs)}>"


def partitions_of(points: LazyPoints) -> Partitions:
    """What the library works with."""
    return points._partitions


def labelled(template: xr.Dataset, columns: Sequence[str], rows: Floats) -> xr.Dataset:
    """The template of some lazy samples, filled with rows of theirs."""
    empty = template.variables
    filled = {
        name: xr.Variable("point", values, empty[name].attrs, empty[name].encoding)
        for name, values in zip(("x", "y", *columns), rows, strict=True)
    }
    variables = {name: filled.pop(str(name)) for name in template.data_vars}
    return xr.Dataset(variables, {**template.coords.variables, **filled})
