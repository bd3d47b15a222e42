"""Kriging or a radial basis function over any number of samples, within a tolerance.

With `V` the covariance of the trend's coefficients and `μ` a target's Lagrange multipliers, the
weights `λ` of ordinary kriging on a patch fall short of the drift by `d = f - F λ`. Making that up
from the trend of all samples adds `2 dᵀμ - dᵀV d` to the variance. Each multiplier is a map of its
own: the solution for values of 0 and one constraint of 1.
"""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels import weighted
from xinterp.kernels.arrays import Floats, Integers, plain
from xinterp.kernels.covariance import KIND, MULTIQUADRIC
from xinterp.kernels.scales import Ranking, rank_by_scale
from xinterp.kernels.search import Rule
from xinterp.kernels.tiles import tile_points
from xinterp.progress import long_work
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.estimate import Estimate, Flag, Request
from xinterp.solvers.fast.iteration import DualProblem, Iteration, Solution
from xinterp.solvers.fast.probes import probes
from xinterp.solvers.fast.variance import Variances
from xinterp.solvers.system import System, own_errors
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class FastSolver:
    """Its variance is that of a point, nugget included.

    Its maps are the columns of values, and then any multipliers, negated.
    """

    system: System
    drift: Drift
    terms: list[int]  # those of the design that are independent
    ranking: Ranking
    offsets: Floats
    solution: Solution
    on_samples: Floats  # (map, place): what the field would be there, but for its error
    variances: Variances

    @classmethod
    def of(cls, system: System, sites: Sites, tolerance: float, keep: bool = True) -> "FastSolver":
        with long_work(f"Solving for {len(sites):,} samples") as report:
            ranking, drift = (
                rank_by_scale(sites.positions(system.space)),
                Drift.of(sites, system.degree),
            )
            design = system.design(drift, sites)
            terms, places = independent_terms(design), probes(sites)
            design, noise = design[terms][:, ranking.samples], system.noise(sites)[ranking.samples]
            at_probes = _with_constant(drift.at(places.x, places.y, places.covariates))[terms]
            positions = places.positions(system.space)
            problem = DualProblem(
                system.model, system.space, ranking, noise, design, positions, at_probes
            )
            iteration = Iteration(problem, keep and len(sites.values) <= 8, report)

            offsets = system.offsets(sites.values)
            values = (sites.values - offsets)[:, ranking.samples]
            spreads = np.where(np.ptp(values, axis=1), values.std(axis=1), abs(values[:, 0]) + 1)
            extra = len(terms) if _needs_multipliers(system, len(terms)) else 0
            allowed = np.append(
                tolerance * spreads,
                min(tolerance, 1e-3) * iteration.inverse.trend_variances()[:extra],
            )
            values = np.vstack([values, np.zeros((extra, len(sites)))])
            constraints = np.eye(len(values), len(terms), -len(offsets))
            solution = iteration.solve(values, constraints, allowed)
            if system.filtered:
                field = iteration.field_of(system.mapped, solution.weights)
                solution = solution._replace(field=field)
        weights, trend = solution[:2]
        on_samples = values - trend @ design - (noise - system.target_nugget) * weights
        variances = Variances(system, ranking, noise, design, places, keep)
        return cls(system, drift, terms, ranking, offsets, solution, on_samples, variances)

    @property
    def _multipliers(self) -> Integers:
        return np.arange(len(self.offsets), len(self.solution.trend))

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        system, columns, marks = self.system, np.arange(len(self.offsets))[request.columns], None
        if request.flags:
            dropped = len(self.terms) <= len(self.drift) and system.mean is None
            marks = np.full((1, len(targets)), Flag.DRIFT_TERM_DROPPED * dropped, np.uint16)
        maps = np.append(columns, self._multipliers) if request.variance else columns
        found, trend = self._sums(targets, maps), self.solution.trend[maps]
        terms = system.target_drift(self.drift, targets)[[term - 1 for term in self.terms[1:]]]
        if len(terms):
            found += trend[:, 1:] @ terms
        constants = trend[:, :1].sum(axis=1, keepdims=True)
        constants[: len(columns)] += self.offsets[columns]
        found += constants
        mean, multipliers = found[: len(columns)], -found[len(columns) :]
        if not request.variance:
            return Estimate(mean, flags=marks)

        patches = self.variances.at(targets)
        variance, multiplier = patches[:1], np.zeros((1, len(targets)))
        if len(multipliers):
            shortfall = terms - patches[1:]
            towards = (
                2 * multipliers[1:] + self.solution.trend[self._multipliers[1:], 1:] @ shortfall
            )
            variance += np.einsum("dt,dt->t", shortfall, towards)
            multiplier += multipliers[0] + np.einsum("dt,dt->t", multipliers[1:], terms)
        return Estimate(mean, variance, multiplier, marks)

    def _sums(self, targets: Targets, maps: Integers) -> Floats:
        system = self.system
        if system.block:
            sums = np.empty((len(maps), len(targets)))
            for run, parts in system.parts_in_runs(targets):
                each = self.solution.field.at(np.hstack(list(parts)), maps)
                sums[:, run] = each.reshape(len(maps), len(parts), -1).mean(axis=1)
            return sums
        positions = targets.positions(system.space)
        if system.filtered:
            return self.solution.field.at(positions, maps, system.target_nugget)
        # A nugget of NaN marks the targets that lie on a sample, where the exact value is known.
        sums = self.solution.field.at(positions, maps, nugget=np.nan)
        if len(marked := np.flatnonzero(np.isnan(sums[:1]))):
            sums[:, marked] = at_nearest(
                self.ranking.points, self.on_samples[maps], positions[:, marked]
            )
        return sums

    def leave_one_out(self, sites: Sites) -> Estimate:
        """As `dense.leave_one_out`, with the diagonal of `P` from each sample's patches."""
        columns, places = len(self.offsets), np.argsort(self.ranking.samples)
        with np.errstate(divide="ignore", invalid="ignore"):
            precision = 1 / self.variances.left_out()[places]
        spread, multiplier = self.solution.weights[columns:, places], np.zeros(len(places))
        if len(spread):
            lost = np.linalg.solve(-self.solution.trend[columns + 1 :, 1:], spread[1:])
            precision, full = precision - np.einsum("ds,ds->s", lost, spread[1:]), precision
            precision[precision <= 1e-3 * full] = np.nan  # the drift cannot do without this sample
            multiplier = np.einsum("ds,ds->s", spread, self.drift.design(sites)[self.terms])
        precision[~(precision > 0)] = np.nan
        mean = sites.values - self.solution.weights[:columns, places] / precision
        return Estimate(
            mean, (1 / precision - own_errors(sites))[None], multiplier[None] / precision
        )


def at_nearest(points: Floats, values: Floats, positions: Floats) -> Floats:
    """The values (column, sample) of each position's nearest sample."""
    out, tiles = np.empty((len(values), positions.shape[1])), tile_points(positions)
    weighted.weighted_means(plain(points), plain(values), tiles, Rule(1), weighted.UNIFORM, 0, out)
    return out


def _with_constant(terms: Floats) -> Floats:
    return np.vstack([np.ones(terms.shape[1]), terms])


def _needs_multipliers(system: System, terms: int) -> bool:
    has_variance = system.model.structures[0, KIND] < MULTIQUADRIC
    return bool(has_variance and (system.transformed or terms > 1))
