"""The `target` of a prediction: a grid, a section or points."""

import functools
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, option, suggest
from xinterp.fitted.covariates import Sources, as_covariate
from xinterp.fitted.inputs import Inputs
from xinterp.geodata.georeference import with_mapping
from xinterp.kernels.arrays import Floats, Integers
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.covariates import Covariate
from xinterp.mapping.labels import grid_coordinates, model_coordinates
from xinterp.mapping.lazy import map_over_grid, plan_chunks
from xinterp.mapping.plan import Plan
from xinterp.mapping.targets.base import Further, Target
from xinterp.mapping.targets.grids import GridTarget, ModelTarget
from xinterp.mapping.targets.points import PointTarget, SectionTarget
from xinterp.methods.base import Method
from xinterp.notices import warn
from xinterp.samples.assemble import with_crs
from xinterp.samples.axes import vertical_of
from xinterp.samples.convert import as_points
from xinterp.samples.hull import spread
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.subsets import by_lot
from xinterp.space.crs import (
    check_coordinates,
    crs_label,
    crs_of,
    distance_unit,
    full_turn,
    transform,
)
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.grid import (
    Grid,
    ModelGrid,
    centres_along,
    grid_of,
    labels_of,
)
from xinterp.space.mask import Mask, as_mask
from xinterp.space.raster import is_raster
from xinterp.space.section import Section, places_along
from xinterp.space.space import Space, diagonal
from xinterp.space.steps import Steps
from xinterp.workers import map_over_workers

__all__ = ["Further", "GridTarget", "Target", "as_target"]


def as_target(target: Any, samples: xr.Dataset, chunks: Any = "auto") -> "Target":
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
