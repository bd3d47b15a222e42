"""Whether new steps continue a cube, and what appending them changes in it."""

import contextlib
import dataclasses
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError, option, suggest
from xinterp.geodata.axes import find_spatial_axes
from xinterp.geodata.classes import CLASSES
from xinterp.geodata.levels import is_vertical
from xinterp.geodata.storage import holds_dates
from xinterp.io.write import cf
from xinterp.io.write.attributes import METHOD
from xinterp.io.write.cube_packing import contradiction, cube_packing
from xinterp.io.write.packing import Packing
from xinterp.io.write.provenance import fitted_dims, joined_methods
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import Placement
from xinterp.notices import warn
from xinterp.space.crs import crs_label, crs_of, same_crs
from xinterp.space.heights import heights_disagree, heights_label, vertical_crs_of

_MEANING = ("units", "cell_methods", "flag_meanings", CLASSES)
_FINER_UNITS = ("seconds", "milliseconds", "microseconds", "nanoseconds")
_DURATIONS = ("days", "hours", "minutes", *_FINER_UNITS)


class Addition(NamedTuple):
    stack: MapStack  # the new steps, laid out as the cube is
    packings: dict[str, Packing]
    dim: str
    old_count: int  # of the cube's steps
    placement: Placement
    labels: dict[str, NDArray[Any]]  # all of each coordinate along `dim`, as it is to be stored
    shapes: dict[str, tuple[int, ...]]  # of the maps and those coordinates
    attrs: dict[str, dict[str, Any]]  # by variable, or "" for the file. None removes one


def along(data: Any, dim: object, argument: str) -> Any:
    """The data with `dim` as a dimension of every map. A lone step has it as a label only."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data  # the writer says what it takes
    if isinstance(dim, str) and dim in data.coords and not data[dim].dims:
        ends = [name for name, at in data.coords.items() if at.attrs.get("bound_of") == dim]
        data = data.expand_dims(dim)
        data = data.assign_coords(
            {end: (dim, data[end].values[None], data[end].attrs) for end in ends}
        )
    if not isinstance(dim, str) or dim not in data.dims:
        raise XinterpError(f"`{argument}` names no dimension {dim!r}. {suggest(dim, data.dims)}")
    return data


def check_steps(stack: MapStack, dim: str) -> None:
    """Refuse what no cube could be continued with, or continued from."""
    for name, variable in stack.variables.items():
        if (dim not in variable.dims or dim in stack.axes) and name not in stack.positions:
            raise XinterpError(
                f"`append` needs {dim} as a further dimension of every map, and {name} lacks that. "
                "Write it to a file of its own."
            )
    steps = stack.dataset.get_index(dim)
    is_ordered = steps.is_monotonic_increasing or steps.inferred_type == "string"
    if dim not in stack.dataset.coords or not steps.is_unique or not is_ordered:
        raise XinterpError(
            f"The steps along {dim} need labels that rise, each once. Use `sortby({dim!r})`."
        )


def plan_addition(
    stored: xr.Dataset,
    stack: MapStack,
    packings: dict[str, Packing],
    dim: str,
    chosen: Collection[str],
    cube: str,
    replace: bool,
) -> Addition:
    """`stored` is the cube, not decoded. `chosen` names the options that the user has set."""
    try:
        return _plan(stored, stack, packings, dim, chosen, replace)
    except _Refusal as misfit:
        raise XinterpError(f"Cannot append to {cube}, which is unchanged: {misfit}") from None


class _Refusal(Exception):
    pass


def _refuse(reason: str) -> NoReturn:
    raise _Refusal(reason)


def _plan(
    stored: xr.Dataset,
    stack: MapStack,
    packings: dict[str, Packing],
    dim: str,
    chosen: Collection[str],
    replace: bool,
) -> Addition:
    if dim not in stored.dims or dim not in stored.variables:
        _refuse(f"it has no dimension {dim} with labels. Start a new one with `append`.")
    maps = [
        str(name)
        for name, at in stored.variables.items()
        if dim in at.dims and (at.ndim > 2 or set(stack.axes) < set(at.dims))
    ]
    own = [name for name in stack.variables if name not in stack.positions]
    if set(maps) != set(own):
        _refuse(
            f"it holds {', '.join(sorted(maps))}, and the new steps {', '.join(sorted(own))}. Give "
            "the same variables and outputs."
        )
    old = xr.decode_cf(stored.drop_vars(maps), decode_timedelta=False, decode_coords=False)
    old = _with_durations(old, stack.dataset)
    stack = _laid_out(stack, stored, maps, dim)
    places = _places(old, stack.dataset, stored.variables[dim], dim, replace)
    if (np.diff(places) < 0).any():  # names of steps may come in any order
        stack = dataclasses.replace(stack, dataset=stack.dataset.isel({dim: np.argsort(places)}))
        places = np.sort(places)
    new = cf.skeleton(stack)
    _check_other_labels(old, new, dim, stack)
    # For each step of the changed cube, its position among the old steps followed by the new.
    count = stored.sizes[dim]
    sources = np.arange(max(count, places[-1] + 1))
    sources[places] = count + np.arange(len(places))
    labels, attrs = _labels(stored, old, new, dim, sources)
    shapes = {name: values.shape for name, values in labels.items()}
    for name in maps:
        variable, given = stored.variables[name], stack.variables[name]
        for key in _MEANING:
            before, now = variable.attrs.get(key), given.attrs.get(key)
            if before != now and (None not in (before, now) or key == CLASSES):
                _refuse(f"the {key} of {name} are {before!r} there and {now!r} here. Convert them.")
        shapes[name] = tuple(len(sources) if key == dim else n for key, n in variable.sizes.items())
        dims = fitted_dims(given, stack.axes, dim)
        attrs[name] = joined_methods(variable.attrs, old, given.attrs, new, dims, dim, sources)
    for name in shapes:
        if "actual_range" in stored.variables[name].attrs:  # it would no longer be true
            attrs[name] = attrs.get(name, {}) | {"actual_range": None}
    shared = {attrs[name].get(METHOD, stored.variables[name].attrs.get(METHOD)) for name in maps}
    attrs[""] = {METHOD: shared.pop() if len(shared) == 1 else None}
    placement = Placement({name: stored.variables[name].dims.index(dim) for name in maps}, places)
    packings = {name: _packing(stored.variables[name], packings[name], chosen) for name in maps}
    return Addition(stack, packings, dim, count, placement, labels, shapes, attrs)


def _with_durations(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """Numbers of hours are durations, such as a forecast's lead times, only if the new ones are."""
    old = old.copy()
    for name in [name for name, at in new.coords.items() if at.dtype.kind == "m" and name in old]:
        counts = old.variables[name]
        if (unit := str(counts.attrs.get("units"))) not in _DURATIONS:
            _refuse(f"its {name} has no unit of time, and the new one is a duration. Give numbers.")
        durations = pd.to_timedelta(counts.values.ravel(), unit).to_numpy().reshape(counts.shape)
        old[name] = xr.Variable(counts.dims, durations)
    return old


def _laid_out(stack: MapStack, stored: xr.Dataset, maps: list[str], dim: str) -> MapStack:
    """With the cube's names for x and y, its direction along each, and its order of dimensions."""
    dataset, axes = stack.dataset.drop_vars(stack.positions), stack.axes
    if not same_crs(crs := crs_of(stored), stack.crs):
        _refuse(f"it is in {crs_label(crs)}, and the new steps in {crs_label(stack.crs)}.")
    if (old := vertical_crs_of(stored)) and (new := stack.vertical) and heights_disagree(old, new):
        _refuse(f"its heights are in {heights_label(old)}, and the new in {heights_label(new)}.")
    if stack.transform is not None and (found := find_spatial_axes(stored)):
        dataset, axes = dataset.rename(dict(zip(axes, found[::-1], strict=True))), found[::-1]
        for axis in axes:
            theirs, ours = stored[axis].values, dataset[axis].values
            if (theirs[-1] - theirs[0]) * (ours[-1] - ours[0]) < 0:
                dataset = dataset.isel({axis: slice(None, None, -1)})
    for name in maps:
        if set(dims := stored.variables[name].dims) != set(dataset.variables[name].dims):
            _refuse(f"{name} runs along {dims} there, and along {dataset[name].dims} here.")
    # A step that is cut from a series has its other labels as scalars.
    for key in [key for key, at in stored.variables.items() if at.dims == (dim,)]:
        if key in dataset.coords and not dataset[key].dims:
            labels = np.repeat(dataset[key].values, dataset.sizes[dim])
            dataset = dataset.assign_coords({key: (dim, labels, dataset[key].attrs)})
    ordered = {
        name: dataset.variables[name].transpose(*stored.variables[name].dims) for name in maps
    }
    kept = {"y": axes[0], "x": axes[1]}
    return dataclasses.replace(
        stack, dataset=dataset.assign(ordered), kept_names=kept, positions=()
    )


def _check_other_labels(old: xr.Dataset, new: xr.Dataset, dim: str, stack: MapStack) -> None:
    differ = [
        key for key, n in stack.dataset.sizes.items() if key != dim and old.sizes.get(key, n) != n
    ]
    for name in set(old.variables) & set(new.variables) - {"spatial_ref"}:
        before, now = old.variables[name], new.variables[name]
        for key in ("units", "positive") if is_vertical(now) else ():
            if (theirs := before.attrs.get(key)) and theirs != (ours := now.attrs.get(key, theirs)):
                _refuse(f"its {name} has {key}={theirs!r}, and the new one {ours!r}. Convert it.")
        if dim in now.dims or before.equals(now):  # type: ignore[no-untyped-call]
            continue
        is_near = before.shape == now.shape and {before.dtype.kind, now.dtype.kind} <= set("fiu")
        if is_near:  # a grid that went through a file may be off by rounding
            cell = np.nanmax(np.abs(np.diff(now.values)), initial=0) if now.ndim == 1 else 0
            rounding = 2 * np.finfo(np.result_type(before.dtype, np.float32)).eps
            is_near = np.allclose(before, now, rounding, 1e-6 * cell, equal_nan=True)
        differ += [] if is_near else [name]
    if differ:
        _refuse(
            f"its {' and '.join(sorted(set(map(str, differ))))} are not those of the new steps. "
            f"Use the same grid, as {option('Grid.like(store)', 'like')} gives it, and the same "
            "other labels."
        )


def _places(
    cube: xr.Dataset, steps: xr.Dataset, stored: xr.Variable, dim: str, replace: bool
) -> NDArray[np.intp]:
    """The position of each new step in the changed cube."""
    old, new = cube.get_index(dim), steps.get_index(dim)
    known = {label: at for at, label in enumerate(old)}
    try:
        rounded = _read_back(new, stored)
        places = np.array(
            [known.get(a, known.get(b, -1)) for a, b in zip(new, rounded, strict=True)]
        )
        repeated, added = new[places >= 0], new[places < 0]
        is_unordered = not len(old) or not len(added) or old.inferred_type == "string"
        is_later = is_unordered or added[0] > old.max()
    except TypeError:
        _refuse(f"its steps, such as {old[-1]!r}, cannot be compared with {new[0]!r}.")
    if len(repeated) and not replace:
        _refuse(
            f"it already has the step {repeated[0]}. Give only the steps after {old[-1]}, or "
            f"{option('replace=True')}."
        )
    if len(repeated) and (not old.is_unique or len(set(places[places >= 0])) < len(repeated)):
        _refuse(f"its labels along {dim} do not tell the steps apart. Write the cube anew.")
    if not is_later:
        _refuse(
            f"it runs to {old.max()}, and the new steps start before that, at {added[0]}, which it "
            "lacks. To put a step between others, write the cube anew."
        )
    places[places < 0] = len(old) + np.arange(len(added))
    return places


def _read_back(labels: Any, stored: xr.Variable) -> Any:
    """Dates as a cube would give them back that counts in fractions, such as days for hours."""
    if stored.dtype.kind != "f" or labels.dtype.kind != "M" or "units" not in stored.attrs:
        return labels
    facts = {key: stored.attrs[key] for key in ("units", "calendar") if key in stored.attrs}
    coder, encoding = xr.coders.CFDatetimeCoder(), facts | {"dtype": stored.dtype}
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        numbers = coder.encode(xr.Variable("at", labels, encoding=encoding)).values
        return coder.decode(xr.Variable("at", numbers.astype(stored.dtype), facts)).to_index()
    return labels  # the unit is not one of time


def _labels(
    stored: xr.Dataset, old: xr.Dataset, new: xr.Dataset, dim: str, sources: NDArray[np.intp]
) -> tuple[dict[str, NDArray[Any]], dict[str, dict[str, Any]]]:
    theirs, ours = ({str(k) for k, at in d.variables.items() if dim in at.dims} for d in (old, new))
    if lacking := sorted(theirs - ours):
        _refuse(f"it has {', '.join(lacking)} for each step, and the new steps do not. Add that.")
    if extra := sorted(ours - theirs):
        warn(
            "left_out_of_cube",
            f"The cube has no {', '.join(extra)}, so that is left out of the new steps.",
        )
    joined = {
        name: xr.Variable.concat(
            [old.variables[name].to_base_variable(), new.variables[name]], dim
        ).isel({dim: sources})  # type: ignore[no-untyped-call]
        for name in sorted(theirs)
    }
    labels: dict[str, NDArray[Any]] = {}
    attrs: dict[str, dict[str, Any]] = {}
    bounds = {stored.variables[name].attrs.get("bounds"): name for name in joined}
    for name, variable in joined.items():
        if variable.dtype.kind == "m":
            units, labels[name] = _as_counts(variable.values, stored.variables[name], name)
            attrs[name] = {"units": units}
        elif not holds_dates(variable):
            labels[name] = _as_stored(variable, stored.variables[name], name)
        elif name not in bounds:
            group = [name, *(edges for edges in joined if bounds.get(edges) == name)]
            dates = [joined[each].values for each in group]
            units, numbers = _as_numbers(dates, stored.variables[name], name)
            for each, values in zip(group, numbers, strict=True):
                labels[each] = values.astype(stored.variables[each].dtype)
                if stored.variables[each].attrs.get("units", units) != units:
                    attrs[each] = {"units": units}
    return labels, attrs


def _as_stored(labels: xr.Variable, stored: xr.Variable, name: str) -> NDArray[Any]:
    """Labels in the cube's own type and packing, if those hold them."""
    with contextlib.suppress(ValueError, TypeError):
        if stored.dtype.kind in "fiu" and labels.dtype.kind == "f":
            packing = cube_packing(stored, Packing(name, stored.dtype, None))
            numbers = packing.pack(labels.values)
            # Packed numbers are rounded by design. Others must stay what they are.
            if packing.is_scaled or np.array_equal(packing.reading.decode(numbers), labels, True):
                return numbers
        elif labels.equals(labels.copy(data=labels.values.astype(stored.dtype))):  # type: ignore[no-untyped-call]
            return labels.values.astype(stored.dtype)
    _refuse(f"its {name} is stored as {stored.dtype}, which cannot hold the new labels.")


def _as_counts(durations: NDArray[Any], stored: xr.Variable, name: str) -> tuple[str, NDArray[Any]]:
    """In the cube's unit if that holds them exactly, and else in a finer one."""
    for unit in _DURATIONS[_DURATIONS.index(stored.attrs["units"]) :]:
        with np.errstate(invalid="ignore"):
            counts = (durations / pd.Timedelta(1, unit).to_timedelta64()).astype(stored.dtype)
        if (pd.to_timedelta(counts.ravel(), unit) == durations.ravel()).all():
            return unit, counts
    _refuse(f"its {name} is stored as {stored.dtype}, which cannot hold the new durations exactly.")


def _as_numbers(
    dates: list[NDArray[Any]], stored: xr.Variable, name: str
) -> tuple[str, list[NDArray[Any]]]:
    """In the cube's unit if that holds them exactly, and else in a finer one."""
    given, coder = str(stored.attrs["units"]), xr.coders.CFDatetimeCoder()
    flat, epoch = np.concatenate([each.ravel() for each in dates]), given.partition(" since ")[2]
    for units in given, *(f"{unit} since {epoch}" for unit in _FINER_UNITS):
        facts = {"units": units, "calendar": stored.attrs.get("calendar", "standard")}
        with warnings.catch_warnings(action="ignore"):  # of the rounding that is checked here
            numbers = coder.encode(xr.Variable("at", flat, encoding=facts)).values
            numbers = numbers.astype(stored.dtype)
            if (coder.decode(xr.Variable("at", numbers, facts)).values == flat).all():
                parts = np.split(numbers, np.cumsum([each.size for each in dates])[:-1])
                return units, [
                    at.reshape(each.shape) for at, each in zip(parts, dates, strict=True)
                ]
    _refuse(f"its {name} is stored as {stored.dtype}, which cannot hold the new dates exactly.")


def _packing(stored: xr.Variable, asked: Packing, chosen: Collection[str]) -> Packing:
    """The cube's own. An option that was set must agree with it."""
    if stored.dtype.kind not in "fiu":
        _refuse(f"its {asked.name} is {stored.dtype}, which holds no real numbers.")
    own = cube_packing(stored, asked)
    if reason := contradiction(own, asked, chosen):
        _refuse(reason)
    return own
