"""The automatic fit of co-kriging, which starts from the kriging of the mapped variable alone."""

from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from xinterp.covariance.coregionalization import Coregionalization, with_scores
from xinterp.covariance.kernel_form import flat_space, search_space
from xinterp.covariance.model import Variogram, covariance_of, is_flat
from xinterp.kernels.arrays import Floats
from xinterp.likelihood.joint import JointFit, JointLikelihood
from xinterp.likelihood.joint_families import beats, doubt_of, first_model, helpful, refined
from xinterp.likelihood.joint_model import floored
from xinterp.likelihood.joint_terms import Batch, batches_of
from xinterp.likelihood.restricted import FEWEST_SAMPLES
from xinterp.methods.constant_steps import labels_of
from xinterp.methods.kriging_parameters import KrigingParameters
from xinterp.models.cokriging import secondary_of
from xinterp.models.transforms import TRANSFORMS
from xinterp.samples.bulk import bulk_of, without_spikes
from xinterp.samples.sites import Sites
from xinterp.samples.stacking import means_of, scaled, standardised, without_secondary
from xinterp.solvers.drift import Drift
from xinterp.solvers.stability import beyond_data
from xinterp.space.neighbours import nearest
from xinterp.space.space import Space
from xinterp.thresholds import AS_THEY_ARE_PRICE, CROSS_PARAMETERS, TAME

_Kriging = TypeVar("_Kriging", bound=KrigingParameters)


class JointProposal(NamedTuple):
    model: Coregionalization
    deviance: float  # of the mapped variable given the others, comparable between transforms
    doubt: float


class CoFitter(Generic[_Kriging]):
    """Finds the secondary variables that help, and their structures, under one method's transform.

    `alone` is that method, fitted without them. `model` is a name that the user has asked for.
    """

    def __init__(self, alone: _Kriging, sites: Sites, model: str | None = None) -> None:
        variogram = alone.variogram
        assert isinstance(variogram, Variogram)
        usable = [bulk_of(own) for own in sites.known.secondary if _varies(own)]
        calm = bulk_of(without_spikes(sites))
        self.sites = replace(calm, known=replace(sites.known, secondary=tuple(usable)))
        self.deviations = {own.name: float(np.nanstd(standardised(own).values)) for own in usable}
        self.alone, self.names = alone, [] if is_flat(variogram) else list(self.deviations)
        self._batches: list[Batch] = []
        self._fit: JointFit | None = None
        if self.names:
            self._fit = self._search(variogram, model)
        self.names = self.names if self._fit else []

    def _search(self, variogram: Variogram, model: str | None) -> JointFit | None:
        start = first_model(self._variables(self.alone, True), variogram, model)
        while True:
            self._batches = []
            likelihood = self._likelihood(self.alone, True)
            if not (fit := likelihood.descend(start)) or not (kept := helpful(likelihood, fit)):
                return None
            if len(kept) == len(self.names):
                break
            self.names, rows = [self.names[number - 1] for number in kept], [0, *kept]
            start = fit.model._replace(sills=fit.model.sills[:, rows][:, :, rows])
        fit = refined(likelihood, fit, self.sites, is_named=model is not None)
        return fit if beats(likelihood, fit, variogram) else None

    def _scales(self, alone: KrigingParameters) -> Floats:
        stored = dict(alone._record.per_step) if alone._record else {}
        return np.array([stored.get(label, 1.0) for label in labels_of(self.sites)], float)

    def _variables(self, alone: KrigingParameters, as_scores: bool) -> list[Sites]:
        """About their means, and with every step brought to the pooled variance."""
        scales = self._scales(alone)
        seen = alone._model().seen_by_core(replace(without_secondary(self.sites), scales=scales))
        wanted = tuple((name, self.deviations[name] if as_scores else None) for name in self.names)
        mean = means_of(seen.values) if alone.mean is None else alone.mean
        factors = 1 / np.sqrt(np.where(scales > 0, scales, np.inf))[:, None]
        mapped = replace(seen, values=np.where(factors > 0, seen.values - mean, np.nan))
        others = secondary_of(replace(self.sites, scales=None if as_scores else scales), wanted)
        return [
            scaled(mapped, factors),
            *(at if as_scores else scaled(at, factors) for at in others),
        ]

    def _likelihood(self, alone: KrigingParameters, as_scores: bool) -> JointLikelihood:
        variables = self._variables(alone, as_scores)
        if not self._batches:
            assert isinstance(self.alone.variogram, Variogram)
            space = near = flat_space(self.sites) or Space(self.sites.crs)
            if self.sites.axes:
                near = search_space(covariance_of(self.alone.variogram), variables[0])
            self._batches = batches_of(variables, space, near)
        designs = [Drift.of(own, alone.trend).design(own) for own in variables]
        designs = [at.reshape(len(at), -1, at.shape[-1]) for at in designs]
        designs = designs if alone.mean is None else [at[:0] for at in designs]
        return JointLikelihood(self._batches, variables, designs)

    def proposals(self, alone: _Kriging) -> list[JointProposal]:
        """For this fit of the mapped variable, perhaps under another transform. Likeliest first.

        Without a transform, the secondary values may also be taken as they are.
        """
        if self._fit is None:
            return []
        used = (own for own in self.sites.known.secondary if own.name in self.names)
        is_linear = not alone.transform and all(_stays_near(own, self.sites) for own in used)
        found = []
        for as_scores in (True, False) if is_linear else (True,):
            likelihood = self._likelihood(alone, as_scores)
            if fit := likelihood.descend(self._fit.model):
                doubt, price = doubt_of(fit), 0.0 if as_scores else AS_THEY_ARE_PRICE
                deviance = fit.mapped - 2 * self._log_jacobian(alone) + doubt * price
                model = self._in_own_units(fit, likelihood.deviations)
                model = with_scores(model, self.deviations if as_scores else {})
                found.append(JointProposal(model, deviance, doubt))
        return sorted(found, key=lambda each: each.deviance)

    def _log_jacobian(self, alone: KrigingParameters) -> float:
        """Where a slope is infinite, as the root's is at 0, the other samples speak for it."""
        batch, logs = self._batches[0], np.zeros(self.sites.values.shape)
        if alone.transform:
            transform = TRANSFORMS[alone.transform].of(self.sites)
            logs = np.log(transform.slopes(self.sites.values))
        own = logs[batch.steps, batch.sites[:, -1]]
        scales = np.maximum(self._scales(alone)[batch.steps], 1e-300)
        return float(means_of(own)[0] * len(own) - np.log(scales).sum() / 2)

    def _in_own_units(self, fit: JointFit, deviations: Floats) -> Coregionalization:
        count, spent = len(fit.errors), CROSS_PARAMETERS * len(self.names)
        optimism = (count + spent) / max(count - spent, count / 3)
        nugget, *sills = floored(fit.model.sills) * np.outer(deviations, deviations) * optimism
        structures = list(zip(fit.model.shapes.at(fit.model.at), sills, strict=True))
        return Coregionalization([self.sites.name, *self.names], structures, nugget)


def _stays_near(own: Sites, mapped: Sites) -> bool:
    """Whether its values stay near the range that they have beside the mapped samples.

    A slope is known only there, and one value far beyond would carry the map with it.
    """
    beside = own.values[:, nearest(own.positions(), mapped.positions())[1]].reshape(1, -1)
    return not np.isnan(beside).all() and beyond_data(own.values.reshape(1, -1), beside) <= TAME


def _varies(own: Sites) -> bool:
    highest, lowest = (extreme.reduce(own.values, axis=1) for extreme in (np.fmax, np.fmin))
    return own.most >= FEWEST_SAMPLES and bool((highest > lowest).any())
