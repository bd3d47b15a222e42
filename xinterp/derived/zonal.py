"""`zonal_statistics`: each chunk sums its part of each zone, and a tree of tasks joins the sums."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
import shapely
import xarray as xr
from dask.base import tokenize

from xinterp.derived.cover import areas_in_cells, segments_of, shapes_to_equal_area, to_equal_area
from xinterp.derived.rasters import Maps, as_maps
from xinterp.derived.zones import Zones
from xinterp.errors import XinterpError, counted, suggest
from xinterp.kernels.arrays import Floats, Integers
from xinterp.notices import warn
from xinterp.space.crs import distance_unit
from xinterp.space.distortion import warn_of_distortion
from xinterp.space.shapes import Geometries

_PLAIN = ("mean", "min", "max", "area", "integral", "coverage")
_OF_THRESHOLD = re.compile(r"area_(above|below)_([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_JOINED_AT_ONCE = 16
_NUMBERS_AT_ONCE = 1 << 19
delayed: Any = dask.delayed  # type: ignore[attr-defined]


class _Part(NamedTuple):
    """The sums of some chunks."""

    zones: Integers
    sums: Floats  # (zone, sum, map)


def zonal_statistics(
    raster: Any, polygons: Any, statistics: str | Sequence[str] = "mean", *, label: Any = None
) -> xr.Dataset:
    """Summarise a raster within each polygon. A cell counts by the area of it that is covered.

    Parameters
    ----------
    raster
        A DataArray, a Dataset or a path. Further dimensions, such as `realization`, pass through.
    polygons
        A polygon file, a shapely or GeoPandas object, or a list of geometries. They may overlap.
    statistics
        One or a list of "mean", "min", "max", "area" (that has values), "integral" (the sum of
        value times area), and areas such as "area_above_500" or "area_below_500". Areas are in the
        square of the CRS's unit, or in true square metres for longitude and latitude.
    label
        The attribute that names the zones, or a list of names.

    Returns
    -------
    A Dataset over `zone`, which is lazy unless the raster is in memory. `coverage` is always in
    it: the share of each polygon that has values. If the raster has several variables, each name
    starts with its variable's.

    Examples
    --------
    >>> import shapely, xarray as xr, xinterp as xi
    >>> raster = xr.DataArray([[1.0, 4.0], [1.0, 4.0]], {"y": [15, 5], "x": [5, 15]})
    >>> found = xi.zonal_statistics(raster, shapely.box(0, 0, 15, 10), ["mean", "area_above_2"])
    >>> found["mean"].item(), found["area_above_2"].item()
    (2.0, 50.0)
    """
    names, maps, zones = checked_statistics(statistics), as_maps(raster), Zones.of(polygons)
    labels, bounds = zones.labels(label), (maps.x[0], maps.y[0], maps.x[-1], maps.y[-1])
    placed = zones.placed(maps.crs, tuple(map(float, bounds)))  # type: ignore[arg-type]
    warn_of_distortion(maps.x.mean(keepdims=True), maps.y.mean(keepdims=True), maps.crs)
    shapes = shapes_to_equal_area(placed, maps.crs)
    x, y = to_equal_area(maps.x, maps.y, maps.crs)
    _warn_if_outside(shapes[~shapely.is_empty(zones.shapes)], shapely.box(x[0], y[0], x[-1], y[-1]))

    sums = list(dict.fromkeys(["area", "integral", *names]))
    sums = [name for name in sums if name not in ("mean", "coverage")]
    variables = {}
    for source, variable in maps.variables.items():
        if "zone" in variable.dims:
            raise XinterpError("The raster already has a dimension `zone`. Rename it.")
        totals = dict(zip(sums, _sums_by_zone(variable.data, shapes, x, y, sums), strict=True))
        area = dask.array.where(totals["area"] > 0, totals["area"], np.nan)
        totals["mean"] = totals["integral"] / area
        share = totals["area"] / np.maximum(shapely.area(shapes), 1e-300)
        totals["coverage"] = dask.array.where(share > 1 - 1e-8, 1.0, share)  # but for rounding
        for name in dict.fromkeys([*names, "coverage"]):
            values = totals[name] if name in ("area", "coverage") else totals[name] + 0 * area
            variables[f"{source}_{name}" if len(maps.variables) > 1 else name] = xr.Variable(
                (*variable.dims[:-2], "zone"), values, _attributes(name, source, variable, maps)
            )
    result = xr.Dataset(variables, maps.coordinates | {"zone": labels})
    return result if maps.is_lazy else result.compute()


def checked_statistics(statistics: Any) -> list[str]:
    names = list(statistics) if isinstance(statistics, list | tuple) else [statistics]
    for name in names or [None]:
        if not isinstance(name, str) or not (name in _PLAIN or _OF_THRESHOLD.fullmatch(name)):
            known = [*_PLAIN, "area_above_500", "area_below_500"]
            raise XinterpError(f"Unknown statistic {name!r}. {suggest(name, known)}")
    return names


def _warn_if_outside(shapes: Geometries, box: Any) -> None:
    cut = shapes[~shapely.covers(box, shapes)]
    within = shapely.area(shapely.clip_by_rect(cut, *box.bounds))
    if count := int((within <= 0.99 * shapely.area(cut)).sum()):
        warn(
            "zone_not_covered",
            f"The raster does not cover all of {counted(count, 'zone')}. The statistics are of the "
            "part that it covers, and `coverage` gives that share.",
        )


def _attributes(name: str, source: str, variable: xr.Variable, maps: Maps) -> dict[str, str]:
    unit, own = distance_unit(maps.crs), variable.attrs.get("units")
    area = unit and (f"({unit})^2" if " " in unit else f"{unit}2")
    units = {"coverage": "1", "integral": own and area and f"({own}) {area}"}.get(
        name, area if name.startswith("area") else own
    )
    words = "share of the zone with values" if name == "coverage" else name.replace("_", " ")
    return {"long_name": f"{source}: {words}"} | ({"units": units} if units else {})


def _sums_by_zone(array: Any, shapes: Geometries, x: Floats, y: Floats, sums: list[str]) -> Any:
    """A Dask array (sum, ..., zone). Chunks that no zone touches are never computed."""
    *further, heights, widths = array.chunks
    tops, lefts = np.cumsum((0, *heights)), np.cumsum((0, *widths))
    boxes = shapely.box(x[lefts[:-1]], y[tops[:-1], None], x[lefts[1:]], y[tops[1:], None]).ravel()
    zones, touched = shapely.STRtree(boxes).query(shapes, "intersects")
    order = np.argsort(touched, kind="stable")
    places, starts = np.unique(touched[order], return_index=True)
    token = tokenize(array.name, shapely.to_wkb(shapes).tolist(), x, y, sums)
    # In the graph once, however many chunks there are.
    shared = delayed((shapes, x, y, sums), name=f"zones-{token}", traverse=False)
    chunks = array.to_delayed(optimize_graph=False)
    blocks = np.empty([len(along) for along in further], object)
    for index in np.ndindex(blocks.shape):
        parts = []
        for place, own in zip(places.tolist(), np.split(zones[order], starts[1:]), strict=False):
            row, column = divmod(place, len(widths))
            arguments = chunks[*index, row, column], shared, own, tops[row], lefts[column]
            key = f"zone-sums-{token}", *index, place
            parts.append(delayed(_sum_chunk)(*arguments, dask_key_name=key))
        while len(parts) > 1:
            runs = (
                parts[at : at + _JOINED_AT_ONCE] for at in range(0, len(parts), _JOINED_AT_ONCE)
            )
            parts = [delayed(_join, pure=True)(run, sums) for run in runs]
        sizes = (along[at] for along, at in zip(further, index, strict=True))
        shape = len(sums), *sizes, len(shapes)
        whole = delayed(_for_all_zones, pure=True)(parts, shape)
        blocks[index] = [dask.array.from_delayed(whole, shape, np.float64)]
    return dask.array.block(blocks.tolist())


def _sum_chunk(values: Floats, shared: Any, zones: Integers, top: int, left: int) -> _Part:
    (shapes, x, y, sums), (height, width) = shared, values.shape[-2:]
    x, y = x[left : left + width + 1], y[top : top + height + 1]
    values = values.reshape(-1, height, width)
    out = np.zeros((len(zones), len(sums), len(values)))
    out[:, [name in ("min", "max") for name in sums]] = np.nan
    for own, shape in zip(out, shapes[zones], strict=True):
        west, south, east, north = shape.bounds
        rows, columns = _span(y, south, north), _span(x, west, east)
        edges = x[columns.start : columns.stop + 1], y[rows.start : rows.stop + 1]
        areas = areas_in_cells(segments_of(shape), *edges)
        if not (inside := areas > 0).any():
            continue
        areas = areas[inside]
        run = max(_NUMBERS_AT_ONCE // inside.size, 1)
        for start in range(0, len(values), run):
            window = values[start : start + run, rows, columns].reshape(-1, inside.size)
            cells = window if inside.all() else window.compress(inside.ravel(), axis=1)
            own[:, start : start + run] = [_sum(name, cells, areas) for name in sums]
    return _Part(zones, out)


def _span(edges: Floats, low: float, high: float) -> slice:
    """At least one cell, and all that reach between `low` and `high`."""
    first = min(max(int(edges.searchsorted(low, "right")) - 1, 0), len(edges) - 2)
    return slice(first, min(max(int(edges.searchsorted(high)), first + 1), len(edges) - 1))


def _sum(name: str, cells: Floats, areas: Floats) -> Any:
    if name in ("min", "max"):
        return _reducer(name).reduce(cells, axis=1)
    if found := _OF_THRESHOLD.fullmatch(name):
        terms = (np.greater if found[1] == "above" else np.less)(cells, float(found[2]))
    else:
        terms = ~np.isnan(cells) if name == "area" else np.where(np.isnan(cells), 0.0, cells)
    return np.einsum("mc,c->m", terms, areas)


def _reducer(name: str) -> np.ufunc:
    return {"min": np.fmin, "max": np.fmax}.get(name, np.add)


def _join(parts: list[_Part], sums: list[str]) -> _Part:
    zones, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(zones, kind="stable")
    zones, starts = np.unique(zones[order], return_index=True)
    joined = [_reducer(name).reduceat(values[order, at], starts) for at, name in enumerate(sums)]
    return _Part(zones, np.stack(joined, axis=1))


def _for_all_zones(parts: list[_Part], shape: tuple[int, ...]) -> Floats:
    out = np.zeros((shape[0], math.prod(shape[1:-1]), shape[-1]))
    for zones, sums in parts:
        out[..., zones] = sums.transpose(1, 2, 0)
    return out.reshape(shape)
