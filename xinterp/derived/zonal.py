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
from xinterp.derived.nodata import telling_values, warn_of_codes
from xinterp.derived.rasters import Maps, as_maps
from xinterp.derived.volumes import Slabs, at_one_level, sums_over_levels
from xinterp.derived.zones import Zones
from xinterp.errors import XinterpError, counted, suggest
from xinterp.geodata.precision import Precision
from xinterp.kernels.arrays import Floats, Integers
from xinterp.notices import warn
from xinterp.space.crs import distance_unit
from xinterp.space.distortion import warn_of_false_areas
from xinterp.space.shapes import Geometries

_PLAIN = ("mean", "std", "min", "max", "area", "integral", "coverage", "volume", "mass")
_OF_THRESHOLD = re.compile(
    r"((?:area|volume)_(?:above|below)|(?:integral|mass)_above)"
    r"_([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
)
_JOINED_AT_ONCE = 16
_NUMBERS_AT_ONCE = 1 << 19
delayed: Any = dask.delayed  # type: ignore[attr-defined]


class _ZoneSums(NamedTuple):
    """The sums of some chunks."""

    zones: Integers
    sums: Floats  # (zone, sum, map)
    telling: Floats  # a few of the zones' values, among which any code for no data shows


class _Sum(NamedTuple):
    """What chunks add up. For "std" it is the area-weighted sum of squares about the mean."""

    kind: str
    threshold: float = 0.0

    @classmethod
    def of(cls, name: str, precision: Precision) -> "_Sum":
        if not (found := _OF_THRESHOLD.fullmatch(name)):
            return cls(name)
        kind, number = found[1], float(found[2])
        # A cell that holds the number, as nearly as the raster can, is neither above nor below.
        slack = float(precision.slack(number))
        return cls(kind, number - slack if kind == "area_below" else number + slack)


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
        One or a list of "mean", "std", "min", "max", "area" (that has values), "integral" (the sum
        of value times area), areas such as "area_above_500" or "area_below_500", and the integral
        over such an area, "integral_above_500". Areas are in the square of the CRS's unit, or in
        true square metres for longitude and latitude. For a cube with levels, "volume",
        "volume_above_500", "volume_below_500", "mass" (the sum of value times volume) and
        "mass_above_500" sum over the levels, each of which reaches halfway to its neighbours.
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
    _warn_if_distorted(placed, bounds, maps)
    shapes = shapes_to_equal_area(placed, maps.crs)
    x, y = to_equal_area(maps.x, maps.y, maps.crs)
    _warn_if_outside(shapes[~shapely.is_empty(zones.shapes)], shapely.box(x[0], y[0], x[-1], y[-1]))

    summed = list(
        dict.fromkeys(["area", "integral", *map(at_one_level, names)])
    )  # `_join` needs these two first
    summed = [name for name in summed if name not in ("mean", "coverage")]
    variables = {}
    for source, variable in maps.variables.items():
        if "zone" in variable.dims:
            raise XinterpError("The raster already has a dimension `zone`. Rename it.")
        if source in maps.coded:
            _warn_of_classes(source, names)
        dims = (*variable.dims[:-2], "zone")
        slabs = Slabs.of(dims, maps.coordinates) if any(map(sums_over_levels, names)) else None
        sums = [_Sum.of(name, maps.precisions[source]) for name in summed]
        totals = dict(zip(summed, _sums_by_zone(variable.data, shapes, x, y, sums), strict=True))
        area = dask.array.where(totals["area"] > 0, totals["area"], np.nan)
        totals["mean"] = totals["integral"] / area
        if "std" in totals:
            totals["std"] = dask.array.sqrt(totals["std"] / area)
        share = totals["area"] / np.maximum(shapely.area(shapes), 1e-300)
        totals["coverage"] = dask.array.where(share > 1 - 1e-8, 1.0, share)  # rounding aside
        for name in dict.fromkeys([*names, "coverage"]):
            found, extent = (xr.Variable(dims, totals[at]) for at in (at_one_level(name), "area"))
            if slabs and sums_over_levels(name):
                found, extent = slabs.summed(found), slabs.summed(extent)
            if name not in ("area", "volume", "coverage"):
                found = found.copy(data=dask.array.where(extent.data > 0, found.data, np.nan))
            found.attrs = _attributes(name, source, variable, maps, slabs)
            variables[f"{source}_{name}" if len(maps.variables) > 1 else name] = found
    result = xr.Dataset(variables, maps.coordinates | {"zone": labels})
    return result if maps.is_lazy else result.compute()


def checked_statistics(statistics: Any) -> list[str]:
    names = list(statistics) if isinstance(statistics, list | tuple) else [statistics]
    for name in names or [None]:
        if not isinstance(name, str) or not (name in _PLAIN or _OF_THRESHOLD.fullmatch(name)):
            known = [*_PLAIN, "area_above_500", "area_below_500", "integral_above_500"]
            known += ["volume_above_500", "volume_below_500", "mass_above_500"]
            raise XinterpError(f"Unknown statistic {name!r}. {suggest(name, known)}")
    return names


def _warn_of_classes(source: str, statistics: list[str]) -> None:
    averaging = [at for at in statistics if at.split("_")[0] in ("mean", "std", "integral", "mass")]
    if averaging:
        warn(
            "class_codes",
            f"{source} holds the codes of classes, so its {averaging[0]} means nothing. For the "
            "area of each class, take the integral of its `probabilities`, or of `raster == code`.",
        )


def _warn_if_distorted(shapes: Geometries, bounds: tuple[float, ...], maps: Maps) -> None:
    """Judged at the zones: a map of the world is true in its middle, wherever they lie."""
    some = shapes[~shapely.is_empty(shapes)]
    corners = shapely.get_coordinates(shapely.point_on_surface(some[:: len(some) // 100 + 1]))
    x, y = np.clip(corners, bounds[:2], bounds[2:]).T
    warn_of_false_areas(x, y, maps.crs)


def _warn_if_outside(shapes: Geometries, box: Any) -> None:
    cut = shapes[~shapely.covers(box, shapes)]
    within = shapely.area(shapely.clip_by_rect(cut, *box.bounds))
    if count := int((within <= 0.99 * shapely.area(cut)).sum()):
        warn(
            "zone_not_covered",
            f"The raster does not cover all of {counted(count, 'zone')}. The statistics are of the "
            "part that it covers, and `coverage` gives that share.",
        )


def _attributes(
    name: str, source: str, variable: xr.Variable, maps: Maps, slabs: Slabs | None
) -> dict[str, str]:
    unit, own = distance_unit(maps.crs), variable.attrs.get("units")
    area = unit and (f"({unit})^2" if " " in unit else f"{unit}2")
    area = slabs.volume_unit(area) if slabs and sums_over_levels(name) else area
    units = {"coverage": "1", "area": area, "integral": own and area and f"({own}) {area}"}.get(
        at_one_level(name).partition("_")[0], own
    )
    words = "share of the zone with values" if name == "coverage" else name.replace("_", " ")
    return {"long_name": f"{source}: {words}"} | ({"units": units} if units else {})


def _sums_by_zone(array: Any, shapes: Geometries, x: Floats, y: Floats, sums: list[_Sum]) -> Any:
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


def _sum_chunk(values: Floats, shared: Any, zones: Integers, top: int, left: int) -> _ZoneSums:
    (shapes, x, y, sums), (height, width) = shared, values.shape[-2:]
    x, y = x[left : left + width + 1], y[top : top + height + 1]
    values = values.reshape(-1, height, width)
    out = np.zeros((len(zones), len(sums), len(values)))
    out[:, [each.kind in ("min", "max") for each in sums]] = np.nan
    telling = [np.empty(0)]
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
            own[:, start : start + run] = [_sum(each, cells, areas) for each in sums]
            telling.append(telling_values(cells))
    return _ZoneSums(zones, out, telling_values(np.concatenate(telling)))


def _span(edges: Floats, low: float, high: float) -> slice:
    """At least one cell, and all that reach between `low` and `high`."""
    first = min(max(int(edges.searchsorted(low, "right")) - 1, 0), len(edges) - 2)
    return slice(first, min(max(int(edges.searchsorted(high)), first + 1), len(edges) - 1))


def _sum(wanted: _Sum, cells: Floats, areas: Floats) -> Any:
    """Over cells (map, cell), for each map."""
    match wanted.kind:
        case "min" | "max":
            return _reducer(wanted.kind).reduce(cells, axis=1)
        case "area":
            terms = ~np.isnan(cells)
        case "area_above":
            terms = cells > wanted.threshold
        case "area_below":
            terms = cells < wanted.threshold
        case "integral":
            terms = np.where(np.isnan(cells), 0.0, cells)
        case "integral_above":
            terms = np.where(cells > wanted.threshold, cells, 0.0)
        case _:
            mean = _mean(_sum(_Sum("area"), cells, areas), _sum(_Sum("integral"), cells, areas))
            terms = np.where(np.isnan(cells), 0.0, cells - mean[:, None]) ** 2
    return np.einsum("mc,c->m", terms, areas)


def _mean(area: Floats, integral: Floats) -> Floats:
    return np.asarray(integral / np.where(area > 0, area, np.inf))


def _reducer(name: str) -> np.ufunc:
    return {"min": np.fmin, "max": np.fmax}.get(name, np.add)


def _join(parts: list[_ZoneSums], sums: list[_Sum]) -> _ZoneSums:
    zones, values, telling = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(zones, kind="stable")
    zones, starts, owners = np.unique(zones[order], return_index=True, return_inverse=True)
    columns = values[order].swapaxes(0, 1)
    joined = [
        _reducer(each.kind).reduceat(column, starts)
        for each, column in zip(sums, columns, strict=True)
    ]
    if _Sum("std") in sums:
        # Each part's squares are about its own mean, which keeps the digits of a small spread.
        # About the zone's mean, they grow by the part's area times the squared difference.
        shifts = _mean(*columns[:2]) - _mean(*joined[:2])[owners]
        joined[sums.index(_Sum("std"))] += np.add.reduceat(columns[0] * shifts**2, starts)
    return _ZoneSums(zones, np.stack(joined, axis=1), telling_values(telling))


def _for_all_zones(parts: list[_ZoneSums], shape: tuple[int, ...]) -> Floats:
    out = np.zeros((shape[0], math.prod(shape[1:-1]), shape[-1]))
    warn_of_codes(part.telling for part in parts)
    for zones, sums, _ in parts:
        out[..., zones] = sums.transpose(1, 2, 0)
    return out.reshape(shape)
