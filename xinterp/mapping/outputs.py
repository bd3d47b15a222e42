"""The outputs that can be asked for, and how each follows from a distribution."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xinterp.errors import XinterpError, check_number, suggest
from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Traits
from xinterp.models.distribution import Distribution
from xinterp.samples.classes import class_attributes
from xinterp.solvers.estimate import Flag

_PLAIN = ("estimate", "variance", "stderr", "flags", "distance", "probabilities")
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"

Clip = tuple[float, float]
NO_CLIP = -math.inf, math.inf


class Output(NamedTuple):
    kind: str  # one of the plain names, "q", "above_" or "below_"
    number: float = math.nan  # for "probabilities", the code of one class

    @property
    def name(self) -> str:
        return self.kind if self.kind in _PLAIN else self.kind + _shortest(self.number)

    @property
    def needs_variance(self) -> bool:
        return self.kind not in ("estimate", "mean", "flags", "distance", "probabilities")

    def variable(self, source: str) -> str:
        return source if self.kind == "estimate" else f"{source}_{self.name}"

    def attributes(
        self, source: str, given: dict[Any, Any], flags: Flag, unit: str | None
    ) -> dict[str, Any]:
        """CF attributes, given those of the samples, the possible flags and the unit of length."""
        label, units = given.get("long_name", source), given.get("units")
        if self.kind == "flags":
            return {
                "long_name": self.variable(source),
                "flag_masks": np.array([flag.value for flag in flags], np.min_scalar_type(flags)),
                "flag_meanings": " ".join(str(flag.name).lower() for flag in flags),
            }
        attrs: dict[str, Any] = {
            "long_name": label if self.kind == "estimate" else self.variable(source)
        }
        if self.kind == "distance":
            return attrs | ({"units": unit} if unit else {})
        if self.kind == "probabilities":
            return attrs | {"units": "1"}
        if self.kind in ("above_", "below_"):
            return attrs | {"threshold": self.number, "units": "1"}
        if self.kind == "q":
            attrs |= {"percentile": self.number, "quantile": self.number / 100}
        if self.kind == "estimate":
            attrs |= class_attributes(given)
        if self.kind == "estimate" and "standard_name" in given:
            attrs["standard_name"] = given["standard_name"]
        if units:
            attrs["units"] = f"({units})^2" if self.kind == "variance" else units
        return attrs


def of_cells(name: str, attrs: dict[Any, Any], traits: Traits) -> dict[Any, Any]:
    """The samples' attributes, as far as they also hold for a statistic of each cell."""
    if traits.statistic is None:
        return attrs
    named = {"long_name": f"{traits.statistic} of {attrs.get('long_name', name)}"}
    if traits.statistic == "count":
        return named | {"units": "1"}
    is_alike = traits.statistic not in ("sum", "std")
    return {key: at for key, at in attrs.items() if is_alike or key == "units"} | named


def _shortest(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")


def parse_outputs(output: str | Sequence[str]) -> tuple[Output, ...]:
    names = list(output) if isinstance(output, list | tuple) else [output]
    outputs = tuple(_parse_output(name) for name in names)
    if not outputs or len({each.name for each in outputs}) < len(outputs):
        raise XinterpError(f"`output` must name at least one output, and each once: {output!r}.")
    return outputs


def _parse_output(name: object) -> Output:
    if isinstance(name, str):
        if name in _PLAIN:
            return Output(name)
        if match := re.fullmatch(f"(q|above_|below_){_NUMBER}", name):
            number = check_number(f"The number in {name}", float(match[2]))
            if match[1] == "q" and not 0 < number < 100:
                raise XinterpError(f"A quantile is a percentage between 0 and 100, unlike {name}.")
            return Output(match[1], number)
    raise XinterpError(
        f"Unknown output {name!r}. {suggest(name, [*_PLAIN, 'q95', 'above_500', 'below_500'])}"
    )


def parse_clip(clip: Any, outputs: Sequence[Output]) -> Clip:
    if clip is None:
        return NO_CLIP
    if not isinstance(clip, tuple | list | np.ndarray) or len(clip) != 2:
        raise XinterpError(f"clip must be (lowest, highest), with None for no limit, not {clip!r}.")
    if any(hasattr(limit, "data_vars") or np.ndim(limit) for limit in clip):
        raise XinterpError(
            "Each limit of clip is one number. For a limit that varies in space, clip the result, "
            "as in `result.clip(max=raster)`."
        )
    low, high = (
        unlimited if limit in (None, unlimited) else check_number("Each limit of clip", limit)
        for limit, unlimited in zip(clip, NO_CLIP, strict=True)
    )
    if low > high:
        raise XinterpError(f"clip's lower limit {low:g} is above its upper {high:g}. Swap them.")
    if all(output.kind in ("variance", "stderr", "distance") for output in outputs):
        raise XinterpError("`clip` has no effect on a variance or standard error. Leave it out.")
    return low, high


def derive(output: Output, distribution: Distribution, clip: Clip) -> Floats:
    """One output, in the data's units."""
    match output.kind:
        case "estimate":
            return _clipped(distribution.estimate(), clip)
        case "mean":  # for checks alone: where values may be zero, the estimate is not the mean
            return distribution.mean()
        case "probabilities":
            return distribution.chance_of(output.number)
        case "variance":
            return distribution.variance()
        case "stderr":
            return np.sqrt(distribution.variance())
        case "q":
            return _clipped(distribution.quantile(output.number / 100), clip)
        case "flags":
            value = distribution.estimate()
            is_clipped = (value < clip[0]) | (value > clip[1])
            return np.asarray(distribution.flags() | Flag.CLIPPED * is_clipped, np.float64)
        case "below_":
            if output.number <= clip[0]:
                return distribution.below(-math.inf)
            return distribution.below(math.inf if output.number > clip[1] else output.number)
    if output.number >= clip[1]:
        return distribution.above(math.inf)
    return distribution.above(-math.inf if output.number < clip[0] else output.number)


def _clipped(values: Floats, clip: Clip) -> Floats:
    return values if clip == NO_CLIP else np.clip(values, *clip)
