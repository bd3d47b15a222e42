"""One look through lazy samples: how many there are, where, and a few that stand for the rest."""

import functools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.assemble import with_crs
from xinterp.samples.lazy.frames import as_lazy
from xinterp.samples.lazy.points import Partitions
from xinterp.space.boxes import box_of, lattice_over
from xinterp.space.crs import full_turn, transform
from xinterp.space.space import Plane, Space

SPREAD = 1024
_GLIMPSE = 1024


class Survey(NamedTuple):
    """Of one part. Rows are arrays (x, y and columns, point)."""

    size: int
    missing: Integers  # for each column
    box: Floats
    glimpse: Floats  # the positions of random rows, which tell the density
    spread: Floats  # the rows that `first_by_lot` draws
    extremes: Floats  # the rows with the least and greatest of each coordinate and column


def surveys_of(points: Partitions) -> list[Survey]:
    """One for each part. A part is read only the first time."""
    known = points.surveys.setdefault(points.columns, {})
    if new := [part for part in points.parts if part.label not in known]:
        found = points.only(new).each(functools.partial(survey, points.crs), warns=True)
        known.update(zip((part.label for part in new), found, strict=True))
    return [known[part.label] for part in points.parts]


def survey(crs: CRS | None, rows: Floats) -> Survey:
    count, space = rows.shape[1], Space(crs)
    positions = rows[:2] if space.is_plain else space.positions(rows[0], rows[1])
    seen = np.random.default_rng(0).choice(count, min(count, _GLIMPSE), replace=False)
    missing = np.array([np.count_nonzero(np.isnan(column)) for column in rows[2:]])
    spread = first_by_lot(with_values(rows) if missing.all() else rows, SPREAD)
    return Survey(count, missing, box_of(positions), positions[:, seen], spread, extremes_of(rows))


def with_values(rows: Floats) -> Floats:
    return rows.compress(~np.isnan(rows[2:]).all(axis=0), axis=1)


def first_by_lot(rows: Floats, count: int) -> Floats:
    """A seeded draw that depends on the rows' content alone, not on their order or their parts."""
    # Each row's lot is a hash of its coordinates and first value. The lowest lots are drawn.
    lots = np.zeros(rows.shape[1], np.uint64)
    for field in rows[:3]:
        lots += np.ascontiguousarray(field).view(np.uint64)
        lots ^= lots >> np.uint64(32)
        lots *= np.uint64(0x9E3779B97F4A7C15)
        lots ^= lots >> np.uint64(29)
    lots *= np.uint64(0xBF58476D1CE4E5B9)
    drawn = np.argpartition(lots, count)[:count] if len(lots) > count else np.arange(len(lots))
    return rows[:, drawn[np.argsort(lots[drawn])]]


def extremes_of(rows: Floats) -> Floats:
    ends = zip([*rows, *rows], box_of(rows).ravel(), strict=True)
    return np.hstack([first_by_lot(rows[:, field == end], 1) for field, end in ends])


def spread_if_lazy(samples: Any, count: int) -> Any:
    """Of lazy samples, a few from all over, to mark on a map."""
    if (points := as_lazy(samples)) is None:
        return samples
    drawn = np.hstack([each.spread for each in surveys_of(points)])
    return points.labelled(first_by_lot(drawn, count))


def in_memory(points: Partitions, most: int) -> xr.Dataset:
    """All the samples, for what cannot work piece by piece."""
    if not (total := sum(each.size for each in surveys_of(points))):
        raise no_samples(points)
    if total > most:
        raise XinterpError(
            f"This needs all the samples in memory, and {total:,} are past the limit of {most:,}. "
            f"Give fewer files, or keep some rows with {option('where')}."
        )
    return points.labelled(np.hstack(points.each(np.copy)))


def no_samples(points: Partitions) -> XinterpError:
    filters = f"{option('where')}, {option('exclude')} and {option('nodata')}"
    remedy = f"Check {filters if points.is_filtered else 'the column'}."
    return XinterpError(f"No sample has a value of {points.name}. {remedy}")


def outline_if_lazy(samples: Any) -> Any:
    return samples if (points := as_lazy(samples)) is None else outline_of(points)


def outline_of(points: Partitions) -> xr.Dataset:
    """Points that have the samples' extent: from the files' headers, where those can tell."""
    if points.is_filtered or any(part.bounds is None for part in points.parts):
        # With one variable, the look is quick, and most likely serves the fit as well.
        found = [each for each in surveys_of(points[points.names[0]]) if each.size]
        if not found:
            raise no_samples(points)
        corners, crs = [box_of(each.extremes[:2]) for each in found], points.crs
        seen = [np.hstack([each.extremes, each.spread])[:2] for each in found]
    else:
        corners = [np.reshape(at, (2, 2)) for at in {part.bounds or () for part in points.parts}]
        seen, crs = [np.empty((2, 0))] * len(corners), points.source_crs
    turn, places = full_turn(crs) or np.inf, []
    for box, some in zip(corners, seen, strict=True):
        # The bounds of a part that lies across the antimeridian go round the world.
        is_across = some.size and box[1, 0] - box[0, 0] > turn / 2
        places.append(
            some if is_across else np.reshape(lattice_over(box.ravel().tolist()), (2, -1))
        )
    x, y = np.hstack(places)
    x, y = transform(x, y, crs, points.crs)
    return with_crs(xr.Dataset(coords={"x": ("point", x), "y": ("point", y)}), points.crs)


def hull_of(points: Partitions, plane: Plane) -> Floats:
    """The x and y of some samples, among which are all the corners of the convex hull."""
    return np.hstack(points.each(functools.partial(_corners, plane)))


def _corners(plane: Plane, rows: Floats) -> Floats:
    from scipy.spatial import ConvexHull, QhullError

    rows = with_values(rows)[:2]
    try:
        return rows[:, ConvexHull(plane.positions(*rows).T).vertices]
    except (QhullError, ValueError):  # they are too few, or on a line
        return extremes_of(rows)
