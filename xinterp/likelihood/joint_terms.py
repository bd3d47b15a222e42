"""Vecchia's terms for several variables, each at its own places.

The mapped variable comes last: each of its samples is given earlier ones of its own, and any
samples of the others. Its terms alone are then its likelihood given the secondary variables, which
co-kriging rests on. A secondary variable is likewise given those that are listed after it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers
from xinterp.kernels.scales import earlier_neighbors
from xinterp.kernels.vecchia import PairedSystems, paired_systems, tiled
from xinterp.likelihood.pairs import Pairs
from xinterp.likelihood.terms import ranked
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_steps
from xinterp.space.neighbours import tree_of
from xinterp.space.space import Space
from xinterp.thresholds import MAPPED_TERMS, SECONDARY_TERMS

# For so many other variables: a term's samples of its own variable, and of each other one.
_MEMBERS = (20, 0), (12, 14), (10, 11), (8, 9), (7, 8), (7, 7), (6, 6), (6, 6), (6, 5)
_MOST_STEPS = 12


class Batch(NamedTuple):
    """The terms of one variable. A member is the same variable in every term."""

    variables: Integers  # (member,), with the term's own sample last
    sites: Indices  # (term, member): among the sites of the member's variable, or -1
    steps: Integers  # (term,)
    systems: PairedSystems  # whose pairs are of places, which variables share
    pairs: Pairs

    def gathered(self, arrays: Sequence[Floats]) -> Floats:
        """From each variable's array (..., step or 1, site), one that is (..., term, member)."""
        found = [
            arrays[variable][..., self.steps % arrays[variable].shape[-2], sites]
            for variable, sites in zip(self.variables, self.sites.T, strict=True)
        ]
        return np.where(self.sites >= 0, np.stack(found, axis=-1), 0.0)


def batches_of(variables: Sequence[Sites], space: Space, near: Space) -> list[Batch]:
    """One for each variable. Pairs are measured in `space`, and neighbours are found in `near`."""
    steps = some_steps(variables[0], _MOST_STEPS)
    points, batches = [each.positions(near) for each in variables], []
    for number, own in enumerate(variables):
        own_steps = steps if len(own.values) > 1 else steps[:1]
        budget = (SECONDARY_TERMS if number else MAPPED_TERMS) / len(own_steps) ** 0.75
        found = []
        for step in own_steps:
            present = [np.flatnonzero(at.present[step % len(at.values)]) for at in variables]
            found.append(_members(points[number:], present[number:], budget, step))
        sites = np.vstack(found).astype(np.int32)
        given, each = _MEMBERS[len(variables) - number - 1]
        others = np.arange(number + 1, len(variables))
        numbers = np.append(np.repeat(others, each), np.full(given + 1, number))
        if len(sites):
            of_terms = np.repeat(own_steps, list(map(len, found)))
            batches.append(
                Batch(numbers, sites, of_terms, *_paired(variables, numbers, sites, space))
            )
    return batches


def _members(
    points: Sequence[Floats], present: Sequence[Integers], budget: float, seed: int
) -> Integers:
    """An array (term, member) for the first of these variables, at one step."""
    (given, each), own = _MEMBERS[len(points) - 1], points[0][:, present[0]]
    if not (count := own.shape[1]):
        return np.zeros((0, each * (len(points) - 1) + given + 1), np.int64)
    ranking = ranked(own)
    is_drawn = np.random.default_rng(seed).random(count) < budget / np.arange(1, count + 1)
    places = np.sort(np.argsort(ranking.rank)[is_drawn])
    samples = np.append(ranking.samples[:count], -1)
    earlier, last = samples[earlier_neighbors(ranking, places, given)], samples[places, None]
    apart = np.where(earlier >= 0, ((own[:, earlier] - own[:, last]) ** 2).sum(axis=0), np.inf)
    earlier = np.take_along_axis(earlier, apart.argsort(axis=1, kind="stable"), 1)
    members = [
        np.append(there, -1)[beside(other[:, there], own[:, last[:, 0]], own, earlier, each)]
        for other, there in zip(points[1:], present[1:], strict=True)
    ]
    return np.hstack([*members, np.append(present[0], -1)[np.hstack([earlier, last])]])


def beside(others: Floats, targets: Floats, own: Floats, near: Integers, count: int) -> Integers:
    """For each target, `count` of the `others`: its nearest, and those beside its `near` ones.

    A neighbour tells most where its own secondary value is known too, as what counts is how far it
    lies from what that value suggests. -1 fills up.
    """
    if not others.shape[1]:
        return np.full((len(near), count), -1)
    tree = tree_of(others)
    used, which = np.unique(near, return_inverse=True)
    of_near = np.where(used >= 0, tree.query(own[:, used].T)[1], -1)[which.reshape(near.shape)]
    nearest = tree.query(targets.T, np.arange(count) + 1)[1]
    # Two of the second kind for each of the first.
    turns = np.append(2.0 * np.arange(count), np.arange(near.shape[1]) + 0.5)
    found = np.hstack([np.where(nearest < others.shape[1], nearest, -1), of_near])
    found = found[:, np.argsort(turns)]
    is_spare = (found < 0) | np.tril(found[:, :, None] == found[:, None], -1).any(axis=2)
    picks = np.argsort(is_spare, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(np.where(is_spare, -1, found), picks, 1)


def _paired(
    variables: Sequence[Sites], numbers: Integers, sites: Indices, space: Space
) -> tuple[PairedSystems, Pairs]:
    positions, places, count = [], np.full(sites.shape, -1), 0
    for number in np.unique(numbers):
        own, is_own = variables[number], (numbers == number) & (sites >= 0)
        used, which = np.unique(sites[is_own], return_inverse=True)
        positions.append(own.taken(used).positions(space))
        places[is_own], count = count + which, count + len(used)
    distinct, same = np.unique(np.hstack(positions), axis=1, return_inverse=True)
    systems = paired_systems(tiled(np.append(same, -1)[places].astype(np.int32)))
    return systems, Pairs(distinct, systems.pairs)
