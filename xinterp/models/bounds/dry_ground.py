"""Where a map of values that are often zero shows zero.

The mean is above zero everywhere, which would spread a drizzle over dry ground. So the cells that
are likeliest dry are set to zero, as many as are expected to be, and the rest make up the total.
Where wet and dry are too mixed to tell apart, that would invent a pattern, and fewer are.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xinterp import thresholds
from xinterp.kernels.arrays import Floats, Integers
from xinterp.models.distribution import Distribution
from xinterp.samples.hull import hull_targets
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import by_lot
from xinterp.space.neighbours import nearest
from xinterp.space.targets import Targets


class DryCut(NamedTuple):
    """Arrays (map, 1)."""

    chance: Floats  # of being wet, below which the estimate is zero
    gain: Floats  # the factor on the other estimates


UNCUT = DryCut(np.zeros((1, 1)), np.ones((1, 1)))


@dataclass(frozen=True)
class TrialPlaces:
    """Places that stand for a map's cells, and then places just beside the detections."""

    targets: Targets
    amounts: Floats  # (column, detection)

    @classmethod
    def of(cls, sites: Sites) -> Self:
        wet = np.flatnonzero((sites.values > 0).any(axis=0))
        wet = wet[by_lot(len(wet), thresholds.MAP_CELLS)]
        flat = np.stack([sites.x, sites.y])
        places = flat[:, np.append(True, np.diff(flat).any(axis=0))]  # a borehole counts once
        apart = nearest(places, places[:, by_lot(places.shape[1], 500)], rank=2)[0]
        shift = thresholds.BESIDE * float(np.median(apart)) if places.shape[1] > 1 else 0.0
        cells, on = hull_targets(sites, thresholds.MAP_CELLS), sites.targets().only(wet)
        targets = Targets(
            np.append(cells.x, on.x + shift),
            np.append(cells.y, on.y),
            covariates=np.concatenate([cells.covariates, on.covariates], axis=-1)
            if sites.covariate_names
            else cells.covariates,
            further=tuple(map(np.append, cells.further, on.further)),
        )
        amounts = sites.values if sites.bounds is None else sites.values * (sites.bounds >= 0)
        return cls(targets, amounts[:, wet])

    def cut(self, found: Distribution, columns: Integers) -> DryCut:
        """Given the distribution of some columns at the targets."""
        fields = np.broadcast_arrays(found.above(0.0), found.mean(), found.variance())
        cells, beside = np.split(np.stack(fields, axis=1), [-self.amounts.shape[1]], axis=2)
        rows = zip(cells, beside[:, 0], self.amounts[columns], strict=True)
        return DryCut(*np.array([_cut(*row) for row in rows]).T[..., None])


def _cut(cells: Floats, beside: Floats, amounts: Floats) -> tuple[float, float]:
    """From the chance, mean and variance at each cell, and the chance beside each detection."""
    cells = cells[:, np.isfinite(cells).all(axis=0)]
    chances, means, variances = cells[:, np.argsort(cells[0], kind="stable")]
    is_detected = (amounts > 0) & ~np.isnan(beside)
    beside, amounts = beside[is_detected], amounts[is_detected]
    keeps_all = keeps_most = float(beside.min(initial=1.0))
    if not means.any():
        return min(keeps_all, 0.5), 1.0
    if len(beside):
        of_high = beside[amounts >= np.quantile(amounts, thresholds.HIGH_DETECTIONS)].min()
        keeps_most = float(min(np.quantile(beside, thresholds.LOST_DETECTIONS), of_high))
    # For each count of cells set to zero: the gain, and what that adds to the squared error.
    kept, kept_squares = (np.cumsum((means**power)[::-1])[::-1] for power in (1, 2))
    gains = kept[0] / np.maximum(kept, 1e-9 * kept[0])
    added = kept_squares[0] - kept_squares + (gains - 1) ** 2 * kept_squares
    costs = np.sqrt(1 + added / max(variances.sum(), 1e-300))
    expected = min(int(len(chances) - chances.sum()), len(chances) - 1)
    count, most = min(expected, int(chances.searchsorted(keeps_most))), keeps_most
    if costs[count] > thresholds.DRY_MAY_COST or count < thresholds.NEARLY_AS_DRY * expected:
        free = int(costs[: count + 1].searchsorted(thresholds.DRY_IS_FREE)) - 1
        count, most = min(free, int(chances.searchsorted(keeps_all))), keeps_all
    return min(float(chances[count]), most), float(gains[count])
