"""What a method's variogram describes: the values as its core sees them, less their drift."""

from dataclasses import replace

import numpy as np

from xinterp.likelihood.restricted import residuals
from xinterp.methods.base import Method
from xinterp.methods.fitting import model_of, traits_of
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift


def less_drift(method: Method, sites: Sites) -> Sites:
    """Under a name that says so."""
    traits, sites = traits_of(method), model_of(method).seen_by_core(sites)
    name = f"{traits.transform}({sites.name})" if traits.transform else sites.name
    return without_drift(replace(sites, name=name), traits.trend)


def without_drift(sites: Sites, degree: int) -> Sites:
    if not (degree or sites.covariate_names):
        return sites
    values = sites.values.copy()
    for columns, present in sites.patterns():
        if present.any():
            own = sites.columns(columns)
            left = residuals(own.values, Drift.of(own, degree).design(own))[1]
            values[np.ix_(columns, present)] = left
    return replace(sites, values=values, name=f"residuals of {sites.name}")
