"""A variogram for kriging: the likeliest that gives a sound map, or the user's, checked."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from xinterp.covariance.kernel_form import directed_space
from xinterp.covariance.model import Variogram, check_axes, is_anisotropic, is_flat
from xinterp.covariance.sparse import Unsolvable
from xinterp.errors import XinterpError, counted, option
from xinterp.likelihood.kinds import automatic_fit, likelihood_of
from xinterp.likelihood.restricted import Likelihood
from xinterp.methods.base import Record, StepFit
from xinterp.methods.constant_steps import check_constant_steps, is_zero, labels_of
from xinterp.methods.hidden import hidden_likelihood, warn_of_few_measured, with_hidden_values
from xinterp.methods.kriging_parameters import KrigingParameters
from xinterp.methods.neighborhood import warn_if_tiny
from xinterp.methods.stripes import striped_fits, warn_of_stripes
from xinterp.models.bounds.bounded import has_bounds
from xinterp.models.two_part import occurrences_of
from xinterp.notices import collecting, warn
from xinterp.samples.bulk import bulk_of, without_spikes
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift, warn_of_flat_steps
from xinterp.solvers.stability import IllConditioned, Probe, stabilised
from xinterp.solvers.system import System
from xinterp.space.lattice.bodies import separates
from xinterp.thresholds import FEWEST_FOR_OWN_FIT, SMALL_NUGGET
from xinterp.workers import map_over_workers

_Kriging = TypeVar("_Kriging", bound=KrigingParameters)


class Proposal(NamedTuple):
    """Kriging with one family's likelihood fit, before the costlier checks that `fit` makes."""

    method: KrigingParameters
    fit: Callable[[], KrigingParameters]
    deviance: float  # comparable between transforms


def likelihood_for(method: KrigingParameters, sites: Sites) -> Likelihood:
    """For sites as the method's core sees them."""
    if has_bounds(sites):
        return hidden_likelihood(method, sites)
    sites = bulk_of(sites)
    return likelihood_of(sites, Drift.of(sites, method.trend).design(sites), method.mean)


class Fitter(Generic[_Kriging]):
    """The fits of one specification to some samples. Nested models wait for `nest`."""

    def __init__(self, method: _Kriging, sites: Sites) -> None:
        assert method.variogram is None or isinstance(method.variogram, str)
        self.method, self.sites, self.kriged = method, sites, method._model().seen_by_core(sites)
        self.probe = Probe(self.kriged)
        calm = without_spikes(sites)
        self.likelihood = likelihood_for(method, method._model().seen_by_core(calm))
        # The map still passes through a spike, and a smooth one would ring far around it.
        model = method.variogram or (None if calm is sites else "exponential")
        self.automatic = automatic_fit(self.likelihood, model)

    def nest(self) -> None:
        self.automatic.nest()

    def proposals(self) -> list[Proposal]:
        """One for each family of variograms, the likeliest first."""
        jacobian = self.likelihood.log_jacobian(self.method.transform)
        return [
            Proposal(
                replace(self.method, variogram=variogram),
                functools.partial(self._adopt, variogram),
                deviance - 2 * jacobian,
            )
            for variogram, deviance in self.automatic.fits()
        ]

    def best(self) -> _Kriging:
        """An ill-conditioned model gives way to the next likeliest, or else to the exponential."""
        self.nest()
        plain, striped = [fit.variogram for fit in self.automatic.fits()], iter(list[Variogram]())
        if lines := self.method._lines:
            is_named = self.method.variogram is not None
            striped = striped_fits(plain[0], self.likelihood, lines, is_named)
        for variogram in itertools.chain(striped, plain):
            with contextlib.suppress(IllConditioned, Unsolvable):
                return self._solvable(self._adopt(variogram))
        warn(
            "ill_conditioned",
            f"The {self.method.variogram} variogram is ill-conditioned for {self.sites.name}: the "
            "map would stray beyond the data by more than their whole range. The exponential "
            "model is used instead. Give a `Variogram` with a nugget to keep the smooth one.",
        )
        return Fitter(replace(self.method, variogram="exponential"), self.sites).best()

    def _solvable(self, method: _Kriging) -> _Kriging:
        """A very smooth field may exhaust a lattice's digits. The map reuses this solve."""
        assert isinstance(method.variogram, Variogram)
        if separates(self.sites.known.barriers) and (method.variogram.shape or 1) > 2:
            with collecting():
                method._model().for_estimates().fit(self.sites.fullest_step())
        return method

    def _adopt(self, variogram: Variogram) -> _Kriging:
        """Check a fit, and fit it to each step."""
        warn_of_stripes(variogram, lines := self.method._lines, self.sites)
        sites, method = self.sites, self.method._settled(variogram, self.sites)
        most = SMALL_NUGGET * float(np.nanvar(self.kriged.values))
        with collecting():  # so small a nugget is part of the fit
            variogram = stabilised(variogram, self.probe, _system_for(method, sites), most)
        warn_of_few_measured(self.method, sites)
        if method.zeros is not True:  # amounts without structure still make a map of wet and dry
            self.likelihood.advise(variogram)
        fits: list[StepFit] = [*self.likelihood.step_scales(variogram)] if sites.steps else []
        if fits and not method.pooled:
            enough = FEWEST_FOR_OWN_FIT + len(self.likelihood.drift)
            columns = np.flatnonzero(self.kriged.present.sum(axis=1) >= enough).tolist()
            for column, own in _own_fits(self.method, sites, columns).items():
                fits[column] = own
        per_step = tuple(zip(sites.steps, fits, strict=True))
        record = Record(
            sites.unit,
            sites.covariate_names,
            per_step,
            self._occurrence,
            method._covariate_scale,
            lines,
            bounded_ties=bool(method._record and method._record.bounded_ties),
        )
        return replace(method, variogram=variogram, _record=record)

    @functools.cached_property
    def _occurrence(self) -> Variogram | None:
        """The variogram of a value that is 0 or 1 rises linearly, so it is never a smooth one."""
        if self.method.zeros is True:
            seen = replace(self.sites, covariates=self.kriged.covariates)
            with contextlib.suppress(XinterpError):
                likelihood = likelihood_for(replace(self.method, mean=None), occurrences_of(seen))
                if likelihood.parts:
                    return automatic_fit(likelihood, "exponential").fits()[0].variogram
        return None


def _own_fits(method: KrigingParameters, sites: Sites, columns: list[int]) -> dict[int, Variogram]:
    steps = [replace(sites.columns([column]), steps=()) for column in columns]
    fits = map_over_workers(functools.partial(_own_fit, method), steps)
    return dict(zip(columns, fits, strict=True))


def _own_fit(method: KrigingParameters, step: Sites) -> Variogram:
    with collecting():  # the pooled fit has already given the warnings
        return cast("Variogram", Fitter(method, step).best().variogram)


def _system_for(method: KrigingParameters, sites: Sites) -> Callable[[Variogram], System]:
    return lambda trial: replace(method, variogram=trial)._core().system(sites)


def with_scales(method: _Kriging, sites: Sites, may_fit_shapes: bool = False) -> _Kriging:
    """Under the method's variogram, fit each step that its record lacks."""
    pooled, record = method.variogram, method._record or Record(sites.unit)
    assert isinstance(pooled, Variogram)
    labels, fits = labels_of(sites), dict(record.per_step)
    # Late observations may have brought rain to a day that seemed dry.
    new = [at for at, label in enumerate(labels) if not label or is_zero(fits.get(label, 0.0))]
    fits |= {labels[at]: 1.0 for at in new}
    some = sites.columns(new) if new else sites
    kriged = with_hidden_values(method, some)
    if new and kriged.most and not is_flat(pooled):
        kriged = bulk_of(kriged)
        design = Drift.of(kriged, method.trend).design(kriged)
        if kriged.changes and may_fit_shapes:
            warn_of_flat_steps(design, kriged)
        with contextlib.suppress(XinterpError):  # no step has samples enough
            scales = likelihood_of(kriged, design, method.mean).step_scales(pooled)
            fits |= {labels[at]: scale for at, scale in zip(new, scales, strict=True)}
        if may_fit_shapes and not method.pooled:
            enough = kriged.present.sum(axis=1) >= FEWEST_FOR_OWN_FIT + len(design)
            alike, columns = replace(method, variogram=pooled.model), np.flatnonzero(enough)
            for column, own in _own_fits(alike, some, columns.tolist()).items():
                fits[labels[new[column]]] = own
    return replace(method, _record=record._replace(per_step=tuple(fits.items())))


def fitted_anew(saved: _Kriging, sites: Sites) -> _Kriging:
    """A saved method that had seen only constant steps, with a variogram of these samples."""
    method = Fitter(replace(saved, variogram=None), sites).best()
    assert saved._record and method._record
    fits = {
        step: fit if isinstance(fit, Variogram) else 0.0 for step, fit in saved._record.per_step
    }
    fits |= method._record.per_step or {sites.moment or "": 1.0}
    return replace(method, _record=method._record._replace(per_step=tuple(fits.items())))


def with_given(given: _Kriging, variogram: Variogram, sites: Sites) -> _Kriging:
    """Check a variogram that the user gave, against the values that it describes."""
    if not given.pooled and given._record is None:
        raise XinterpError(
            "`pooled=False` fits each step, but the variogram is given. Leave one of them out."
        )
    check_axes(variogram, sites.axes)
    check_constant_steps(given, sites)
    if not is_flat(variogram) and variogram.effective_range:
        warn_if_tiny("variogram's range", variogram.effective_range, sites)
    fitted = dict(given._record.per_step) if given._record else {}
    steps = sites.steps or [sites.moment or "this undated one"]
    if fitted and not given.rescale and (new := [step for step in steps if step not in fitted]):
        warn(
            "unfitted_steps",
            f"The saved method was not fitted to {counted(len(new), 'step')}, the first being "
            f"{new[0]}. They use its pooled variogram unscaled. To fit just their scale, set "
            f"{option('rescale=True')}.",
        )
    if is_anisotropic(variogram):
        directed_space(sites)
    method = given._settled(variogram, sites)
    if not sites.most:
        return method
    stable = stabilised(variogram, Probe(sites), _system_for(method, sites))
    return replace(method, variogram=stable)
