"""The restricted likelihood of a variogram, given the samples themselves."""

import math
from dataclasses import replace

import numpy as np

from xinterp.errors import XinterpError, warn
from xinterp.geometry.metric import Metric, diagonal
from xinterp.kernels.arrays import Floats
from xinterp.kernels.covariance import Model, covariance_matrix
from xinterp.samples.sites import Sites
from xinterp.variogram.advice import NO_STRUCTURE, RUNAWAY_RANGE
from xinterp.variogram.kernel_form import pack_variogram
from xinterp.variogram.model import UNBOUNDED, Variogram
from xinterp.variogram.subsets import Subset, subsets_of

FEWEST_SAMPLES = 4
_STRUCTURE_PRICE = 6.0  # in deviance, for each pair of parameters: luck gains it 1 time in 20
_POOLED_STEPS, _POOLED_PAIRS = 16, 500_000


class Likelihood:
    """How well variograms explain what the drift leaves of the values.

    The sill has a closed form, so a variogram counts by its shape alone. Each step of a series has
    a sill of its own, and a bounded number of steps stand for all.
    """

    def __init__(
        self, sites: Sites, drift: Floats | None = None, mean: float | None = None
    ) -> None:
        self.sites, self.positions, self.mean = sites, sites.positions(), mean
        self.drift = np.ones((1, len(sites))) if drift is None else drift
        self.fewest = FEWEST_SAMPLES + len(self.drift) - 1
        counts = sites.present.sum(axis=1)
        most = int(counts.max())
        if most < self.fewest:
            raise XinterpError(
                f"Too few samples of {sites.name} ({most}) to fit a variogram: it takes "
                f"{self.fewest}. Give a Variogram, or use IDW."
            )
        self.extent = diagonal(self.positions)
        self.subsets: list[Subset] = []
        shuffled = np.random.default_rng(0).permutation(len(counts))
        for column in sorted(shuffled, key=lambda column: counts[column] < most / 2):
            self.subsets += self._subsets(int(column))
            pairs = sum(len(subset.columns) ** 2 for subset in self.subsets)
            if len(self.subsets) >= _POOLED_STEPS or pairs > _POOLED_PAIRS:
                break

    def _subsets(self, column: int) -> list[Subset]:
        return subsets_of(column, self.positions, self.sites.values[column], self.drift, self.mean)

    def _factor(self, model: Model, subset: Subset) -> Floats | None:
        """The Cholesky factor in the lower triangle, or None if there is none."""
        from scipy.linalg import lapack

        matrix = covariance_matrix(model, self.extent**2, subset.positions, subset.positions[None])
        matrix.flat[:: len(matrix) + 1] += model.nugget
        factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
        return None if failed else factor

    def _terms(self, model: Model, subset: Subset) -> Floats:
        """A subset's log determinant, sum of squares and degrees of freedom."""
        from scipy.linalg import blas, lapack

        if (factor := self._factor(model, subset)) is None:
            return np.array([math.inf, 1.0, 1.0])
        whitened = blas.dtrsm(1.0, factor, subset.columns, lower=1)
        lengths = np.abs(lapack.dgeqrf(whitened)[0].diagonal())
        determinant = 2 * (np.log(factor.diagonal()).sum() + np.log(lengths[:-1]).sum())
        return np.array([determinant, lengths[-1] ** 2, subset.freedom])

    def _evaluate(self, variogram: Variogram, subsets: list[Subset]) -> tuple[float, Floats]:
        """The deviance, and the factor that best scales the variogram to each step."""
        model = pack_variogram(variogram, Metric())
        sums: dict[int, Floats] = {}
        for subset in subsets:
            sums[subset.column] = sums.get(subset.column, 0) + self._terms(model, subset)
        determinants, squares, freedom = np.array(list(sums.values())).T
        scales = squares / freedom
        return float(determinants.sum() + freedom @ np.log(scales)), scales

    def deviance(self, variogram: Variogram) -> float:
        """Minus twice the log likelihood, but for a constant."""
        return self._evaluate(variogram, self.subsets)[0]

    def log_jacobian(self, transform: str | None) -> float:
        """What makes the likelihood of transformed values one of the data themselves."""
        if transform is None:
            return 0.0
        return -sum(
            (subset.mean if transform == "log" else subset.mean_log + math.log(2)) * subset.freedom
            for subset in self.subsets
        )

    def scaled(self, variogram: Variogram) -> Variogram:
        """The variogram with its likeliest sill."""
        scale = float(self._evaluate(variogram, self.subsets)[1].mean())
        psill, length = variogram.psill * scale, variogram.range
        if variogram.model in UNBOUNDED:
            psill, length = psill / length ** (variogram.shape or 1.0), 1.0
        return replace(variogram, psill=psill, range=length, nugget=variogram.nugget * scale)

    def step_scales(self, variogram: Variogram) -> list[float]:
        """What scales the variogram to each step: 0 if it is constant, 1 if it says too little."""
        scales = []
        for column, count in enumerate(self.sites.present.sum(axis=1)):
            if count < self.fewest:
                scales.append(1.0)
            elif subsets := self._subsets(column)[:3]:
                scales.append(float(self._evaluate(variogram, subsets)[1][0]))
            else:
                scales.append(0.0)
        return scales

    def overconfidence(self, variogram: Variogram) -> float:
        """The factor by which heavy tails inflate differences in deviance: 1 for normal data.

        It is `(kurtosis - 1) / 2`, of the standardised leave-one-out residuals.
        """
        from scipy.linalg import cho_solve

        model, kurtoses = pack_variogram(variogram, Metric()), []
        for subset in self.subsets:
            if (factor := self._factor(model, subset)) is not None:
                inverse = cho_solve((factor, True), np.eye(len(factor)), check_finite=False)
                squares = (inverse @ subset.columns[:, -1]) ** 2 / inverse.diagonal()
                kurtoses.append(float((squares**2).mean() / squares.mean() ** 2))
        return max(1.0, (sum(kurtoses) / max(len(kurtoses), 1) - 1) / 2)

    def advise(self, variogram: Variogram) -> None:
        """Warn if the fit is no better than noise, or is really a trend."""
        if not self.subsets:
            return
        noise = Variogram("exponential", psill=0, range=1, nugget=1)
        price = _STRUCTURE_PRICE * (2 if variogram.ratio < 1 else 1)
        if self.deviance(noise) - self.deviance(variogram) < price:
            warn(NO_STRUCTURE)
        elif variogram.effective_range > 0.8 * self.extent and self._share_of_a_plane() > 0.6:
            warn(RUNAWAY_RANGE)

    def _share_of_a_plane(self) -> float:
        positions, residual = self.subsets[0].positions, self.subsets[0].columns[:, -1]
        centred = (positions - positions.mean(axis=1, keepdims=True)).T
        explained = centred @ np.linalg.lstsq(centred, residual, rcond=None)[0]
        return float(explained @ explained / (residual @ residual))
