"""Weighted means of the neighbours: nearest, moving average, inverse distance, kernel smoother."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

from xinterp.display import number
from xinterp.errors import XinterpError, check_choice, check_count, check_number, option
from xinterp.kernels import weighted as kernels
from xinterp.kernels.search import Rule
from xinterp.methods.base import Method, Record, Traits
from xinterp.methods.neighborhood import (
    Neighbors,
    check_rule,
    checked_length,
    checked_neighborhood,
    checked_tolerance,
    resolve_neighbors,
    search_rule,
)
from xinterp.methods.stretch import best_stretch
from xinterp.models.weighted import Weighted
from xinterp.samples.sites import Sites
from xinterp.thresholds import USUAL_NEIGHBORS

KERNELS = {
    "gaussian": kernels.GAUSSIAN,
    "quartic": kernels.QUARTIC,
    "epanechnikov": kernels.EPANECHNIKOV,
}


@dataclass(frozen=True, kw_only=True, repr=False)
class _WeightedMean(Method):
    _distances = ("radius", "bandwidth")
    _reach = "radius"
    _always_shown = ("power", "neighbors", "kernel")

    @abstractmethod
    def _rule(self) -> Rule: ...

    def _weighting(self) -> tuple[int, float]:
        return kernels.UNIFORM, 0.0

    @property
    def _stretch(self) -> float | None:
        return self._record.vertical_stretch if self._record else None

    def _traits(self) -> Traits:
        return Traits(takes_depth=True, takes_barriers=True)

    def _with_parameters(self, sites: Sites) -> Self:
        """With its own automatic parameters set."""
        return self

    def _resolve(self, sites: Sites) -> Self:
        check_rule(self._rule(), sites)
        if sites.known.barriers and (self._rule().sectors > 1 or sites.axes):
            raise XinterpError(
                "A weighted mean finds its way around barriers only on the ground and without "
                f"sectors. Leave {option('vertical' if sites.axes else 'sectors')} out, or the "
                "barriers."
            )
        method, stretch = self._with_parameters(sites), None
        if sites.along("vertical") is not None:
            stretch = self._stretch or best_stretch(method._model(), sites)
        return method._with_stretch(stretch)

    def _with_stretch(self, stretch: float | None) -> Self:
        if stretch == self._stretch:
            return self
        return replace(
            self, _record=(self._record or Record(None))._replace(vertical_stretch=stretch)
        )

    def _unfitted(self) -> Self:
        return super()._unfitted() if self._stretch is None else self._with_stretch(None)

    def _model(self) -> Weighted:
        return Weighted(self._rule(), self._weighting(), stretch=self._stretch)

    def _in_words(self, parameters: dict[str, Any]) -> dict[str, str]:
        own = {"vertical stretch": number(self._stretch, None)} if self._stretch else {}
        return super()._in_words(parameters) | own


@dataclass(frozen=True, kw_only=True, repr=False)
class Nearest(_WeightedMean):
    """The value of the nearest sample, if it lies within `radius`: a map of Thiessen polygons."""

    _name = "nearest"
    radius: float | None = None

    def __post_init__(self) -> None:
        self._set(radius=checked_length("radius", self.radius))

    def _traits(self) -> Traits:
        return super()._traits()._replace(copies_values=True)

    def _rule(self) -> Rule:
        return search_rule(1, self.radius)


@dataclass(frozen=True, kw_only=True, repr=False)
class _OverNeighbors(_WeightedMean):
    neighbors: Neighbors = 12
    radius: float | None = None
    min_neighbors: int = 1
    sectors: int = 1

    def __post_init__(self) -> None:
        self._set(
            **checked_neighborhood(self.neighbors, self.radius, self.min_neighbors, self.sectors)
        )

    def _rule(self) -> Rule:
        return search_rule(self.neighbors, self.radius, self.min_neighbors, self.sectors)

    def _with_parameters(self, sites: Sites) -> Self:
        count = max(USUAL_NEIGHBORS, self.min_neighbors)
        return replace(
            self, neighbors=resolve_neighbors(self.neighbors, sites, count, self.sectors)
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class MovingAverage(_OverNeighbors):
    """The plain mean of the nearest `neighbors` within `radius`, or NaN under `min_neighbors`."""

    _name = "moving_average"


@dataclass(frozen=True, kw_only=True, repr=False)
class IDW(_OverNeighbors):
    """Inverse distance weighting: the mean of the neighbours, weighted by `distance ** -power`.

    It uses the nearest `neighbors` (a count, or "all") within `radius`, and gives NaN where there
    are fewer than `min_neighbors`. A target on a sample takes that sample's value. With 4 or 8
    `sectors`, each sector gives an equal share of the neighbours. With "all", a `tolerance` (a
    share of the values' standard deviation) makes a cell's cost independent of the samples' number.

    Among barriers, distance is the shortest way around them, as for all the weighted means. For
    samples in depth, the fit chooses how far to stretch the vertical.

    >>> IDW(power=3)
    IDW(power=3, neighbors=12)
    """

    _name = "idw"
    power: float = 2
    tolerance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            power=check_number("power", self.power, above=0),
            tolerance=checked_tolerance(
                self.tolerance, self.neighbors == "all" and not self.radius
            ),
        )

    def _weighting(self) -> tuple[int, float]:
        return kernels.INVERSE_DISTANCE, self.power

    def _model(self) -> Weighted:
        return replace(super()._model(), tolerance=self.tolerance)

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

    def _with_parameters(self, sites: Sites) -> Self:
        return replace(self, bandwidth=self._weighting()[1]) if self.kernel == "gaussian" else self
