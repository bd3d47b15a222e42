"""Steps without variation, such as dry days, whose fit says nothing of values that do vary."""

from collections.abc import Sequence

import numpy as np

from xinterp.covariance.model import Variogram, is_flat
from xinterp.errors import XinterpError, option
from xinterp.likelihood.restricted import residuals
from xinterp.methods.base import StepFit
from xinterp.methods.kriging_parameters import KrigingParameters
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift


def labels_of(sites: Sites) -> Sequence[str]:
    """The keys under which a method's record holds these steps."""
    return sites.steps or (sites.moment or "",)


def is_zero(fit: StepFit) -> bool:
    return is_flat(fit) if isinstance(fit, Variogram) else fit == 0


def lacks_variogram(saved: KrigingParameters, sites: Sites) -> bool:
    """Whether the method was fitted to constant values alone, and these vary."""
    if not (saved._record and isinstance(saved.variogram, Variogram) and is_flat(saved.variogram)):
        return False
    return _first_misfit(saved, saved._model().seen_by_core(sites)) is not None


def check_constant_steps(given: KrigingParameters, sites: Sites) -> None:
    """A variogram of 0 would claim that a map of varying values has no error."""
    assert isinstance(given.variogram, Variogram)
    if (step := _first_misfit(given, sites)) is None:
        return
    if is_flat(given.variogram):
        remedy = f"Fit it anew with {option('rescale=True')}" if given._record else "Give it a sill"
        raise XinterpError(f"The variogram is 0 everywhere, but {sites.name} varies. {remedy}.")
    if not given.rescale:
        warn(
            "unfitted_steps",
            f"The step {step or 'without a date'} was constant when the saved method was fitted, "
            f"and {sites.name} now varies, so its errors come out as 0. To fit its scale again, "
            f"set {option('rescale=True')}.",
        )


def _first_misfit(method: KrigingParameters, sites: Sites) -> str | None:
    """The first step whose values vary about their drift, though its variogram is 0."""
    assert isinstance(method.variogram, Variogram)
    fits = dict(method._record.per_step) if method._record else {}
    is_dry, labels = is_flat(method.variogram), labels_of(sites)
    own = (fits.get(label, 1.0) for label in labels)
    is_claimed = [is_zero(fit) or (is_dry and not isinstance(fit, Variogram)) for fit in own]
    if not any(is_claimed) or not sites.most:
        return None
    varies = np.fmax.reduce(sites.values, axis=1) > np.fmin.reduce(sites.values, axis=1)
    for column in np.flatnonzero(varies & is_claimed).tolist():
        step = sites.columns([column])
        if residuals(step.values, Drift.of(step, method.trend).design(step))[1].any():
            return labels[column if sites.steps else 0]
    return None
