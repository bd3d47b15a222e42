"""Covariates: their values at the samples, and where those at the targets come from."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted, option, suggest
from xinterp.fitted.classes import Classes
from xinterp.geodata.classes import CLASSES, named_codes
from xinterp.geodata.georeference import with_mapping
from xinterp.notices import collecting, warn
from xinterp.samples.axes import vertical_of
from xinterp.samples.classes import CATEGORICAL, as_classes, holds_names
from xinterp.samples.gather import step_labels
from xinterp.space.crs import crs_of
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.layered import Layered, is_layered
from xinterp.space.raster import Raster, as_raster
from xinterp.space.steps import matched

Sources = dict[str, Raster | None]  # None: carried by the targets themselves


class Column(NamedTuple):
    """A covariate at some points."""

    values: xr.Variable  # along `point`, and any dimension along which it changes
    names: Mapping[int, str]
    is_of_classes: bool


class Covariates(NamedTuple):
    sources: Sources
    classes: dict[str, Classes]
    at_samples: list[dict[str, xr.Variable]]  # for each part, as `gather_samples` takes them


def read_covariates(covariates: Any, categorical: Any, parts: Sequence[xr.Dataset]) -> Covariates:
    """`parts` holds the samples: whole, or a few steps at a time."""
    sources, columns = covariate_sources(covariates), own_columns(covariates)
    declared = categorical_names(categorical)
    for name in set(declared) - set(sources):
        where = option("covariates", "covariate")
        remedy = suggest(name, sources) if sources else f"Give it in {where} too."
        raise XinterpError(f"`categorical` names {name!r}, which is no covariate. {remedy}")
    found = Covariates(sources, {}, [{} for _ in parts])
    for name, raster in sources.items():
        if raster is None or name in columns:
            read = [carried(part, columns.get(name, name), "samples") for part in parts]
            _check_coverage(name, parts, read, 0)
        else:
            read = _from_raster(name, raster, parts, name in declared or raster.is_of_classes)
        terms = [each.values.values[None] for each in read]
        if name in declared or read[0].is_of_classes or (raster and raster.is_of_classes):
            in_order = (_in_order(part, each) for part, each in zip(parts, read, strict=True))
            classes = found.classes[name] = Classes.of(name, list(in_order))
            terms = [classes.terms(classes.numbers(at.values.values, at.names)) for at in read]
        for own, each, rows in zip(found.at_samples, read, terms, strict=True):
            own[name] = xr.Variable(("term", *each.values.dims), rows)
    return found


def categorical_names(categorical: Any) -> list[str]:
    return _names(categorical or (), "`categorical` takes the names of covariates or variables.")


def _as_mapping(covariates: Any) -> dict[str, Any]:
    if isinstance(covariates, xr.Dataset):
        covariates = dict(with_mapping(covariates).data_vars)
    elif covariates is not None and not isinstance(covariates, Mapping):
        advice = '`covariates` needs names, as in {"elevation": raster_or_path}.'
        covariates = dict.fromkeys(_names(covariates, advice))
    given = {str(name): source for name, source in (covariates or {}).items()}
    for name, source in given.items():
        if isinstance(source, tuple) and (len(source) != 2 or not isinstance(source[0], str)):
            raise XinterpError(
                f"A pair for the covariate {name} is (the samples' column, the targets' raster)."
            )
    return dict(sorted(given.items(), key=lambda entry: entry[0]))


def _names(given: Any, advice: str) -> list[str]:
    names = list(given) if isinstance(given, list | tuple | set) else [given]
    if not all(isinstance(name, str) for name in names):
        raise XinterpError(advice)
    return names


def covariate_sources(covariates: Any) -> Sources:
    """Take a name, a list of names, or a mapping from names to rasters, paths, pairs or None."""
    sources: Sources = {}
    for name, given in _as_mapping(covariates).items():
        source = given[1] if isinstance(given, tuple) else given
        is_carried = source is None or (isinstance(source, str | os.PathLike) and source == name)
        sources[name] = None if is_carried else as_covariate(source)
    return sources


def own_columns(covariates: Any) -> dict[str, str]:
    """For each covariate that is given as a pair, the column that has it at the samples."""
    return {name: at[0] for name, at in _as_mapping(covariates).items() if isinstance(at, tuple)}


def covariate_columns(covariates: Any) -> set[str]:
    """The samples' columns that are, or are named as, covariates. They are not interpolated."""
    return {*_as_mapping(covariates), *own_columns(covariates).values()}


def as_covariate(source: Any) -> Raster:
    is_text = isinstance(source, xr.DataArray) and holds_names(source)
    return as_raster(as_classes(source) if is_text else source)


def carried(points: xr.Dataset, name: str, whose: str) -> Column:
    """A covariate that points hold as a coordinate or a variable."""
    usable = [
        str(key)
        for key, variable in points.variables.items()
        if "point" in variable.dims and variable.dtype.kind not in "mMc"
    ]
    if name not in usable:
        raise XinterpError(
            f"The {whose} carry no covariate {name!r} with a number or class at each point. Assign "
            f"it as a coordinate, or map the name to a raster. {suggest(name, usable)}"
        )
    array = points[name].transpose(..., "point")
    array = as_classes(array) if holds_names(array) else array
    values = xr.Variable(array.dims, np.asarray(array, np.float64))
    if values.ndim > 1 and values.size:
        # A long table repeats a station's height on every row.
        rows = values.values.reshape(-1, values.shape[-1])
        least = np.fmin.reduce(rows, axis=0)
        if np.array_equal(least, np.fmax.reduce(rows, axis=0), equal_nan=True):
            values = xr.Variable("point", least)
    is_of_classes = CLASSES in array.attrs or CATEGORICAL in array.encoding
    return Column(values, named_codes(array.attrs), is_of_classes)


def at_samples(raster: Raster, points: xr.Dataset, what: str, *, bilinear: bool) -> xr.Variable:
    """A raster's values along `point`, and along the samples' dimension if it changes."""
    place = points["x"].to_numpy(), points["y"].to_numpy(), crs_of(points)
    if (axis := vertical_of(points)) and is_layered(raster, axis.name):
        depths = points[axis.name].to_numpy()
        return xr.Variable("point", Layered(raster).sample(*place, depths, bilinear=bilinear))
    layers = matched(raster.layers, points, what)
    dims, picks = ((), [0]) if layers is None else (layers.dims, np.ravel(layers.values))
    values = raster.sample(*place, bilinear=bilinear, layers=np.array(picks))
    return xr.Variable((*dims, "point"), values if dims else values[0])


def _from_raster(
    name: str, raster: Raster, parts: Sequence[xr.Dataset], is_of_classes: bool
) -> list[Column]:
    read, mended, what = [], 0, f"The covariate {name}"
    warn_of_ballpark(parts[0]["x"].values, parts[0]["y"].values, crs_of(parts[0]), raster.crs)
    for points in parts:
        values = hit = at_samples(raster, points, what, bilinear=not is_of_classes)
        if not is_of_classes:
            with collecting():
                hit = at_samples(raster, points, what, bilinear=False)
        took = (hit.isnull() & values.notnull()).values
        mended += int(took.reshape(-1, took.shape[-1]).any(axis=0).sum())
        read.append(Column(values, raster.classes or {}, is_of_classes))
    _check_coverage(name, parts, read, mended)
    _say_which_is_used(name, parts[0], read[0])
    return read


def _say_which_is_used(name: str, points: xr.Dataset, used: Column) -> None:
    if name not in points.variables or "point" not in points.variables[name].dims:
        return
    own, by = points.variables[name], ""
    if own.dtype.kind in "biuf":
        gap = float(np.fmax.reduce(np.abs((own - used.values).values), axis=None, initial=0))
        if gap <= 1e-6 * float(np.fmax.reduce(np.abs(own.values), axis=None, initial=0)):
            return
        by = "" if used.is_of_classes else f", which differ from theirs by up to {gap:.4g}"
    both = option(
        f"covariates={{{name!r}: ({name!r}, raster)}}",
        f"covariate {name} --covariate {name}=RASTER",
    )
    warn(
        "covariate_source",
        f"The samples carry {name} too, but the raster's values are used at the samples{by}. To "
        f"use their own, give {both}. To silence this, give the covariate another name.",
    )


def _in_order(points: xr.Dataset, column: Column) -> tuple[np.ndarray, Mapping[int, str]]:
    order = np.lexsort((points["y"].values, points["x"].values))
    return column.values.values[..., order].ravel(), column.names


def _check_coverage(
    name: str, parts: Sequence[xr.Dataset], read: list[Column], mended: int
) -> None:
    if not any(np.isfinite(each.values.values).any() for each in read):
        raise XinterpError(
            f"The covariate {name} has no value at any sample. Check that it covers them, and that "
            "both have the right CRS."
        )
    lost, steps = 0, []
    for points, each in zip(parts, read, strict=True):
        lacks, dims = ~np.isfinite(each.values.values), each.values.dims
        if len(dims) > 1:  # a gap in the samples loses nothing
            alike = (points.variables[key] for key in points.data_vars if key != name)
            given = [at.notnull().transpose(*dims) for at in alike if set(at.dims) == set(dims)]
            lacks &= np.any(given or [True], axis=0)
            labels = step_labels(points, list(map(str, dims[:-1]))) if lacks.any() else ()
            steps += [labels[at] for at in np.flatnonzero(lacks.any(axis=-1))]
        lost += int(lacks.sum())
    when = f" at {counted(len(steps), 'step')}, the first being {steps[0]}" if steps else ""
    fates = [f"{counted(lost, 'sample')} had to be dropped{when}"] * bool(lost)
    fates += [f"{counted(mended, 'sample')} took the value of the cells beside"] * bool(mended)
    if fates:
        warn(
            "covariate_missing",
            f"The covariate {name} is missing (nodata, or outside the raster) under some samples: "
            f"{' and '.join(fates)}. Fill or extend the covariate to use them as they are.",
        )
