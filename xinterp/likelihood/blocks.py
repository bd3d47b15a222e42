"""A likelihood of many samples in depth or time, from blocks that are each solved exactly.

What tells layers, columns and a hole's own structure apart is the same holes seen at the same
levels. A sample's few nearest neighbours do not show that, so Vecchia's terms fit such sums badly.
Each block is therefore some holes at some levels. In some blocks these are adjacent, and in others
drawn from far apart, so that every scale has a say.
"""

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.likelihood.pairs import PairCovariance
from xinterp.likelihood.terms import ExactTerms, Slopes, Whitened
from xinterp.samples.spacing import Spacing
from xinterp.threads import map_over_cores
from xinterp.thresholds import BLOCK_COUNTS, BLOCK_HOLES, BLOCK_SAMPLES, BLOCKS_HEARD

_MIXERS = np.array([0.7548776662466927, 0.5698402909980532, 0.8191725133961645])


class BlockTerms:
    """The terms of each block, one block after another, as if the blocks were independent."""

    cost = 1.0

    def __init__(self, spacing: Spacing, positions: Floats) -> None:
        self.blocks = [ExactTerms(positions, own) for own in blocks_of(spacing, positions)]
        self.samples = np.concatenate([block.samples for block in self.blocks])
        heard = min(BLOCKS_HEARD, len(np.unique(self.samples)))
        self.weights = np.full(len(self.samples), heard / len(self.samples))

    def whiten(self, covariance: PairCovariance, columns: Floats) -> Whitened | None:
        """None if a block's matrix is singular."""
        each = map_over_cores(lambda block: block.whiten(covariance, columns), self.blocks)
        found = [block for block in each if block]
        if len(found) < len(self.blocks):
            return None

        def slopes(drift: Floats, steps: Floats) -> Slopes:
            each = zip(*(block.slopes(drift, steps) for block in found), strict=True)
            return Slopes(*(self.weights[0] * np.sum(own, axis=0) for own in each))

        deviations = np.hstack([block.log_deviations for block in found])
        errors = np.hstack([block.errors for block in found])
        return Whitened(deviations, errors, slopes, found[0].has_slopes)


def blocks_of(spacing: Spacing, positions: Floats) -> list[Integers]:
    count, random = positions.shape[1], np.random.default_rng(0)
    ground, further = np.split(positions, [1 - len(spacing.steps)])
    levels = spacing.levels if spacing.has_holes else np.full(len(further), count ** (1 / 3))
    varying = [own for own in map(_level_of, further, levels) if own.any()]
    most = (BLOCK_SAMPLES / min(BLOCK_HOLES, spacing.holes)) ** (1 / max(len(varying), 1))
    # Close holes share a cell, and so a number by which they are drawn or not.
    cells = np.floor((ground - ground[:, :1]) / (spacing.steps[0] / 2 or np.inf))
    lots = np.unique(_MIXERS[: len(ground)] @ cells, return_inverse=True)[1]

    def block(centre: int, across: float, along: float) -> Integers:
        kept = np.ones(count, bool)
        for own in varying:
            used = np.flatnonzero(np.bincount(own[kept]))
            used = used[np.argsort(np.abs(used - own[centre]), kind="stable")]
            kept &= np.isin(own, _drawn(used, round(most), along, random))
        some = np.flatnonzero(kept)
        share = min(BLOCK_SAMPLES / len(some), 1.0) ** across
        chances = random.random(lots.max() + 1)[lots[some]]
        last = min(BLOCK_SAMPLES, len(some)) - 1
        some = some[chances <= max(share, np.partition(chances, last)[last])]
        apart = np.linalg.norm(ground[:, some] - ground[:, [centre]], axis=0)
        return np.sort(some[np.argsort(apart, kind="stable")[:BLOCK_SAMPLES]])

    scales = [each for each, blocks in BLOCK_COUNTS.items() for _ in range(blocks)]
    centres = _spread(further[0], len(scales))
    return [block(centre, *own) for centre, own in zip(centres, scales, strict=True)]


def _level_of(along: Floats, levels: float) -> Integers:
    """So many levels with equal counts of samples, so that each has about one from every hole."""
    _, value, counts = np.unique(along, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2) * (levels / len(along)), np.int64)[value]


def _spread(along: Floats, count: int) -> list[int]:
    """Samples from all depths and places, of which any run is spread evenly too.

    The ocean varies far more near its top, and a draw by lot might miss that.
    """
    shares = (0.5 + np.arange(count)[:, None] * _MIXERS[:2]) % 1
    order, width = np.argsort(along, kind="stable"), len(along) // count
    bands = (np.sort(order[int(deep * (len(along) - width)) :][:width]) for deep in shares[:, 0])
    return [int(band[int(far * width)]) for band, far in zip(bands, shares[:, 1], strict=True)]


def _drawn(
    by_distance: Integers, count: int, scale: float, random: np.random.Generator
) -> Integers:
    """The nearest, and others from among the first `count` at scale 0, or from all at 1."""
    reach = round(count * max(len(by_distance) / count, 1.0) ** scale)
    return np.append(by_distance[0], random.permutation(by_distance[1:reach])[: count - 1])
