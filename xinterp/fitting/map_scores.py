"""The accuracy that is printed beside a map, at a bounded cost."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.fitting.discs import Discs, cells_of
from xinterp.fitting.folds import without_repeats
from xinterp.fitting.holdout import Folds, check_enough, hold_out, observed_in
from xinterp.fitting.scores import score
from xinterp.fitting.subset import bounded_steps, bounded_subset
from xinterp.models.base import Method
from xinterp.models.fitting import traits_of
from xinterp.notices import collecting
from xinterp.samples.sites import Sites

Scores = Mapping[str, float]


def quick_scores(method: Method, sites: Sites) -> Scores | None:
    """Leave-one-out scores on a bounded subset, or None for a method that cannot have them."""
    return _scores(method, bounded_subset(without_repeats(sites))[0], lambda _: None)


def map_scores(
    method: Method,
    sites: Sites,
    points: xr.Dataset,
    target: Any,
    mask: Any = None,
    max_gap: float | None = None,
) -> Scores | None:
    """The same for the errors at some targets."""

    def discs(own: Sites) -> Discs:
        return Discs.like(own, cells_of(target, mask, own, points), max_gap)

    return _scores(method, without_repeats(sites).columns(bounded_steps(sites)), discs)


def _scores(method: Method, sites: Sites, folds_for: Callable[[Sites], Folds]) -> Scores | None:
    try:
        with collecting():  # the map itself has raised them
            check_enough(sites)
            held = hold_out(method, sites, folds := folds_for(sites))
    except XinterpError:
        return None
    used, has_variance = ~np.isnan(held.estimate), traits_of(method).has_variance
    return score(observed_in(sites, folds), held, used, has_variance) if used.any() else None
