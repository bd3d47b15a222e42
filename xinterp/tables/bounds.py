"""Values beyond a laboratory's limits: kept as bounds, or replaced as `detection_limit` says."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xinterp.errors import counted, option
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.tables.companions import companions_of, is_general
from xinterp.tables.laboratory import ABOVE, BELOW, MEASURED, REJECTED, side_of
from xinterp.tables.names import parts
from xinterp.tables.table import CENSORED, LIMIT_SHARES, POLICIES, Column, Table, list_rows
from xinterp.thresholds import RAISED_LIMIT

Sides = NDArray[np.int8]
_YES, _NO = {"y", "yes", "t", "true", "1"}, {"n", "no", "f", "false", "0"}


def sides_of_flags(name: str, flags: Column) -> Sides | None:
    """What each flag says. None for a column of yes and no whose name does not say to what."""
    codes, distinct = pd.factorize(flags)
    texts, words = [text.casefold() for text in distinct], set(parts(name))
    filled = set(texts) - {""}
    if filled == {"n"} and not any(word.startswith("detect") for word in words):
        return np.zeros(len(flags), np.int8)  # the flag for a tentative identification
    if "-1" in filled and filled <= {"-1", "0", "1"}:
        sides = [int(text or 0) for text in texts]
    elif not filled or not filled <= _YES | _NO:
        sides = [side_of(text) for text in texts]
    elif words & {"cen", "cens", "censored", "nd", "non", "nondetect", "bdl", "below"}:
        sides = [BELOW * (text in _YES) for text in texts]
    elif words & {"detect", "detected", "detection"}:
        sides = [BELOW * (text in _NO) for text in texts]
    else:
        return None
    return np.array(sides, np.int8).take(np.asarray(codes))


class Bounds:
    """Settles the bounded values of one table, and remembers which they were."""

    def __init__(self, table: Table, policy: str | None, read: Callable[[str], Floats]) -> None:
        self.table, self.policy, self._read = table, policy, read
        self.flags: dict[str, tuple[str, Sides]] = {}  # a result's column of flags, and their word
        self.marks: dict[str, Sides] = {}
        self.limit_columns: dict[str, str] = {}  # each with the result that it has served

    def settle(self, name: str, values: Floats, sides: Sides) -> Floats:
        """The values of a column, given what its own cells say. A bare `ND` is NaN so far."""
        if name in self.flags:
            flagged = self.flags[name][1]
            sides = np.where((sides == MEASURED) | (flagged == REJECTED), flagged, sides)
        elif not sides.any():
            return values
        if len(rejected := np.flatnonzero(sides == REJECTED)):
            rows = list_rows(rejected, self.table.row_name)
            self.table.assume(
                f"In {name}, the results flagged R are rejected, and missing: {rows}."
            )
            values = np.where(sides == REJECTED, np.nan, values)
            sides = np.where(sides == REJECTED, np.int8(MEASURED), sides)
        below, above = sides == BELOW, sides == ABOVE
        if self.policy is None:
            self._refuse(name, below, "is below a detection limit.")
            self._refuse(name, above, "is above the range of the measurement.")
            return values
        if self.policy == CENSORED or LIMIT_SHARES[self.policy] > 0:
            values = self._with_limits(name, values, below)
        self._note(name, below, above)
        if self.policy == CENSORED:
            self.marks[name] = np.where(np.isnan(values), np.int8(MEASURED), sides)
            return values
        share = LIMIT_SHARES[self.policy]
        replaced = np.where(below, values * share if share else 0.0, values)
        if share > 0 and below.any():
            self._warn_of_raised_limits(name, values, replaced, below)
        return np.where(above & np.isnan(share), np.nan, replaced)

    @property
    def _argument(self) -> str:
        in_memory = "`detection_limit` in `read_points`"
        return option("detection_limit") if self.table.file else in_memory

    def _refuse(self, name: str, chosen: NDArray[np.bool_], problem: str) -> None:
        if chosen.any():
            remedy = f"Say what stands for it with {self._argument}: {', '.join(POLICIES)}."
            raise self.table.cell_error(name, np.flatnonzero(chosen), f"{problem} {remedy}")

    def _note(self, name: str, below: NDArray[np.bool_], above: NDArray[np.bool_]) -> None:
        if below.any():
            count = counted(int(below.sum()), "value")
            self.table.assume(
                f"{name} has {count} below the detection limit, taken as: {self.policy}."
            )
        if above.any():
            count = counted(int(above.sum()), "value")
            taken = self.policy if self.policy in (CENSORED, "missing") else "limit"
            self.table.assume(f"{name} has {count} above an upper limit, taken as: {taken}.")

    def _with_limits(self, name: str, values: Floats, below: NDArray[np.bool_]) -> Floats:
        """Take the limits that the cells lack from other columns. The highest is surely true."""
        # Some exports write 0 for a result that has the flag U.
        lacking = below & (np.isnan(values) | (values == 0))
        found = companions_of(name, "limit", self.table.columns) if lacking.any() else []
        found = [at for at in found if not is_general(at) or self._serves(at, name)]
        if found:
            self.limit_columns |= dict.fromkeys(found, name)
            limits = np.fmax.reduce([self._read(column) for column in found])
            values = np.where(lacking & ~np.isnan(limits), limits, values)
            source = found[0] if len(found) == 1 else f"the higher of {' and '.join(found)}"
            self.table.assume(f"Where {name} gives no detection limit, it is taken from {source}.")
        if len(rows := np.flatnonzero(below & np.isnan(values))):
            flagged = f"is flagged in {self.flags[name][0]!r}, but " if name in self.flags else ""
            raise self.table.cell_error(
                name,
                rows,
                f"{flagged}gives no limit. Write one, as in <0.5, or in a column named "
                f"{name}_DL. Or set {self._argument} to zero or missing, or declare the word "
                f"with {option('nodata')}.",
            )
        return values

    def _serves(self, column: str, name: str) -> bool:
        """One column of limits cannot hold those of two substances."""
        return self.limit_columns.get(column, name) == name

    def _warn_of_raised_limits(
        self, name: str, limits: Floats, replaced: Floats, below: NDArray[np.bool_]
    ) -> None:
        """A diluted sample has a high limit, and a share of that looks like a detection."""
        usual = min(limits[below].min(), np.nanmedian(replaced))
        if usual > 0 and len(rows := np.flatnonzero(below & (limits >= RAISED_LIMIT * usual))):
            highest = rows[np.argmax(limits[rows])]
            warn(
                "raised_limits",
                f"{name} has {counted(len(rows), 'value')} below a detection limit that is far "
                f"higher than other limits or results: {list_rows(rows, self.table.row_name)}. "
                f"<{limits[highest]:g} becomes {replaced[highest]:g}, and is mapped as if that "
                f"had been measured. Keep such values as bounds with "
                f"""{option('detection_limit="censored"', "detection-limit censored")}.""",
            )
