"""The fitted method of a cube whose steps are appended, or written one a file."""

import contextlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xinterp.errors import XinterpError
from xinterp.io.write.attributes import METHOD
from xinterp.models.joining import joined
from xinterp.models.table import method_from_json
from xinterp.samples.gather import step_labels

METHODS = "xinterp_methods"


def joined_methods(
    before: Mapping[Any, Any],
    old: xr.Dataset,
    now: Mapping[Any, Any],
    new: xr.Dataset,
    dims: Sequence[str],
    dim: str,
) -> dict[str, Any]:
    """The attributes that change: one method for all steps if there is one, and else a list."""
    first, second = before.get(METHOD), now.get(METHOD)
    if first == second and METHODS not in before:
        return {}
    runs = json.loads(before[METHODS]) if METHODS in before else [_run(old, dim, first)]
    last, added = runs[-1], _run(new, dim, second)
    ends = step_labels(old, [dim])
    of_last = old.isel(
        {dim: slice(ends.index(last["first"]) if last["first"] in ends else 0, None)}
    )
    if last["method"] == added["method"]:
        last["last"] = added["last"]
    elif both := _one_method(
        last["method"], step_labels(of_last, dims), second, step_labels(new, dims)
    ):
        last |= {"last": added["last"], "method": json.loads(both)}
    else:
        runs.append(added)
    if len(runs) == 1:
        return {METHOD: json.dumps(last["method"])}
    return {METHOD: None, METHODS: json.dumps(runs)}


def _run(labels: xr.Dataset, dim: str, text: Any) -> dict[str, Any]:
    steps, method = step_labels(labels, [dim]) or ("",), text
    with contextlib.suppress(TypeError, ValueError):
        method = json.loads(text)
    return {"first": steps[0], "last": steps[-1], "method": method}


def _one_method(first: Any, old: Sequence[str], second: Any, new: Sequence[str]) -> str | None:
    with contextlib.suppress(XinterpError):  # no method, or one that this release cannot read
        both = joined(method_from_json(json.dumps(first)), old, method_from_json(second), new)
        return None if both is None else both.to_json()
    return None


def by_step(text: Any) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """A method's JSON and its fits by step, if it has any."""
    with contextlib.suppress(TypeError, ValueError, KeyError):
        document = json.loads(text)
        return (document, dict(document["per_step"])) if document["per_step"] else None
    return None
