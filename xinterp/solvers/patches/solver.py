"""Kriging from blended patches. No system is larger than a patch's, or the trend's."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xinterp.kernels import blending as kernels
from xinterp.kernels.arrays import Floats, Indices, Integers, plain
from xinterp.kernels.covariance import plain_model, point_variance
from xinterp.kernels.dyadic import Horizon
from xinterp.kernels.factors import Measured
from xinterp.samples.sites import Sites
from xinterp.solvers.dense import squared_diagonal_of
from xinterp.solvers.drift import Drift
from xinterp.solvers.estimate import Estimate, Flag, Request
from xinterp.solvers.patches.lattice import PatchLattice
from xinterp.solvers.patches.layout import Frame, PatchLayout, Placed, layout_of
from xinterp.solvers.patches.trend import Trend
from xinterp.solvers.remade import Remade
from xinterp.solvers.system import System, own_errors
from xinterp.space.targets import Targets

_RUN = 1 << 20  # targets at a time


@dataclass(frozen=True)
class PatchSolver:
    """Its variance is that of a point, nugget included."""

    placed: Placed
    trend: Trend
    rows: Floats  # the drift's terms, and then what the trend leaves of each column
    layout: Remade[PatchLayout]

    @classmethod
    def of(cls, system: System, sites: Sites, keep: bool = True) -> "PatchSolver":
        points, drift = sites.positions(system.space), Drift.of(sites, system.degree)
        lattice = PatchLattice.of(system.mapped, system.space, points)
        frame = Frame(system, squared_diagonal_of(points), lattice, Horizon())
        placed, design = Placed(frame, points, system.noise(sites)), system.design(drift, sites)
        layout = Remade(functools.partial(layout_of, placed), keep)
        trend = Trend.of(layout.get(), drift, design, sites.values, system.offsets(sites.values))
        return cls(placed, trend, trend.rows(design, sites.values), layout)

    @classmethod
    def within(cls, frame: Frame, trend: Trend, sites: Sites) -> "PatchSolver":
        """For some of a survey's samples, given what all its parts have in common."""
        system = frame.system
        placed = Placed(frame, sites.positions(system.space), system.noise(sites))
        rows = trend.rows(system.design(trend.drift, sites), sites.values)
        return cls(placed, trend, rows, Remade(functools.partial(PatchLayout, placed)))

    @property
    def system(self) -> System:
        return self.placed.frame.system

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        return self._estimate(targets, request, np.zeros(0, np.int32))

    def leave_one_out(self, sites: Sites) -> Estimate:
        """For the sites that it was made from."""
        system, own = self.system, np.arange(len(sites), dtype=np.int32)
        found = self._estimate(sites.targets(), Request(variance=True), own)
        if not system.space.has_variables or found.variance is None:
            return found
        variances = self.placed.own_variances() + system.noise(sites) - own_errors(sites)
        return found._replace(variance=found.variance + (variances - self._sill))

    @property
    def _sill(self) -> float:
        return float(point_variance(self.system.model, self.placed.frame.squared_diagonal))

    def _estimate(self, targets: Targets, request: Request, own: Indices) -> Estimate:
        system, trend = self.system, self.trend
        columns, count = np.arange(len(trend.offsets))[request.columns], len(trend.terms)
        wanted = np.append(count + columns, np.arange(count * request.variance))
        found = self._blended(targets, wanted, request.variance, own)
        mean, reached = np.split(found[kernels.KRIGED :], [len(columns)])
        terms = np.vstack([np.ones(len(targets)), system.target_drift(trend.drift, targets)])
        terms, marks = terms[trend.terms], None
        mean += trend.offsets[columns]
        for coefficient, term in zip(trend.coefficients[columns].T, terms, strict=True):
            mean += coefficient[:, None] * term
        if request.flags:
            dropped = count <= len(trend.drift) and system.mean is None
            marks = (found[None, kernels.UNSOUND] > 0) * np.uint16(Flag.REDUNDANT_SAMPLE_DROPPED)
            marks |= np.uint16(Flag.DRIFT_TERM_DROPPED * dropped)
        if not request.variance:
            return Estimate(mean, flags=marks)
        shortfall = terms - reached
        towards = trend.covariance @ shortfall
        variance = self._sill - found[kernels.EXPLAINED] + (towards * shortfall).sum(axis=0)
        multiplier = (towards * terms).sum(axis=0)
        if len(own) and count:  # the trend too must do without each sample
            some = trend.samples
            pull = (trend.pulls * shortfall[:, some]).sum(axis=0)
            mean[:, some] -= pull * trend.misses[columns]
            variance[some] += pull * pull
            multiplier[some] += pull * (trend.pulls * terms[:, some]).sum(axis=0)
        return Estimate(mean, variance[None], multiplier[None], marks)

    def _blended(self, targets: Targets, rows: Integers, variance: bool, own: Indices) -> Floats:
        placed, layout, system = self.placed, self.layout.get(), self.system
        arrays = plain(placed.points), plain(placed.noise), plain(self.rows), plain(rows, np.int32)
        measured = Measured(plain_model(system.model), *arrays)
        covariance = placed.frame.covariance(system.mapped, system.target_nugget)
        out = np.empty((kernels.KRIGED + len(rows), len(targets)))
        for run, centres, parts, spill in self._runs(targets):
            places, left_out = placed.frame.lattice.places(centres), own[run] if len(own) else own
            cover = layout.cover(places)
            wanted = kernels.PatchTargets(plain(places), plain(parts), variance, left_out)
            chosen = layout.chosen(cover.boxes, spill)
            out[:, run] = kernels.blended(covariance, measured, cover, chosen, wanted)
        return out

    def _runs(self, targets: Targets) -> Iterator[tuple[slice | Integers, Floats, Floats, float]]:
        """Some targets, their centres and parts, and how far those spill on the lattice."""
        system, positions = self.system, targets.positions(self.system.space)
        if not system.block:
            for run in (slice(at, at + _RUN) for at in range(0, len(targets), _RUN)):
                yield run, positions[:, run], positions[None, :, run], 0.0
            return
        for run, parts in system.parts_in_runs(targets):
            centres, factor = positions[:, run], self.placed.frame.lattice.factors[0, 0]
            # Rounded to a power of two, so that blocks of like size share their patches.
            spills = np.ldexp(1.0, np.frexp(factor * np.abs(parts - centres).max(axis=(0, 1)))[1])
            for spill in np.unique(spills):
                some = np.flatnonzero(spills == spill)
                yield run.start + some, centres[:, some], parts[..., some], float(spill)
