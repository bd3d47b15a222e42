"""Fitting kriging to classes: one variogram, from the ones and zeros of the common ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from xinterp.errors import XinterpError, option
from xinterp.methods.base import Record
from xinterp.methods.kriging_parameters import KrigingParameters
from xinterp.models.indicators import codes_of, indicators_of
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_steps
from xinterp.thresholds import CLASS_STEPS, COMMON_CLASS, FEWEST_FOR_NESTING, MOST_COMMON_CLASSES

_Kriging = TypeVar("_Kriging", bound=KrigingParameters)
MAX_KRIGED_CLASSES = 200


def fitted_to_classes(
    method: _Kriging, sites: Sites, fit: Callable[[_Kriging, Sites], _Kriging]
) -> _Kriging:
    """`fit` is the one for numbers."""
    _check(method, sites)
    plain = replace(method, local_variance=False, zeros=False, _record=None)
    if method.variogram is None and sites.most < FEWEST_FOR_NESTING and not sites.known.barriers:
        # Ones and zeros are never smooth, and among few samples a smooth model wins only by luck.
        plain = replace(plain, variogram="exponential")
    fitted = fit(plain, _common_indicators(sites))
    record = (fitted._record or Record(sites.unit))._replace(per_step=(), classes=True)
    return replace(fitted, _record=record)


def _check(method: KrigingParameters, sites: Sites) -> None:
    given = {
        "transform": method.transform,
        "mean": method.mean is not None,
        "zeros": method.zeros not in ("auto", False),
        "local_variance": method.local_variance is True,
        "pooled": not method.pooled,
        "rescale": method.rescale,
        "stripes": method.stripes != "keep",
        "errors": sites.errors is not None,
        "censored": sites.bounds is not None,
        "secondary": sites.known.secondary,
        "breaklines": sites.known.breaklines,
    }
    for name in (name for name, is_given in given.items() if is_given):
        raise XinterpError(
            f"{sites.name} holds classes, and {option(name)} is for numbers. Leave it out."
        )
    if (count := len(codes_of(sites))) > MAX_KRIGED_CLASSES:
        raise XinterpError(
            f"{sites.name} has {count:,} classes, and kriging takes at most {MAX_KRIGED_CLASSES}. "
            "Merge some, or use Nearest."
        )


def _common_indicators(sites: Sites) -> Sites:
    """A rare class is a few spikes, which would pass for noise in all the others."""
    sites = sites.only(some_steps(sites, CLASS_STEPS))
    codes, values = codes_of(sites), sites.values[sites.present]
    shares = np.array([(values == code).mean() for code in codes])
    order = np.argsort(-shares, kind="stable")
    count = min(int((shares >= COMMON_CLASS).sum()), MOST_COMMON_CLASSES)
    count -= len(codes) == 2  # the second is the first turned over
    return replace(indicators_of(sites, codes[order[: max(count, 1)]]), steps=())
