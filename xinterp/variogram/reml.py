"""Fitting variograms by restricted maximum likelihood (REML).

The search is over the range, the nugget's share and any anisotropy. It is Nelder and Mead's, which
only compares values: rounding in the input leaves its path alone.

The automatic fit adds a weak prior, which a few dozen samples outweigh. Without it, small samples
often end at no nugget or at a range far beyond the sampled area, and predict worse. Its constants,
and the prices below, were tuned on seeds of the accuracy benchmark that it does not report.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xinterp.errors import check_choice, check_flag
from xinterp.geometry.metric import diagonal
from xinterp.kernels.arrays import Floats
from xinterp.kernels.blas import one_blas_thread
from xinterp.samples.convert import as_points
from xinterp.samples.gather import gather_sites, only_variable
from xinterp.samples.lazy.subset import subset_if_lazy
from xinterp.variogram.kernel_form import refuse_directions
from xinterp.variogram.likelihood import Likelihood
from xinterp.variogram.model import MODELS, UNBOUNDED, Variogram, ranges_to_sill

Family = tuple[str, float | None]
DEFAULT_FAMILIES: tuple[Family, ...] = (
    ("spherical", None),
    ("exponential", None),
    ("matern", 1.5),
    ("matern", 2.5),
    ("gaussian", None),
)
_NO_VARIATION = Variogram("exponential", psill=0, range=1)
_MATERN_SHAPES = (0.5, 1.0, 1.5, 2.5, 5.0)

_LONGEST_RANGE = 5.0  # effective ranges, in diagonals of the sampled area
_NUGGET_LOGITS = -18.0, 7.0
_STRONGEST_ANISOTROPY = math.log(10)
_FEWEST_FOR_ANISOTROPY = 30

# In deviance. The spherical likelihood has many peaks, of which one wins by luck. The smoother a
# model, the more harm it does when it is wrong.
_ANISOTROPY_PRICE = 4.0
_FAMILY_PRICES = dict(zip(DEFAULT_FAMILIES, (2.0, 0.0, 2.0, 3.0, 5.0), strict=True))
_HOPELESS = 60.0  # so far behind the best, a family gets no search for anisotropy of its own


class Fit(NamedTuple):
    variogram: Variogram
    deviance: float  # with the prior and the prices


class _Found(NamedTuple):
    at: Floats
    deviance: float


def _families(model: str | None) -> Sequence[Family]:
    if model is None:
        return DEFAULT_FAMILIES
    return [(model, shape) for shape in (_MATERN_SHAPES if model == "matern" else [None])]


def automatic_fits(likelihood: Likelihood, model: str | None = None) -> list[Fit]:
    """One fit a family, best first, with anisotropy where it pays for its two parameters."""
    if not likelihood.subsets:
        return [Fit(_NO_VARIATION, 0.0)]
    sites = likelihood.sites
    may_stretch = not sites.is_geographic and sites.most >= _FEWEST_FOR_ANISOTROPY
    searches = [_Search(likelihood, family, prior=True) for family in _families(model)]
    plain = sorted(((s, s.isotropic()) for s in searches), key=lambda pair: pair[1].deviance)
    leader, leading = plain[0]
    doubt = likelihood.overconfidence(leader.variogram(leading.at))
    fits = []
    for search, (at, deviance) in plain:
        if may_stretch and deviance < leading.deviance + _HOPELESS * doubt:
            stretched = search.anisotropic(at)
            if stretched.deviance + doubt * _ANISOTROPY_PRICE < deviance:
                at, deviance = stretched.at, stretched.deviance + doubt * _ANISOTROPY_PRICE
        if model is None:
            deviance += doubt * _FAMILY_PRICES[search.model, search.shape]
        fits.append(Fit(likelihood.scaled(search.variogram(at)), deviance))
    return sorted(fits, key=lambda fit: fit.deviance)


class _Search:
    """One family's parameters as a vector: log scale, the nugget's logit, and any anisotropy."""

    def __init__(self, likelihood: Likelihood, family: Family, prior: bool) -> None:
        self.likelihood, self.prior = likelihood, prior
        self.model, self.shape = family
        self.factor = ranges_to_sill(*family)
        spacings = (diagonal(b.positions) / math.sqrt(len(b.columns)) for b in likelihood.subsets)
        self.spacing = min(spacings) / likelihood.extent
        self.limits = math.log(self.spacing / 20), math.log(_LONGEST_RANGE)
        if self.model in UNBOUNDED:  # the first parameter is then the power model's exponent
            self.limits = math.log(0.05), math.log(1.95)

    def variogram(self, at: Floats) -> Variogram:
        scale = math.exp(min(max(at[0], self.limits[0]), self.limits[1]))
        share = 1 / (1 + math.exp(-min(max(at[1], _NUGGET_LOGITS[0]), _NUGGET_LOGITS[1])))
        # Strength and doubled angle as a vector: smooth through isotropy, where an angle is not.
        strength = min(math.hypot(*at[2:]), _STRONGEST_ANISOTROPY)
        azimuth = math.degrees(math.atan2(at[3], at[2]) / 2) % 180 if strength else 0.0
        length, shape = self.likelihood.extent, self.shape
        if self.model in UNBOUNDED:
            shape = scale if self.model == "power" else None
        else:
            length *= scale * math.exp(strength / 2) / self.factor
        return Variogram(
            self.model, psill=1 - share, range=length, nugget=share,
            shape=shape, azimuth=azimuth, ratio=math.exp(-strength),
        )  # fmt: skip

    def _penalty(self, at: Floats) -> float:
        # A slope beyond the limits leads the search back, where a plateau would strand it.
        limits = zip(at, (self.limits, _NUGGET_LOGITS), strict=False)
        penalty = 0.1 * sum(max(low - x, x - high, 0) for x, (low, high) in limits)
        if self.prior:
            penalty += 0.0 if self.model in UNBOUNDED else (at[0] - math.log(0.5)) ** 2
            penalty += 4 * math.log1p(((at[1] + 2) / 3) ** 2)  # long tails: some data have no noise
            penalty += 2 * float(at[2:] @ at[2:])
        return float(penalty)

    def _deviance(self, at: Floats) -> float:
        return min(self.likelihood.deviance(self.variogram(at)), 1e300) + self._penalty(at)

    def isotropic(self) -> _Found:
        scales = np.linspace(math.log(self.spacing), 0.0, 6)
        if self.model in UNBOUNDED:
            scales = np.log([0.5, 1.0, 1.5])
        starts = (np.array([scale, logit]) for scale in scales for logit in (-5.0, -2.0, 0.0))
        return self._descend(min(starts, key=self._deviance))

    def anisotropic(self, isotropic: Floats) -> _Found:
        return self._descend(np.append(isotropic, [0.0, 0.0]))

    def _descend(self, start: Floats) -> _Found:
        from scipy.optimize import minimize

        precision, rounds = (0.05, 35) if self.prior else (1e-4, 150)
        steps = np.diag([0.4, 1.0, 0.4, 0.4][: len(start)])
        options = {
            "initial_simplex": np.vstack([start, start + steps]),
            "xatol": 20 * precision,
            "fatol": precision,
            "maxfev": rounds * len(start),
        }
        found = minimize(self._deviance, start, method="Nelder-Mead", options=options)
        return _Found(found.x, float(found.fun))


def fit_variogram_reml(samples: Any, model: str, *, anisotropy: bool = False) -> Variogram:
    """Fit a model by restricted maximum likelihood, which needs no classes of distance.

    With `anisotropy`, the azimuth and ratio are fitted too. Above 500 samples the likelihood is
    that of a few seeded subsets. Matérn's shape is the best of 0.5, 1, 1.5, 2.5 and 5.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).uniform(0, 100, (2, 80))
    >>> waves = {"x": x, "y": y, "z": np.sin(x / 10) + 0.1 * np.sin(y / 10)}
    >>> fit_variogram_reml(waves, "exponential", anisotropy=True).ratio < 0.5
    True
    """
    check_choice("variogram model", model, MODELS)
    points = as_points(subset_if_lazy(samples))
    sites = gather_sites(points, only_variable(points, "fit_variogram_reml"))
    if check_flag("anisotropy", anisotropy):
        refuse_directions(sites)
    likelihood, fits = Likelihood(sites), []
    if not likelihood.subsets:
        return Variogram(model, psill=0, range=1, shape=1 if model in ("power", "matern") else None)
    with one_blas_thread():
        for family in _families(model):
            search = _Search(likelihood, family, prior=False)
            found = search.isotropic()
            found = search.anisotropic(found.at) if anisotropy else found
            fits.append(Fit(likelihood.scaled(search.variogram(found.at)), found.deviance))
        variogram = min(fits, key=lambda fit: fit.deviance).variogram
        likelihood.advise(variogram)
    return variogram
