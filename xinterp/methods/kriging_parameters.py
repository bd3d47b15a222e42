"""The parameters of `Kriging`, their checks, and the model that they stand for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from xinterp.covariance.coregionalization import Coregionalization, direct_variogram
from xinterp.covariance.model import MODELS, Variogram, covariance_of
from xinterp.covariance.structures import UNBOUNDED, Covariance
from xinterp.errors import (
    XinterpError,
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from xinterp.kernels.search import Rule
from xinterp.methods.base import Method
from xinterp.methods.blocks import USUAL_POINTS, checked_block, checked_points, parts_for
from xinterp.methods.neighborhood import (
    Neighbors,
    checked_neighborhood,
    checked_tolerance,
    resolve_all,
    resolve_neighbors,
    search_rule,
)
from xinterp.methods.stripes import split
from xinterp.models.across_time import AcrossTime
from xinterp.models.barred import Barred
from xinterp.models.bounds.bounded import Bounded
from xinterp.models.bounds.zeros import CensoredZeros
from xinterp.models.cokriging import CoKriged
from xinterp.models.following import Following
from xinterp.models.gaussian import Gaussian
from xinterp.models.indicators import Indicators
from xinterp.models.local_variance import LocalVariance
from xinterp.models.model import Model
from xinterp.models.scaled_covariates import ScaledCovariates
from xinterp.models.transformed import Transformed
from xinterp.models.transforms import TRANSFORMS
from xinterp.models.transforms.base import Transform
from xinterp.models.transforms.scores import TiesAsBounds
from xinterp.models.two_part import TwoPart
from xinterp.samples.lines import SurveyLines
from xinterp.samples.sites import Sites
from xinterp.solvers.system import Block
from xinterp.space.lattice.bodies import separates
from xinterp.space.space import diagonal
from xinterp.thresholds import NOISY_NUGGET, USUAL_NEIGHBORS

Switch = bool | Literal["auto"]


@dataclass(frozen=True, kw_only=True, repr=False)
class KrigingParameters(Method):
    """`Kriging` documents them, and adds the fit."""

    variogram: Variogram | Coregionalization | str | None = None
    neighbors: Neighbors = "auto"
    radius: float | None = None
    min_neighbors: int = 1
    mean: float | None = None
    trend: int = 0
    transform: str | None = None
    exact: bool = True
    block: Block = False
    pooled: bool = True
    sectors: int = 1
    tolerance: float | None = None
    block_points: int | Literal["auto"] = 4
    local_variance: Switch = "auto"
    zeros: Switch | Literal["censored"] = "auto"
    rescale: bool = False
    stripes: str = "keep"
    across_time: bool = False

    def __post_init__(self) -> None:
        if self.variogram is not None and self._direct is None:
            check_choice("variogram", self.variogram, MODELS)
        if self.transform is not None:
            check_choice("transform", self.transform, TRANSFORMS)
        check_choice("stripes", self.stripes, ("keep", "remove"))
        self._set(
            **checked_neighborhood(self.neighbors, self.radius, self.min_neighbors, self.sectors),
            tolerance=checked_tolerance(self.tolerance, self._uses_all),
            mean=None if self.mean is None else check_number("mean", self.mean),
            trend=check_count("trend", self.trend, least=0, most=3),
            exact=check_flag("exact", self.exact),
            block=checked_block(self.block),
            block_points=checked_points(self.block_points, self.block),
            local_variance=_checked_switch("local_variance", self.local_variance),
            zeros=_checked_switch("zeros", self.zeros, "censored"),
            pooled=check_flag("pooled", self.pooled),
            rescale=check_flag("rescale", self.rescale),
            across_time=check_flag("across_time", self.across_time),
        )
        if self.across_time and (self.rescale or not self.pooled):
            raise XinterpError(
                "`across_time` makes one model of all steps, so none has a fit of its own. Leave "
                "out `rescale` and `pooled`."
            )
        if self.transform == "log" and self.zeros == "censored":
            raise XinterpError('A logarithm never reaches zero. Use transform="sqrt" with it.')
        if self.block and self.zeros in (True, "censored"):
            raise XinterpError("A block's mean is seldom zero. Leave out `block` or `zeros`.")
        if self.transform == "normal" and self.zeros is True:
            raise XinterpError("Normal scores take zeros as they are. Leave out `zeros`.")
        if self.block and self.transform:
            raise XinterpError(
                "A block's mean cannot be brought back from a transformed scale. "
                "Leave out `block` or `transform`."
            )
        if self.mean is not None and self.trend:
            raise XinterpError("A known `mean` leaves no `trend` to estimate. Give one of them.")
        if self.mean is not None and not self._has_sill:
            raise XinterpError(
                "Simple kriging needs a variogram with a sill. Drop `mean`, or change model."
            )

    @property
    def _direct(self) -> Variogram | None:
        """The mapped variable's own variogram, once that is known."""
        if isinstance(self.variogram, Coregionalization):
            return direct_variogram(self.variogram)
        return self.variogram if isinstance(self.variogram, Variogram) else None

    @property
    def _has_sill(self) -> bool:
        given = self.variogram
        return given.sill < np.inf if isinstance(given, Variogram) else given not in UNBOUNDED

    @property
    def _uses_all(self) -> bool:
        return self.neighbors in ("all", "auto") and self.radius is None and self.sectors == 1

    @property
    def _lines(self) -> SurveyLines | None:
        return self._record.lines if self._record and self.stripes == "remove" else None

    def _rule(self) -> Rule:
        return search_rule(self.neighbors, self.radius, self.min_neighbors, self.sectors)

    def _settled(self, variogram: Variogram, sites: Sites) -> Self:
        if separates(sites.known.barriers):  # one sparse solve takes any number of samples
            return replace(self, variogram=variogram)
        # The noisier the samples, the less the near ones screen the far ones.
        noisy = variogram.nugget > NOISY_NUGGET * variogram(diagonal(sites.positions()))
        count = USUAL_NEIGHBORS * (2 if noisy or self.trend or sites.covariate_names else 1)
        if self._uses_all:
            method = replace(self, **resolve_all(self.neighbors, self.tolerance, sites))
        else:
            count = max(count, self.min_neighbors)
            neighbors = resolve_neighbors(self.neighbors, sites, count, self.sectors)
            method = replace(self, neighbors=neighbors)
        method = replace(method, variogram=variogram)
        return (
            method._for_cells(max(self.block), sites) if isinstance(self.block, tuple) else method
        )

    def _for_cells(self, side: float, sites: Sites) -> Self:
        assert self._direct is not None
        return replace(self, block_points=parts_for(self.block_points, side, self._direct, sites))

    def _core(self) -> Gaussian:
        variogram = self.variogram
        if isinstance(variogram, Coregionalization):
            return CoKriged.around(replace(self, variogram=self._direct)._core(), variogram)
        whole = covariance_of(variogram) if isinstance(variogram, Variogram) else Covariance(())
        ground, stripes = split(whole, self._lines)
        return Barred(
            ground,
            self._rule(),
            filtered=stripes,
            degree=self.trend,
            mean=self.mean,
            exact=self.exact,
            block=self.block,
            block_points=USUAL_POINTS if self.block_points == "auto" else self.block_points,
            tolerance=self.tolerance,
        )

    def _occurrence(self) -> Gaussian:
        """The model of whether a value is above zero."""
        variogram = (self._record and self._record.occurrence) or self.variogram
        return replace(self, variogram=variogram, mean=None)._core()

    @property
    def _classes(self) -> bool:
        return bool(self._record and self._record.classes)

    def _transform(self) -> type[Transform]:
        if self.transform == "normal" and self._record and self._record.bounded_ties:
            return TiesAsBounds
        return TRANSFORMS[str(self.transform)]

    def _model(self) -> Model:
        model: Model = Bounded(self._core())
        for parameter, wrap in WRAPPERS.items():
            if getattr(self, parameter) not in (None, False, "auto"):
                model = wrap(self, model)
        return model


# Each parameter that adds a part to the model when it is set. The first part is the innermost.
WRAPPERS: dict[str, Callable[[KrigingParameters, Model], Model]] = {
    "transform": lambda method, inner: Transformed(inner, method._transform()),
    "zeros": lambda method, inner: (
        TwoPart(inner, method._occurrence()) if method.zeros is True else CensoredZeros(inner)
    ),
    "_classes": lambda method, inner: Indicators(inner),
    "_covariate_scale": lambda method, inner: ScaledCovariates(inner, str(method._covariate_scale)),
    "_follows_lines": lambda method, inner: Following(inner, TRANSFORMS.get(str(method.transform))),
    "local_variance": lambda method, inner: LocalVariance(inner),
    "across_time": lambda method, inner: AcrossTime(inner),
}


def _checked_switch(name: str, value: object, *words: str) -> object:
    if isinstance(value, str):
        return check_choice(f"{name} (True, False, or a word)", value, ["auto", *words])
    return check_flag(name, value)
