"""The empirical variogram."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xinterp.covariance.kernel_form import directed_space
from xinterp.errors import XinterpError, check_choice, check_count, check_number, counted
from xinterp.kernels.arrays import Floats, Integers, plain
from xinterp.kernels.pairs import pair_sums
from xinterp.notices import warn
from xinterp.samples.holes import firsts_of, ground_of, runs_of
from xinterp.samples.sites import Sites
from xinterp.samples.spacing import Spacing
from xinterp.space.space import Space, diagonal, stretch_matrix

MAX_PAIRS = 10**10
MAX_LAGS = 10_000
_FEWEST_SLABS = 40


def lags_of(
    sites: Sites,
    units: str | None,
    lags: int = 15,
    max_distance: float | None = None,
    min_pairs: int = 1,
    estimator: str = "matheron",
    azimuth: float | None = None,
    tolerance: float = 22.5,
) -> xr.Dataset:
    """What `xinterp.empirical_variogram` returns."""
    lags, min_pairs = check_count("lags", lags, most=MAX_LAGS), check_count("min_pairs", min_pairs)
    check_choice("estimator", estimator, ("matheron", "cressie"))
    tolerance = check_number("tolerance", tolerance, above=0, most=90)
    name = sites.name
    if sites.further and not Spacing.of(sites).extents[0]:
        raise XinterpError(
            f"{name} was sampled at one place, so it has no variogram on the ground. Fit its "
            "`vertical_range` with `fit_variogram_reml`."
        )
    if sites.most < 2:
        raise XinterpError(f"A variogram needs two samples or more, and {name} has one.")
    if max_distance is None:
        max_distance = diagonal(ground_of(sites)) / 3
    max_distance = check_number("max_distance", max_distance, above=0)

    attrs: dict[str, Any] = {"variable": name, "estimator": estimator, "max_distance": max_distance}
    direction, space = (0.0, 0.0, 0.0), None
    if azimuth is not None:
        space = directed_space(sites)
        east, north = stretch_matrix(check_number("azimuth", azimuth), 1.0)[:2]
        direction = east, north, math.cos(math.radians(tolerance)) - 1e-12
        attrs |= {"azimuth": float(azimuth), "tolerance": tolerance}
    elif tolerance != 22.5:
        raise XinterpError("`tolerance` has no effect without a direction. Give `azimuth` too.")

    if sites.along("vertical") is not None:
        attrs["vertical_tolerance"] = _slabs(sites)[1][0]
    sites = _thinned(sites, max_distance)
    classes = lag_classes(sites, lags, max_distance, estimator == "cressie", direction, space)
    kept = np.flatnonzero(classes[0] >= min_pairs)
    if not len(kept):
        raise XinterpError(
            f"No class within {max_distance:g} {sites.unit or 'units'} has "
            f"{counted(min_pairs, 'pair')}. Raise `max_distance`, or lower `lags` or `min_pairs`."
        )
    pairs, distance, semivariance = classes[:, kept]
    variables = {
        "distance": ("lag", distance, {"units": sites.unit} if sites.unit else {}),
        "semivariance": ("lag", semivariance, {"units": f"({units})^2"} if units else {}),
        "pairs": ("lag", pairs.astype(np.int64)),
    }
    return xr.Dataset(variables, {"lag": kept}, attrs)


def lag_classes(
    sites: Sites,
    lags: int,
    max_distance: float,
    robust: bool = False,
    direction: tuple[float, float, float] = (0.0, 0.0, 0.0),
    space: Space | None = None,
) -> Floats:
    """Every class's pair count, mean distance and semivariance. An empty class has zeros."""
    edges = np.linspace(0, max_distance, lags + 1)
    positions = (space or sites.space).positions(sites.x, sites.y)
    sums = np.zeros((3, lags))
    for slab in _slabs(sites)[0]:
        for values, present in zip(sites.values, sites.present, strict=True):
            if len(own := slab[present[slab]]) > 1:
                sums += pair_sums(plain(positions[:, own]), values[own], edges, robust, direction)
    pairs = np.maximum(sums[0], 1)
    mean = sums[2] / pairs
    semivariance = mean**4 / (2 * (0.457 + 0.494 / pairs)) if robust else mean / 2
    return np.stack([sums[0], sums[1] / pairs, semivariance])


def _slabs(sites: Sites) -> tuple[list[Integers], list[float]]:
    """The sites that count as level with each other, and how thick that is along each further axis.

    A change with depth would otherwise pass for one on the ground.
    """
    if not sites.further:
        return [np.arange(len(sites))], []
    spacing, thicknesses, levels = Spacing.of(sites), [], []
    for along, step, extent in zip(
        sites.further, spacing.steps[1:], spacing.extents[1:], strict=True
    ):
        thickness = min(step / 4, extent / _FEWEST_SLABS)
        is_level = np.diff(np.unique(along)).min(initial=np.inf) > thickness
        thicknesses.append(0.0 if is_level else float(thickness))
        levels.append(along if is_level else np.round((along - along.min()) / thickness))
    order = np.lexsort(levels)
    return np.split(order, firsts_of(runs_of(*(each[order] for each in levels)))[1:]), thicknesses


def _thinned(sites: Sites, max_distance: float) -> Sites:
    """A seeded subset, where the pairs are so many that more of them would change nothing."""
    counts = [sites.present[:, slab].sum(axis=1) for slab in _slabs(sites)[0]]
    possible = float((np.array(counts, float) ** 2).sum()) / 2
    if possible <= MAX_PAIRS:
        return sites
    random, positions = np.random.default_rng(0), ground_of(sites)
    first, second = random.integers(len(sites), size=(2, 200_000))
    near = np.linalg.norm(positions[:, first] - positions[:, second], axis=0) <= max_distance
    pairs = possible * near.mean()
    if pairs <= MAX_PAIRS:
        return sites
    subset = sites.where(random.random(len(sites)) < math.sqrt(MAX_PAIRS / pairs))
    warn(
        "pairs_subset",
        f"About {pairs:.1e} pairs lie within max_distance, so a seeded subset of {len(subset):,} "
        "samples stands for them. Lower `max_distance` to use every sample.",
    )
    return subset
