"""The parameters `neighbors`, `radius` and `min_neighbors`, which several methods share."""

import math
from typing import Any, Literal

from xinterp.errors import XinterpError, check_choice, check_count, check_number, warn
from xinterp.geometry.metric import diagonal
from xinterp.kernels.search import Rule
from xinterp.samples.sites import Sites

Neighbors = int | Literal["all", "auto"]
ALL_WHILE_CHEAP = 500


def checked_neighbors(neighbors: Any) -> Any:
    if isinstance(neighbors, str):
        return check_choice("neighbors (a count, or a word)", neighbors, ("all", "auto"))
    return check_count("neighbors", neighbors)


def checked_length(name: str, length: Any) -> float | None:
    return None if length is None else check_number(name, length, above=0)


def checked_neighborhood(neighbors: Any, radius: Any, min_neighbors: Any) -> dict[str, Any]:
    neighbors, least = checked_neighbors(neighbors), check_count("min_neighbors", min_neighbors)
    if isinstance(neighbors, int) and least > neighbors:
        raise XinterpError(
            f"min_neighbors ({least}) is above neighbors ({neighbors}), so every cell would be "
            "empty. Raise `neighbors`."
        )
    return {
        "neighbors": neighbors,
        "radius": checked_length("radius", radius),
        "min_neighbors": least,
    }


def resolve_neighbors(neighbors: Neighbors, sites: Sites, otherwise: int) -> Neighbors:
    if neighbors != "auto":
        return neighbors
    return "all" if sites.most <= ALL_WHILE_CHEAP else otherwise


def search_rule(neighbors: Neighbors, radius: float | None, min_neighbors: int = 1) -> Rule:
    count = neighbors if isinstance(neighbors, int) else 2**31
    return Rule(min(count, 2**31), radius or math.inf, min(min_neighbors, 2**31))


def check_rule(rule: Rule, sites: Sites) -> None:
    """Catch a rule under which the whole map would be empty."""
    if rule.min_neighbors > sites.most:
        raise XinterpError(
            f"min_neighbors is {rule.min_neighbors}, but {sites.name} has only {sites.most} "
            "samples, so every cell would be empty. Lower it."
        )
    warn_if_tiny("radius", rule.radius, sites)


def warn_if_tiny(name: str, length: float, sites: Sites) -> None:
    """Catch a length given in degrees or kilometres where metres are meant."""
    if math.isfinite(length):
        spacing = diagonal(sites.positions()) / math.sqrt(len(sites))
        if length < 0.01 * spacing:
            warn(
                f"The {name} ({length:g}) is tiny beside the samples' spacing of about "
                f"{spacing:.3g}. Give it in {sites.unit or 'the units of x and y'}, the unit of "
                "distance here."
            )
