"""What a solver is asked, what it answers, and how several solvers share a set of columns."""

import enum
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats, Integers
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.space.targets import Targets


class Flag(enum.IntFlag):
    """Why a cell is empty, or which fallback it took. Files store these values.

    The first eight fit in a byte. A result that can hold a later one takes two.
    """

    MASKED = 1
    TOO_FEW_NEIGHBORS = 2
    OUTSIDE_TRIANGLES = 4
    MISSING_COVARIATE = 8
    DRIFT_TERM_DROPPED = 16
    REDUNDANT_SAMPLE_DROPPED = 32
    CLIPPED = 64
    OUTSIDE_CRS = 128
    BEYOND_MAX_GAP = 256
    UNSEEN_CLASS = 512
    EXTRAPOLATED = 1024


class Request(NamedTuple):
    """Which columns to estimate, and what to compute besides the mean."""

    columns: Integers | slice = slice(None)
    variance: bool = False
    flags: bool = False


class Estimate(NamedTuple):
    """Arrays (column, target) on the method's own scale. One row may stand for every column."""

    mean: Floats
    variance: Floats | None = None
    multiplier: Floats | None = None  # the Lagrange term, which a back-transform needs
    flags: NDArray[np.uint16] | None = None


class Solver(Protocol):
    """All that is needed to estimate some columns anywhere. It is immutable, and it pickles."""

    def estimate(self, targets: Targets, request: Request) -> Estimate: ...


@dataclass(frozen=True)
class Constant:
    """One value everywhere, for one column."""

    value: float

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        return Estimate(np.full((1, len(targets)), self.value))


class Routing(NamedTuple):
    """For each of some items, the part that has it (or -1) and its position in that part."""

    part: Integers
    position: Integers

    @classmethod
    def of(cls, shape: int | tuple[int, ...], members: Sequence[object]) -> "Routing":
        """`members` holds, for each part, the index of its items."""
        part, position = np.full(shape, -1), np.zeros(shape, np.int64)
        for number, index in enumerate(members):
            part[index] = number  # type: ignore[call-overload]
            position[index] = np.arange(len(part[index]))  # type: ignore[call-overload]
        return cls(part, position)

    def split(self) -> Iterator[tuple[int, Integers, Integers]]:
        """Each part, with the flat indices of its items and their positions in it."""
        order = np.argsort(self.part, axis=None, kind="stable")
        parts = self.part.ravel()[order]
        for items in np.split(order, np.flatnonzero(np.diff(parts)) + 1):
            if (part := int(self.part.flat[items[0]])) >= 0:
                yield part, items, self.position.ravel()[items]


@dataclass(frozen=True)
class ByColumns:
    """Solvers that each serve some of the columns. A column that none serves is NaN."""

    solvers: tuple[Solver, ...]
    routing: Routing

    @classmethod
    def of(cls, parts: Sequence[tuple[Integers, Solver]], columns: int) -> Solver:
        if len(parts) == 1 and len(parts[0][0]) == columns:
            return parts[0][1]
        members = [chosen for chosen, _ in parts]
        return cls(tuple(solver for _, solver in parts), Routing.of(columns, members))

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        wanted = Routing(*(array[request.columns] for array in self.routing))
        shape = len(wanted.part), len(targets)
        fields: dict[str, Any] = {"mean": np.full(shape, np.nan)}
        for part, rows, columns in wanted.split():
            found = self.solvers[part].estimate(targets, request._replace(columns=columns))
            for name, values in found._asdict().items():
                if values is not None:
                    if name not in fields:
                        fields[name] = np.full(
                            shape, 0 if name == "flags" else np.nan, values.dtype
                        )
                    fields[name][rows] = values
        return Estimate(**fields)


def by_pattern(sites: Sites, solve: Callable[[Sites], Solver]) -> Solver:
    """Solve once for each pattern of gaps. In a series, a step that fails is left empty."""
    parts, reason = [], ""
    failed: list[int] = []
    for columns, present in sites.patterns():
        try:
            if present.any():
                whole = len(columns) == len(sites.values) and present.all()
                parts.append((columns, solve(sites if whole else sites.columns(columns))))
        except XinterpError as error:
            if not sites.steps:
                raise
            failed, reason = [*failed, *columns], reason or str(error)
    if failed:
        warn(
            "empty_steps",
            f"{counted(len(failed), 'step')} of {sites.name} cannot be estimated and will be NaN, "
            f"the first being {sites.steps[failed[0]]}. {reason}",
        )
    return ByColumns.of(parts, len(sites.values))
