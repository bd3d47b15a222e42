"""What a report draws besides the scores: the variogram behind a method, and a small map."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr

from xinterp.covariance.empirical import lags_of
from xinterp.covariance.model import Variogram, is_anisotropic
from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.residuals import less_drift
from xinterp.samples.axes import vertical_of
from xinterp.samples.classes import class_names
from xinterp.samples.gather import further_dims
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_sites, some_steps
from xinterp.space.crs import crs_of
from xinterp.space.grid import Grid
from xinterp.space.mask import is_raster_mask
from xinterp.space.raster import as_raster
from xinterp.space.shapes import Shapes

_MAP_SIDE, _SLABS = 400, 16
_MOST_SITES, _MOST_STEPS = 5_000, 100  # few enough for all their pairs to be counted at once


def lags_behind(method: Method, sites: Sites, units: str | None) -> list[xr.Dataset]:
    """The empirical variogram of what the method's own variogram describes.

    For kriging that is the transformed values less their drift, along both axes of an anisotropy.
    """
    few = some_sites(sites.columns(some_steps(sites, _MOST_STEPS)), _MOST_SITES)
    sites, traits, azimuths = less_drift(method, few), traits_of(method), [None]
    if isinstance(model := traits.variogram, Variogram) and is_anisotropic(model):
        azimuths = [round(model.azimuth + turn) % 180 for turn in (0, 90)]  # type: ignore[misc]
    return [lags_of(sites, None if traits.transform else units, azimuth=at) for at in azimuths]


def _is_hull(mask: Any) -> bool:
    return isinstance(mask, str) and mask == "hull"


@dataclass(frozen=True)
class Scene:
    """What a report maps: one step within a mask, and in depth the level of the high values."""

    samples: xr.DataArray
    step: int
    mask: Any = None
    within: Any = None  # which bounds the map without being a mask

    @property
    def _place(self) -> dict[str, Any]:
        dims = further_dims(self.samples)
        sizes = [self.samples.sizes[dim] for dim in dims]
        return dict(zip(dims, np.unravel_index(self.step, sizes), strict=True))

    @property
    def shown(self) -> xr.DataArray:
        """The samples at the step."""
        return self.samples.isel(self._place, drop=True).compute()

    @functools.cached_property
    def levels(self) -> Floats | None:
        """The middles of even slabs that fill the sampled depths."""
        if (axis := vertical_of(self.samples)) is None:
            return None
        depths = self.samples[axis.name].values
        return np.unique(depths.min() + np.ptp(depths) * (np.arange(_SLABS) + 0.5) / _SLABS)

    @functools.cached_property
    def level(self) -> float | None:
        if (axis := vertical_of(self.samples)) is None:
            return None
        samples = self.shown.dropna("point")
        highest = samples[axis.name].values[samples.values >= np.quantile(samples, 0.9)]
        return float(np.quantile(highest, 0.5, method="nearest"))

    def grid(self, side: int = _MAP_SIDE) -> Grid:
        """It covers the whole area of study, or a total over it would be too low."""
        area, crs = self.within if self.mask is None else self.mask, crs_of(self.samples)
        if is_raster_mask(area):
            raster = as_raster(area)
            area = Shapes.of([shapely.box(*raster.bounds)], raster.crs)
        around = self.samples if area is None or _is_hull(area) else area
        fine = Grid.around(around, crs=crs)
        return Grid.around(around, fine.resolution[0] * math.ceil(max(fine.shape) / side), crs=crs)

    @property
    def covered(self) -> str:
        return "the area that the samples enclose" if _is_hull(self.mask) else "the area of study"

    def of(self, predict: Callable[..., Any], target: Any, **options: Any) -> xr.Dataset:
        """The step's result, which is still lazy on a grid."""
        given = {"levels": self.levels, "mask": self.mask}
        if isinstance(target, Grid):
            given["chunks"] = dict.fromkeys(self._place, 1)
        found = predict(target, **given | options).isel(self._place, drop=True)
        return found if isinstance(found, xr.Dataset) else found.to_dataset()

    def at_its_level(self, predict: Callable[..., Any], output: list[str]) -> xr.Dataset:
        maps = self.of(predict, self.grid(), output=output, levels=self.level)
        axis = vertical_of(self.samples)
        return (maps.isel({axis.name: 0}) if axis else maps).compute()

    def maps(self, predict: Callable[..., Any], method: Method) -> xr.Dataset:
        """The estimate, and what the method can say of its error."""
        traits, are_classes = traits_of(method), class_names(self.samples.attrs)
        spread = "probabilities" if are_classes else "stderr"
        has_spread = traits.takes_classes if are_classes else traits.has_variance
        return self.at_its_level(predict, ["estimate", spread][: 1 + has_spread])

    def at_samples(self, predict: Callable[..., Any], shown: xr.DataArray) -> Floats:
        """The map at each sample, as its contours see it. That smooths the peak at a sample."""
        samples, grid = self.shown, self.grid()
        if self.levels is None:
            read = as_raster(shown).sample(
                samples["x"].values, samples["y"].values, crs_of(samples)
            )
            return np.asarray(read)
        (width, height), (west, south, *_) = grid.resolution, grid.bounds
        cells = samples.assign_coords(
            x=west + width * (np.floor((samples["x"] - west) / width) + 0.5),
            y=south + height * (np.floor((samples["y"] - south) / height) + 0.5),
        )
        return np.asarray(self.of(predict, cells.to_dataset(), levels=None)[samples.name])
