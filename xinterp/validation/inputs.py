"""From what the user passes to sites, and from held-out estimates back to labelled points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.engine.covariates import read_covariates
from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites, further_dims, gather_sites, only_variable
from xinterp.validation.folds import fold_labels

MOST_SITES, MOST_STEPS = 20_000, 24
_PATCHES, _PATCH_SITES = 12, 800


@dataclass(frozen=True)
class Study:
    """One variable, ready to be validated."""

    variable: xr.DataArray
    sites: Sites
    labels: Integers | None

    @classmethod
    def of(cls, samples: Any, caller: str, folds: Any, covariates: Any, duplicates: str) -> "Study":
        points = as_points(samples)
        at_samples = read_covariates(covariates, points).at_samples
        besides = [*at_samples, *([folds] if isinstance(folds, str) else [])]
        name = only_variable(points, caller, besides)
        sites = gather_sites(points, [name], duplicates, at_samples)
        if not len(sites):
            raise XinterpError(f"No sample has both {name} and the covariates. Check their cover.")
        return cls(points[name], sites, fold_labels(folds, sites, points))

    def labelled(
        self, sites: Sites, fields: dict[str, Floats], steps: Integers | None = None
    ) -> xr.Dataset:
        """Fields (column, site) as a Dataset, with one point a site in the order of the rows."""
        order, dims = np.argsort(sites.first_rows), further_dims(self.variable)
        template = self.variable.isel(point=sites.first_rows[order]).transpose(*dims, "point")
        if steps is not None and len(steps) < len(self.sites.values):
            template = (
                template.isel({dims[0]: steps})
                if len(dims) == 1
                else template.stack(step=dims).isel(step=steps).T
            )
        units = self.variable.attrs.get("units")
        variables = {}
        for name, values in fields.items():
            attrs = {"units": f"({units})^2" if name == "variance" else units} if units else {}
            variables[name] = template.dims, values[:, order].reshape(template.shape), attrs
        return xr.Dataset(variables, template.coords, {"variable": str(self.variable.name)})


def bounded_subset(sites: Sites) -> tuple[Sites, Integers, Booleans]:
    """Sites to score on at a bounded cost, with the steps and the sites that were kept.

    Compact patches keep the samples' true spacing, on which the errors depend; thinning would not.
    """
    random = np.random.default_rng(0)
    steps = np.flatnonzero(sites.present.any(axis=1))
    if len(steps) > MOST_STEPS:
        steps = np.sort(random.choice(steps, MOST_STEPS, replace=False))
    kept = sites.present[steps].max(axis=0)
    if kept.sum() > MOST_SITES:
        positions, patches = sites.positions(), np.zeros(len(sites), bool)
        for centre in random.choice(np.flatnonzero(kept), _PATCHES, replace=False):
            squared = ((positions - positions[:, [centre]]) ** 2).sum(axis=0)
            patches[np.argpartition(squared, _PATCH_SITES)[:_PATCH_SITES]] = True
        kept &= patches
    return sites.where(kept).columns(steps), steps, kept
