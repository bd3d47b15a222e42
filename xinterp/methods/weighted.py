"""Weighted means of the neighbours: nearest, moving average, inverse distance, kernel smoother."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xinterp.errors import XinterpError, check_choice, check_count, check_number
from xinterp.geometry.metric import Metric
from xinterp.geometry.targets import Targets
from xinterp.kernels import inverse_square
from xinterp.kernels import weighted as kernels
from xinterp.kernels.arrays import Floats, Indices, plain
from xinterp.kernels.search import Rule
from xinterp.kernels.tiles import tile_points
from xinterp.methods.base import Method
from xinterp.methods.estimate import Detail, Estimate, Predictor, by_pattern
from xinterp.methods.neighborhood import (
    Neighbors,
    check_rule,
    checked_length,
    checked_neighborhood,
    resolve_neighbors,
    search_rule,
    takes_all,
)
from xinterp.samples.sites import Sites

KERNELS = {
    "gaussian": kernels.GAUSSIAN,
    "quartic": kernels.QUARTIC,
    "epanechnikov": kernels.EPANECHNIKOV,
}
_AUTO_NEIGHBORS = 32


@dataclass(frozen=True)
class _Means:
    metric: Metric
    points: Floats
    values: Floats
    rule: Rule
    weighting: tuple[int, float]

    def estimate(self, targets: Targets, detail: Detail, flags: bool) -> Estimate:
        points, values = plain(self.points), plain(self.values)
        out = np.empty((len(values), len(targets)))
        if not self._is_inverse_square_of_all():
            tiles = targets.tiles(self.metric)
        else:
            if targets.on_axes and self.metric.is_plain:
                inverse_square.on_cells(points, values, targets.given_x, targets.given_y, out)
            else:
                inverse_square.on_tiles(points, values, targets.tiles(self.metric), out)
            on_samples = np.flatnonzero(np.isnan(out[0]))
            if not len(on_samples):
                return Estimate(out)
            tiles = tile_points(targets.positions(self.metric)[:, on_samples])
            tiles = tiles._replace(slots=plain(on_samples[tiles.slots], np.int32))
        kernels.weighted_means(points, values, tiles, self.rule, *self.weighting, out)
        return Estimate(out)

    def _is_inverse_square_of_all(self) -> bool:
        rule, count = self.rule, self.points.shape[1]
        return (
            takes_all(rule, count)
            and not rule.leave_out
            and rule.among is None
            and count > 1
            and len(self.values) <= 3
            and self.weighting == (kernels.INVERSE_DISTANCE, 2)
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class _WeightedMean(Method):
    @abstractmethod
    def _rule(self) -> Rule: ...

    def _weighting(self) -> tuple[int, float]:
        return kernels.UNIFORM, 0.0

    def _resolve(self, sites: Sites) -> Self:
        check_rule(self._rule(), sites)
        return self

    def _prepare(self, sites: Sites) -> Predictor:
        return by_pattern(sites, self._predictor)

    def _predictor(self, sites: Sites) -> _Means:
        metric = Metric(sites.crs)
        return _Means(metric, sites.positions(), sites.values, self._rule(), self._weighting())

    def _from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        means = replace(self._predictor(sites), rule=self._rule()._replace(among=corners))
        return means.estimate(centroids, Detail.MEAN, False)

    def _leave_one_out(self, sites: Sites) -> Estimate:
        means = replace(self._predictor(sites), rule=self._rule()._replace(leave_out=True))
        return means.estimate(Targets(sites.x, sites.y), Detail.MEAN, False)


@dataclass(frozen=True, kw_only=True, repr=False)
class Nearest(_WeightedMean):
    """The value of the nearest sample, if it lies within `radius`: a map of Thiessen polygons."""

    _name = "nearest"
    radius: float | None = None

    def __post_init__(self) -> None:
        self._set(radius=checked_length("radius", self.radius))

    def _rule(self) -> Rule:
        return search_rule(1, self.radius)


@dataclass(frozen=True, kw_only=True, repr=False)
class _OverNeighbors(_WeightedMean):
    neighbors: Neighbors = 12
    radius: float | None = None
    min_neighbors: int = 1

    def __post_init__(self) -> None:
        self._set(**checked_neighborhood(self.neighbors, self.radius, self.min_neighbors))

    def _rule(self) -> Rule:
        return search_rule(self.neighbors, self.radius, self.min_neighbors)

    def _resolve(self, sites: Sites) -> Self:
        check_rule(self._rule(), sites)
        count = max(_AUTO_NEIGHBORS, self.min_neighbors)
        return replace(self, neighbors=resolve_neighbors(self.neighbors, sites, count))


@dataclass(frozen=True, kw_only=True, repr=False)
class MovingAverage(_OverNeighbors):
    """The plain mean of the nearest `neighbors` within `radius`, or NaN under `min_neighbors`."""

    _name = "moving_average"


@dataclass(frozen=True, kw_only=True, repr=False)
class IDW(_OverNeighbors):
    """Inverse distance weighting: the mean of the neighbours, weighted by `distance ** -power`.

    It uses the nearest `neighbors` (a count, or "all") within `radius`, and gives NaN where there
    are fewer than `min_neighbors`. A target on a sample takes that sample's value.

    >>> IDW(power=3)
    IDW(power=3, neighbors=12)
    """

    _name = "idw"
    power: float = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(power=check_number("power", self.power, above=0))

    def _weighting(self) -> tuple[int, float]:
        return kernels.INVERSE_DISTANCE, self.power

    def _parameters(self) -> dict[str, object]:
        return {"power": self.power} | super()._parameters()


@dataclass(frozen=True, kw_only=True, repr=False)
class KernelSmoother(_WeightedMean):
    """The mean of all samples within `radius`, weighted by a kernel.

    The "gaussian" kernel's `bandwidth` defaults to the radius, which cuts it off at 61% of its
    peak and leaves steps in the map. A bandwidth of a third of the radius does not, and nor do the
    "quartic" and "epanechnikov" kernels, which fall to 0 at the radius.
    """

    _name = "kernel_smoother"
    radius: float
    kernel: str = "gaussian"
    bandwidth: float | None = None
    min_neighbors: int = 1

    def __post_init__(self) -> None:
        self._set(
            radius=check_number("radius", self.radius, above=0),
            bandwidth=checked_length("bandwidth", self.bandwidth),
            min_neighbors=check_count("min_neighbors", self.min_neighbors),
        )
        if check_choice("kernel", self.kernel, KERNELS) != "gaussian" and self.bandwidth:
            raise XinterpError(f"The {self.kernel} kernel has no bandwidth. Set `radius` alone.")

    def _rule(self) -> Rule:
        return search_rule("all", self.radius, self.min_neighbors)

    def _weighting(self) -> tuple[int, float]:
        return KERNELS[self.kernel], self.bandwidth or self.radius

    def _resolve(self, sites: Sites) -> Self:
        check_rule(self._rule(), sites)
        return replace(self, bandwidth=self._weighting()[1]) if self.kernel == "gaussian" else self
