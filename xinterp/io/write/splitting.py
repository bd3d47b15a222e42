"""One file a step. A chunk holds many steps, and is still computed only once."""

import contextlib
import dataclasses
import itertools
import json
import os
import re
import string
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError
from xinterp.io.write.attributes import METHOD
from xinterp.io.write.provenance import by_step, fitted_dims
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import MapPiece, Run, stream
from xinterp.progress import Progress
from xinterp.samples.gather import step_labels
from xinterp.staging import reporting, unwinding_on_sigterm, without_credentials

WriteStep = Callable[[int, MapStack, Progress], None]


def check_pattern(pattern: str, dim: str) -> None:
    fields: set[str | None] = set()
    with contextlib.suppress(ValueError):
        fields = {name for _, name, _, _ in string.Formatter().parse(pattern)} - {None}
    if fields != {dim}:
        example = "{time:%Y%m%d}" if dim == "time" else f"{{{dim}}}"
        raise XinterpError(
            f"With `split`, the name {without_credentials(pattern)} needs a field for {dim} and no "
            f"other, as in rain_{example}.tif."
        )


def step_names(pattern: str, data: xr.DataArray | xr.Dataset, dim: str) -> list[str]:
    """Text that labels a step stays within one name."""
    steps = data.get_index(dim)
    names: dict[str, str] = {}
    for step in steps.tz_convert(None) if getattr(steps, "tz", None) else steps:
        label = re.sub(r"[/\\\x00-\x1f]|^\.+$", "_", step) if isinstance(step, str) else step
        try:
            name = pattern.format_map({dim: label})
        except (ValueError, TypeError, KeyError, IndexError) as error:
            raise XinterpError(
                f"The name's field cannot format the step {step} ({error})."
            ) from None
        if name.casefold() in names:  # many disks ignore the case
            raise XinterpError(
                f"Two steps would be written to {without_credentials(name)}. Give the name's field "
                "more detail, as in {time:%Y%m%d%H%M}."
            )
        names[name.casefold()] = name
    return list(names.values())


def write_steps(
    stack: MapStack, dim: str, write: WriteStep, done: set[int], run: Run, scratch: Path | None
) -> None:
    """Call `write` for each step not `done`. Steps that share chunks wait in `scratch`."""
    if dim in stack.axes:
        raise XinterpError(f"`split` takes a dimension such as time, not the map's own {dim}.")
    lazy = [at.chunksizes[dim] for at in stack.variables.values() if at.chunks and dim in at.dims]
    sizes = min(lazy, key=len, default=(1,) * stack.dataset.sizes[dim])
    groups = list(itertools.pairwise(itertools.accumulate(sizes, initial=0)))
    fits = {name: by_step(at.attrs.get(METHOD)) for name, at in stack.variables.items()}
    for number, (start, stop) in enumerate(groups):

        def progress(chunks: int, total: int, number: int = number) -> None:
            run.progress(number * total + chunks, len(groups) * total)

        if not (left := [at for at in range(start, stop) if at not in done]):
            continue
        group = _selected(stack, dim, slice(start, stop))
        checkpoint = run.checkpoint and run.checkpoint.within(f"steps-{start}")
        with contextlib.ExitStack() as waiting:
            if is_spooled := bool(lazy) and (stop - start > 1 or checkpoint is not None):
                group = waiting.enter_context(_spooled(group, Run(progress, checkpoint), scratch))
            for at in left:
                step = _with_own_fits(
                    _selected(group, dim, slice(at - start, at - start + 1)), fits
                )
                write(at, step, (lambda *_: None) if is_spooled else progress)
        if checkpoint:
            checkpoint.forget()


def _selected(stack: MapStack, dim: str, steps: slice) -> MapStack:
    return dataclasses.replace(stack, dataset=stack.dataset.isel({dim: steps}))


def _with_own_fits(step: MapStack, fits: dict[str, Any]) -> MapStack:
    """Each file would otherwise carry the fit of every step."""
    dataset = step.dataset.copy()
    for name, found in fits.items():
        if found is not None:
            labels = step_labels(dataset, fitted_dims(dataset[name], step.axes, ""))
            if own := {label: found[1][label] for label in labels if label in found[1]}:
                dataset.variables[name].attrs[METHOD] = json.dumps(found[0] | {"per_step": own})
    return dataclasses.replace(step, dataset=dataset)


@contextlib.contextmanager
def _spooled(group: MapStack, run: Run, scratch: Path | None) -> Iterator[MapStack]:
    """The maps computed into files that serve as arrays."""
    with (
        unwinding_on_sigterm(),
        reporting(scratch or tempfile.gettempdir()),
        contextlib.ExitStack() as files,
    ):
        arrays = {}
        for name, variable in group.variables.items():
            # Nameless, so that even a kill leaves nothing.
            file = files.enter_context(tempfile.TemporaryFile(dir=scratch))
            if hasattr(os, "posix_fallocate"):  # or a full disk would end the process
                os.posix_fallocate(file.fileno(), 0, variable.nbytes)
            arrays[name] = np.memmap(file, variable.dtype, "w+", shape=variable.shape)
    with stream(group, _as_it_is, *run) as pieces:
        for piece, (values,) in pieces:
            arrays[piece.name][piece.region] = values
    variables = group.dataset.variables
    spooled = {name: variables[name].copy(deep=False, data=at) for name, at in arrays.items()}
    yield dataclasses.replace(group, dataset=group.dataset.assign(spooled))


def _as_it_is(piece: MapPiece, values: NDArray[Any]) -> tuple[NDArray[Any]]:
    return (values,)
