"""Variogram models, with gstat's parameters."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xinterp.covariance.structures import UNBOUNDED, Covariance, Structure, matern_correlation
from xinterp.display import html_table, number
from xinterp.errors import XinterpError, check_choice, check_number, suggest
from xinterp.kernels.arrays import Floats
from xinterp.space.space import stretch_matrix

MODELS = ("spherical", "exponential", "gaussian", "linear", "power", "matern")
MAX_STRUCTURES = 16
_PARAMETERS = ("psill", "range", "nugget", "shape", "azimuth", "ratio")


def unit_semivariance(model: str, r: Floats, shape: float | None) -> Floats:
    """A model with partial sill 1, range 1 and no nugget."""
    match model:
        case "spherical":
            r = np.minimum(r, 1.0)
            return np.asarray(r * (1.5 - 0.5 * r * r))
        case "exponential":
            return np.asarray(-np.expm1(-r))
        case "gaussian":
            return np.asarray(-np.expm1(-r * r))
        case "matern":
            assert shape is not None
            return np.asarray(1 - matern_correlation(r, shape))
    return np.asarray(r ** (shape or 1.0))


@dataclass(frozen=True, repr=False)
class Variogram:
    """The semivariance `nugget + psill * f(h / range)` at distance `h > 0`, and 0 at 0.

    Parameters
    ----------
    model
        "spherical", "exponential", "gaussian", "linear", "power" or "matern".
    psill, range, nugget
        The partial sill, the scale of distance (not the effective range) and the nugget.
    shape
        The power model's exponent, or Matérn's smoothness.
    azimuth, ratio
        The major axis in degrees clockwise from north, and the minor range over the major.

    Models nest with `+`. A sum's `nugget` is the total and its other parameters are those of its
    first structure; `structures` lists them all.

    Examples
    --------
    >>> model = Variogram("spherical", psill=2, range=100, nugget=0.5)
    >>> model([0, 50, 200]).tolist(), model.sill
    ([0.0, 1.875, 2.5], 2.5)
    """

    model: str
    _: KW_ONLY
    psill: float
    range: float
    nugget: float = 0
    shape: float | None = None
    azimuth: float = 0
    ratio: float = 1
    _nested: tuple["Variogram", ...] = field(default=())

    def __post_init__(self) -> None:
        check_choice("variogram model", self.model, MODELS)
        checked = {
            "psill": check_number("psill", self.psill, least=0),
            "range": check_number("range", self.range, above=0),
            "nugget": check_number("nugget", self.nugget, least=0),
            "shape": self._checked_shape(),
            "azimuth": check_number("azimuth", self.azimuth),
            "ratio": check_number("ratio (minor range over major)", self.ratio, above=0, most=1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if len(self._nested) >= MAX_STRUCTURES:
            raise XinterpError(f"A variogram nests at most {MAX_STRUCTURES} models. Use fewer.")

    def _checked_shape(self) -> float | None:
        if self.model == "matern":
            return check_number("The Matérn model's shape", self.shape, least=0.1, most=20)
        if self.model == "power":
            if check_number("The power model's shape", self.shape, above=0) >= 2:
                raise XinterpError("The power model's shape must be below 2. Use `trend` instead.")
            return float(self.shape or 0)
        if self.shape is not None:
            raise XinterpError(f"The {self.model} model has no shape. Leave `shape` out.")
        return None

    @property
    def structures(self) -> tuple["Variogram", ...]:
        """The single models whose sum this is. The first carries the nugget."""
        return (replace(self, _nested=()), *self._nested) if self._nested else (self,)

    @property
    def sill(self) -> float:
        """The nugget plus the partial sills: infinite for the linear and power models."""
        return covariance_of(self).sill

    @property
    def effective_range(self) -> float:
        """Where the model reaches its sill, or 95% of it if it never does, along the major axis."""
        return max(part.effective_range for part in covariance_of(self).structures)

    def __call__(self, distance: ArrayLike, *, azimuth: float | None = None) -> Any:
        """The semivariance along a direction, which defaults to the major axis."""
        h = np.abs(np.asarray(distance, np.float64))
        semivariance = np.where(h > 0, self.nugget, 0.0)
        for part in self.structures:
            stretch = 1.0
            if azimuth is not None:
                a, b, c, d = stretch_matrix(part.azimuth, part.ratio)
                east, north = stretch_matrix(azimuth, 1.0)[:2]
                stretch = math.hypot(a * east + b * north, c * east + d * north)
            r = h * (stretch / part.range)
            semivariance = semivariance + part.psill * unit_semivariance(part.model, r, part.shape)
        return np.asarray(semivariance)[()]

    def __add__(self, other: "Variogram") -> "Variogram":
        if not isinstance(other, Variogram):
            return NotImplemented
        added = tuple(replace(part, nugget=0) for part in other.structures)
        return replace(self, nugget=self.nugget + other.nugget, _nested=self._nested + added)

    def __repr__(self) -> str:
        def written(part: "Variogram") -> str:
            shown = ["psill", "range"] + ["nugget"] * (part.nugget > 0)
            shown += ["shape"] * (part.shape is not None) + ["azimuth", "ratio"] * (part.ratio < 1)
            arguments = ", ".join(f"{name}={number(getattr(part, name))}" for name in shown)
            return f"Variogram({part.model!r}, {arguments})"

        return " + ".join(map(written, self.structures))

    def _repr_html_(self) -> str:
        rows = {
            f"{place}. " * bool(self._nested) + part.model: describe_structure(part, None)
            for place, part in enumerate(self.structures, 1)
        }
        totals = {"nugget": self.nugget, "sill": self.sill, "effective range": self.effective_range}
        return html_table("Variogram", rows | {name: number(at) for name, at in totals.items()})


def describe_structure(part: Variogram, unit: str | None) -> str:
    text = f"psill {number(part.psill)}, range {number(part.range, unit)}"
    text += f", shape {number(part.shape)}" if part.shape is not None else ""
    return text + (f", azimuth {part.azimuth:.0f}°, ratio {part.ratio:.2g}" * (part.ratio < 1))


def describe_variogram(variogram: Variogram, unit: str | None) -> str:
    """One line for people, with the unit of distance."""
    parts = (f"{part.model} ({describe_structure(part, unit)})" for part in variogram.structures)
    return f"{' + '.join(parts)}, nugget {number(variogram.nugget)}"


def covariance_of(variogram: Variogram) -> Covariance:
    structures = (
        Structure(part.model, part.psill, part.range, part.shape, part.azimuth, part.ratio)
        for part in variogram.structures
    )
    return Covariance(tuple(structures), variogram.nugget)


def is_flat(variogram: Variogram) -> bool:
    return covariance_of(variogram).is_flat


def is_anisotropic(variogram: Variogram) -> bool:
    return covariance_of(variogram).is_anisotropic


def scaled_variogram(variogram: Variogram, factor: float) -> Variogram:
    """Its semivariances times `factor`. A model without a sill gets a range of 1."""
    parts = []
    for part in variogram.structures:
        psill, length = part.psill * factor, part.range
        if part.model in UNBOUNDED:
            psill, length = psill / length ** (part.shape or 1.0), 1.0
        parts.append(replace(part, psill=psill, range=length, nugget=part.nugget * factor))
    return sum(parts[1:], parts[0])


def variogram_to_data(variogram: Variogram) -> Any:
    """Plain data for JSON: an object, or a list of them if nested."""
    parts = [
        {name: getattr(part, name) for name in ("model", *_PARAMETERS)}
        for part in variogram.structures
    ]
    return parts if len(parts) > 1 else parts[0]


def variogram_from_data(data: Any) -> Variogram:
    """The inverse of `variogram_to_data`."""
    parts = []
    for part in data if isinstance(data, list) and data else [data]:
        if not isinstance(part, dict) or not {"model", "psill", "range"} <= set(part):
            raise XinterpError("A variogram in JSON is an object with model, psill and range.")
        for name in set(part) - {"model", *_PARAMETERS}:
            raise XinterpError(f"A variogram has no {name!r}. {suggest(name, _PARAMETERS)}")
        parts.append(Variogram(**part))
    return sum(parts[1:], parts[0])
