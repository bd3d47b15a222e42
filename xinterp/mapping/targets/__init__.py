"""The `target` of a prediction: a grid, a section or points."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xinterp.errors import XinterpError, suggest
from xinterp.mapping.targets.base import Further, Target
from xinterp.mapping.targets.grids import GridTarget, ModelTarget
from xinterp.mapping.targets.points import PointTarget, SectionTarget
from xinterp.samples.axes import vertical_of
from xinterp.space.crs import crs_of
from xinterp.space.grid import Grid, ModelGrid, grid_of, labels_of
from xinterp.space.raster import is_raster
from xinterp.space.section import Section

__all__ = ["Further", "GridTarget", "Target", "as_target"]


def as_target(target: Any, samples: xr.Dataset, chunks: Any = "auto") -> Target:
    if isinstance(target, Target):
        return target
    grid = target if isinstance(target, Grid) else None
    if isinstance(target, str | os.PathLike) or is_raster(target):
        grid = grid_of(target)
    if isinstance(chunks, Mapping):
        labels = [own.dim for own in labels_of(grid)[::-1]] if grid and labels_of(grid) else "yx"
        axes = dict(zip(grid.dims if isinstance(grid, ModelGrid) else labels, "yx", strict=True))
        vertical = [axis.name] if (axis := vertical_of(samples)) else []
        dims = [*(set(samples.dims) - {"point"}), *vertical, *axes]
        for dim in set(chunks) - {*dims, "y", "x"}:
            raise XinterpError(f"`chunks` names no dimension {dim!r}. {suggest(dim, dims)}")
        chunks = {axes.get(dim, dim): size for dim, size in chunks.items()}
    if grid is not None:
        kind = ModelTarget if isinstance(grid, ModelGrid) else GridTarget
        return kind(target, crs_of(samples), chunks, grid)
    if not isinstance(chunks, str) or chunks != "auto":
        raise XinterpError("Estimates at points are computed at once. Leave `chunks` out.")
    return (SectionTarget if isinstance(target, Section) else PointTarget)(target, crs_of(samples))
