"""The grid of cells that a map fills."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
import xarray as xr
from affine import Affine
from pyproj import CRS

from xinterp.display import html_table
from xinterp.errors import XinterpError, check_count, check_flag, check_number, option
from xinterp.geodata.axes import Labelled, degrees_by_cell, spatial_axes, stored_axes, variables_of
from xinterp.geodata.georeference import check_regular, unit_factor
from xinterp.geodata.raster_files import open_raster
from xinterp.geodata.storage import decoded
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.space import crs as crs_tools
from xinterp.space.curvilinear import position_names
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.raster import gridded_cf_file
from xinterp.space.shapes import Geometries, as_shapes
from xinterp.space.space import wrap_longitude
from xinterp.space.templates import Labels, Uneven, even_spacing, listed_cells, north_up

MAX_CELLS = 10**12
MAX_SIDE = 20_000_000
_DEFAULT_CELLS_ACROSS = 400
_SLIVER = 1e-6  # of a cell: rounding error, not a reason for another row

Resolution = float | tuple[float, float]

# How `Grid.around` learns the extent of samples that only a higher layer can read. Each function
# turns its kind into a few points with the same extent, and passes anything else through.
OUTLINERS: list[Callable[[Any], Any]] = []


@dataclass(frozen=True, repr=False)
class Grid:
    """A shape `(rows, columns)`, an affine transform of cell corners, and a CRS or None.

    Bounds are cell edges and coordinates are cell centres. Nothing is stored per cell.

    >>> grid = Grid.from_bounds((0, 0, 30, 20), 10)
    >>> grid.shape, grid.x.tolist(), grid.y.tolist()
    ((2, 3), [5.0, 15.0, 25.0], [15.0, 5.0])
    """

    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None = None
    # A template's own coordinates: xarray aligns two maps only if these match to the last bit.
    _centres: tuple[Floats, Floats] | None = field(default=None, compare=False, init=False)
    # A template's x and y under their own names, if results are to keep those.
    _labels: tuple[Labels, Labels] | None = field(default=None, compare=False, init=False)
    # Further coordinates of the template that results take, such as each cell's longitude.
    _own: dict[str, xr.Variable] = field(default_factory=dict, compare=False, init=False)
    _fits_samples: bool = field(default=False, compare=False, init=False)

    def __post_init__(self) -> None:
        rows, columns = (check_count("Each side of a grid", side) for side in self.shape)
        _check_size(rows, columns)
        if self.transform.b or self.transform.d or not (self.transform.a and self.transform.e):
            raise XinterpError(
                "The grid is rotated or has cells of no size, so x and y cannot label it. "
                "Warp the template to north-up first, or use Grid.from_bounds."
            )
        object.__setattr__(self, "shape", (rows, columns))
        object.__setattr__(self, "crs", crs_tools.parse_crs(self.crs))
        corners = np.array(self.bounds).reshape(2, 2).T
        half_cell = np.array(self.resolution)[:, None] * [0.5, -0.5]
        # The last row may reach past a pole, where the resolution does not divide the bounds.
        inner = corners + half_cell * (2 if rows > 1 else 1)
        crs_tools.check_coordinates(inner[0], inner[1], self.crs, "grid's bounds")

    @classmethod
    def from_bounds(
        cls, bounds: Sequence[float], resolution: Resolution, crs: Any = None
    ) -> "Grid":
        """Cover `(west, south, east, north)`, keeping the north-west corner and the resolution.

        `resolution` is one cell size or `(width, height)`. In a geographic CRS, an east below the
        west crosses the antimeridian.
        """
        if np.shape(bounds) != (4,):
            raise XinterpError(f"bounds must be (west, south, east, north), not {bounds!r}.")
        west, south, east, north = (check_number("Each bound", edge) for edge in bounds)
        width, height = _cell_size(resolution)
        turn = crs_tools.full_turn(crs_tools.parse_crs(crs))
        if turn is not None and east < 0 < west:
            east += turn
        if east <= west or north <= south:
            raise XinterpError(
                f"The bounds {tuple(bounds)} hold no area. Give (west, south, east, north)."
            )
        _check_degrees(min(width, height), max(east - west, north - south), turn)
        rows, columns = (north - south) / height, (east - west) / width
        _check_size(rows, columns)
        shape = max(math.ceil(rows - _SLIVER), 1), max(math.ceil(columns - _SLIVER), 1)
        return cls(shape, Affine(width, 0, west, 0, -height, north), crs)

    @classmethod
    def around(
        cls,
        samples: Any,
        resolution: Resolution | None = None,
        *,
        crs: Any = None,
        margin: float = 0,
    ) -> "Grid":
        """Cover the samples and a margin, with edges on multiples of the resolution.

        `samples` may also be polygons, given as a mask is: a file, or a shapely or GeoPandas
        object. The resolution and margin are in the units of `crs`, which defaults to the
        samples'. The default resolution is a round number that gives 400 to 1,000 cells along the
        longer side.
        """
        for outline in OUTLINERS:
            samples = outline(samples)
        x, y, grid_crs = _sample_coordinates(samples, crs_tools.parse_crs(crs))
        margin = check_number("margin", margin, least=0)
        west, east = float(x.min()) - margin, float(x.max()) + margin
        south, north = float(y.min()) - margin, float(y.max()) + margin
        turn = crs_tools.full_turn(grid_crs)
        if turn is not None:
            south, north = max(south, -turn / 4), min(north, turn / 4)
        if resolution is None:
            resolution = _round_resolution(max(east - west, north - south))
        width, height = _cell_size(resolution)
        _check_degrees(min(width, height), max(east - west, north - south), turn)
        _check_size((north - south) / height, (east - west) / width)
        left, right = math.floor(west / width + 1e-9), math.ceil(east / width - 1e-9)
        bottom, top = math.floor(south / height + 1e-9), math.ceil(north / height - 1e-9)
        shape = max(top - bottom, 1), max(right - left, 1)
        grid = cls(shape, Affine(width, 0, left * width, 0, -height, top * height), grid_crs)
        object.__setattr__(grid, "_fits_samples", isinstance(samples, xr.Dataset | xr.DataArray))
        return grid

    @classmethod
    def like(
        cls,
        raster_or_path: "xr.DataArray | xr.Dataset | str | os.PathLike[str]",
        *,
        keep_names: bool = False,
    ) -> "Grid":
        """The cells of an existing raster.

        Results have the dimensions `y` and `x`. With `keep_names` they take the raster's own, such
        as `lat` and `lon`, and so align with it in xarray.

        A model's grid, with coordinates that have two dimensions or are unevenly spaced, gives
        results with its own dimensions and coordinates.
        """
        return cls._of(raster_or_path, check_flag("keep_names", keep_names), with_degrees=True)

    @classmethod
    def _of(cls, raster: Any, keep_names: bool = False, with_degrees: bool = False) -> "Grid":
        """`with_degrees` keeps a regular grid's longitudes and latitudes, and so its names."""
        if isinstance(raster, str | os.PathLike):
            if file := gridded_cf_file(os.fspath(raster)):
                return file.read(lambda data: cls._like(data, keep_names, with_degrees, True))
            with open_raster(os.fspath(raster)) as dataset:
                return cls(dataset.shape, dataset.transform, dataset.crs or None)
        if not isinstance(raster, xr.DataArray | xr.Dataset):
            raise XinterpError(
                f"A template is an xarray raster or a path, not {type(raster).__name__}."
            )
        return cls._like(raster, keep_names, with_degrees, False)

    @classmethod
    def _like(cls, raster: Labelled, keep_names: bool, with_degrees: bool, is_file: bool) -> "Grid":
        if position_names(raster):
            return ModelGrid(raster)
        degrees = (degrees_by_cell(raster) or ()) if with_degrees else ()
        keep_names = keep_names or (bool(degrees) and spatial_axes(raster) != ("x", "y"))
        turned = north_up(raster) if is_file and not keep_names else raster
        try:
            grid = cls._regular(turned, keep_names)
        except Uneven:
            return ModelGrid(raster)
        for name in degrees:
            own = variables_of(turned)[name]
            grid._own[name] = decoded(own.compute()) if is_file else own
        return grid

    @classmethod
    def _regular(cls, raster: Labelled, keep_names: bool) -> "Grid":
        check_regular(raster)
        crs = crs_tools.crs_of(raster)
        x, y = (raster[name].variable for name in spatial_axes(raster))
        factor, (along_x, along_y) = unit_factor(x, y, crs), stored_axes(raster)
        width, west = (factor * each for each in even_spacing(x.to_numpy(), along_x, "x"))
        height, north = (factor * each for each in even_spacing(y.to_numpy(), along_y, "y"))
        grid = cls((y.size, x.size), Affine(width, 0, west, 0, height, north), crs)
        object.__setattr__(grid, "_centres", tuple(np.asarray(at, float) * factor for at in (x, y)))
        if keep_names:
            labels = (Labels(str(at.dims[0]), at.to_numpy(), dict(at.attrs)) for at in (x, y))
            object.__setattr__(grid, "_labels", tuple(labels))
        return grid

    @property
    def resolution(self) -> tuple[float, float]:
        """A cell's width and height, both positive."""
        return abs(self.transform.a), abs(self.transform.e)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The outer edges: west, south, east, north."""
        at = self.transform
        west, east = sorted((at.c, at.c + at.a * self.shape[1]))
        south, north = sorted((at.f, at.f + at.e * self.shape[0]))
        return west, south, east, north

    @property
    def x(self) -> Floats:
        """The centres of the columns."""
        return self._along(0, 0, self.shape[1])

    @property
    def y(self) -> Floats:
        """The centres of the rows."""
        return self._along(1, 0, self.shape[0])

    def _along(self, axis: int, start: int, stop: int) -> Floats:
        if self._centres is not None:
            return self._centres[axis][start:stop].copy()
        at = self.transform
        step, edge = (at.e, at.f) if axis else (at.a, at.c)
        # Rounded as rioxarray rounds them, so that a map aligns with itself read back.
        return np.asarray(np.arange(start, stop) * step + (step * 0.5 + edge), np.float64)

    def _facts(self) -> dict[str, str]:
        width, height = self.resolution
        size = f"{width:.10g}" if width == height else f"{width:.10g} × {height:.10g}"
        return {
            "cells": f"{self.shape[0]:,} rows × {self.shape[1]:,} columns",
            "cell size": f"{size} {crs_tools.coordinate_unit(self.crs) or ''}".strip(),
            "bounds": "({:.10g}, {:.10g}, {:.10g}, {:.10g})".format(*self.bounds),
            "CRS": crs_tools.crs_label(self.crs),
        }

    def __repr__(self) -> str:
        return f"<Grid {grid_in_words(self)}>"

    def _repr_html_(self) -> str:
        return html_table("Grid", self._facts())


class ModelGrid(Grid):
    """A model's grid, curvilinear or unevenly spaced, in which each cell's position is listed."""

    dims: tuple[str, str]
    names: tuple[str, str]  # of the coordinates that hold x and y
    centres: tuple[Floats, Floats]  # one a column and one a row, or else each (row, column)

    def __init__(self, raster: Labelled) -> None:
        dims, names, centres, shape, crs, own = listed_cells(raster)
        fields = {"shape": shape, "crs": crs, "dims": dims, "names": names, "centres": centres}
        for name, value in (fields | {"_own": own}).items():
            object.__setattr__(self, name, value)

    @property
    def transform(self) -> Affine:
        raise XinterpError(
            "This needs evenly spaced cells of one size, and the grid is curvilinear or unevenly "
            "spaced. Use Grid.around or Grid.from_bounds."
        )

    @property
    def is_curvilinear(self) -> bool:
        return self.centres[0].ndim == 2

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Those of the cells' centres."""
        (west, east), (south, north) = ((np.nanmin(at), np.nanmax(at)) for at in self.centres)
        return float(west), float(south), float(east), float(north)

    @property
    def x(self) -> Floats:
        return self.centres[0].copy()

    @property
    def y(self) -> Floats:
        return self.centres[1].copy()

    def cells(self, rows: Any, columns: Any) -> tuple[Floats, Floats]:
        """The x and y (row, column) of some rows and columns, given as slices or positions."""
        x, y = self.centres
        if self.is_curvilinear:
            return x[rows][:, columns], y[rows][:, columns]
        across, down = np.meshgrid(x[columns], y[rows])
        return across, down

    def _facts(self) -> dict[str, str]:
        return {
            "cells": f"{self.shape[0]:,} rows × {self.shape[1]:,} columns",
            "cell size": "curvilinear cells" if self.is_curvilinear else "uneven cells",
            "bounds": "({:.10g}, {:.10g}, {:.10g}, {:.10g})".format(*self.bounds),
            "CRS": crs_tools.crs_label(self.crs),
        }

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ModelGrid)
            and (self.dims, self.crs) == (other.dims, other.crs)
            and all(map(xr.Variable.equals, self._own.values(), other._own.values()))
            and self._own.keys() == other._own.keys()
        )

    def __hash__(self) -> int:
        return hash((self.shape, self.dims))


def grid_of(raster: Any) -> Grid:
    """A raster's cells alone: unlike `Grid.like`, without its names or further coordinates."""
    return Grid._of(raster)


def centres_along(grid: Grid, axis: int, start: int, stop: int) -> Floats:
    """Those of some columns (axis 0) or rows (axis 1)."""
    return grid._along(axis, start, stop)


def labels_of(grid: Grid) -> tuple[Labels, ...]:
    """The template's x and y, if results are to keep their names."""
    return grid._labels or ()


def own_coordinates(grid: Grid) -> dict[str, xr.Variable]:
    return grid._own


def grid_in_words(grid: Grid) -> str:
    return "{} of {}, bounds {}, {}".format(*grid._facts().values())


def _check_size(rows: float, columns: float) -> None:
    if rows * columns > MAX_CELLS or max(rows, columns) > MAX_SIDE:
        raise XinterpError(
            f"A grid of {rows:,.0f} × {columns:,.0f} cells is past the limit of {MAX_CELLS:.0e} "
            f"cells and {MAX_SIDE:,} a side. Raise {option('resolution')}, which is in the "
            "units of the grid's CRS, or shrink the bounds."
        )


def _check_degrees(cell: float, extent: float, turn: float | None) -> None:
    """A cell larger than all there is to map was most likely meant in metres."""
    if turn is None or not 0 < extent < cell:
        return
    message = (
        f"The grid is in degrees, so its cells are {cell:g}° wide, and the area to map only "
        f"{extent:.2g}°. For cells in metres, give the grid a projected "
        f"{option('crs', 'to-crs')}."
    )
    if cell > turn / 4:
        raise XinterpError(message)
    warn("grid_extent", message)


def _cell_size(resolution: Any) -> tuple[float, float]:
    width, height = resolution if np.shape(resolution) == (2,) else (resolution, resolution)
    return check_number("resolution", width, above=0), check_number("resolution", height, above=0)


def _round_resolution(extent: float) -> float:
    if extent == 0:
        raise XinterpError("The samples are all at one place. Give a resolution and a margin.")
    largest = extent / _DEFAULT_CELLS_ACROSS
    exponent = math.floor(math.log10(largest))
    sizes = (float(f"{digit}e{exponent}") for digit in (5, 2))
    return next((size for size in sizes if size <= largest), float(f"1e{exponent}"))


def _sample_coordinates(samples: Any, crs: CRS | None) -> tuple[Floats, Floats, CRS | None]:
    if isinstance(samples, xr.Dataset | xr.DataArray) and {"x", "y"} <= set(samples.coords):
        own = crs_tools.crs_of(samples)
        x, y = (np.asarray(samples[name], np.float64) for name in "xy")
    elif not isinstance(samples, xr.Dataset | xr.DataArray) and (found := as_shapes(samples)):
        own, (x, y) = found.crs, _vertices(found.geometries)
    else:
        raise XinterpError(
            "Grid.around needs polygons, or samples with x and y. Pass those through as_points."
        )
    warn_of_ballpark(x, y, own, crs)
    x, y = crs_tools.transform(x, y, own, crs)
    if not (x.size and np.isfinite(x).all() and np.isfinite(y).all()):
        raise XinterpError(
            "There are no samples, or some have no position in the grid's CRS. Check both CRSs."
        )
    crs = crs or own
    crs_tools.check_coordinates(x, y, crs)
    turn = crs_tools.full_turn(crs)
    return (x if turn is None else _shortest_arc(x, turn)), y, crs


def _vertices(shapes: Geometries) -> Floats:
    """With more along the long edges, which may bulge in another CRS."""
    corners = shapely.get_coordinates(shapes)
    if span := len(corners) and np.ptp(corners, axis=0).max():
        corners = shapely.get_coordinates(shapely.segmentize(shapes, span / 256))
    return np.asarray(corners.T)


def _shortest_arc(x: Floats, turn: float) -> Floats:
    """Longitudes that run on across their seam, where that makes a clearly narrower grid."""
    ordered = np.sort(wrap_longitude(x, turn, -turn / 2))
    gaps = np.diff(ordered, prepend=ordered[-1] - turn)
    if np.ptp(x) < turn - gaps.max() + turn / 12:
        return x
    return wrap_longitude(x, turn, ordered[gaps.argmax()] - gaps.max() / 2)
