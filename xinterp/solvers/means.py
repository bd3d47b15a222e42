"""Weighted means of each target's neighbours."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels import inverse_square
from xinterp.kernels import weighted as kernels
from xinterp.kernels.arrays import Floats, plain
from xinterp.kernels.search import Rule
from xinterp.kernels.tiles import tile_points
from xinterp.solvers.estimate import Estimate, Request
from xinterp.solvers.system import takes_all
from xinterp.space.space import Space
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class MeansSolver:
    space: Space
    points: Floats
    values: Floats
    rule: Rule
    weighting: tuple[int, float]

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        points, values = plain(self.points), plain(self.values[request.columns])
        out = np.empty((len(values), len(targets)))
        if not self._is_inverse_square_of_all():
            tiles = targets.tiles(self.space)
        else:
            if targets.on_axes and self.space.is_plain:
                inverse_square.on_cells(points, values, targets.given_x, targets.given_y, out)
            else:
                inverse_square.on_tiles(points, values, targets.tiles(self.space), out)
            on_samples = np.flatnonzero(np.isnan(out[0]))
            if not len(on_samples):
                return Estimate(out)
            tiles = tile_points(targets.positions(self.space)[:, on_samples])
            tiles = tiles._replace(slots=plain(on_samples[tiles.slots], np.int32))
        kernels.weighted_means(points, values, tiles, self.rule, *self.weighting, out)
        return Estimate(out)

    def _is_inverse_square_of_all(self) -> bool:
        rule, count = self.rule, self.points.shape[1]
        return (
            takes_all(rule, count)
            and not rule.leave_out
            and rule.among is None
            and not rule.further
            and count > 1
            and len(self.values) <= 3
            and self.weighting == (kernels.INVERSE_DISTANCE, 2)
        )
