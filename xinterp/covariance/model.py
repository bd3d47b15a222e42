"""Variogram models, with gstat's parameters."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xinterp.covariance import ranges
from xinterp.covariance.structures import UNBOUNDED, Covariance, Structure, matern_correlation
from xinterp.display import html_table, number
from xinterp.errors import XinterpError, check_choice, check_number, option, suggest
from xinterp.kernels.arrays import Floats
from xinterp.samples.axes import Axis
from xinterp.samples.sites import Sites
from xinterp.space.space import stretch_matrix

MODELS = ("spherical", "exponential", "gaussian", "linear", "power", "matern")
MAX_STRUCTURES = 16
_FAR = 1e3  # in ranges: no correlation is left
_PARAMETERS = ("psill", "range", "nugget", "shape", "azimuth", "ratio")
_FURTHER = tuple(ranges.RANGE_NAMES.values())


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
    vertical_range, time_range
        The range along depth, in its own unit, and along time: a duration such as "3D", or a
        number for steps that are numbers. With either, any range may be "inf", which makes the
        structure constant along that axis, or 0: `range=0` gives each hole or station its own.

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
    vertical_range: float | None = None
    time_range: ranges.TimeRange | None = None
    _nested: tuple["Variogram", ...] = field(default=())

    def __post_init__(self) -> None:
        check_choice("variogram model", self.model, MODELS)
        checked = {
            "psill": check_number("psill", self.psill, least=0),
            **self._checked_ranges(),
            "nugget": check_number("nugget", self.nugget, least=0),
            "shape": self._checked_shape(),
            "azimuth": check_number("azimuth", self.azimuth),
            "ratio": check_number("ratio (minor range over major)", self.ratio, above=0, most=1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if len(self._nested) >= MAX_STRUCTURES:
            raise XinterpError(f"A variogram nests at most {MAX_STRUCTURES} models. Use fewer.")

    def _checked_ranges(self) -> dict[str, object]:
        checked: dict[str, object] = {}
        if self.vertical_range is not None:
            checked["vertical_range"] = ranges.checked_range("vertical_range", self.vertical_range)
        if self.time_range is not None:
            checked["time_range"] = ranges.checked_time_range(self.time_range)
        if not checked:
            if isinstance(self.range, float | int | str) and self.range in (0, math.inf, "inf"):
                raise XinterpError(
                    f"range must be a finite number above 0, not {self.range!r}, unless the "
                    "structure also has a `vertical_range` or a `time_range`."
                )
            return {"range": check_number("range", self.range, above=0)}
        checked["range"] = ranges.checked_range("range", self.range)
        if self.model in UNBOUNDED and any(at in (0, "0D") for at in checked.values()):
            raise XinterpError(
                f"The {self.model} model has no sill, so none of its ranges can be 0. Use a model "
                "with a sill, such as the exponential."
            )
        return checked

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
        varying = (part for part in covariance_of(self).structures if part.range < math.inf)
        return max((part.effective_range for part in varying), default=math.inf)

    def __call__(self, distance: ArrayLike, *, azimuth: float | None = None) -> Any:
        """The semivariance along a horizontal direction, which defaults to the major axis."""
        h = np.abs(np.asarray(distance, np.float64))
        semivariance = np.where(h > 0, self.nugget, 0.0)
        for part in self.structures:
            stretch = 1.0
            if azimuth is not None:
                a, b, c, d = stretch_matrix(part.azimuth, part.ratio)
                east, north = stretch_matrix(azimuth, 1.0)[:2]
                stretch = math.hypot(a * east + b * north, c * east + d * north)
            r = h * (stretch / part.range) if part.range else np.where(h > 0, _FAR, h)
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
            shown += [name for name in _FURTHER if getattr(part, name) is not None]
            arguments = ", ".join(f"{n}={ranges.as_argument(getattr(part, n))}" for n in shown)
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
    text = f"psill {number(part.psill)}, range "
    text += number(part.range, unit if 0 < part.range < math.inf else None)
    for kind, name in ranges.RANGE_NAMES.items():
        if (length := getattr(part, name)) is not None:
            text += f", {kind} range {ranges.rounded(length)}"
    text += f", shape {number(part.shape)}" if part.shape is not None else ""
    return text + (f", azimuth {part.azimuth:.0f}°, ratio {part.ratio:.2g}" * (part.ratio < 1))


def describe_variogram(variogram: Variogram, unit: str | None) -> str:
    """One line for people, with the unit of distance."""
    parts = (f"{part.model} ({describe_structure(part, unit)})" for part in variogram.structures)
    return f"{' + '.join(parts)}, nugget {number(variogram.nugget)}"


def covariance_of(variogram: Variogram) -> Covariance:
    structures = (
        Structure(
            part.model,
            part.psill,
            part.range,
            part.shape,
            part.azimuth,
            part.ratio,
            vertical_range=part.vertical_range,
            time_range=ranges.in_days(part.time_range),
        )
        for part in variogram.structures
    )
    return Covariance(tuple(structures), variogram.nugget)


def check_axes(variogram: Variogram, axes: Sequence[Axis]) -> None:
    """Refuse a variogram whose ranges are not those of the samples' axes."""
    present = {axis.kind: axis for axis in axes}
    for place, part in enumerate(variogram.structures, 1):
        whose = f"Structure {place} of the variogram" if variogram._nested else "The variogram"
        if "vertical" in present and part.vertical_range is None:
            raise XinterpError(
                f"{whose} has no `vertical_range`, but the samples have the vertical coordinate "
                f'{present["vertical"].name}. Give it one, or "inf" for no change in depth.'
            )
        if "time" in present and part.time_range is None:
            raise XinterpError(
                f"{whose} has no `time_range`, which `across_time` needs. Give it one, such as "
                '"3D", or "inf" if it is the same at all times.'
            )
        if "vertical" not in present and part.vertical_range is not None:
            raise XinterpError(
                f"{whose} has a `vertical_range`, but the samples have no vertical coordinate. "
                f"Name it with {option('vertical')} when reading them, or leave the range out."
            )
        if "time" not in present and part.time_range is not None:
            raise XinterpError(
                f"{whose} has a `time_range`, but each step is mapped alone. Give a series and set "
                f"{option('across_time=True')}, or leave the range out."
            )
        if isinstance(part.time_range, str) and present["time"].unit != "days":
            raise XinterpError(
                f"{whose} has the `time_range` {part.time_range!r}, but the steps of "
                f"{present['time'].name} are plain numbers. Give a number in their unit."
            )


def check_dimensions(variogram: object, sites: Sites) -> None:
    """Refuse a spherical structure, given or named, that would span four dimensions."""
    if len(sites.further) < 2 or not len(sites):
        return
    spreads = np.ptp(sites.x) + np.ptp(sites.y), *map(np.ptp, sites.further)
    is_spherical = variogram == "spherical" or any(
        part.model == "spherical"
        and {0, math.inf}.isdisjoint(
            [part.range, part.vertical_range, ranges.in_days(part.time_range)]
        )
        for part in (variogram.structures if isinstance(variogram, Variogram) else ())
    )
    if is_spherical and all(spreads):
        raise XinterpError(
            "The spherical model is no covariance over the ground, depth and time together. "
            "Use the exponential, or leave `variogram` out."
        )


def has_further_ranges(variogram: Variogram) -> bool:
    return any(getattr(p, name) is not None for p in variogram.structures for name in _FURTHER)


def is_flat(variogram: Variogram) -> bool:
    return covariance_of(variogram).is_flat


def is_anisotropic(variogram: Variogram) -> bool:
    return covariance_of(variogram).is_anisotropic


def scaled_variogram(variogram: Variogram, factor: float) -> Variogram:
    """Its semivariances times `factor`. A model without a sill gets a range of 1."""
    parts = []
    for part in variogram.structures:
        psill, length = part.psill * factor, part.range
        if part.model in UNBOUNDED and not has_further_ranges(part):
            psill, length = psill / length ** (part.shape or 1.0), 1.0
        parts.append(replace(part, psill=psill, range=length, nugget=part.nugget * factor))
    return sum(parts[1:], parts[0])


def variogram_to_data(variogram: Variogram) -> Any:
    """Plain data for JSON: an object, or a list of them if nested."""
    parts = [
        {
            name: "inf" if (value := getattr(part, name)) == math.inf else value
            for name in ("model", *_PARAMETERS, *_FURTHER)
            if name not in _FURTHER or getattr(part, name) is not None
        }
        for part in variogram.structures
    ]
    return parts if len(parts) > 1 else parts[0]


def variogram_from_data(data: Any) -> Variogram:
    """The inverse of `variogram_to_data`."""
    parts = []
    for part in data if isinstance(data, list) and data else [data]:
        if not isinstance(part, dict) or not {"model", "psill", "range"} <= set(part):
            raise XinterpError("A variogram in JSON is an object with model, psill and range.")
        for name in set(part) - {"model", *_PARAMETERS, *_FURTHER}:
            known = suggest(name, _PARAMETERS + _FURTHER)
            raise XinterpError(f"A variogram has no {name!r}. {known}")
        parts.append(Variogram(**part))
    return sum(parts[1:], parts[0])
