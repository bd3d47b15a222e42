"""Tables that stand side by side on one sheet, and must not be joined row by row."""

from collections.abc import Collection

import numpy as np

from xinterp.errors import XinterpError, option
from xinterp.tables.cells import read_number
from xinterp.tables.columns import labels_of
from xinterp.tables.names import COLUMNS, Axes, axis_of, is_identifier
from xinterp.tables.table import Block, Column, Table

_ROWS_COMPARED = 10_000


def is_key(heading: str) -> bool:
    """Whether a column says what its row is about. `N` and `E` may be measurements."""
    axis = axis_of(heading)
    return is_identifier(heading) or (axis is not None and axis[0] != "initials")


def check_one_table(table: Table, axes: Axes, used: Collection[str]) -> None:
    """Refuse columns that belong to another table than the coordinates do.

    An empty column proves nothing, since people also put one within a table.
    """
    home = next((block for block in table.blocks if axes.x in block), None)
    for block in table.blocks:
        wanted = [name for name in block if name in used]
        if home and block is not home and wanted and (proof := _proof_of_two(table, home, block)):
            raise XinterpError(
                f"{table.file} holds tables side by side: {proof}. So {wanted[0]!r} does not "
                f"belong to the {axes.x} and {axes.y} in its row. Give each table a file or sheet "
                f"of its own, and join them with {option('stations')}. Or name only columns "
                f"beside the coordinates, with {COLUMNS}."
            )


def _proof_of_two(table: Table, home: Block, other: Block) -> str | None:
    cells = {name: labels_of(table.columns[name][:_ROWS_COMPARED]) for name in home | other}
    firsts = next(iter(home)), next(iter(other))
    naming = {name for name in home if _names_each_row(cells[name])}
    for ours in home:
        for theirs in other:
            is_same_heading = home[ours].casefold() == other[theirs].casefold()
            both_keys = is_key(home[ours]) and is_key(other[theirs])
            both_name = ours in naming or all(map(is_identifier, (home[ours], other[theirs])))
            same_subject = (is_same_heading and (both_keys or (ours, theirs) == firsts)) or (
                both_name and _share_most(cells[ours], cells[theirs])
            )
            if same_subject and _disagree(cells[ours], cells[theirs]):
                return f"the columns {ours!r} and {theirs!r} disagree on what a row is about"
    # Two bare coordinates that end early may just be missing.
    if len(home) > 2 and _height(cells, other) > _height(cells, home) + 1:
        return f"the one with {firsts[0]!r} ends above the one with {firsts[1]!r}"
    return None


def _names_each_row(cells: Column) -> bool:
    """Whether a column is a key under any heading: it holds words, and none of them twice."""
    filled = [cell for cell in cells if cell]
    return len(set(filled)) == len(filled) > 2 and not any(map(read_number, filled))


def _share_most(first: Column, second: Column) -> bool:
    ours, theirs = set(first) - {""}, set(second) - {""}
    return 2 * len(ours & theirs) > max(len(ours), len(theirs))


def _disagree(first: Column, second: Column) -> bool:
    return any(a and b and a.casefold() != b.casefold() for a, b in zip(first, second, strict=True))


def _height(cells: dict[str, Column], block: Block) -> int:
    return max(int(np.flatnonzero(cells[name] != "").max(initial=-1)) + 1 for name in block)
