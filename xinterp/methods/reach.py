"""How far a method looks for samples, which decides whether a map can be made piece by piece."""

import math
from dataclasses import replace
from typing import NamedTuple

from pyproj import CRS

from xinterp.display import number
from xinterp.errors import XinterpError, option
from xinterp.methods.base import Method
from xinterp.methods.kriging import Kriging
from xinterp.methods.neighborhood import search_rule
from xinterp.methods.weighted import IDW, MovingAverage
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.solvers.choice import check_size
from xinterp.space.crs import distance_unit
from xinterp.thresholds import USUAL_NEIGHBORS


class Reach(NamedTuple):
    parameter: str
    length: float | None  # None until one is chosen
    halo: float = 0.0  # the width of the samples that are needed around a piece of the map

    @property
    def is_certain(self) -> bool:
        """Whether no sample beyond the halo can ever count."""
        return self.halo == self.length


def fills_gaps(method: Method) -> bool:
    """Whether it needs no reach, since the survey's coarse levels stand for distant samples."""
    return isinstance(method, Kriging) and method._uses_all


def local_form(method: Method) -> Method:
    """The method without anything that depends on distant samples, or else an error."""
    if method._reach is None and not method._traits().statistic:
        raise XinterpError(
            f"{type(method).__name__} needs all the samples at once, and these are lazy. Use "
            "Binned, ProjectedNeighbor (a TIN), Kriging, or a weighted mean such as IDW. Or read "
            "the samples into memory with `read_points`."
        )
    takes_all = method._parameters().get("neighbors") == "all" and reach_of(method).length is None
    if takes_all and not fills_gaps(method):
        raise XinterpError(
            f'Lazy samples are never "all" in one place. Give a {option("radius")}, or a count of '
            "`neighbors`."
        )
    return method._local()


def reach_of(method: Method) -> Reach:
    if method._reach is None:
        return Reach("cell", 0.0)
    length = method._parameters()[method._reach]
    return Reach(method._reach, length, (length or 0.0) * method._halo)


def check_crowding(method: Method, sites: Sites) -> None:
    """Refuse a system that is too large among these samples, which the subset could not show."""
    if method._traits().moves:
        parameters = method._parameters()
        check_size(search_rule(parameters["neighbors"], parameters["radius"]), sites)


def with_reach(method: Method, spacing: float) -> Method:
    """With a reach of twice the distance that holds its neighbours, at this spacing of samples."""
    if not spacing > 0:
        raise XinterpError(
            f"Most samples share a location, so give the `{method._reach}` yourself."
        )
    parameters = method._parameters()
    count = parameters.get("neighbors")
    count = count if isinstance(count, int) else USUAL_NEIGHBORS
    count = max(count, parameters.get("min_neighbors", 1), 8)
    length = float(f"{2 * spacing * math.sqrt(count / math.pi):.2g}")
    return replace(method, **{reach_of(method).parameter: length})  # type: ignore[arg-type]


def bounded_candidates(spacing: float, kriging_only: bool) -> list[Method]:
    """Those that "auto" chooses among, kriging first. With one radius, all fill the same cells."""
    kriging = with_reach(local_form(Kriging(neighbors=USUAL_NEIGHBORS)), spacing)
    radius = reach_of(kriging).length
    means = [IDW(power=power, radius=radius) for power in (2, 1, 3)]
    return [kriging] if kriging_only else [kriging, *means, MovingAverage(radius=radius)]


def report_reach(
    name: str, given: Method | None, used: Method, spacing: float, crs: CRS | None
) -> None:
    """Say that a reach was chosen, or that the one given looks like a mistake."""
    (parameter, length, _), unit = reach_of(used), distance_unit(crs)
    if fills_gaps(used):
        return
    if given is None or reach_of(given).length is None:
        warn(
            "radius_chosen",
            f"Lazy samples need a limit on how far {type(used).__name__} reaches. For {name}, "
            f"`{parameter}` was set to {number(length or 0, unit)}, from a spacing of about "
            f"{number(float(f'{spacing:.2g}'), unit)}. Wider gaps stay empty; give "
            f"`{parameter}` to change that, or name Kriging without `neighbors`, which fills them.",
        )
    elif length and length < 0.01 * spacing:
        warn(
            "short_reach",
            f"The {parameter} ({length:g}) is far below the samples' spacing of about "
            f"{spacing:.3g}. Give it in {unit or 'the units of x and y'}.",
        )
