"""Samples ranked from coarse to fine, and searches that take a sample's scale into account.

Each round takes samples that lie at least some spacing from all those taken so far, and the next
round shrinks that spacing. So the first samples of the ranking, however many, are evenly spread,
which is close to the maximin order of Guinness (2018).

A *place* is a sample's position in the k-d tree, where near samples are near in memory too.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers, aligned, int64, plain, unsigned
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.ordering import bracket
from xinterp.kernels.tree import CHILDREN, DEEPEST, FIRST, LEAF, STOP, Tree, grow, seedling
from xinterp.threads import map_over_cores

_SHRINK = 1.5
_RUN = 1 << 12  # searches for a thread at a time
_SMALLEST_TREE = 256


class Ranking(NamedTuple):
    tree: Tree
    rank: Indices  # of each place; 0 is the coarsest
    spacing: Floats  # of each place: no sample of a lower rank is closer to it than this

    @property
    def samples(self) -> Indices:
        """The sample at each place."""
        return self.tree.cloud.order

    @property
    def points(self) -> Floats:
        """An array (axis, place)."""
        return self.tree.cloud.places[:, : len(self.rank)]


class Marked(NamedTuple):
    """A tree with a number on each place, and on each node the least number within it."""

    tree: Tree
    marks: Floats
    least: Floats


class ScaleQuery(NamedTuple):
    """A search for the `wanted` places with the lowest keys, besides those whose key is 0.

    A key is a place's mark times its squared distance from a ball. Marks from `limit` up are out.
    """

    centre: Floats
    limit: float
    radius: float
    wanted: int


class ScaleScratch(NamedTuple):
    """Scratch for a search, which leaves its result at the front."""

    keys: Floats
    places: Indices
    stack: Indices


class _Rounds(NamedTuple):
    leaves: Integers  # in the order of their places
    parents: Integers  # of each node
    gaps: Floats  # of each place: the squared distance to the nearest taken one, if that is small
    stack: Indices


def scratch_for(most: int) -> ScaleScratch:
    """For searches that return at most `most` places."""
    room = 64 * (most // 32 + 2)
    return ScaleScratch(aligned(room), np.empty(room, np.int32), np.empty(DEEPEST + 2, np.int32))


def _whole_tree(points: Floats) -> Tree:
    tree = seedling(plain(points))
    _grow_all(tree)
    return tree._replace(nodes=tree.nodes[: tree.size[0]], boxes=tree.boxes[: tree.size[0]])


def rank_by_scale(points: Floats) -> Ranking:
    """Rank points that are given as (axis, point)."""
    tree, count = _whole_tree(points), points.shape[1]
    ranking = Ranking(tree, np.full(count, -1, np.int32), np.zeros(count))
    leaves, parents = (np.flatnonzero((tree.nodes[:, CHILDREN] == LEAF) == at) for at in (1, 0))
    walk = _Rounds(
        leaves[np.argsort(tree.nodes[leaves, FIRST])],
        np.append(0, parents.repeat(2)),
        np.full(count, np.inf),
        np.empty(DEEPEST + 2, np.int32),
    )
    spacing, taken = float(np.linalg.norm(np.ptp(points, axis=1))), 0
    while taken < count:
        taken = _take_round(ranking, walk, spacing, taken)
        spacing = math.sqrt(walk.gaps.max()) / _SHRINK
    return ranking


def marked(ranking: Ranking, power: float) -> Marked:
    """Marks that rise with the rank, as the spacing to the minus `power`.

    With a power of 0 a search finds the nearest samples. With more, it finds coarse ones from afar.
    """
    spacing = np.maximum(ranking.spacing / ranking.spacing.max(initial=1e-300), 1e-30)
    return _with_marks(ranking.tree, spacing**-power * (1 + ranking.rank * 2.0**-44))


def _with_marks(tree: Tree, marks: Floats) -> Marked:
    result = Marked(tree, marks, np.empty(len(tree.nodes)))
    _mark_nodes(result)
    return result


def earlier_neighbors(
    ranking: Ranking, places: Integers | Indices, count: int, power: float = 0.0
) -> Indices:
    """For each of some places, the best `count` of a lower rank, in no order. -1 fills up.

    `marked` explains the `power`.
    """
    ranked, out = marked(ranking, power), np.full((len(places), count), -1, np.int32)
    # In the order of their ranks, one search's radius is a good guess for the next.
    turns = np.argsort(ranking.rank[places], kind="stable")
    limits = ranked.marks[places[turns]]
    # A coarse place may take few of the others, so it searches a tree of only the coarse ones.
    taken = np.maximum(np.searchsorted(np.sort(ranked.marks), limits), _SMALLEST_TREE)
    depths = np.maximum(np.log2(len(ranked.marks) / taken), 0).astype(np.int64)

    def tree_at(depth: int) -> tuple[Marked, Indices]:
        """With the place of each of its own places, and last -1."""
        tree, kept = ranked, np.arange(len(ranked.marks))
        if depth:
            is_coarse = ranked.marks < limits[depths == depth].max()
            kept = np.flatnonzero(is_coarse | (ranked.marks == ranked.least[0]))  # never none
            own = _whole_tree(ranking.points[:, kept])
            kept = kept[own.cloud.order[: len(kept)]]
            tree = _with_marks(own, ranked.marks[kept])
        return tree, np.append(kept, -1).astype(np.int32)

    def search(run: Integers) -> None:
        (tree, names), best = trees[depths[run[0]]], np.full((len(run), count), -1, np.int32)
        centres = plain(ranking.points[:, places[turns[run]]].T)
        _find_earlier(tree, centres, limits[run], scratch_for(count), best)
        out[turns[run]] = names[best]

    distinct = np.unique(depths).tolist()
    trees = dict(zip(distinct, map_over_cores(tree_at, distinct), strict=True))
    bands = (np.flatnonzero(depths == depth) for depth in distinct)
    map_over_cores(search, [at[i : i + _RUN] for at in bands for i in range(0, len(at), _RUN)])
    return out


@kernel
def _grow_all(tree: Tree) -> None:
    node = int64(0)
    while node < tree.size[0]:
        grow(tree, node)
        node += 1


@kernel
def _mark_nodes(marked: Marked) -> None:
    nodes, least = marked.tree.nodes, marked.least
    for node in range(len(nodes) - 1, -1, -1):
        child = nodes[node, CHILDREN]
        if child != LEAF:
            least[node] = min(least[child], least[child + 1])
            continue
        least[node] = math.inf
        for place in range(nodes[node, FIRST], nodes[node, STOP]):
            least[node] = min(least[node], marked.marks[place])


@inline
def _to_node(boxes: Floats, node: int, x: float, y: float, z: float) -> float:
    """The squared distance to a node's box. Points with two axes have a `z` of 0."""
    at = unsigned(node)
    dx = max(boxes[at, 0, 0] - x, x - boxes[at, 1, 0], 0.0)
    dy = max(boxes[at, 0, 1] - y, y - boxes[at, 1, 1], 0.0)
    dz = max(boxes[at, 0, 2] - z, z - boxes[at, 1, 2], 0.0) if boxes.shape[2] == 3 else 0.0
    return float(dx * dx + dy * dy + dz * dz)


@inline
def _to_place(places: Floats, place: int, x: float, y: float, z: float) -> float:
    dx, dy = places[0, place] - x, places[1, place] - y
    dz = places[2, place] - z if len(places) == 3 else 0.0
    return float(dx * dx + dy * dy + dz * dz)


@inline
def _holds_ball(boxes: Floats, node: int, x: float, y: float, z: float, radius: float) -> bool:
    at = unsigned(node)
    room = min(x - boxes[at, 0, 0], boxes[at, 1, 0] - x, y - boxes[at, 0, 1], boxes[at, 1, 1] - y)
    if boxes.shape[2] == 3:
        room = min(room, z - boxes[at, 0, 2], boxes[at, 1, 2] - z)
    return bool(room > 1.001 * radius)


@inline
def _close_gaps(tree: Tree, walk: _Rounds, leaf: int, place: int, spacing: float) -> None:
    """In the leaves near a place. It climbs from its own, which is shorter than from the root."""
    nodes, boxes, places, stack = tree.nodes, tree.boxes, tree.cloud.places, walk.stack
    x, y, z = places[0, place], places[1, place], places[2, place] if len(places) == 3 else 0.0
    stack[0], depth, bound, gaps = leaf, 1, spacing * spacing, walk.gaps
    while leaf and not _holds_ball(boxes, leaf, x, y, z, spacing):
        sibling = ((leaf - 1) ^ 1) + 1
        stack[depth], leaf = sibling, int64(walk.parents[unsigned(leaf)])
        depth += _to_node(boxes, sibling, x, y, z) <= bound
    while depth:
        depth -= 1
        node = unsigned(stack[depth])
        child = int64(nodes[node, CHILDREN])
        if child == LEAF:
            for other in range(unsigned(nodes[node, FIRST]), unsigned(nodes[node, STOP])):
                gaps[other] = min(gaps[other], _to_place(places, other, x, y, z))
            continue
        for inner in range(child, child + 2):
            stack[depth] = inner
            depth += _to_node(boxes, inner, x, y, z) <= bound


@kernel
def _take_round(ranking: Ranking, walk: _Rounds, spacing: float, taken: int) -> int:
    for leaf in walk.leaves:
        first, stop = ranking.tree.nodes[leaf, FIRST], ranking.tree.nodes[leaf, STOP]
        for place in range(unsigned(first), unsigned(stop)):
            if walk.gaps[place] >= spacing * spacing and ranking.rank[place] < 0:
                ranking.rank[place], ranking.spacing[place], taken = taken, spacing, taken + 1
                _close_gaps(ranking.tree, walk, int64(leaf), int64(place), spacing)
    return taken


@inline
def _key(query: ScaleQuery, squared: float, mark: float) -> float:
    if query.radius:
        squared = max(math.sqrt(squared) - query.radius, 0.0) ** 2
    return squared * mark if mark < query.limit else math.inf


@step
def keep_best(found: ScaleScratch, size: int, wanted: int) -> tuple[int, float]:
    """Move the best to the front. Return their number, and a key that none of them exceeds."""
    keys, places = found.keys, found.places
    for at in range(size):
        wanted += keys[at] == 0
    wanted = min(wanted, size, len(keys) // 2)
    below, above = bracket(keys, size, wanted, int64(0))
    ties = wanted
    for at in range(size):
        ties -= keys[at] <= below
    kept = 0
    for at in range(size):
        key = keys[at]
        is_tie = (key > below) & (key <= above) & (ties > 0)
        keys[kept], places[kept] = key, places[at]
        kept, ties = kept + ((key <= below) | is_tie), ties - is_tie
    return kept, above


@step
def find_best(
    marked: Marked, query: ScaleQuery, guess: float, found: ScaleScratch
) -> tuple[int, float]:
    """Answer a query, as `keep_best` does. A good `guess` of the last key saves time."""
    nodes, boxes, places = marked.tree.nodes, marked.tree.boxes, marked.tree.cloud.places
    x, y, z = query.centre[0], query.centre[1], query.centre[2] if len(places) == 3 else 0.0
    keys, stack, largest = found.keys, found.stack, 1e300
    while True:
        bound = guess = min(guess, largest) if guess > 0 else largest
        stack[0], depth, size = 0, 1, int64(0)
        while depth:
            depth -= 1
            node = unsigned(stack[depth])
            child = int64(nodes[node, CHILDREN])
            if child != LEAF:
                first = _key(query, _to_node(boxes, child, x, y, z), marked.least[child])
                second = _key(query, _to_node(boxes, child + 1, x, y, z), marked.least[child + 1])
                stack[depth] = child + (first < second)  # the better one goes on top
                depth += max(first, second) <= bound
                stack[depth] = child + (first >= second)
                depth += min(first, second) <= bound
                continue
            for place in range(unsigned(nodes[node, FIRST]), unsigned(nodes[node, STOP])):
                key = _key(query, _to_place(places, place, x, y, z), marked.marks[place])
                keys[unsigned(size)], found.places[unsigned(size)] = key, place
                size += key <= bound
                if size == len(keys):
                    size, bound = keep_best(found, size, query.wanted)
        others = size
        for at in range(size):
            others -= keys[at] == 0
        if others >= query.wanted or bound < guess or guess == largest:
            return keep_best(found, size, query.wanted) if size else (size, 0.0)
        guess = guess * 3 if 8 * others > query.wanted and size < len(marked.marks) else largest


@kernel
def _find_earlier(
    ranked: Marked, centres: Floats, limits: Floats, found: ScaleScratch, out: Indices
) -> None:
    guess = 0.0
    for turn in range(len(centres)):
        query = ScaleQuery(centres[turn], limits[turn], 0.0, out.shape[1])
        size, last = find_best(ranked, query, guess, found)
        for at in range(min(size, out.shape[1])):
            out[turn, at] = found.places[at]
        guess = 1.5 * last
