"""The fitted method of a cube whose steps are appended, or written one a file."""

import contextlib
import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError
from xinterp.io.write.attributes import METHOD
from xinterp.mapping.probabilities import DIM as CLASS
from xinterp.methods.joining import joined
from xinterp.methods.table import method_from_json
from xinterp.samples.axes import VERTICAL_MARK
from xinterp.samples.gather import step_labels

METHODS = "xinterp_methods"


class _Span(NamedTuple):
    """Steps that follow each other, and were made with one method."""

    method: Any  # its JSON, parsed. None if it is not known
    steps: list[str]
    fit_labels: list[str]  # the keys of its `per_step`, which also name any further dimension
    has_old: bool
    has_new: bool


def fitted_dims(variable: xr.DataArray, axes: Sequence[str], kept: str) -> list[str]:
    """The dimensions whose labels name a fit, and `kept`. One fit serves all levels and classes."""
    levels = [dim for dim in variable.dims if VERTICAL_MARK in variable[dim].attrs]
    return [str(dim) for dim in variable.dims if dim == kept or dim not in (*axes, *levels, CLASS)]


def joined_methods(
    before: Mapping[Any, Any],
    old: xr.Dataset,
    now: Mapping[Any, Any],
    new: xr.Dataset,
    dims: Sequence[str],
    dim: str,
    sources: NDArray[np.intp],
) -> dict[str, Any]:
    """The attributes that change: one method for all steps if there is one, and else a list.

    `sources` gives each step's position among the old steps followed by the new.
    """
    if before.get(METHOD) == now.get(METHOD) and METHODS not in {**before, **now}:
        return {}
    steps = [
        *_single_steps(before, old, dims, dim, False),
        *_single_steps(now, new, dims, dim, True),
    ]
    runs: list[_Span] = []
    for _, alike in itertools.groupby((steps[at] for at in sources), _origin):
        run = _as_one(parts := list(alike), parts[0].method)
        if runs and (both := _joined(runs[-1], run)):
            runs[-1] = both
        else:
            runs.append(run)
    if len(runs) == 1:
        method = _own_method(runs[0])
        text = method if isinstance(method, str | None) else json.dumps(method)
        return {METHOD: text, METHODS: None}
    listed = [
        {"first": at.steps[0], "last": at.steps[-1], "method": _own_method(at)} for at in runs
    ]
    return {METHOD: None, METHODS: json.dumps(listed)}


def _single_steps(
    attrs: Mapping[Any, Any], labels: xr.Dataset, dims: Sequence[str], dim: str, is_new: bool
) -> list[_Span]:
    names = step_labels(labels, [dim])
    methods = [_parsed(attrs.get(METHOD))] * len(names)
    places = {name: at for at, name in enumerate(names)}
    for run in json.loads(attrs.get(METHODS, "[]")):
        # The cube may be a slice of the one that the list was made for.
        if run["first"] in places or run["last"] in places:
            for at in range(
                places.get(run["first"], 0), places.get(run["last"], len(names) - 1) + 1
            ):
                methods[at] = run["method"]
    fits = np.array(step_labels(labels, dims), object).reshape(
        [len(labels.get_index(at)) for at in dims]
    )
    fits = np.moveaxis(fits, dims.index(dim), 0)
    return [
        _Span(method, [name], list(np.ravel(fits[at : at + 1])), not is_new, is_new)
        for at, (name, method) in enumerate(zip(names, methods, strict=True))
    ]


def _parsed(text: Any) -> Any:
    with contextlib.suppress(TypeError, ValueError):
        return json.loads(text)
    return text


def _origin(step: _Span) -> tuple[int, bool]:
    return id(step.method), step.has_new


def _as_one(runs: list[_Span], method: Any) -> _Span:
    return _Span(
        method,
        [step for run in runs for step in run.steps],
        [label for run in runs for label in run.fit_labels],
        any(run.has_old for run in runs),
        any(run.has_new for run in runs),
    )


def _joined(earlier: _Span, later: _Span) -> _Span | None:
    """Methods are compared as they read, since one meaning has several formats."""
    if earlier.method == later.method:
        return _as_one([earlier, later], earlier.method)
    if not (earlier.has_new or later.has_new):  # an earlier append found that they differ
        return None
    # The first keeps its pooled variogram, which should stay the cube's.
    first, second = (earlier, later) if earlier.has_old else (later, earlier)
    with contextlib.suppress(XinterpError):  # no method, or one that this release cannot read
        one, other = (method_from_json(json.dumps(run.method)) for run in (first, second))
        if one.to_json() == other.to_json():
            return _as_one([earlier, later], first.method)
        if (both := joined(one, first.fit_labels, other, second.fit_labels)) is not None:
            return _as_one([earlier, later], json.loads(both.to_json()))
    return None


def _own_method(run: _Span) -> Any:
    """Without the fits of steps that have been replaced."""
    if not isinstance(run.method, dict) or not isinstance(fits := run.method.get("per_step"), dict):
        return run.method
    own = {label: fits[label] for label in run.fit_labels if label in fits}
    return run.method | {"per_step": own}


def by_step(text: Any) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """A method's JSON and its fits by step, if it has any."""
    with contextlib.suppress(TypeError, ValueError, KeyError):
        document = json.loads(text)
        return (document, dict(document["per_step"])) if document["per_step"] else None
    return None
