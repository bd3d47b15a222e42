"""Coordinates that lie far from the rest, and rows that share theirs."""

from collections.abc import Iterator

import numpy as np

from xinterp.errors import counted, option
from xinterp.geodata.levels import is_vertical
from xinterp.kernels.arrays import Floats
from xinterp.samples.axes import CENSORED_MARK
from xinterp.samples.repeats import find_separators
from xinterp.samples.screening.subject import Locations, Variable, quantile, spread_out
from xinterp.space.space import wrap_longitude
from xinterp.thresholds import STRAY_GAP, STRAY_SHARE


def stray_coordinates(places: Locations, variables: list[Variable]) -> Iterator[str]:
    """A few samples that stretch the map to many times the size of the survey."""
    x, y = places.x, places.y
    if len(x) < 5:
        return
    some = spread_out(len(x), 500)
    centre_x, centre_y = (quantile(np.sort(axis[some]), 0.5) for axis in (x, y))
    near = np.sort(np.maximum(abs(x[some] - centre_x), abs(y[some] - centre_y)))
    reach = max(x.max() - centre_x, centre_x - x.min(), y.max() - centre_y, centre_y - y.min())
    if reach <= 2 * quantile(near, 0.75):
        return
    if places.turn is not None:
        x = wrap_longitude(x, places.turn, centre_x - places.turn / 2)
    distance = np.maximum(abs(x - centre_x), abs(y - centre_y))
    # A sample without a value is on no map.
    distance *= np.any([~np.isnan(each.values).all(axis=0) for each in variables], axis=0)
    # A receiver without a fix reports (0, 0), and may do so for much of a survey.
    unfixed = (x == 0) & (y == 0) & (distance > 0)
    inner = _edge_of_the_rest(distance[~unfixed])
    far = np.flatnonzero(distance > inner * np.where(unfixed, 2 if len(x) >= 20 else 10, 1))
    if inner and len(far):
        one = len(far) == 1
        cause = "A receiver without a fix gives (0, 0)."
        if not unfixed[far].all():
            cause = "Look for a typing error, a lost sign, swapped axes or another CRS."
        yield (
            f"{counted(len(far), 'sample')} {'lies' if one else 'lie'} far from the rest, "
            f"{distance.max() / inner:,.0f} times as far from their middle as any other: "
            f"{places.name(far)}. {cause} Correct or remove {'it' if one else 'them'}, or the map "
            f"will stretch to cover {'it' if one else 'them'}."
        )


def _edge_of_the_rest(distance: Floats) -> float:
    """The distance at which the first wide gap opens among the farthest, or else the greatest."""
    most = min(max(int(STRAY_SHARE * len(distance)), 1), 100_000)
    if len(distance) < 4:
        return 0.0
    outer = np.sort(np.partition(distance, -most - 1)[-most - 1 :])
    # Among a handful of samples a wide gap comes about by chance.
    ratio = STRAY_GAP if len(distance) >= 20 else 4 * STRAY_GAP
    gaps = np.flatnonzero((outer[1:] > ratio * outer[:-1]) & (outer[:-1] > 0))
    return float(outer[gaps[0]] if len(gaps) else outer[-1])


def repeated_rows(places: Locations, names: list[str], *, are_merged: bool) -> Iterator[str]:
    """The columns that tell apart rows which would be merged as duplicates, or share a cell.

    A cell is meant to hold many rows, so then only dates, layers and labels count.
    """
    separators = places.origin.separators
    if separators is None:
        columns = {
            str(name): variable.values
            for name, variable in places.points.coords.variables.items()
            if variable.dims == ("point",)
            and name not in ("x", "y")
            and CENSORED_MARK not in variable.attrs
        }
        row_name, further = places.origin.row_name, [] if places.z is None else [places.z]
        vertical = [name for name in columns if is_vertical(places.points.variables[name])]
        separators = ()
        if columns:
            separators = find_separators(places.x, places.y, further, columns, row_name, vertical)
    # Depths that are mapped beside other columns were most likely just left in the table.
    found = [at for at in separators if at.column not in names or (at.is_vertical and names[1:])]
    found = [each for each in found if are_merged or not each.is_bare_number][:3]
    if not found:
        return
    remedies = []
    dated = set(places.points.dims) != {"point"}
    for each in found:
        where = option(f'where={{"{each.column}": "{each.examples[0]}"}}')
        remedy = f"keep one with {where}"
        if each.is_time and not dated:
            time = option(f'time="{each.column}"')
            remedy, dated = f"make a map for each with {time}", True
            remedy = f"round them to days or months, and {remedy}" if each.is_scattered else remedy
        elif each.is_vertical and places.z is None and are_merged:
            argument = option(f'vertical="{each.column}"')
            other = "sort them into layers, and map each" if each.is_scattered else remedy
            remedy = f"map in three dimensions with {argument}, or {other}"
        elif each.is_scattered:
            remedy = f"sort them into {'layers' if each.is_vertical else 'groups'}, and map each"
        examples = ", ".join(each.examples[:3]) + ", ..." * (len(each.examples) > 3)
        remedies.append(f"{each.column} ({examples}): {remedy}")
    fate = "are taken as duplicates" if are_merged else "are counted in one cell"
    yield (
        f"Rows at the same place, such as {found[0].rows}, {fate}, but they "
        f"differ in the column {'; and in '.join(remedies)}."
    )
