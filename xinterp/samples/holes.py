"""Which samples belong to one hole, cast or station, told from their coordinates alone.

In an upright hole they have the same x and y. Down a slanted hole x and y drift, so
each sample is linked to the nearest deeper one, if that has it as its nearest shallower one.
"""

from dataclasses import replace

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import patch_around
from xinterp.space.neighbours import nearest, spacings, tree_of
from xinterp.space.space import Space, diagonal
from xinterp.thresholds import FEWEST_IN_A_HOLE, MOST_DRIFT, SAME_HOLE

_LOOKED_AT, _TRIED_ON = 8, 3_000  # neighbours of a sample; samples that choose the stretch
# The vertical has a unit of its own, so these are tried: its extent over that of the ground.
_STRETCHES = 4.0 ** np.arange(-6, 2)


def holes_of(sites: Sites) -> Integers:
    """Each site's hole, counted from 0. Without a vertical axis, a hole is one place."""
    places = runs_of(sites.x, sites.y)
    if (depths := sites.along("vertical")) is None or places[-1] == 0 or not np.ptp(depths):
        return places
    spots = runs_of(sites.x, sites.y, depths)  # a series repeats each of them
    first = firsts_of(spots)
    ground = ground_of(sites, first)
    if _stand_upright(ground, depths[first], places[first]):
        return places
    return _slanted(ground, depths[first], places[first])[spots]


def holes_to_hold_out(sites: Sites) -> Integers | None:
    """Each site's hole, or None where validation takes single sites, as it must in one hole."""
    if sites.along("vertical") is None:
        return None
    holes = holes_of(sites)
    return holes if 0 < holes.max() < len(sites) - 1 else None


def plan_view(sites: Sites, holes: Integers) -> Sites:
    """One site from the middle of each hole, without further axes. They are not sorted."""
    counts = np.bincount(holes)
    order = np.lexsort([*sites.further[:1], holes])
    plan = sites.taken(order[np.cumsum(counts) - (counts + 1) // 2])
    return replace(plan, further=(), axes=(), rows=holes[:0])


def runs_of(*coordinates: Floats) -> Integers:
    """A number for each run of equal coordinates, which the sites' order brings together."""
    changes = np.any([along[1:] != along[:-1] for along in coordinates], axis=0)
    return np.append(0, np.cumsum(changes))


def firsts_of(runs: Integers) -> Integers:
    return np.flatnonzero(np.diff(runs, prepend=-1))


def ground_of(sites: Sites, chosen: Integers | slice = slice(None)) -> Floats:
    """Positions without the further axes."""
    return Space(sites.crs).positions(sites.x[chosen], sites.y[chosen])


def middles_of(ground: Floats, holes: Integers) -> Floats:
    """An array (axis, hole)."""
    return np.array([np.bincount(holes, along) for along in ground]) / np.bincount(holes)


def _stand_upright(ground: Floats, depths: Floats, places: Integers) -> bool:
    """Whether each place spans depths that the next one spans too, as no two parts of a hole do."""
    first = firsts_of(places)
    if 2 * len(first) > len(places):
        return False
    top, bottom = np.minimum.reduceat(depths, first), np.maximum.reduceat(depths, first)
    beside = nearest(ground[:, first], ground[:, first], rank=2)[1]
    return bool(np.mean((top <= bottom[beside]) & (top[beside] <= bottom)) > 0.98)


def _slanted(ground: Floats, depths: Floats, places: Integers) -> Integers:
    some = patch_around(ground[:, len(depths) // 2], ground, _TRIED_ON)
    stretches = _STRETCHES * (diagonal(ground[:, some]) or diagonal(ground)) / np.ptp(depths)
    tried = [_links(ground[:, some], depths[some] * each).shape[1] for each in stretches]
    links = _links(ground, depths * stretches[np.argmax(tried)])
    # Slanted holes may cross in plan, so one place joins only a piece's foot to another's head.
    uppers = np.flatnonzero(places[1:] == places[:-1])
    uppers = uppers[~np.isin(uppers, links[0]) & ~np.isin(uppers + 1, links[1])]
    links = np.hstack([links, [uppers, uppers + 1]])
    pieces, drifts = _joined(links, len(depths)), np.subtract(*ground.T[links])
    if len(depths) < FEWEST_IN_A_HOLE * (pieces.max() + 1) or np.median(
        np.linalg.norm(drifts, axis=1)
    ) > MOST_DRIFT * diagonal(ground):
        return places
    return _joined(np.hstack([links, _across_gaps(ground, depths, pieces)]), len(depths))


def _links(ground: Floats, depths: Floats) -> Integers:
    """An array (upper and lower, link)."""
    points, own = np.vstack([ground, depths]), np.arange(len(depths))
    near = tree_of(points).query(points.T, np.arange(min(_LOOKED_AT + 1, len(own))) + 1)[1]
    below, above = (_first(near, side * depths[near] > side * depths[:, None]) for side in (1, -1))
    linked = (below >= 0) & (above[below] == own)
    return np.array([own[linked], below[linked]])


def _across_gaps(ground: Floats, depths: Floats, pieces: Integers) -> Integers:
    """Links over stretches that were not sampled, from a piece's foot to the head of the next."""
    order = np.lexsort([depths, pieces])
    starts = firsts_of(pieces[order])
    heads, feet = order[starts], order[np.append(starts[1:], len(order)) - 1]
    # Pieces that reach one depth are of different holes, and so show how far apart those are.
    levels = np.quantile(depths, np.linspace(0.1, 0.9, 9))[:, None]
    reaching = (depths[heads] <= levels) & (levels <= depths[feet])
    abreast = middles_of(ground, pieces)[:, reaching[reaching.sum(axis=1).argmax()]]
    apart = np.median(spacings(abreast)) if abreast.shape[1] > 1 else np.inf
    ranks = np.arange(min(_LOOKED_AT, len(heads))) + 1
    distances, near = tree_of(ground[:, heads]).query(ground[:, feet].T, ranks)
    is_next = (depths[heads[near]] > depths[feet, None]) & (distances < SAME_HOLE * apart)
    following = _first(heads[near], is_next)
    return np.array([feet, following])[:, following >= 0]


def _first(rows: Integers, wanted: Booleans) -> Integers:
    """Each row's first wanted entry, or -1."""
    return np.where(wanted.any(axis=1), rows[np.arange(len(rows)), wanted.argmax(axis=1)], -1)


def _joined(links: Integers, count: int) -> Integers:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)
