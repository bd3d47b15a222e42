"""A close upper bound on the variance of kriging from all samples."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from xinterp.kernels import patches as kernels
from xinterp.kernels.arrays import Floats, plain
from xinterp.kernels.covariance import PSILL, RegionCovariance, plain_model, staging_rows
from xinterp.kernels.factors import Measured
from xinterp.kernels.scales import Ranking, marked, rank_by_scale
from xinterp.solvers.dense import squared_diagonal_of
from xinterp.solvers.fast.charts import chart_for
from xinterp.solvers.fast.pooling import Readings, pooled
from xinterp.solvers.fast.quadtree import Shape, all_squares, quadtree
from xinterp.solvers.fast.sums import writable
from xinterp.solvers.remade import Remade
from xinterp.solvers.system import System
from xinterp.space.targets import Targets

_OUTSIDE = (32, 56, 100, 190, 380)  # samples that a patch may take from outside its ball
_NEAR_EACH = 2  # samples in a leaf and its eight neighbours, for each of those
_ENOUGH = 1.035  # the most that the next size may gain in variance,
_AT_SHARE = 0.95  # at this share of the probes
_PROBE_RUNS = 8
_SCALE_POWER = 1.25  # a sample's key is its squared distance over this power of its spacing


class Variances:
    """From pooled samples where that saves work, and else from the samples themselves."""

    def __init__(
        self,
        system: System,
        ranking: Ranking,
        noise: Floats,
        design: Floats,
        probes: Targets,
        keep: bool,
    ) -> None:
        self.system = system
        single = functools.partial(Patchwork, system, ranking, noise, design, probes)
        of_means = functools.partial(_of_pooled, system, ranking, noise, design, probes)
        self.single, self.pooled = Remade(single, keep), Remade(of_means, keep)

    def at(self, targets: Targets) -> Floats:
        """The variance without the drift, and then the kriging weights times each drift term."""
        if (made := self.pooled.get()) is None:
            return self.single.get().at(targets)
        patchwork, keys = made
        found = patchwork.at(targets)
        if self.system.target_nugget:  # a target on a sample shares its nugget, which no mean holds
            own = _keys(targets.positions(self.system.space))
            is_on = keys[keys.searchsorted(own).clip(max=len(keys) - 1)] == own
            if len(on := np.flatnonzero(is_on)):
                found[:, on] = self.single.get().at(targets.only(on))
        return found

    def left_out(self) -> Floats:
        """The variance of each place's estimate from the others."""
        return self.single.get().left_out()


def _of_pooled(
    system: System, ranking: Ranking, noise: Floats, design: Floats, probes: Targets
) -> "tuple[Patchwork, Floats] | None":
    """The patches of pooled samples, and the sorted keys of the single ones."""
    if (means := pooled(system.model, Readings(ranking.points, noise, design))) is None:
        return None
    own = rank_by_scale(means.points)
    noise, design = means.noise[own.samples], means.design[:, own.samples]
    patchwork = Patchwork(system, own, noise, design, probes, are_means=True)
    return patchwork, np.sort(_keys(ranking.points))


def _keys(points: Floats) -> Floats:
    """A number for each point. Two that share one by chance only cost some time."""
    return np.asarray(sum(axis * np.pi**power for power, axis in enumerate(points)))


class Patchwork:
    """Patches with as many samples as the model needs: noisy or smooth fields need more."""

    def __init__(
        self,
        system: System,
        ranking: Ranking,
        noise: Floats,
        design: Floats,
        probes: Targets,
        are_means: bool = False,
    ) -> None:
        self.system, self.points = system, plain(ranking.points)
        self.shared_nugget = 0.0 if are_means else float(system.target_nugget)
        self.chart, self.squared_diagonal = (
            chart_for(system.space, self.points),
            squared_diagonal_of(self.points),
        )
        terms = np.arange(len(design), dtype=np.int32)
        self._samples = (
            marked(writable(ranking), _SCALE_POWER),
            Measured(plain_model(system.model), self.points, plain(noise), plain(design), terms),
        )
        self._lay(_OUTSIDE[0])
        # Under a transform the variance enters the estimate, where patches must not show.
        if (outside := max(self._needed(probes), _OUTSIDE[system.transformed])) > _OUTSIDE[0]:
            self._lay(outside)

    def _lay(self, outside: int) -> None:
        shape = Shape(_NEAR_EACH * outside, keeps_pairs=False)
        tree = quadtree(self.chart, self.chart.of(self.points), shape)
        squares = all_squares(tree.levels, tree.lookup.corner)
        u, v, half = tree.lookup.squares[:-1].T
        radii = kernels.WIDENING * np.hypot(*self.chart.half_sides(u, v, half))
        radii[~self.chart.holds(u, v, half)] = np.nan
        balls = np.vstack([radii, self.chart.positions(u, v)]).T
        self.patches = kernels.Patches(
            tree.lookup.children, plain(squares), plain(balls), *self._samples, outside
        )

    def _needed(self, probes: Targets) -> int:
        positions = probes.positions(self.system.space)
        # What is estimated leaves out the noise, which makes an excess count for more.
        lost = self.system.model.nugget - replace(self.system, block=False).target_nugget
        lost += self.system.model.structures[len(self.system.mapped.structures) :, PSILL].sum()

        @functools.cache
        def variances(outside: int, run: int) -> Floats:
            some, patches = positions[:, run::_PROBE_RUNS], self.patches._replace(outside=outside)
            return np.asarray(self._blend(patches, some, some[None])[0] - lost)

        largest = max(variances(_OUTSIDE[0], run).max() for run in range(_PROBE_RUNS))

        def is_enough(fewer: int, more: int) -> bool:
            """Large patches are dear, so the probes go by runs until too many have failed."""
            failures = itertools.accumulate(
                (~(variances(fewer, run) <= _ENOUGH * variances(more, run) + 1e-9 * largest)).sum()
                for run in range(_PROBE_RUNS)
            )
            return all(count <= (1 - _AT_SHARE) * len(probes) for count in failures)

        sizes = (fewer for fewer, more in itertools.pairwise(_OUTSIDE) if is_enough(fewer, more))
        return next(sizes, _OUTSIDE[-1])

    def at(self, targets: Targets) -> Floats:
        system, positions = self.system, targets.positions(self.system.space)
        if system.block:
            runs = system.parts_in_runs(targets)
            return np.hstack([self._blend(self.patches, positions[:, at], on) for at, on in runs])
        return self._blend(self.patches, positions, positions[None])

    def left_out(self) -> Floats:
        return np.asarray(self._blend(self.patches, self.points, None)[0])

    def _blend(self, patches: kernels.Patches, centres: Floats, parts: Floats | None) -> Floats:
        system, root = self.system, patches.squares[0]
        low, high = root[:2, None] - root[2], root[:2, None] + root[2]
        u, v = np.clip(self.chart.of(centres), low, high)
        order, leave_out = np.arange(len(u), dtype=np.int32), parts is None
        asked = kernels.Asked(
            u, v, order, plain(centres[None] if parts is None else parts), leave_out
        )
        model = plain_model(system.mapped)
        covariance = RegionCovariance(
            model, self.squared_diagonal, self.shared_nugget, staging_rows()
        )
        most = _NEAR_EACH * self.patches.outside + patches.outside
        sums = kernels.patch_sums(covariance, patches, asked, most)
        return np.asarray(sums[kernels.VARIANCE :] / sums[kernels.WEIGHT])
