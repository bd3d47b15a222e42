"""`interpolate`: from samples and a method to labelled estimates."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.engine.covariates import read_covariates
from xinterp.engine.destination import Destination
from xinterp.engine.labels import further_coordinates, labelled_variable
from xinterp.engine.outputs import Clip, Output, parse_clip, parse_outputs
from xinterp.engine.plan import Plan
from xinterp.errors import XinterpError
from xinterp.geometry.crs import crs_readable
from xinterp.kernels.arrays import Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods.base import Method
from xinterp.methods.table import as_method
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites, further_dims, gather_sites, value_names
from xinterp.validation.selection import choose


def interpolate(
    samples: Any,
    target: Any,
    method: Method | str = "auto",
    *,
    output: str | Sequence[str] = "estimate",
    mask: Any = None,
    covariates: Any = None,
    clip: tuple[float | None, float | None] | None = None,
    duplicates: str = "mean",
    chunks: Any = "auto",
) -> Any:
    """Estimate the samples' variables on a grid, lazily, or at points.

    The method is fitted now, so errors and warnings come now. Cells are computed when they are
    needed, chunk by chunk.

    Parameters
    ----------
    samples
        A DataArray or Dataset of points, or anything that `as_points` takes.
    target
        A `Grid`, a raster or the path of one to copy the grid of, or points.
    method
        A method such as `Kriging()` or `IDW()`. "auto" chooses one by cross-validation.
    output
        One or a list of "estimate", "variance", "stderr", a quantile such as "q95", a probability
        of exceedance such as "above_500", and "flags".
    mask
        Where to estimate: a polygon file, a shapely or GeoPandas geometry, a boolean raster, or
        "hull".
    covariates
        A mapping from names to rasters or their paths, for kriging with an external drift. A
        covariate that the samples and the targets both carry is given by name alone.
    clip
        `(lowest, highest)` for estimates and quantiles. Either may be None.
    duplicates
        What to do with samples at one location: "mean", "first" or "error".
    chunks
        A size, `(rows, columns)`, or a mapping from dimensions to sizes.

    Returns
    -------
    A DataArray for one variable and one output name, otherwise a Dataset. Each variable holds
    its fitted method as JSON in the attribute `xinterp_method`.

    Examples
    --------
    >>> import xinterp as xi
    >>> rain = xi.as_points({"x": [0, 30], "y": [5, 5], "rain": [0, 6]})["rain"]
    >>> grid = xi.Grid.from_bounds((0, 0, 30, 10), 10)
    >>> xi.interpolate(rain, grid, xi.IDW(power=1)).values.round(6)
    array([[1., 3., 5.]])
    """
    outputs = parse_outputs(output)
    limits = parse_clip(clip, outputs)
    needs_variance = any(each.needs_variance for each in outputs)
    chosen = None if isinstance(method, str) and method == "auto" else as_method(method)
    if chosen is not None and needs_variance and not chosen._has_variance:
        lacking = ", ".join(each.name for each in outputs if each.needs_variance)
        raise XinterpError(
            f"{type(chosen).__name__} has no variance, so it cannot give {lacking}. Use Kriging."
        )
    points = as_points(samples)
    destination = Destination(target, points, chunks)
    sources, at_samples = read_covariates(covariates, points)
    names = [name for name in value_names(points) if name not in sources]
    _check_names(names, outputs)

    variables = {}
    for dims in dict.fromkeys(further_dims(points[name]) for name in names):
        group = [name for name in names if further_dims(points[name]) == dims]
        sites = gather_sites(points, group, duplicates, at_samples)
        destination.check_near(sites)
        placing = destination.placing(sites, mask, sources, getattr(chosen, "block", 0) is True)
        steps = len(sites.values) // len(group)
        fitted = [
            _fit(chosen, sites, index * steps + np.arange(steps), name, needs_variance)
            for index, name in enumerate(group)
        ]
        planner = functools.partial(_plan, sites, fitted, outputs, limits)
        further = {dim: points.sizes[dim] for dim in dims}
        layers = destination.estimate(planner, placing, further, len(group), len(outputs))
        for index, name in enumerate(group):
            for place, each in enumerate(outputs):
                data = layers[place * len(group) + index]
                variables[each.variable(name)] = labelled_variable(
                    data, dims + destination.dims, points[name], each, fitted[index]
                )

    used = {str(dim) for variable in variables.values() for dim in variable.dims} - {"point"}
    coordinates = further_coordinates(points, used) | destination.coordinates()
    coordinates = {name: at for name, at in coordinates.items() if name not in variables}
    order = [each.variable(name) for name in names for each in outputs]
    result = crs_readable(xr.Dataset({name: variables[name] for name in order}, coordinates))
    single = isinstance(output, str) and len(order) == 1 and not isinstance(samples, xr.Dataset)
    return result[order[0]] if single else result


def _check_names(names: list[str], outputs: Sequence[Output]) -> None:
    if not names:
        raise XinterpError("The samples have no numeric variable to interpolate. Add one.")
    results = [output.variable(name) for name in names for output in outputs]
    if len(set(results)) < len(results):
        clash = next(name for name in results if results.count(name) > 1)
        raise XinterpError(f"Two results would be named {clash}. Rename that variable.")


def _fit(
    method: Method | None, sites: Sites, columns: Integers, name: str, needs_variance: bool
) -> Method:
    sites = replace(sites.columns(columns), name=name)
    if not len(sites):
        raise XinterpError(f"No sample has both {name} and the covariates. Check their coverage.")
    with one_blas_thread():
        if method is not None:
            return method._fit(sites)
        return choose(sites, needs_variance)


def _plan(
    sites: Sites, fitted: list[Method], outputs: tuple[Output, ...], clip: Clip, steps: Integers
) -> Plan:
    """For some steps of every variable. Columns run by variable, then step."""
    starts = np.arange(0, len(sites.values), len(sites.values) // len(fitted))
    columns = np.add.outer(starts, steps).ravel()
    return Plan.of([each for each in fitted for _ in steps], sites.columns(columns), outputs, clip)
