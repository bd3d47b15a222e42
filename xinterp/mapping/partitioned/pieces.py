"""Cutting a target into pieces, each with few enough samples around it for one task."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.kernels.routing import route, router_of
from xinterp.mapping.partitioned.places import MapFrame, Places
from xinterp.samples.lazy.survey import Survey
from xinterp.space.boxes import grown, within

# A triangulation takes some 250 bytes a sample at its peak.
USUAL_LOAD, MOST_LOAD = 1_500_000, 5_000_000
# What wider halos may add: to one piece, as a share of its samples or else a number, and to all.
SPARE_SHARE, SPARE_LOAD, SPARE_IN_ALL = 0.1, 50_000, 5_000_000


class Piece(NamedTuple):
    chunk: int
    places: Places
    box: Floats  # with the halo
    load: float  # about how many samples that holds


class Density(NamedTuple):
    """Random samples, each with the number of samples that it stands for."""

    positions: Floats
    weights: Floats

    @classmethod
    def of(cls, surveys: Sequence[Survey], axes: int) -> "Density":
        seen = [each.glimpse.shape[1] for each in surveys]
        weights = np.divide([each.size for each in surveys], np.maximum(seen, 1))
        positions = np.hstack([np.empty((axes, 0)), *(each.glimpse for each in surveys)])
        return cls(positions, np.repeat(weights, seen))

    def inside(self, box: Floats) -> "Density":
        kept = within(self.positions, box)
        return Density(self.positions[:, kept], self.weights[kept])

    def by_box(self, boxes: Floats) -> list["Density"]:
        members = route(router_of(solid(boxes)), self.positions)
        return [Density(self.positions[:, each], self.weights[each]) for each in members]

    @property
    def load(self) -> float:
        return float(self.weights.sum())


def solid(boxes: Floats) -> Floats:
    """With a box of no size for each that is empty, as one outside the samples' CRS is."""
    is_real = np.asarray(np.isfinite(boxes).all(axis=(1, 2)))
    return np.where(is_real[:, None, None], boxes, boxes[is_real][:1, :1] if is_real.any() else 0)


class Cutter(NamedTuple):
    layout: MapFrame
    halo: float

    def pieces(self, chunks: Sequence[Places], density: Density) -> list[Piece]:
        boxes = grown(np.array([at.box(self.layout) for at in chunks]), self.halo)
        return [
            piece
            for number, near in enumerate(density.by_box(boxes))
            for piece in self._cut(Piece(number, chunks[number], boxes[number], near.load), near)
        ]

    def _cut(self, piece: Piece, near: Density) -> Iterator[Piece]:
        # Halving a piece that is smaller than its halo spares few samples, and doubles the work.
        width = float((piece.box[1] - piece.box[0]).max()) - 2 * self.halo
        must = piece.load > MOST_LOAD
        helps = piece.load > USUAL_LOAD and width > (self.halo / 4 if must else self.halo)
        halves = piece.places.halves() if helps else []
        if must and not halves:
            raise self._crowded(piece)
        for half in halves:
            box = grown(half.box(self.layout), self.halo)
            own = near.inside(box)
            yield from self._cut(Piece(piece.chunk, half, box, own.load), own)
        if not halves:
            yield piece

    def _crowded(self, piece: Piece) -> XinterpError:
        x, y, *height = piece.box.mean(axis=0)
        place = "one place" if height else f"({x:.10g}, {y:.10g})"
        where, remedy = (
            f"within {self.halo:g} of",
            "Give a shorter `radius`, `max_edge` or `max_gap`",
        )
        if not self.halo:
            where, remedy = "in the cell at", "Use smaller cells"
        return XinterpError(
            f"About {piece.load:,.0f} samples lie {where} {place}, and one task holds at most "
            f"{MOST_LOAD:,}. {remedy}, or thin the samples there."
        )

    def widened(self, pieces: list[Piece], density: Density) -> list[Piece]:
        """With each halo doubled for as long as that costs little, as it does beside a void."""
        spare = min(SPARE_LOAD, SPARE_IN_ALL / len(pieces))
        most = [piece.load + max(spare, SPARE_SHARE * piece.load) for piece in pieces]
        pieces, growing = list(pieces), list(range(len(pieces)))
        for doubling in range(5):
            if not growing:
                break
            boxes = grown(np.array([pieces[at].box for at in growing]), self.halo * 2**doubling)
            trials = zip(growing, boxes, density.by_box(boxes), strict=True)
            cheap = {at: (box, near.load) for at, box, near in trials if near.load <= most[at]}
            for at, (box, load) in cheap.items():
                pieces[at] = pieces[at]._replace(box=box, load=load)
            growing = list(cheap)
        return pieces
