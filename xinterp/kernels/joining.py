"""Joining searches of the same tiles among different samples, one for each variable."""

from collections.abc import Iterator

import numpy as np

from xinterp.kernels.arrays import Indices
from xinterp.kernels.neighborhoods import Neighborhoods
from xinterp.kernels.tiles import Tiles


def joined(
    tiles: Tiles, searches: list[Iterator[Neighborhoods]], owners: list[Indices]
) -> Iterator[Neighborhoods]:
    """`owners` holds the samples of each search. Each one's batches end where they will."""
    waiting, first = [next(each, None) for each in searches], 0
    while batches := [batch for batch in waiting if batch is not None]:
        count = min(len(batch.most) for batch in batches)
        run = Tiles(tiles.coordinates[first : first + count], tiles.slots[first : first + count])
        yield _of_tiles(run, batches, owners)
        first += count
        waiting = [
            batch._replace(start=batch.start[count:], most=batch.most[count:])
            if len(batch.most) > count
            else next(each, None)
            for batch, each in zip(batches, searches, strict=True)
        ]


def _of_tiles(tiles: Tiles, batches: list[Neighborhoods], owners: list[Indices]) -> Neighborhoods:
    """The first tiles of each batch. Only the targets that the first batch serves get anything."""
    count = len(tiles.slots)
    sizes = np.array([np.diff(batch.start[: count + 1]) for batch in batches])
    start = np.append(0, sizes.sum(axis=0).cumsum())
    sample, users = np.empty(start[-1], np.int32), np.empty(start[-1], np.int64)
    ends, served = start[:-1], None
    for batch, size, own in zip(batches, sizes, owners, strict=True):
        entries = slice(batch.start[0], batch.start[count])
        if served is None:
            masks = np.append(batch.users[entries], 0)
            served = np.bitwise_or.reduceat(masks, batch.start[:count] - entries.start) * (size > 0)
        places = np.arange(entries.start, entries.stop) + (ends - batch.start[:count]).repeat(size)
        sample[places] = own[batch.sample[entries]]
        users[places] = batch.users[entries] & served.repeat(size)
        ends = ends + size
    most = np.sum([batch.most[:count] for batch in batches], axis=0)
    return Neighborhoods(*tiles, start, sample, users, most)
