"""The accuracy that is printed beside a map, at a bounded cost."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.fitted.inputs import Inputs
from xinterp.fitting.discs import cells_of, discs_like, whole_holes
from xinterp.fitting.folds import without_repeats
from xinterp.fitting.holdout import Folds, check_enough, hold_out, observed_in
from xinterp.fitting.scores import score
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.notices import collecting
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_steps, stand_in
from xinterp.solvers.exclusions import Discs

Scores = Mapping[str, float]
_JOINED_STEPS, _JOINED_CELLS = 8, 250


def scores_of(
    inputs: Inputs,
    name: str,
    method: Method,
    target: Any,
    mask: Any,
    max_gap: float | None,
    with_errors: bool = True,
) -> tuple[Scores | None, Scores | None]:
    """Those of leaving one sample or hole out, and those at the targets. Either may be None.

    Unless `with_errors`, only the estimates are scored, and not their variances.
    """
    with collecting():  # the summary says what the scores stand for
        sites = inputs.scored("loo").sites()[name]
    some = stand_in(without_repeats(sites), traits_of(method).joins_steps)[0]
    beside = _scores(method, some, whole_holes, with_errors)
    if not inputs.are_all:  # patches hold no wide gaps
        return beside, None
    return beside, map_scores(method, sites, inputs.points, target, mask, max_gap, with_errors)


def map_scores(
    method: Method,
    sites: Sites,
    points: xr.Dataset,
    target: Any,
    mask: Any = None,
    max_gap: float | None = None,
    with_errors: bool = True,
) -> Scores | None:
    def discs(own: Sites) -> Discs:
        return discs_like(own, cells_of(target, mask, own, points)[:, cells], max_gap)

    steps, cells = some_steps(sites), slice(None)
    if traits_of(method).joins_steps:  # each cell at each step is then a solve of its own
        steps, cells = some_steps(sites, _JOINED_STEPS, in_a_row=True), slice(_JOINED_CELLS)
    return _scores(method, without_repeats(sites).columns(steps), discs, with_errors)


def _scores(
    method: Method, sites: Sites, folds_for: Callable[[Sites], Folds], with_errors: bool
) -> Scores | None:
    try:
        with collecting():  # the map itself has raised them
            check_enough(sites)
            held = hold_out(method, sites, folds := folds_for(sites), with_errors=with_errors)
    except XinterpError:
        return None
    used, has_variance = ~np.isnan(held.estimate), with_errors and traits_of(method).has_variance
    return score(observed_in(sites, folds), held, used, has_variance) if used.any() else None
