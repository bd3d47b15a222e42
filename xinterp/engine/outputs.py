"""The outputs that can be asked for, and how each follows from an estimate."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xinterp.errors import XinterpError, check_number, suggest
from xinterp.kernels.arrays import Floats
from xinterp.methods import transforms
from xinterp.methods.estimate import Detail, Estimate, Flag

_PLAIN = ("estimate", "variance", "stderr", "flags")
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"

Clip = tuple[float, float]
NO_CLIP = -math.inf, math.inf


class Output(NamedTuple):
    kind: str  # one of the plain names, "q" or "above_"
    number: float = math.nan

    @property
    def name(self) -> str:
        return self.kind if self.kind in _PLAIN else self.kind + _shortest(self.number)

    @property
    def needs_variance(self) -> bool:
        return self.kind not in ("estimate", "flags")

    def variable(self, source: str) -> str:
        return source if self.kind == "estimate" else f"{source}_{self.name}"

    def attributes(self, source: str, given: dict[Any, Any]) -> dict[str, Any]:
        """CF attributes, from those of the samples."""
        label, units = given.get("long_name", source), given.get("units")
        if self.kind == "flags":
            return {
                "long_name": self.variable(source),
                "flag_masks": np.array([flag.value for flag in Flag], np.uint8),
                "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
            }
        attrs: dict[str, Any] = {
            "long_name": label if self.kind == "estimate" else self.variable(source)
        }
        if self.kind == "above_":
            return attrs | {"threshold": self.number, "units": "1"}
        if self.kind == "q":
            attrs |= {"percentile": self.number, "quantile": self.number / 100}
        if self.kind == "estimate" and "standard_name" in given:
            attrs["standard_name"] = given["standard_name"]
        if units:
            attrs["units"] = f"({units})^2" if self.kind == "variance" else units
        return attrs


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
        if match := re.fullmatch(f"(q|above_){_NUMBER}", name):
            number = check_number(f"The number in {name}", float(match[2]))
            if match[1] == "q" and not 0 < number < 100:
                raise XinterpError(f"A quantile is a percentage between 0 and 100, unlike {name}.")
            return Output(match[1], number)
    raise XinterpError(f"Unknown output {name!r}. {suggest(name, [*_PLAIN, 'q95', 'above_500'])}")


def parse_clip(clip: Any, outputs: Sequence[Output]) -> Clip:
    if clip is None:
        return NO_CLIP
    if not isinstance(clip, tuple | list | np.ndarray) or len(clip) != 2:
        raise XinterpError(f"clip must be (lowest, highest), with None for no limit, not {clip!r}.")
    low, high = (
        unlimited if limit in (None, unlimited) else check_number("Each limit of clip", limit)
        for limit, unlimited in zip(clip, NO_CLIP, strict=True)
    )
    if low > high:
        raise XinterpError(f"clip's lower limit {low:g} is above its upper {high:g}. Swap them.")
    if all(output.kind in ("variance", "stderr") for output in outputs):
        raise XinterpError("`clip` has no effect on a variance or standard error. Leave it out.")
    return low, high


def detail_for(outputs: Sequence[Output], transform: str | None) -> Detail:
    if transform is not None:
        return Detail.MULTIPLIER
    return Detail.VARIANCE if any(output.needs_variance for output in outputs) else Detail.MEAN


def derive(
    output: Output,
    estimate: Estimate,
    transform: str | None,
    clip: Clip,
    why_empty: Flag = Flag.TOO_FEW_NEIGHBORS,
) -> Floats:
    """One output, in the data's units."""
    mean, variance = estimate.mean, estimate.variance
    if output.kind == "flags":
        value = _expected(estimate, transform)
        flags = np.where(
            np.isnan(value), why_empty, 0 if estimate.flags is None else estimate.flags
        )
        return np.asarray(
            flags | Flag.CLIPPED * ((value < clip[0]) | (value > clip[1])), np.float64
        )
    if output.kind == "estimate":
        return _clipped(_expected(estimate, transform), clip)

    if variance is None:  # no step of this block has any samples
        return np.full_like(mean, np.nan)
    if output.kind in ("variance", "stderr"):
        variance = transforms.back_variance(transform, mean, variance)
        return variance if output.kind == "variance" else np.sqrt(variance)
    from scipy.special import ndtr, ndtri

    if output.kind == "q":
        quantile = mean + ndtri(output.number / 100) * np.sqrt(variance)
        return _clipped(transforms.backward(transform, quantile), clip)
    threshold = float(transforms.forward(transform, np.array(output.number)))
    threshold = -math.inf if output.number < clip[0] else threshold
    excess = mean - (math.inf if output.number >= clip[1] else threshold)
    # On a sample the variance is 0 but for rounding, and so is the excess over its own value.
    excess[np.abs(excess) < 1e-12 * np.abs(mean)] = -1e-12 * abs(threshold) - 1e-300
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(variance == 0, excess > 0, ndtr(excess / np.sqrt(variance)))


def _expected(estimate: Estimate, transform: str | None) -> Floats:
    if transform is None or estimate.variance is None or estimate.multiplier is None:
        return estimate.mean
    return transforms.unbiased_mean(
        transform, estimate.mean, estimate.variance, estimate.multiplier
    )


def _clipped(values: Floats, clip: Clip) -> Floats:
    return values if clip == NO_CLIP else np.clip(values, *clip)
