"""The restricted likelihood of a variogram among barriers, with a mean for each body of water.

The covariances of some hundred samples are worked out on a lattice, and then used as they are. So a
range costs a few sparse solves, and any transform or nugget beside it next to nothing.
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.covariance.lattice import Diffusion, shortest_edge, stretch_of
from xinterp.covariance.model import Variogram, covariance_of
from xinterp.covariance.structures import Structure, matern_correlation
from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.likelihood.restricted import Likelihood, residuals
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import by_lot_and_in_patches, some_steps
from xinterp.space.lattice.bodies import Bodies, bodies_around
from xinterp.space.lattice.memory import fingerprint, remembered
from xinterp.space.lattice.mesh import CutLattice, Sparse
from xinterp.space.lattice.nodes import Detail
from xinterp.thresholds import BARRED_FIT_BODIES, BARRED_FIT_PATCHES, BARRED_FIT_SITES

_EDGES, _EXTENT = 2.0, 6.0  # between samples; in diagonals
_FINE = 0.2  # of the samples' spacing: a shortest edge that costs a map nothing
_MOST_STEPS, _MOST_COST = 16, 2.0  # the last in factorisations of `BARRED_FIT_SITES` samples
_FAINT = 1e-12  # of the values' variance, for those that are constant within each body


class Correlations:
    """Those of some samples under any Matérn structure, each worked out once."""

    def __init__(self, bodies: Bodies, homes: Integers, points: Floats, extent: float) -> None:
        self._bodies, self._points, self._extent = bodies, points, extent
        self._members = {at: np.flatnonzero(homes == at) for at in np.unique(homes).tolist()}
        self._lattices: dict[Hashable, list[tuple[CutLattice, Sparse]]] = {}
        self._diffusions: dict[tuple[CutLattice, float], Diffusion] = {}
        self._found: dict[Structure, Floats] = {}

    def of(self, structure: Structure) -> Floats:
        if (structure := replace(structure, psill=1.0)) not in self._found:
            matrix, shape = np.zeros((self._points.shape[1],) * 2), int(structure.shape or 1)
            parts = zip(self._members.values(), self._lattices_for(structure), strict=True)
            for own, (lattice, readings) in parts:
                key = lattice, structure.range
                diffusion = self._diffusions.setdefault(key, Diffusion(*key))
                matrix[np.ix_(own, own)] = diffusion.covariance(shape, readings)
            self._found[structure] = matrix
        return self._found[structure]

    def _lattices_for(self, structure: Structure) -> list[tuple[CutLattice, Sparse]]:
        """One for each body. They serve every model, but for a very smooth one, whose map will
        have long edges even at a barrier, and must be judged with those."""
        stretch, shortest = stretch_of(structure), shortest_edge(structure)
        is_coarse = shortest > _FINE * self._extent / math.sqrt(self._points.shape[1])
        detail = Detail(_EDGES, _EXTENT * self._extent, shortest=shortest * is_coarse)
        detail = detail._replace(on_samples=not is_coarse)
        if (key := (stretch, detail)) not in self._lattices:
            found = []
            for body, own in self._members.items():
                lattice = CutLattice.of(self._bodies, body, self._points[:, own], detail, stretch)
                found.append((lattice, lattice.surface.reading(self._points[:, own])[0]))
            self._lattices[key] = found
        return self._lattices[key]


class _Steps(NamedTuple):
    """Steps with the same gaps."""

    steps: Integers
    present: Booleans
    basis: Floats  # (term, sample) of the drift
    left: Floats  # (step, sample): what that leaves
    errors: Floats | None  # of a single step

    @property
    def freedom(self) -> int:
        return len(self.left.T) - len(self.basis)


class BarredLikelihood(Likelihood):
    def __init__(self, sites: Sites, drift: Floats | None, mean: float | None = None) -> None:
        barriers = sites.known.barriers
        assert barriers is not None
        bodies = bodies_around(barriers, sites.x, sites.y)
        homes, points = bodies.locate(sites.x, sites.y)
        kept, self._all = _fitted(sites, homes, points, mean), sites
        if not kept.any():
            raise XinterpError(
                f"No two samples of {sites.name} lie in one body of water, so no variogram can be "
                "fitted. Give a Variogram, or use IDW."
            )
        super().__init__(sites.where(kept), None if drift is None else drift[..., kept], mean)
        self._kept, self.deviances = kept, dict[Variogram, float]()
        homes, points = homes[kept], points[:, kept]
        self.means: Floats = (homes == np.unique(homes)[:, None]).astype(float)
        key = bodies, fingerprint(points)
        self.correlations = remembered(
            barriers, "fit", key, lambda: Correlations(bodies, homes, points, self.extent)
        )
        self.pooled: list[_Steps] = []
        chosen = some_steps(self.sites, _MOST_STEPS)
        chosen = chosen[np.argsort(-self.sites.present[chosen].sum(axis=1), kind="stable")]
        for some, present in self.sites.only(chosen).patterns():
            if sum((at.present.sum() / BARRED_FIT_SITES) ** 2 for at in self.pooled) < _MOST_COST:
                self.pooled += self._steps(chosen[some], present)
        if not self.pooled:
            self.parts = []

    def _steps(self, steps: Integers, present: Booleans) -> list[_Steps]:
        """None, if the means and the drift leave nothing to explain."""
        errors = self.sites.errors_of(steps)
        if not present.any():
            return []
        if errors is not None and len(steps) > 1:
            return [part for step in steps for part in self._steps(step[None], present)]
        design = np.vstack([self.means, self._drift(steps)[1:]])[:, present]
        basis, left = residuals(self.sites.values[steps][:, present], design, self.mean)
        if not (varies := left.any(axis=1)).any() or present.sum() <= len(basis):
            return []
        own = None if errors is None else errors[0, present]
        return [_Steps(steps[varies], present, basis, left[varies], own)]

    def faint(self) -> float:
        """A sill for values that vary only between the bodies. It is 0 if they do not at all."""
        varies = any(self._part(*each) for each in self.sites.patterns())
        return _FAINT * float(np.nanvar(self.sites.values)) * varies

    def profile(
        self, correlations: Floats, nugget: float, pooled: list[_Steps] | None = None
    ) -> tuple[float, Floats, Floats]:
        """With the nugget over the partial sill: the deviance, each step's sill, and the errors."""
        found = [_likeliest(correlations, nugget, part) for part in pooled or self.pooled]
        deviances, sills, errors = zip(*found, strict=True)
        return sum(deviances), np.concatenate(sills), np.concatenate(errors)

    def _profile_of(self, variogram: Variogram, pooled: list[_Steps]) -> tuple[float, Floats]:
        """The deviance, and the factor on the variogram for each step."""
        if not variogram.psill:
            deviance, sills, _ = self.profile(np.eye(len(self.sites)), 0.0, pooled)
            return deviance, sills / (variogram.nugget or 1.0)
        correlations = self.correlations.of(covariance_of(variogram).structures[0])
        deviance, sills, _ = self.profile(correlations, variogram.nugget / variogram.psill, pooled)
        return deviance, sills / variogram.psill

    def deviance(self, variogram: Variogram) -> float:
        if variogram not in self.deviances and self.pooled:
            self.deviances[variogram] = self._profile_of(variogram, self.pooled)[0]
        return self.deviances.get(variogram, 0.0)

    def deviance_in_the_open(self, variogram: Variogram) -> float:
        """Of a Matérn model without a direction, if the barriers only parted the bodies."""
        from scipy.spatial.distance import pdist, squareform

        lags = pdist(self.positions.T) / variogram.range
        correlations = squareform(matern_correlation(lags, variogram.shape or 1))
        correlations = (correlations + np.eye(len(correlations))) * (self.means.T @ self.means)
        return self.profile(correlations, variogram.nugget / variogram.psill)[0]

    def advise(self, variogram: Variogram) -> None:
        """The means of several bodies may be all the structure that there is."""
        if len(self.means) == 1:
            super().advise(variogram)

    def _share_of_a_plane(self) -> float:
        """A long range is how a step across a barrier is fitted, and no sign of a trend."""
        return 0.0

    def log_jacobian(self, transform: str | None) -> float:
        if self.log_factors is not None and self.log_factors.shape[1] > len(self.sites):
            self.log_factors = self.log_factors[:, self._kept]
        return super().log_jacobian(transform)

    def log_jacobian_of(self, log_slopes: Floats) -> float:
        total = 0.0
        for part in self.pooled:
            own = np.ma.masked_invalid(log_slopes[part.steps][:, part.present])
            total += part.freedom * float(own.mean(axis=1).filled(0.0).sum())
        return total

    def step_scales(self, variogram: Variogram) -> list[float]:
        values = self._all.values
        varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        scales = np.where(varies | (self._all.present.sum(axis=1) < self.fewest), 1.0, 0.0)
        for steps, present in self.sites.patterns():
            if present.sum() >= self.fewest + self.means[:, present].any(axis=1).sum() - 1:
                if len(self.sites) == len(self._all):
                    scales[steps] *= _FAINT
                for part in self._steps(steps, present):
                    scales[part.steps] = self._profile_of(variogram, [part])[1]
        return list(scales.tolist())


def _fitted(sites: Sites, homes: Integers, points: Floats, mean: float | None) -> Booleans:
    """Of many sites, half come from all over, and half in patches that show the short lags."""
    counts = np.bincount(homes + 1)[1:]
    fullest = np.argsort(-counts, kind="stable")[:BARRED_FIT_BODIES]
    kept = np.isin(homes, fullest[counts[fullest] > (mean is None)])
    if len(among := np.flatnonzero(kept)) > BARRED_FIT_SITES:
        kept[among] = by_lot_and_in_patches(
            points[:, among], np.arange(len(among)), BARRED_FIT_SITES, BARRED_FIT_PATCHES
        )
    return kept


def _likeliest(correlations: Floats, nugget: float, part: _Steps) -> tuple[float, Floats, Floats]:
    """The deviance, each step's likeliest partial sill, and the standardised errors."""
    matrix = (
        correlations if part.present.all() else correlations[np.ix_(part.present, part.present)]
    )
    if part.errors is None:
        determinant, white = _whitened(matrix, nugget, part)
        sills = (white**2).sum(axis=1) / part.freedom
        deviance = len(sills) * determinant + part.freedom * float(np.log(sills).sum())
        return deviance, sills, (white / np.sqrt(sills)[:, None]).ravel()
    # Errors do not grow with the sill, so beside them it has no closed form.
    from scipy.optimize import minimize_scalar

    errors = part.errors

    def whitened(log: float) -> tuple[float, Floats]:
        determinant, white = _whitened(matrix, nugget + errors / math.exp(log), part)
        white = white / math.exp(log / 2)
        return determinant + part.freedom * (log - 1) + float((white**2).sum()), white

    typical = math.log(float(np.mean(part.left**2)))
    bounds, options = (typical - 12, typical + 12), {"xatol": 0.05}
    log = minimize_scalar(lambda at: whitened(at)[0], None, bounds, options=options).x
    deviance, white = whitened(log)
    return deviance, np.array([math.exp(log)]), white[0]


def _whitened(matrix: Floats, noise: Floats | float, part: _Steps) -> tuple[float, Floats]:
    """The log determinant with that of the drift's information, and errors less their drift."""
    from scipy.linalg import lapack

    noisy = matrix.copy()
    noisy.flat[:: len(matrix) + 1] += noise + 1e-12 * matrix.diagonal().max()
    lower, failed = lapack.dpotrf(noisy.T, lower=1, overwrite_a=1, clean=0)
    if failed:
        return math.inf, part.left
    white = lapack.dtrtrs(lower, np.vstack([part.basis, part.left]).T, lower=1)[0]
    basis, triangle = np.linalg.qr(white[:, : len(part.basis)])
    left = white[:, len(part.basis) :]
    pivots = np.abs(np.append(lower.diagonal(), triangle.diagonal()))
    return 2 * float(np.log(pivots).sum()), (left - basis @ (basis.T @ left)).T
