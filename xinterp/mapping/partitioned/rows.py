"""From rows of lazy samples to the sites of one variable."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xinterp.fitted.background import WHAT
from xinterp.fitted.covariates import Sources, at_samples
from xinterp.kernels.arrays import Booleans, Floats
from xinterp.samples.gather import Companions, gather_samples
from xinterp.samples.lazy.points import labelled
from xinterp.samples.sites import Known, Samples
from xinterp.space.crs import crs_of
from xinterp.space.raster import Raster


@dataclass(frozen=True)
class RowReader:
    """Rows are arrays (x, y and columns, point)."""

    template: xr.Dataset
    columns: tuple[str, ...]
    sources: Sources
    backgrounds: Mapping[str, Raster]
    duplicates: str
    known: Known

    def samples(self, rows: Floats, name: str, merged: bool = True) -> Samples | None:
        """None if no row has a value."""
        if not rows.shape[1]:
            return None
        points = labelled(self.template, self.columns, rows)
        covariates, own = self._covariates(points), Companions(background=self._under(points, name))
        terms = {key: xr.Variable(("term", "point"), at[None]) for key, at in covariates.items()}
        found = gather_samples(points, [name], self.duplicates, terms, merged=merged, own=own)
        if np.isnan(found.values).all():
            return None
        # As a step of a series, samples that make no triangle leave an empty map and no error.
        return replace(found, places=replace(found.places, steps=("piece",)))

    def are_usable(self, rows: Floats, name: str) -> Booleans:
        """Which rows have a value, the covariates and any background."""
        if not rows.shape[1]:
            return np.zeros(0, bool)
        points = labelled(self.template, self.columns, rows)
        needed = [points[name].values, *self._covariates(points).values()]
        if (under := self._under(points, name)) is not None:
            needed.append(under.values)
        return np.asarray(np.isfinite(needed).all(axis=0))

    def _covariates(self, points: xr.Dataset) -> dict[str, Floats]:
        place = points["x"].values, points["y"].values, crs_of(points)
        return {
            key: points[key].values if raster is None else raster.sample(*place)
            for key, raster in self.sources.items()
        }

    def _under(self, points: xr.Dataset, name: str) -> xr.Variable | None:
        raster = self.backgrounds.get(name)
        return None if raster is None else at_samples(raster, points, WHAT, bilinear=True)
