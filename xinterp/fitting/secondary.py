"""The automatic choice with secondary variables.

The mapped variable's own choice comes first, and decides which of them help. A transform that suits
it alone may not be the one under which it follows the others, so each is then tried, and judged in
the data's units.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from xinterp.covariance.coregionalization import Coregionalization
from xinterp.errors import XinterpError
from xinterp.fitting.trials import Comparison, Trial
from xinterp.methods.cofitting import CoFitter
from xinterp.methods.fitting import fit_method, recorded
from xinterp.methods.kriging import Kriging, with_covariate_scale
from xinterp.methods.secondary import check_secondary, informed_by, warn_of_dropped
from xinterp.notices import announce, collecting
from xinterp.samples.sites import Sites
from xinterp.samples.stacking import without_secondary
from xinterp.samples.subsets import by_lot
from xinterp.solvers.exclusions import Discs
from xinterp.thresholds import FEWEST_TO_VALIDATE, JOINT_TRANSFORM_PRICES, MOST_JUDGED_JOINTLY


def folds_with_secondary(sites: Sites) -> Discs | None:
    """Leaving one mapped sample out, for a bounded number of them.

    The choice is about how the variables relate, which holding out the others too would hide.
    """
    if len(sites) <= MOST_JUDGED_JOINTLY:
        return None
    centres = by_lot(len(sites), MOST_JUDGED_JOINTLY)
    return Discs(sites.targets().only(centres), np.zeros(len(centres)), centres)


def cokriging_trials(comparison: Comparison, choose: Callable[[Sites], object]) -> list[Trial]:
    """`choose` is the automatic choice without secondary variables."""
    sites, asked = comparison.sites, Kriging()
    check_secondary(asked, sites)
    with collecting() as notices:
        alone = choose(without_secondary(sites))
    assert isinstance(alone, Kriging)
    fitter, trials = CoFitter(alone, sites), []

    def adopted(model: Coregionalization | None, own: Kriging) -> Kriging:
        warn_of_dropped(method := informed_by(model, own, asked, sites), sites)
        announce(notices if model is None else ())
        return cast("Kriging", recorded(method, sites))

    for own in _under_each_transform(alone, sites) if fitter.names else ():
        for model, deviance, doubt in fitter.proposals(own):
            trial = comparison.attempt(own, functools.partial(adopted, model, own))
            trial.deviance = deviance + doubt * JOINT_TRANSFORM_PRICES[own.transform]
            trial.doubt = doubt
            trials.append(trial)
    if all(trial.held is None for trial in trials):
        trials.append(comparison.attempt(alone, functools.partial(adopted, None, alone)))
    return trials


def _under_each_transform(alone: Kriging, sites: Sites) -> list[Kriging]:
    """Fitted without the secondary variables, for all that a method holds besides its variogram."""
    found = [alone]
    if sites.most < FEWEST_TO_VALIDATE:  # luck would choose, and the secondary values reach far
        return found
    # The likelihood of these is not that of the values as they were measured.
    if alone.zeros or sites.bounds is not None or sites.background is not None:
        return found
    for transform in JOINT_TRANSFORM_PRICES:
        method = Kriging(variogram="exponential", transform=transform)
        if sites.covariate_names:
            method = with_covariate_scale(method, "scores" if transform else "limited", sites)
        if transform != alone.transform:
            with contextlib.suppress(XinterpError), collecting():  # such as a logarithm of zero
                found.append(cast("Kriging", fit_method(method, without_secondary(sites))))
    return found
