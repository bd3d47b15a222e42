"""Lines and outlines as straight segments, which barriers and breaklines are both made of."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
import shapely

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats, Integers
from xinterp.space.areas import simple_parts
from xinterp.space.neighbours import tree_of
from xinterp.space.shapes import Geometries

MOST_VERTICES = 2_000_000


def check_vertices(geometries: Geometries, what: str) -> None:
    """Refuse too many vertices, or any that are nowhere."""
    if (count := int(shapely.get_num_coordinates(geometries).sum())) > MOST_VERTICES:
        raise XinterpError(
            f"{what} has {count:,} vertices, and the limit is {MOST_VERTICES:,}. Clip the shapes "
            "to the area of the map, or simplify them to about the size of a cell."
        )
    if not np.isfinite(shapely.get_coordinates(geometries)).all():
        raise XinterpError(f"{what} has a vertex whose x or y is not a number. Correct it.")


def segments_of(geometries: Any, *, heights: bool = False) -> tuple[Floats, Integers]:
    """An array (segment, end, axis) of the lines and outlines, and the geometry of each."""
    parts, owners = simple_parts(geometries)
    rings, of_part = shapely.get_rings(parts, return_index=True)
    is_line = shapely.get_dimensions(parts) == 1
    owners = np.append(owners[is_line], owners[of_part])
    corners, line = shapely.get_coordinates(
        np.append(parts[is_line], rings), include_z=heights, return_index=True
    )
    starts = np.flatnonzero((np.diff(line) == 0) & np.diff(corners, axis=0).any(axis=1))
    return np.stack([corners[starts], corners[starts + 1]], axis=1), owners[line[starts]]


def digest_of(*groups: Floats, note: str = "") -> str:
    """Of arrays (segment, end, axis), whatever the order and direction of their segments."""
    digest = hashlib.sha256(note.encode())
    for segments in groups:
        # The last 12 bits go, since a text file may not keep them.
        bits = (np.ascontiguousarray(segments + 0.0).view(np.uint64) + np.uint64(2**11)) >> 12
        ends = np.zeros(bits.shape[:2], np.uint64)
        for axis in range(bits.shape[2]):
            ends = _mixed(ends + bits[:, :, axis])
        digest.update(np.unique(ends.sum(axis=1)).astype("<u8").tobytes() + b"|")
    return digest.hexdigest()[:16]


def _mixed(bits: Any) -> Any:
    """Every bit of the result depends on every bit given."""
    for factor in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:
        bits = (bits ^ bits >> 31) * np.uint64(factor)
    return bits ^ bits >> 31


class Network(NamedTuple):
    """Segments cut into edges that meet only at their ends."""

    vertices: Floats  # (axis, vertex)
    edges: Integers  # (edge, end). Where segments overlap, an edge repeats
    parents: Integers  # the segment that each edge is part of
    shares: Floats  # (edge, end): how far along that segment


def noded(segments: Floats) -> Network:
    """Cut segments (segment, end, 2) where they cross, or meet but for rounding."""
    count, slack = len(segments), 1e-12 * np.abs(segments).max(initial=0)
    start, along = segments[:, 0], segments[:, 1] - segments[:, 0]
    lines = shapely.linestrings(segments)
    low, high = segments.min(axis=1) - slack, segments.max(axis=1) + slack
    own, other = shapely.STRtree(lines).query(shapely.box(*low.T, *high.T))
    own, other = own[own != other], other[own != other]

    # Each end of `other`, as a share of the way along `own` and a distance to its left.
    offsets, squared = segments[other] - start[own, None], (along[own, None] ** 2).sum(axis=2)
    length = np.sqrt(squared)
    shares = (offsets * along[own, None]).sum(axis=2) / np.maximum(squared, 1e-300)
    aside = along[own, None, 0] * offsets[..., 1] - along[own, None, 1] * offsets[..., 0]
    is_on = np.abs(aside) <= slack * length
    pair, end = np.nonzero(is_on & (shares > 0) & (shares < 1))
    cuts = [(own[pair], shares[pair, end], segments[other[pair], end])]

    apart = np.flatnonzero((own < other) & ~is_on.any(axis=1) & (aside.prod(axis=1) < 0))
    on_other = aside[apart, 0] / (aside[apart, 0] - aside[apart, 1])
    on_own = shares[apart, 0] + on_other * (shares[apart, 1] - shares[apart, 0])
    near_end = slack / length[apart, 0]
    is_met = (on_own > near_end) & (on_own < 1 - near_end)
    apart, on_own, on_other = apart[is_met], on_own[is_met], on_other[is_met]
    places = start[own[apart]] + on_own[:, None] * along[own[apart]]
    cuts += [(own[apart], on_own, places), (other[apart], on_other, places)]

    # The ends come first, so that they lend their exact place to any cut that joins them.
    ends = [(np.arange(count), np.full(count, float(end)), segments[:, end]) for end in (0, 1)]
    parents, shares, places = (np.concatenate(part) for part in zip(*ends, *cuts, strict=True))
    firsts, vertex = joined(places.T, slack)
    order = np.lexsort((shares, parents))
    steps = np.column_stack([order[:-1], order[1:]])
    steps = steps[(np.diff(parents[order]) == 0) & (np.diff(vertex[order]) != 0)]
    return Network(places[firsts].T, vertex[steps], parents[steps[:, 0]], shares[steps])


def joined(places: Floats, slack: float) -> tuple[Integers, Integers]:
    """Of places (axis, place) within `slack` of each other: each group's first, and the groups."""
    pairs = tree_of(places).query_pairs(slack, output_type="ndarray")
    return groups_of(pairs.T, places.shape[1])


def groups_of(pairs: Integers, count: int) -> tuple[Integers, Integers]:
    """Of so many items, which pairs (end, pair) link: each group's first, and the groups."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(count, count))
    groups = connected_components(links, directed=False)[1]
    _, firsts, groups = np.unique(groups, return_index=True, return_inverse=True)
    return firsts, groups
