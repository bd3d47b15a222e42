"""A covariance as solvers see it: a sum of structures and a nugget.

`Variogram` is its public front. A radial basis function is one more kind of structure.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from xinterp.kernels.arrays import Floats

UNBOUNDED = ("linear", "power")
SPLINES = ("multiquadric", "thin_plate_spline")

Sills = tuple[tuple[float, ...], ...]
"""A symmetric matrix over the variables. The first is the mapped one."""


def as_sills(matrix: Floats) -> Sills:
    return tuple(map(tuple, matrix.tolist()))


def matern_correlation(r: Floats, shape: float) -> Floats:
    from scipy.special import gammaln, kve

    with np.errstate(all="ignore"):
        scale = (1 - shape) * math.log(2) - gammaln(shape) + shape * np.log(r) - r
        correlation = np.exp(scale) * kve(shape, r)
    # The Bessel function overflows towards both ends, where the limits are known.
    return np.where(np.isfinite(correlation) | np.isnan(r), correlation, r < 1)


@functools.lru_cache(maxsize=64)
def ranges_to_sill(model: str, shape: float | None) -> float:
    """The effective range over the `range` parameter: where the correlation falls to 5%."""
    if model != "matern":
        return {"spherical": 1.0, "exponential": 3.0, "gaussian": math.sqrt(3)}.get(model, math.inf)
    assert shape is not None
    r = np.geomspace(0.05, 30, 400)
    return float(np.interp(3.0, -np.log(matern_correlation(r, shape)), r))


@dataclass(frozen=True)
class Structure:
    """One term of a covariance. The parameters are those of `Variogram`.

    Its argument is r² = (h / range)² + (dz / vertical_range)² + (dt / time_range)². It is constant
    along an axis whose range is infinite. With a range of 0, it vanishes unless that lag is 0.
    """

    model: str
    psill: float
    range: float
    shape: float | None = None
    azimuth: float = 0.0
    ratio: float = 1.0
    vertical_range: float | None = None
    time_range: float | None = None  # in days
    sills: Sills | None = None  # times `psill`. Without them, each variable has it on its own

    @property
    def mapped_sill(self) -> float:
        return self.psill * (1.0 if self.sills is None else self.sills[0][0])

    def sills_over(self, variables: int) -> Floats:
        return self.psill * (np.eye(variables) if self.sills is None else np.array(self.sills))

    def range_along(self, kind: str) -> float | None:
        """Along a further axis. Variables are no distance apart."""
        return {"vertical": self.vertical_range, "time": self.time_range}.get(kind, math.inf)

    @property
    def effective_range(self) -> float:
        return self.range and self.range * ranges_to_sill(self.model, self.shape)

    @property
    def is_smooth(self) -> bool:
        """Whether its fields have slopes, which a map carries on past the samples."""
        return self.model == "gaussian" or (self.model == "matern" and (self.shape or 0) > 1)


@dataclass(frozen=True)
class Covariance:
    structures: tuple[Structure, ...]
    nugget: float = 0.0  # of the mapped variable
    nuggets: Sills | None = None  # between the variables at one place. It sets `nugget`

    def __post_init__(self) -> None:
        if self.nuggets is not None:
            object.__setattr__(self, "nugget", float(self.nuggets[0][0]))

    def __add__(self, other: "Covariance") -> "Covariance":
        nuggets = None
        if count := len(self.nuggets or other.nuggets or ()):
            nuggets = as_sills(self.nuggets_over(count) + other.nuggets_over(count))
        return Covariance(self.structures + other.structures, self.nugget + other.nugget, nuggets)

    def __mul__(self, factor: float) -> "Covariance":
        structures = (replace(part, psill=part.psill * factor) for part in self.structures)
        nuggets = self.nuggets and as_sills(np.array(self.nuggets) * factor)
        return Covariance(tuple(structures), self.nugget * factor, nuggets)

    def nuggets_over(self, variables: int) -> Floats:
        return self.nugget * np.eye(variables) if self.nuggets is None else np.array(self.nuggets)

    @property
    def sill(self) -> float:
        """The mapped variable's variance, which is infinite if a structure never levels off."""
        if any(part.model in UNBOUNDED + SPLINES for part in self.structures):
            return math.inf
        return self.nugget + sum(part.mapped_sill for part in self.structures)

    @property
    def is_flat(self) -> bool:
        """Whether the values do not vary at all."""
        return self.nugget == 0 and not any(part.mapped_sill for part in self.structures)

    @property
    def is_anisotropic(self) -> bool:
        return any(part.ratio < 1 for part in self.structures)

    @property
    def has_variance(self) -> bool:
        """A spline has no sill that was fitted to the data, so its variance would mean nothing."""
        return not any(part.model in SPLINES for part in self.structures)
