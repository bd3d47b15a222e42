"""What a fitted method returns, and how the estimates of several are put together."""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from xinterp.errors import XinterpError, counted, warn
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.sites import Sites


class Flag(enum.IntFlag):
    """Why a cell is empty, or which fallback it took. Files store these values."""

    MASKED = 1
    TOO_FEW_NEIGHBORS = 2
    OUTSIDE_TRIANGLES = 4
    MISSING_COVARIATE = 8
    DRIFT_TERM_DROPPED = 16
    REDUNDANT_SAMPLE_DROPPED = 32
    CLIPPED = 64
    OUTSIDE_CRS = 128


class Detail(enum.IntEnum):
    """How much to compute. Each level includes those before it."""

    MEAN = 0
    VARIANCE = 1
    MULTIPLIER = 2


class Estimate(NamedTuple):
    """Arrays (column, target) on the method's own scale. One row may stand for every column."""

    mean: Floats
    variance: Floats | None = None
    multiplier: Floats | None = None  # the Lagrange term, which a back-transform needs
    flags: NDArray[np.uint8] | None = None


class Predictor(Protocol):
    """The immutable state of a method fitted to samples."""

    def estimate(self, targets: Targets, detail: Detail, flags: bool) -> Estimate: ...


def combine(parts: Sequence[tuple[Integers, Estimate]], columns: int, targets: int) -> Estimate:
    """One estimate from those of disjoint sets of columns. Columns in none of them are NaN."""
    if len(parts) == 1 and len(parts[0][0]) == columns:
        return parts[0][1]
    fields: dict[str, np.ndarray] = {"mean": np.full((columns, targets), np.nan)}
    for chosen, part in parts:
        for name, rows in part._asdict().items():
            if rows is not None:
                if name not in fields:
                    fields[name] = np.full(
                        (columns, targets), 0 if name == "flags" else np.nan, rows.dtype
                    )
                fields[name][chosen] = rows
    return Estimate(**fields)


@dataclass(frozen=True)
class ByColumns:
    """Predictors that each serve some of the columns."""

    parts: tuple[tuple[Integers, Predictor], ...]
    columns: int

    def estimate(self, targets: Targets, detail: Detail, flags: bool) -> Estimate:
        parts = [(chosen, part.estimate(targets, detail, flags)) for chosen, part in self.parts]
        return combine(parts, self.columns, len(targets))


def by_pattern(sites: Sites, prepare: Callable[[Sites], Predictor]) -> Predictor:
    """Prepare once for each pattern of gaps. In a series, a step that fails is left empty."""
    parts, reason = [], ""
    failed: list[int] = []
    for columns, present in sites.patterns():
        try:
            if present.any():
                parts.append((columns, prepare(sites.columns(columns))))
        except XinterpError as error:
            if not sites.steps:
                raise
            failed, reason = [*failed, *columns], reason or str(error)
    if failed:
        warn(
            f"{counted(len(failed), 'step')} of {sites.name} cannot be estimated and will be NaN, "
            f"the first being {sites.steps[failed[0]]}. {reason}"
        )
    return ByColumns(tuple(parts), len(sites.values))
