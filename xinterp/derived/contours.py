"""`contours`: each chunk is traced by itself, and the pieces are joined."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
import shapely

from xinterp.derived.nodata import telling_values, warn_of_codes
from xinterp.derived.rasters import as_maps
from xinterp.errors import XinterpError, check_flag, check_number, option, require
from xinterp.geodata.precision import Precision
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.space.heights import compound

MAX_LEVELS = 10_000
_GRAIN = 2.0**-24  # of a cell. Rounded to this, two pieces that meet have the same end
_dask: Any = dask  # its functions have no annotations


class _Traced(NamedTuple):
    """Of one chunk, in cells from the raster's corner."""

    shapes: dict[float, list[Any]]  # by level, or by the lower end of a class
    lowest: float
    highest: float
    telling: Floats  # a few values, among which any code for no data shows


class _Tracing(NamedTuple):
    """What all chunks share."""

    levels: Floats | None
    interval: Any  # if there are no levels
    filled: bool
    precision: Precision

    def ends(self, low: float, high: float) -> Floats:
        """Of the classes, for values between `low` and `high`."""
        levels = _multiples(self.interval, low, high) if self.levels is None else self.levels
        return np.asarray(np.r_[-np.inf, levels, np.inf])


def contours(
    raster: Any, levels: Any = None, *, interval: float | None = None, filled: bool = False
) -> Any:
    """Trace a map's contour lines, or the areas between them.

    Values vary linearly between the centres of cells. Contours run on to the edge of the last cell
    that has a value, as GDAL's do. The map is computed now, a chunk at a time.

    Parameters
    ----------
    raster
        One map: a DataArray, a Dataset or a path.
    levels, interval
        The values to trace, or else every multiple of `interval`. With neither, a round interval
        gives about ten levels.
    filled
        Give the classes between the levels, and those below and above them all.

    Returns
    -------
    A GeoDataFrame with a row and a `level` for each line. If `filled`, it has a row for each
    class, which holds the values from `lower` up to but not including `upper`.

    Examples
    --------
    >>> import xarray as xr, xinterp as xi
    >>> raster = xr.DataArray([[0.0, 4.0], [0.0, 4.0]], {"y": [15, 5], "x": [5, 15]})
    >>> xi.contours(raster, [1]).geometry[0].bounds
    (7.5, 0.0, 7.5, 20.0)
    """
    geopandas = require("geopandas", package="geopandas", extra="vector", purpose="Contouring")
    require("contourpy", package="contourpy", extra="vector", purpose="Contouring")
    levels, filled = checked_levels(levels, interval), check_flag("filled", filled)
    maps = as_maps(raster)
    variable, *others = maps.variables.values()
    if others or math.prod(variable.shape[:-2]) > 1:
        what = ", ".join(maps.variables) if others else f"the sizes {dict(variable.sizes)}"
        raise XinterpError(f"Contours are of one map, but the raster has {what}. Select one.")
    values = variable.data[(0,) * (variable.ndim - 2)]
    if levels is None and interval is None:
        interval = _round_interval(values)

    tracing = _Tracing(levels, interval, filled, *maps.precisions.values())

    # Each chunk traces the squares that reach into it from the chunks before.
    haloed = dask.array.overlap.overlap(values, 1, np.nan).to_delayed()
    rows, columns = (np.cumsum((0, *along)) for along in values.chunks)
    trace = _dask.delayed(_trace, pure=True)
    tasks = [
        trace(chunk, (columns[j], rows[i]), values.shape, tracing)
        for (i, j), chunk in np.ndenumerate(haloed)
    ]
    traced = _dask.compute(*tasks)
    warn_of_codes(each.telling for each in traced)
    table = _joined(traced, tracing)

    def to_map(places: Floats) -> Floats:
        axes = zip(places.T, (maps.x, maps.y), strict=True)
        return np.column_stack([np.interp(at, np.arange(len(edges)), edges) for at, edges in axes])

    shapes = shapely.transform(np.array(table.pop("geometry"), object), to_map)
    numbers = {name: np.array(column, np.float64) for name, column in table.items()}
    return geopandas.GeoDataFrame(numbers, geometry=shapes, crs=compound(maps.crs, maps.vertical))


def checked_levels(levels: Any, interval: Any) -> Floats | None:
    if interval is not None:
        check_number("interval", interval, above=0)
        if levels is not None:
            raise XinterpError(f"Give {option('levels')} or {option('interval')}, not both.")
    if levels is None:
        return None
    numbers = [check_number("Each level", at) for at in np.ravel(np.asarray(levels, object))]
    if not 0 < len(numbers) <= MAX_LEVELS:
        raise XinterpError(f"Give from 1 to {MAX_LEVELS:,} levels, not {len(numbers):,}.")
    return np.unique(numbers)


def _round_interval(values: Any) -> float:
    finite = dask.array.isfinite(values)
    low, high = _dask.compute(
        dask.array.where(finite, values, np.inf).min(),
        dask.array.where(finite, values, -np.inf).max(),
    )
    tenth = (high - low) / 10 if high > low else 1.0
    steps = [float(f"{digit}e{math.floor(math.log10(tenth))}") for digit in (1, 2, 5, 10)]
    return min(steps, key=lambda step: abs(math.log(step / tenth)))


def _multiples(interval: float, low: float, high: float) -> Floats:
    """From under `low` to over `high`, rounded so that 3 times 0.1 is 0.3."""
    if (high - low) / interval > MAX_LEVELS:
        raise XinterpError(
            f"An interval of {interval:g} gives over {MAX_LEVELS:,} levels between {low:g} and "
            f"{high:g}. Raise {option('interval')}, or check the raster's nodata value."
        )
    counts = range(math.floor(low / interval) - 1, math.floor(high / interval) + 3)
    return np.unique([float(f"{count * interval:.15g}") for count in counts])


def _trace(
    haloed: Floats, corner: tuple[int, int], shape: tuple[int, int], tracing: _Tracing
) -> _Traced:
    import contourpy

    # The halo after the last row or column stays only at the raster's edge. Elsewhere the next
    # chunk traces those squares.
    rows, columns = (
        size - (start + size - 2 < whole)
        for size, start, whole in zip(haloed.shape, corner[::-1], shape, strict=True)
    )
    values = np.where(np.isfinite(haloed), haloed, np.nan)[:rows, :columns]
    if np.isnan(values).all():
        return _Traced({}, math.inf, -math.inf, np.empty(0))
    telling = telling_values(values)
    ends, filled = tracing.ends(np.nanmin(values), np.nanmax(values)), tracing.filled
    levels = ends[1:-1]
    _snap(values, levels, tracing.precision.slack(levels))
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    shapes = defaultdict(list)
    for step, nodes in _lattices(values):
        if step < 1:  # the mean of three equal cells may be rounded off their value
            _snap(nodes[1::2, 1::2], levels, 2 * np.spacing(np.abs(levels)))
        # ContourPy puts a value that equals a level below it. Negated, it goes above, as in GDAL.
        tracer: Any = contourpy.contour_generator(
            z=-nodes, corner_mask=False, line_type="Separate", fill_type="OuterOffset"
        )

        def placed(points: Floats, step: float = step) -> Floats:
            return np.asarray(np.rint(points * step / _GRAIN) * _GRAIN + corner - 0.5)

        for lower, upper in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
            if filled and lower <= high and upper > low:
                found = zip(*tracer.filled(-upper, -lower), strict=True)
                shapes[lower].append(
                    _area([np.split(placed(at), cuts[1:-1]) for at, cuts in found])
                )
            elif not filled and low < lower <= high:
                shapes[lower] += [shapely.LineString(placed(at)) for at in tracer.lines(-lower)]
    return _Traced(dict(shapes), low, high, telling)


def _snap(values: Floats, levels: Floats, slack: Floats) -> None:
    """Set each value that is within its slack of a level to that level."""
    low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    near = (slack > 0) & (levels + slack >= low) & (levels - slack <= high)
    for level, within in zip(levels[near], slack[near], strict=True):
        values[(values >= level - within) & (values <= level + within)] = level


def _area(parts: list[list[Floats]]) -> Any:
    """From each part's shell and holes. A value on a level pinches a ring, which is then mended."""
    area = shapely.MultiPolygon([(shell, holes) for shell, *holes in parts])
    # Not `make_valid`, which fills a hole whose edge lies on the shell.
    return area if area.is_valid else area.buffer(0)


def _lattices(values: Floats) -> Iterator[tuple[float, Floats]]:
    """The cells' centres, and a lattice twice as fine for squares that lack some of their corners.

    On the fine one, the middle of a side or of a square has the mean of the corners that are there.
    """
    yield 1.0, values
    present, known = ~np.isnan(values), np.nan_to_num(values)
    sums, counts = (_refined(_refined(each).T).T for each in (known, present.astype(np.float64)))
    corners = counts[1::2, 1::2]
    corners[corners == 4] = 0  # whole squares are done
    if corners.any():
        yield 0.5, sums / np.where(counts > 0, counts, np.nan)


def _refined(values: Floats) -> Floats:
    """With the sum of each two rows between them."""
    out = np.empty((2 * len(values) - 1, values.shape[1]))
    out[::2], out[1::2] = values, values[1:] + values[:-1]
    return out


def _joined(chunks: tuple[_Traced, ...], tracing: _Tracing) -> dict[str, list[Any]]:
    low, high = min(each.lowest for each in chunks), max(each.highest for each in chunks)
    if low > high:
        raise XinterpError("The raster has no values to contour. Check its mask and nodata value.")
    ends, filled = tracing.ends(low, high), tracing.filled
    rows: list[tuple[Any, ...]] = []
    for lower, upper in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
        pieces = np.array([at for each in chunks for at in each.shapes.get(lower, ())], object)
        if filled and len(parts := _united(pieces)):
            bounds = (lower if lower > -np.inf else low), (upper if upper < np.inf else high)
            rows.append((*bounds, shapely.normalize(shapely.multipolygons(parts))))
        elif not filled and len(pieces := pieces[shapely.length(pieces) > 0]):
            lines = shapely.line_merge(shapely.multilinestrings(pieces), directed=True)
            rows += [(lower, line) for line in shapely.get_parts(lines)]
    if not rows:
        warn("no_contours", f"There are no contours: the values lie between {low:g} and {high:g}.")
    names = ["lower", "upper", "geometry"] if filled else ["level", "geometry"]
    return {name: [row[at] for row in rows] for at, name in enumerate(names)}


def _united(pieces: Any) -> Any:
    """As polygons. By pairs, since `union_all` would take each piece apart first."""
    while len(pieces) > 1:
        paired = len(pieces) // 2 * 2
        pieces = np.append(shapely.union(pieces[:paired:2], pieces[1::2]), pieces[paired:])
    parts = shapely.get_parts(pieces)
    return parts[shapely.area(parts) > 0]
