"""The parameters that say which samples a method uses, which several methods share."""

import math
from typing import Any, Literal

from xinterp.errors import XinterpError, check_choice, check_count, check_number
from xinterp.kernels.search import Rule
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.solvers import choice
from xinterp.solvers.choice import DEFAULT_TOLERANCE
from xinterp.space.space import diagonal
from xinterp.thresholds import EXACT_BEFORE_PATCHES, EXACT_UP_TO, PATCH_TOLERANCE

Neighbors = int | Literal["all", "auto"]


def checked_neighbors(neighbors: Any) -> Any:
    if isinstance(neighbors, str):
        return check_choice("neighbors (a count, or a word)", neighbors, ("all", "auto"))
    return check_count("neighbors", neighbors)


def checked_length(name: str, length: Any) -> float | None:
    if length is None:
        return None
    # Lengths are squared and inverted, and must stay numbers.
    return check_number(name, check_number(name, length, above=0), least=1e-150)


def checked_neighborhood(
    neighbors: Any, radius: Any, min_neighbors: Any, sectors: Any
) -> dict[str, Any]:
    neighbors, least = checked_neighbors(neighbors), check_count("min_neighbors", min_neighbors)
    if isinstance(neighbors, int) and least > neighbors:
        raise XinterpError(
            f"min_neighbors ({least}) is above neighbors ({neighbors}), so every cell would be "
            "empty. Raise `neighbors`."
        )
    if check_count("sectors", sectors) not in (1, 4, 8):
        raise XinterpError(f"sectors must be 1, 4 or 8, not {sectors!r}.")
    if sectors > 1 and neighbors == "all":
        raise XinterpError('`sectors` has no effect on "all" samples. Give `neighbors` a count.')
    return {
        "neighbors": neighbors,
        "radius": checked_length("radius", radius),
        "min_neighbors": least,
        "sectors": int(sectors),
    }


def checked_tolerance(tolerance: Any, uses_all: bool) -> float | None:
    if tolerance is None:
        return None
    if not uses_all:
        raise XinterpError(
            '`tolerance` belongs to a sum over all samples. Set neighbors="all", without `radius` '
            "or `sectors`, or leave `tolerance` out."
        )
    return check_number("tolerance", tolerance, above=0, most=0.1)


def resolve_neighbors(
    neighbors: Neighbors, sites: Sites, otherwise: int, sectors: int
) -> Neighbors:
    if neighbors != "auto":
        return neighbors
    return "all" if sites.most <= EXACT_UP_TO and sectors == 1 else otherwise


def resolve_all(neighbors: Neighbors, tolerance: float | None, sites: Sites) -> dict[str, Any]:
    """The parameters that "auto" and "all" come to, for a method that solves a system."""
    if sites.further or sites.known.secondary:
        count = sites.most + sum(each.most for each in sites.known.secondary)
        few = EXACT_BEFORE_PATCHES if neighbors == "auto" else choice.MAX_DENSE_SAMPLES
        usual = PATCH_TOLERANCE if count > few else None
        return {"neighbors": "all", "tolerance": tolerance or usual}
    if neighbors == "auto" and sites.most > choice.MAX_SAMPLES and tolerance is None:
        return {"neighbors": choice.AROUND.neighbors, "sectors": choice.AROUND.sectors}
    exact_up_to = EXACT_UP_TO if neighbors == "auto" else choice.MAX_DENSE_SAMPLES
    if tolerance is None and sites.most > exact_up_to:
        tolerance = DEFAULT_TOLERANCE
    return {"neighbors": "all", "tolerance": tolerance}


def search_rule(
    neighbors: Neighbors, radius: float | None, min_neighbors: int = 1, sectors: int = 1
) -> Rule:
    count = neighbors if isinstance(neighbors, int) else 2**31
    return Rule(min(count, 2**31), radius or math.inf, min(min_neighbors, 2**31), sectors=sectors)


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
                "tiny_length",
                f"The {name} ({length:g}) is tiny beside the samples' spacing of about "
                f"{spacing:.3g}. Give it in {sites.unit or 'the units of x and y'}, the unit of "
                "distance here.",
            )
