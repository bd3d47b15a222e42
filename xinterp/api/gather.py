"""The one door for samples. After it, those in memory and lazy ones take the same path."""

from collections.abc import Sequence
from typing import Any

from xinterp.api import lazy
from xinterp.fitted.inputs import Choice, Extras, Inputs
from xinterp.samples.lazy.frames import as_lazy


def gather(
    samples: Any,
    method: Choice,
    extras: Extras,
    *,
    variance: bool = False,
    target: Any = None,
    only_for: str | None = None,
    besides: Sequence[str] = (),
) -> Inputs:
    """`variance` says whether one will be wanted. A `target` may spare reading some files."""
    if (points := as_lazy(samples)) is None:
        return Inputs.of(samples, method, extras, only_for, besides)
    return lazy.drawn_from(points, method, extras, variance, target, only_for)


def gather_to_select(
    samples: Any, candidates: Any, extras: Extras, folds: Any, besides: Sequence[str]
) -> tuple[Inputs, Any]:
    """The samples to score on, and the candidates that suit them."""
    if (points := as_lazy(samples)) is None:
        return Inputs.of(samples, "auto", extras, "select", besides).scored(folds), candidates
    return lazy.patches_to_select(points, candidates, extras, folds)
