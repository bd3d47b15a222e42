"""Warnings about a map that only a trial of the solved method can give."""

import numpy as np

from xinterp.errors import warn
from xinterp.fitted.estimator import Estimator
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.samples.hull import hull_targets
from xinterp.samples.sites import Sites
from xinterp.solvers.stability import WILD, beyond_data

_STEPS, _SITES = 12, 20_000
_NEAR_ZERO = 0.01  # of the greatest value


def check_map(
    method: Method, sites: Sites, estimator: Estimator, variable: int, is_clipped: bool
) -> None:
    """Try some cells in the samples' hull, if there is a reason to doubt the map."""
    traits, least, most = traits_of(method), np.nanmin(sites.values), np.nanmax(sites.values)
    may_swing = traits.moves and bool(traits.trend or sites.covariate_names)
    may_dip = traits.overshoots and not is_clipped and 0 <= least < _NEAR_ZERO * most
    if len(sites) < 3 or not (may_swing or may_dip):
        return
    steps = np.flatnonzero(sites.present.any(axis=1))
    steps = steps[:: len(steps) // _STEPS + 1]
    some = sites.only(steps) if sites.changes else sites
    cells = hull_targets(some.where(np.arange(len(sites)) % (len(sites) // _SITES + 1) == 0))
    found = estimator.of_variable(variable).distributions(cells, steps, variance=False)
    estimates = np.concatenate([[np.nan], *(each.estimate().ravel() for *_, each in found)])
    beyond = beyond_data(estimates[None], np.array([[least, most]]))
    if may_swing and beyond > WILD:
        warn(
            f"The map of {sites.name} strays {beyond:.3g} times the data's range beyond the data. "
            "The trend or the covariates are fitted to each cell's few neighbours, which hardly "
            'vary in them. Use neighbors="auto" (--neighbors auto), without a radius.'
        )
    elif may_dip and (share := (estimates < -1e-4 * most).mean()) > 0.005:
        warn(
            f"{sites.name} is never negative, but about {share:.0%} of its map is. Bound it with "
            "`clip=(0, None)` (--clip 0 none), or use Kriging with `zeros=True` (--zeros) or a "
            "`transform`."
        )
