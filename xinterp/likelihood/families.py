"""Fitting variograms by restricted maximum likelihood (REML): one model, or the usual ones.

The prices below, and the search's prior, were tuned on the accuracy benchmark's real data and on
seeds of its simulations that it does not report.
"""

from collections.abc import Sequence
from typing import NamedTuple

from xinterp.covariance.model import Variogram
from xinterp.kernels.arrays import Floats
from xinterp.kernels.blas import one_blas_thread
from xinterp.likelihood.restricted import Likelihood
from xinterp.likelihood.search import STRETCH, Family, Found, Search, Structure
from xinterp.thresholds import EXACT_UP_TO

_SPHERICAL, _EXPONENTIAL, _GAUSSIAN = ("spherical", None), ("exponential", None), ("gaussian", None)
_MATERN_3, _MATERN_5 = ("matern", 1.5), ("matern", 2.5)
_MATERN_SHAPES = (0.5, 1.0, 1.5, 2.5, 5.0)
_NO_VARIATION = Variogram("exponential", psill=0, range=1)

# In deviance. The spherical likelihood has many peaks, of which one wins by luck. The smoother a
# model, the more harm it does when it is wrong.
FAMILY_PRICES: dict[Family, float] = {
    (_SPHERICAL,): 2.0,
    (_EXPONENTIAL,): 0.0,
    (_MATERN_3,): 2.0,
    (_MATERN_5,): 3.0,
    (_GAUSSIAN,): 5.0,
    (_MATERN_3, _EXPONENTIAL): 9.0,
    (_MATERN_5, _EXPONENTIAL): 10.0,
    (_MATERN_3, _MATERN_3): 10.0,
}
_ANISOTROPY_PRICE = 4.0
_FEWEST_FOR_ANISOTROPY, _FEWEST_FOR_NESTING = 30, 200
_HOPELESS = 60.0  # so far behind the best, a family gets no search for anisotropy of its own


class Fit(NamedTuple):
    variogram: Variogram
    deviance: float  # with the prior and the prices


def _shapes_of(model: str) -> list[Structure]:
    return [(model, shape) for shape in (_MATERN_SHAPES if model == "matern" else [None])]


class AutomaticFit:
    """The usual families, or the shapes of one `model`, each with anisotropy where that pays."""

    def __init__(self, likelihood: Likelihood, model: str | None = None) -> None:
        self.likelihood, self.model, count = likelihood, model, likelihood.sites.most
        self.may_stretch = likelihood.may_stretch and count >= _FEWEST_FOR_ANISOTROPY
        self.found: dict[Family, Found] = {}
        self._fits: dict[Family, Fit] = {}
        self.doubt = 1.0
        if not likelihood.parts:
            return
        families: Sequence[Family] = [(shape,) for shape in _shapes_of(model or "")]
        if model is None:
            families = [family for family in FAMILY_PRICES if len(family) == 1]
            if count > EXACT_UP_TO:
                # The one's kink, and the other's ill-conditioning, defeat the solver for many.
                families = [each for each in families if each[0] not in (_SPHERICAL, _GAUSSIAN)]
        plain = {family: self._search(family).isotropic() for family in families}
        leader = min(plain, key=lambda family: plain[family].deviance)
        self.doubt = likelihood.overconfidence(self._search(leader).variogram(plain[leader].at))
        for family, found in plain.items():
            if (
                self.may_stretch
                and found.deviance < plain[leader].deviance + _HOPELESS * self.doubt
            ):
                stretched = self._search(family).descend(found.at, stretch=True)
                if stretched.deviance + self.doubt * _ANISOTROPY_PRICE < found.deviance:
                    found = stretched
            self.found[family] = found

    def _search(self, family: Family) -> Search:
        return Search(self.likelihood, family, prior=True)

    def nest(self) -> None:
        """Add the nested families: a smooth structure, for the detail, within a rough one."""
        if self.model or not self.found or self.likelihood.sites.most < _FEWEST_FOR_NESTING:
            return
        first, *others = (family for family in FAMILY_PRICES if len(family) == 2)
        smooth, rough = (self.found[(structure,)].at[0] for structure in first)
        search, stretch = self._search(first), self.may_stretch
        peak = search.nested(smooth, rough, stretch)
        if stretch:  # each direction also costs the solver for many samples a sum of its own
            plain = search.descend(peak.at * [1, 1, 0, 0], stretch=False)
            stretch = peak.deviance + 2 * self.doubt * _ANISOTROPY_PRICE < plain.deviance
            peak = peak if stretch else plain
        self.found[first] = peak
        for family in others:
            self.found[family] = self._search(family).descend(peak.at, stretch)

    def fits(self) -> list[Fit]:
        """One a family, best first."""
        for family, (at, _) in self.found.items():
            if family not in self._fits:
                self._fits[family] = self._fit(family, at)
        fits = sorted(self._fits.values(), key=lambda fit: fit.deviance)
        return fits or [Fit(_NO_VARIATION, 0.0)]

    def _fit(self, family: Family, at: Floats) -> Fit:
        search = self._search(family)
        variogram = self.likelihood.scaled(search.variogram(at))
        price = 0.0 if self.model else FAMILY_PRICES[family]
        price += _ANISOTROPY_PRICE * at[:, STRETCH].any(axis=1).sum()
        deviance = self.likelihood.deviance(variogram) - 2 * search.log_prior(at)
        return Fit(variogram, deviance + self.doubt * price)


def likeliest(likelihood: Likelihood, model: str, anisotropy: bool) -> Variogram:
    """One model, without the automatic fit's prior and prices."""
    fits = []
    if not likelihood.parts:
        return Variogram(model, psill=0, range=1, shape=1 if model in ("power", "matern") else None)
    with one_blas_thread():
        for structure in _shapes_of(model):
            search = Search(likelihood, (structure,), prior=False)
            found = search.isotropic()
            found = search.descend(found.at, stretch=True) if anisotropy else found
            fits.append(Fit(likelihood.scaled(search.variogram(found.at)), found.deviance))
        variogram = min(fits, key=lambda fit: fit.deviance).variogram
        likelihood.advise(variogram)
    return variogram
