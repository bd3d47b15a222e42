"""The kind of likelihood, and of automatic fit, that suits some samples."""

from xinterp.kernels.arrays import Floats
from xinterp.likelihood.barred import BarredLikelihood
from xinterp.likelihood.barred_fit import BarredFit
from xinterp.likelihood.families import AutomaticFit, FamilyFits
from xinterp.likelihood.layered import LayeredLikelihood
from xinterp.likelihood.layers import LayeredFit
from xinterp.likelihood.restricted import Likelihood
from xinterp.samples.sites import Sites
from xinterp.space.lattice.bodies import separates


def likelihood_of(sites: Sites, drift: Floats | None, mean: float | None = None) -> Likelihood:
    if separates(sites.known.barriers):
        return BarredLikelihood(sites, drift, mean)
    return (LayeredLikelihood if sites.further else Likelihood)(sites, drift, mean)


def automatic_fit(likelihood: Likelihood, model: str | None = None) -> FamilyFits:
    if isinstance(likelihood, BarredLikelihood):
        return BarredFit(likelihood, model)
    if isinstance(likelihood, LayeredLikelihood):
        return LayeredFit(likelihood, model)
    return AutomaticFit(likelihood, model)
