"""How far a method looks for samples, which decides whether a map can be made piece by piece."""

import math
from dataclasses import replace
from typing import NamedTuple

from xinterp.errors import XinterpError
from xinterp.methods.base import Method

_USUAL_NEIGHBORS = 32


class Reach(NamedTuple):
    parameter: str
    length: float | None  # None until one is chosen
    halo: float = 0.0  # the width of the samples that are needed around a piece of the map


def local_form(method: Method) -> Method:
    """The method without anything that depends on distant samples, or else an error."""
    if method._reach is None and not method._traits().statistic:
        raise XinterpError(
            f"{type(method).__name__} needs all the samples at once, and these are lazy. Use "
            "Binned, ProjectedNeighbor (a TIN), Kriging, or a weighted mean such as IDW. Or read "
            "the samples into memory with `read_points`."
        )
    if method._parameters().get("neighbors") == "all" and reach_of(method).length is None:
        raise XinterpError(
            'Lazy samples are never "all" in one place. Give a `radius` (--radius), or a count of '
            "`neighbors`."
        )
    return method._local()


def reach_of(method: Method) -> Reach:
    if method._reach is None:
        return Reach("cell", 0.0)
    length = method._parameters()[method._reach]
    return Reach(method._reach, length, (length or 0.0) * method._halo)


def with_reach(method: Method, spacing: float) -> Method:
    """With a reach of twice the distance that holds its neighbours, at this spacing of samples."""
    parameters = method._parameters()
    count = parameters.get("neighbors")
    count = count if isinstance(count, int) else _USUAL_NEIGHBORS
    count = max(count, parameters.get("min_neighbors", 1), 8)
    length = float(f"{2 * spacing * math.sqrt(count / math.pi):.2g}")
    return replace(method, **{reach_of(method).parameter: length})  # type: ignore[arg-type]
