"""A raster with a map for each of some depths, read at any depth between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.space.raster import Raster


def is_layered(raster: Raster, vertical: str | None) -> bool:
    return raster.layers is not None and len(raster.layers) > 1 and raster.layers.name == vertical


@dataclass(frozen=True)
class Layered:
    """Each outer layer reaches as far outward as it does inward. Beyond that, all is NaN."""

    raster: Raster

    def __post_init__(self) -> None:
        labels = self.raster.layers
        assert isinstance(labels, pd.Index)
        if labels.dtype.kind not in "iuf" or not labels.is_unique or labels.hasnans:
            raise XinterpError(f"A raster's {labels.name} must be distinct numbers. Mend them.")

    def sample(
        self, x: Floats, y: Floats, crs: CRS | None, depths: Floats, *, bilinear: bool
    ) -> Floats:
        """`depths` is (position,), or (level, 1) for every position at each level."""
        order = np.argsort(labels := np.asarray(self.raster.layers, np.float64))
        own, last = labels[order], len(labels) - 1
        place = np.interp(depths, own, np.arange(len(own)))
        place = place if bilinear else np.floor(place + 0.5)
        below = place.astype(np.int64)
        share, above = place - below, np.minimum(below + (place > below), last)
        needed = np.union1d(below, above)
        read = self.raster.sample(x, y, crs, bilinear=bilinear, layers=order[needed])
        lower, upper = (read[needed.searchsorted(at), np.arange(len(x))] for at in (below, above))
        # Beside the sea bed one of the two may be nodata. The nearer one then decides.
        values = lower + share * (upper - lower)
        values = np.where(np.isnan(values), np.where(share < 0.5, lower, upper), values)
        is_within = (depths >= 1.5 * own[0] - own[1] / 2) & (depths <= 1.5 * own[-1] - own[-2] / 2)
        return np.where(is_within, values, np.nan)
