"""A kriging system's definition, which kriging and radial basis functions both reduce to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats, Indices
from xinterp.kernels.covariance import PackedModel, covariance_matrix
from xinterp.kernels.search import Rule
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift
from xinterp.space.crs import full_turn
from xinterp.space.space import Space
from xinterp.space.targets import Targets

Block = bool | tuple[float, float]
_RUN_PARTS = 1 << 19
_BESIDE = 1e-50  # a lag at which only a structure of range 0 is gone: it averages out of a block


def takes_all(rule: Rule, count: int) -> bool:
    return rule.min_neighbors <= count <= rule.per_sector and rule.radius == math.inf


def rule_in(space: Space, rule: Rule) -> Rule:
    """The rule, told what the axes of the positions are."""
    return rule._replace(further=len(space.kinds), by_variable=space.has_variables)


def own_errors(sites: Sites) -> Floats:
    """The variance of each site's measurement, for columns that share them."""
    assert not sites.errors_change
    return np.zeros(len(sites)) if sites.errors is None else sites.errors[0]


@dataclass(frozen=True)
class System:
    model: PackedModel
    space: Space
    rule: Rule
    degree: int = 0
    mean: float | None = None  # if known, there are no constraints
    exact: bool = True
    block: Block = False
    tolerance: float | None = None  # for a solve over all samples, in standard deviations
    transformed: bool = False  # the values are, so the estimate needs the Lagrange term
    block_points: int = 4  # parts along each side of a block
    filtered: int = 0  # so many structures, the model's last, are the samples' alone

    def __post_init__(self) -> None:
        object.__setattr__(self, "rule", rule_in(self.space, self.rule))

    @property
    def mapped(self) -> PackedModel:
        """The covariance between a sample and a target."""
        kept = len(self.model.structures) - self.filtered
        model = self.model._replace(structures=self.model.structures[:kept])
        if (further := model.further) is not None and (self.block or not self.exact):
            return model._replace(further=further._replace(nuggets=0 * further.nuggets))
        return model

    @property
    def hides_some(self) -> bool:
        """Whether the samples have something in common that targets do not share."""
        further = self.model.further
        is_noise = further is not None and further.nuggets.any() and not self.exact
        return bool(self.filtered or is_noise)

    @property
    def target_nugget(self) -> float:
        """The nugget that belongs to a target. It is noise if not exact, and a block has none."""
        return self.model.nugget if self.exact and not self.block else 0.0

    def noise(self, sites: Sites) -> Floats:
        """What each site adds to the diagonal of the covariance matrix."""
        if self.model.further is not None and self.space.has_variables:
            variables = sites.further[-1].astype(np.intp)
            return np.asarray(self.model.further.own_nuggets[variables] + own_errors(sites))
        return self.model.nugget + own_errors(sites)

    def design(self, drift: Drift, sites: Sites) -> Floats:
        return drift.design(sites) if self.mean is None else np.zeros((0, len(sites)))

    def offsets(self, values: Floats) -> Floats:
        """What to take off each column. Any constant would do, and this keeps constants exact."""
        if self.mean is not None:
            return np.full((len(values), 1), self.mean)
        return np.asarray(
            np.nanmin(values, axis=1, keepdims=True) / 2
            + np.nanmax(values, axis=1, keepdims=True) / 2
        )

    def block_sides(self, targets: Targets) -> Floats:
        """The vectors (side, axis, target or 1) along a block's sides, in the samples' CRS."""
        if not isinstance(self.block, tuple):
            assert targets.cell_sides is not None
            return targets.cell_sides
        sides = np.diag(self.block)[..., None]
        if (turn := full_turn(self.space.crs)) is None:
            return sides
        step, y = turn * 1e-7, np.clip(targets.y, -0.2499 * turn, 0.2499 * turn)
        ground = Space(self.space.crs).positions
        here = ground(np.zeros(1), y)
        ahead = ground(np.full(1, step), y), ground(np.zeros(1), y + step)
        metres = np.stack([np.linalg.norm(there - here, axis=0) for there in ahead])
        return np.asarray(sides * (step / metres))

    def parts(self, targets: Targets, sides: Floats, chosen: Indices | slice) -> tuple[Floats, ...]:
        """The coordinates (part, ...) of the parts of some targets' blocks, which lie level."""
        x, y = targets.x[chosen], targets.y[chosen]
        sides = sides[..., chosen] if sides.shape[2] > 1 else sides.reshape(2, 2, *[1] * x.ndim)
        centres = (np.arange(self.block_points) + 0.5) / self.block_points - 0.5
        first, second = (at.reshape(-1, *[1] * x.ndim) for at in np.meshgrid(centres, centres))
        return (
            x + first * sides[0, 0] + second * sides[1, 0],
            y + first * sides[0, 1] + second * sides[1, 1],
            *(np.broadcast_to(axis[chosen], (len(first), *x.shape)) for axis in targets.further),
        )

    def parts_in_runs(self, targets: Targets) -> Iterator[tuple[slice, Floats]]:
        """Some targets at a time, with the positions (part, axis, target) of their parts."""
        sides, size = self.block_sides(targets), _RUN_PARTS // self.block_points**2 + 1
        for run in (slice(start, start + size) for start in range(0, len(targets), size)):
            yield run, self.space.positions(*self.parts(targets, sides, run)).swapaxes(0, 1)

    def within_blocks(self, targets: Targets) -> Floats:
        """The mean semivariance between the parts of each block, without the nugget."""
        sides = self.block_sides(targets)
        alike = sides.shape[2] == 1 and full_turn(self.space.crs) is None
        x, y = (targets.x[:1], targets.y[:1]) if alike else (targets.x, targets.y)
        level = np.zeros((len(self.space.kinds), 1))
        first, second = (
            self.space.positions(x + dx / 2, y + dy / 2, *level)
            - self.space.positions(x - dx / 2, y - dy / 2, *level)
            for dx, dy in sides
        )
        origin = np.zeros((len(first), 1))
        squared_diagonal = float(2 * (first**2 + second**2).sum(axis=0).max())

        def covariances(lag: Floats) -> Floats:
            return np.asarray(
                covariance_matrix(self.mapped, squared_diagonal, origin, lag[None])[0]
            )

        # Of n by n parts, (n - |i|)(n - |j|) pairs are i columns and j rows apart.
        n, total = self.block_points, np.zeros(len(x))
        across = np.arange(1 - n, n)[:, None]
        for i in range(n):
            lags = (i * first[:, None] + across * second[:, None]) / n
            lags[0] += _BESIDE * (self.model.further is not None)
            pairs = (n - i) * (2 if i else 1) * (n - np.abs(across))
            total += (pairs * covariances(lags.reshape(len(lags), -1)).reshape(-1, len(x))).sum(0)
        return np.asarray(covariances(origin) - total / n**4)

    def target_drift(self, drift: Drift, targets: Targets) -> Floats:
        """The terms (term, target) besides the constant, averaged over any block."""
        if not len(drift):
            return np.zeros((0, len(targets)))
        if not self.block or self.degree < 2:
            return drift.at(targets.x, targets.y, targets.covariates, targets.further)
        x, y = self.parts(targets, self.block_sides(targets), slice(None))[:2]
        rest = targets.covariates, targets.further
        terms = sum(drift.at(*part, *rest) for part in zip(x, y, strict=True))
        return np.asarray(terms / len(x))
