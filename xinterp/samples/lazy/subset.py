"""A bounded, seeded subset of lazy samples, to fit and validate on.

Thinning would lose the short lags, so most of the subset is compact patches at the samples' true
density. The rest is spread over the whole area. However the samples are split into parts, the
subset is the same.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats
from xinterp.kernels.routing import route, router_of
from xinterp.notices import Notice, warn
from xinterp.samples.lazy.frames import as_lazy
from xinterp.samples.lazy.points import Partitions
from xinterp.samples.lazy.survey import (
    SPREAD,
    extremes_of,
    first_by_lot,
    in_memory,
    no_samples,
    surveys_of,
    with_values,
)
from xinterp.samples.origin import origin_of
from xinterp.samples.subsets import patch_around
from xinterp.space.boxes import grown, meet
from xinterp.space.neighbours import nearest
from xinterp.space.space import Space
from xinterp.thresholds import PATCH_SITES, PATCHES, STAND_IN_SITES

_RANK = 8  # the density around a sample is judged by the distance to this neighbour


class Subset(NamedTuple):
    points: xr.Dataset
    patches: xr.Dataset  # only these have their true neighbours, as validation needs
    total: int  # of the samples that it was drawn from
    spacings: Floats  # between the samples, around some of them

    @property
    def spacing(self) -> float:
        """Where they are sparse."""
        return float(np.quantile(self.spacings, 0.9))

    @property
    def is_whole(self) -> bool:
        return not origin_of(self.points).is_subset

    def about_all(self, held: Sequence[Notice], marked: bool = False) -> list[Notice]:
        """Notices, `marked` as being about the subset, but none about its own spacing."""
        about = f"In a subset of {self.points.sizes['point']:,} samples: " * marked
        notices = list(dict.fromkeys(held))
        if not self.is_whole:
            notices = [each.reworded(about) for each in notices if each.code != "tiny_length"]
        return notices

    def for_validation(self, folds: Any) -> xr.Dataset:
        """The patches, if these folds mean anything there."""
        if self.is_whole:
            return self.patches
        if not (isinstance(folds, int) or str(folds) == "loo"):
            raise XinterpError(
                "Lazy samples are validated on small patches, which hold no wide gaps or blocks. "
                'Set `folds` to "loo" or a count.'
            )
        warn(
            "scored_on_subset",
            f"The scores come from {self.patches.sizes['point']:,} of the {self.total:,} samples, "
            f"in up to {PATCHES} compact patches.",
        )
        return self.patches


def subset_if_lazy(samples: Any) -> Any:
    points = as_lazy(samples)
    return samples if points is None else subset_of(points).points


def subset_of(points: Partitions) -> Subset:
    key = "subset", points.columns, points.carried, tuple(part.label for part in points.parts)
    if key not in points.surveys:
        points.surveys[key] = _draw(points)
    found: Subset = points.surveys[key]
    return found


def _draw(points: Partitions) -> Subset:
    surveys, space = surveys_of(points), Space(points.crs)
    total = sum(each.size for each in surveys)
    spread = first_by_lot(np.hstack([each.spread for each in surveys]), SPREAD)
    if not spread.size:
        raise no_samples(points)
    missing = np.sum([each.missing for each in surveys], axis=0)
    positions = space.positions(spread[0], spread[1])
    local = _spacings(positions, total - int(missing.min()))
    if total <= STAND_IN_SITES:
        whole = in_memory(points, STAND_IN_SITES)
        return Subset(whole, whole, total, local)
    for name, count in zip(points.columns, missing, strict=True):
        if count:
            warn(
                "dropped_rows",
                f"Dropped {counted(int(count), 'row')} of {total:,} where {name} is missing.",
            )

    # Each box should hold four patches' worth, so that it seldom holds less than one.
    centres = positions.T[:PATCHES]
    sides = local[:PATCHES, None, None] * math.sqrt(PATCH_SITES)
    boxes = grown(np.stack([centres, centres], axis=1), sides)
    near = [p for p, each in zip(points.parts, surveys, strict=True) if meet(boxes, each.box).any()]
    in_patches = functools.partial(_patches, points.crs, boxes)
    patches = in_patches(np.hstack(points.only(near).each(in_patches)))
    extremes = with_values(extremes_of(np.hstack([each.extremes for each in surveys])))
    origin = replace(points.origin, is_subset=True)
    rows = _distinct(np.hstack([patches, spread, extremes]))
    return Subset(points.labelled(rows, origin), points.labelled(patches, origin), total, local)


def first_rows_of(points: Partitions) -> Subset | None:
    """A subset for screening alone, from the first part that has values. No other is read."""
    for part in points.parts:
        (found,) = surveys_of(points.only([part]))
        if found.spread.size:
            rows = _distinct(np.hstack([found.spread, with_values(found.extremes)]))
            some = points.labelled(rows, replace(points.origin, is_subset=True))
            return Subset(some, some, found.size, np.full(1, math.nan))
    return None


def _spacings(spread: Floats, total: int) -> Floats:
    """The spacing of all the samples around each of those that were drawn from them."""
    rank = min(_RANK, spread.shape[1] - 1)
    if not rank:
        return np.ones(1)
    distances = nearest(spread, spread, rank + 1)[0]
    return np.asarray(distances * math.sqrt(math.pi / rank * spread.shape[1] / total))


def _patches(crs: CRS | None, boxes: Floats, rows: Floats) -> Floats:
    """The rows that are nearest to the middle of each box."""
    space, found = Space(crs), []
    members = route(router_of(boxes), space.positions(rows[0], rows[1]))
    for box, inside in zip(boxes, members, strict=True):
        some = with_values(rows[:, inside])
        found.append(some[:, patch_around(box.mean(axis=0), space.positions(some[0], some[1]))])
    return _distinct(np.hstack(found))


def _distinct(rows: Floats) -> Floats:
    bits = np.ascontiguousarray(rows).view(np.uint64)  # so that NaN equals NaN
    return np.ascontiguousarray(np.unique(bits, axis=1)).view(np.float64)
