"""Fitting variograms to the samples themselves, by restricted maximum likelihood (REML).

The sill has a closed form, so the search is over the range, the nugget's share and any anisotropy.
It is Nelder and Mead's, which only compares values: rounding in the input leaves its path alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xinterp.errors import XinterpError, check_choice, check_flag, warn
from xinterp.geometry.metric import Metric, diagonal
from xinterp.kernels.arrays import Floats
from xinterp.kernels.blas import one_blas_thread
from xinterp.kernels.covariance import Model, covariance_matrix
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites, gather_sites, only_variable
from xinterp.variogram.advice import NO_STRUCTURE, RUNAWAY_RANGE
from xinterp.variogram.blocks import Block, blocks_of
from xinterp.variogram.model import MODELS, UNBOUNDED, Variogram, ranges_to_sill
from xinterp.variogram.packing import pack_variogram, refuse_directions

Family = tuple[str, float | None]
DEFAULT_FAMILIES: tuple[Family, ...] = (
    ("spherical", None),
    ("exponential", None),
    ("matern", 1.5),
    ("gaussian", None),
)
FEWEST_SAMPLES = 4
NO_VARIATION = Variogram("exponential", psill=0, range=1)

_MATERN_SHAPES = (0.5, 1.0, 1.5, 2.5, 5.0)
_LONGEST_RANGE = 5.0  # effective ranges, in diagonals of the sampled area
_NUGGET_LOGITS = -16.0, 7.0
_STRONGEST_ANISOTROPY = math.log(10)
_FEWEST_FOR_ANISOTROPY = 30
_ANISOTROPY_PRICE = 6.0  # in deviance: what two useless parameters gain one time in twenty
_STRUCTURE_PRICE = 7.0
_POOLED_STEPS, _POOLED_PAIRS = 16, 500_000


class Fit(NamedTuple):
    variogram: Variogram
    deviance: float  # -2 log likelihood, plus the price of any anisotropy


def families_of(model: str | None) -> Sequence[Family]:
    if model is None:
        return DEFAULT_FAMILIES
    return [(model, shape) for shape in (_MATERN_SHAPES if model == "matern" else [None])]


class Likelihood:
    """How well variograms explain what the drift leaves of the values.

    Each step of a series has a sill of its own, and a bounded number of steps stand for all.
    """

    def __init__(self, sites: Sites, drift: Floats | None = None) -> None:
        self.sites, self.positions = sites, sites.positions()
        self.drift = np.ones((1, len(sites))) if drift is None else drift
        if sites.most < FEWEST_SAMPLES + len(self.drift) - 1:
            raise XinterpError(
                f"Too few samples of {sites.name} ({sites.most}) to fit a variogram: it takes "
                f"{FEWEST_SAMPLES + len(self.drift) - 1}. Give a Variogram, or use IDW."
            )
        self.extent = diagonal(self.positions)
        self.blocks: list[Block] = []
        counts = sites.present.sum(axis=1)
        shuffled = np.random.default_rng(0).permutation(len(counts))
        for column in sorted(shuffled, key=lambda column: counts[column] < sites.most / 2):
            self.blocks += self._blocks(int(column))
            pairs = sum(len(block.columns) ** 2 for block in self.blocks)
            if len(self.blocks) >= _POOLED_STEPS or pairs > _POOLED_PAIRS:
                break

    def _blocks(self, column: int) -> list[Block]:
        return blocks_of(column, self.positions, self.sites.values[column], self.drift)

    def log_jacobian(self, transform: str | None) -> float:
        """What makes the likelihood of transformed values one of the data themselves."""
        if transform is None:
            return 0.0
        return -sum(
            (block.mean if transform == "log" else block.mean_log + math.log(2))
            * (len(block.columns) - block.columns.shape[1] + 1)
            for block in self.blocks
        )

    def _evaluate(self, variogram: Variogram, blocks: list[Block]) -> tuple[float, Floats]:
        """The deviance, and the factor that best scales the variogram to each step."""
        model = pack_variogram(variogram, Metric())
        sums: dict[int, Floats] = {}
        for block in blocks:
            sums[block.column] = sums.get(block.column, 0) + self._terms(model, block)
        determinants, squares, freedom = np.array(list(sums.values())).T
        scales = squares / freedom
        return float(determinants.sum() + freedom @ np.log(scales)), scales

    def _terms(self, model: Model, block: Block) -> Floats:
        from scipy.linalg import blas, lapack

        count, width = block.columns.shape
        matrix = covariance_matrix(model, self.extent**2, block.positions, block.positions[None])
        matrix.flat[:: count + 1] += model.nugget
        factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            return np.array([math.inf, 1.0, 1.0])
        lengths = np.abs(
            lapack.dgeqrf(blas.dtrsm(1.0, factor, block.columns, lower=1))[0].diagonal()
        )
        determinant = 2 * (np.log(factor.diagonal()).sum() + np.log(lengths[:-1]).sum())
        return np.array([determinant, lengths[-1] ** 2, count - width + 1])

    def fit(
        self, families: Sequence[Family], anisotropy: bool | None = None, precision: float = 0.05
    ) -> list[Fit]:
        """One fit a family, best first. With `anisotropy=None` it is kept where it pays."""
        if not self.blocks:
            return [Fit(NO_VARIATION, 0.0)]
        if anisotropy is None and (
            self.sites.is_geographic or self.sites.most < _FEWEST_FOR_ANISOTROPY
        ):
            anisotropy = False
        fits = []
        with one_blas_thread():
            for family in families:
                search = _Search(self, family, precision)
                at, deviance = search.isotropic()
                if anisotropy is not False:
                    stretched, lower = search.descend(np.append(at, [0.0, 0.0]))
                    if anisotropy or lower + _ANISOTROPY_PRICE < deviance:
                        at, deviance = stretched, lower + _ANISOTROPY_PRICE
                fits.append(Fit(self._scaled(search.variogram(at)), deviance))
        return sorted(fits, key=lambda fit: fit.deviance)

    def deviance(self, variogram: Variogram) -> float:
        return self._evaluate(variogram, self.blocks)[0]

    def _scaled(self, variogram: Variogram) -> Variogram:
        scale = float(self._evaluate(variogram, self.blocks)[1].mean())
        psill, length = variogram.psill * scale, variogram.range
        if variogram.model in UNBOUNDED:
            psill, length = psill / length ** (variogram.shape or 1.0), 1.0
        return replace(variogram, psill=psill, range=length, nugget=variogram.nugget * scale)

    def step_scales(self, variogram: Variogram) -> list[float]:
        """What scales the variogram to each step: 0 if it is constant, 1 if it says too little."""
        scales = []
        with one_blas_thread():
            for column, count in enumerate(self.sites.present.sum(axis=1)):
                if count < FEWEST_SAMPLES + len(self.drift) - 1:
                    scales.append(1.0)
                elif blocks := self._blocks(column)[:3]:
                    scales.append(float(self._evaluate(variogram, blocks)[1][0]))
                else:
                    scales.append(0.0)
        return scales

    def advise(self, variogram: Variogram) -> None:
        """Warn if the fit is no better than noise, or is really a trend."""
        if not self.blocks:
            return
        noise = Variogram("exponential", psill=0, range=1, nugget=1)
        price = _STRUCTURE_PRICE + _ANISOTROPY_PRICE * (variogram.ratio < 1)
        with one_blas_thread():
            if self.deviance(noise) - self.deviance(variogram) < price:
                warn(NO_STRUCTURE)
            elif variogram.effective_range > self.extent and self._share_of_a_plane() > 0.5:
                warn(RUNAWAY_RANGE)

    def _share_of_a_plane(self) -> float:
        positions, residual = self.blocks[0].positions, self.blocks[0].columns[:, -1]
        centred = (positions - positions.mean(axis=1, keepdims=True)).T
        explained = centred @ np.linalg.lstsq(centred, residual, rcond=None)[0]
        return float(explained @ explained / (residual @ residual))


class _Search:
    """One family's parameters as a vector: scale, the nugget's logit, and any anisotropy."""

    def __init__(self, likelihood: Likelihood, family: Family, precision: float) -> None:
        self.likelihood, self.precision = likelihood, precision
        self.model, self.shape = family
        self.factor = ranges_to_sill(*family)
        nearest = min(
            diagonal(block.positions) / math.sqrt(len(block.columns)) for block in likelihood.blocks
        )
        self.spacing = nearest / likelihood.extent
        self.limits = math.log(self.spacing / 20), math.log(_LONGEST_RANGE)
        if self.model in UNBOUNDED:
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

    def _deviance(self, at: Floats) -> float:
        # A slope beyond the limits leads the search back, where a plateau would strand it.
        limits = self.limits, _NUGGET_LOGITS
        beyond = sum(max(low - x, x - high, 0) for x, (low, high) in zip(at, limits, strict=False))
        return min(self.likelihood.deviance(self.variogram(at)), 1e300) + 0.1 * beyond

    def isotropic(self) -> tuple[Floats, float]:
        scales = np.linspace(math.log(self.spacing), 0.0, 6)
        if self.model in UNBOUNDED:
            scales = np.log([0.5, 1.0, 1.5])
        starts = (np.array([scale, logit]) for scale in scales for logit in (-5.0, -2.0, 0.0))
        return self.descend(min(starts, key=self._deviance))

    def descend(self, start: Floats) -> tuple[Floats, float]:
        from scipy.optimize import minimize

        steps = np.diag([0.4, 1.0, 0.4, 0.4][: len(start)])
        options = {
            "initial_simplex": np.vstack([start, start + steps]),
            "xatol": 20 * self.precision,
            "fatol": self.precision,
            "maxfev": round(-25 * math.log10(self.precision) * len(start)),
        }
        found = minimize(self._deviance, start, method="Nelder-Mead", options=options)
        return found.x, float(found.fun)


def fit_variogram_reml(samples: Any, model: str, *, anisotropy: bool = False) -> Variogram:
    """Fit a model by restricted maximum likelihood, which needs no classes of distance.

    With `anisotropy`, the azimuth and ratio are fitted too. Above 500 samples the likelihood is
    that of a few seeded blocks. Matérn's shape is the best of 0.5, 1, 1.5, 2.5 and 5.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).uniform(0, 100, (2, 80))
    >>> waves = {"x": x, "y": y, "z": np.sin(x / 10) + 0.1 * np.sin(y / 10)}
    >>> fit_variogram_reml(waves, "exponential", anisotropy=True).ratio < 0.5
    True
    """
    check_choice("variogram model", model, MODELS)
    points = as_points(samples)
    sites = gather_sites(points, [only_variable(points, "fit_variogram_reml")])
    if check_flag("anisotropy", anisotropy):
        refuse_directions(sites)
    likelihood = Likelihood(sites)
    variogram = likelihood.fit(families_of(model), bool(anisotropy), precision=1e-4)[0].variogram
    likelihood.advise(variogram)
    return variogram
