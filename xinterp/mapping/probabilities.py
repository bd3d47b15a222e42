"""The output `probabilities`, which is computed class by class and then given a dimension."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.mapping.outputs import NO_CLIP, Clip, Output
from xinterp.samples.sites import Samples

DIM = "class"


def check_classes(samples: Sequence[Samples], outputs: Sequence[Output], clip: Clip) -> None:
    """Refuse outputs of numbers for classes, and the reverse."""
    is_wanted = any(each.kind == "probabilities" for each in outputs)
    for each in samples:
        name, numeric = each.names[0], [at.name for at in outputs if at.needs_variance]
        if each.places.classes and (numeric or clip != NO_CLIP):
            raise XinterpError(
                f"{name} holds classes, which have no {', '.join(numeric) or '`clip`'}. Ask for "
                'output="probabilities" to see how sure each class is.'
            )
        if is_wanted and not each.places.classes:
            raise XinterpError(
                f"`probabilities` are for classes, and {name} holds numbers. Ask for one such as "
                "`above_500`, or name it in `categorical` if its numbers are codes."
            )
    if is_wanted and len({tuple(_names(each)) for each in samples}) > 1:
        raise XinterpError(
            f"The variables have different classes, and a result has one dimension {DIM!r}. Map "
            "the probabilities of one variable at a time."
        )


def by_class(outputs: Sequence[Output], samples: Samples) -> tuple[Output, ...]:
    """The outputs to compute. The first class takes the place of all, and the others come last."""
    codes = [code for code, _ in samples.places.classes]
    if all(each.kind != "probabilities" for each in outputs):
        return tuple(outputs)
    first, *others = (Output("probabilities", code) for code in codes)
    return (*(first if each.kind == first.kind else each for each in outputs), *others)


def with_classes(layers: Any, place: int, outputs: int, dims: tuple[str, ...]) -> tuple[Any, Any]:
    """The data and dimensions of `probabilities`, from the layers of all that `by_class` gave."""
    if DIM in dims:
        raise XinterpError(f"The samples already have a dimension {DIM!r}. Rename it.")
    return layers[[place, *range(outputs, len(layers))]], (DIM, *dims)


def class_coordinate(samples: Samples, outputs: Sequence[Output]) -> dict[str, xr.Variable]:
    if all(each.kind != "probabilities" for each in outputs):
        return {}
    return {DIM: xr.Variable(DIM, np.array(_names(samples)), {"long_name": "class"})}


def _names(samples: Samples) -> list[str]:
    return [name for _, name in samples.places.classes]
