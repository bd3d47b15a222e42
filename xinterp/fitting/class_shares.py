"""The baseline for classes, as the plain mean is for numbers."""

from dataclasses import replace

from xinterp.covariance.model import Variogram
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method
from xinterp.methods.kriging import Kriging
from xinterp.samples.sites import Known, Sites
from xinterp.space.space import diagonal


def class_shares(sites: Sites) -> Method:
    """Each class has its share of the samples everywhere. Kriging pure noise gives that."""
    extent, vertical = diagonal(sites.positions()), None if sites.along("vertical") is None else 1.0
    noise = Variogram("exponential", psill=0, range=extent, nugget=1, vertical_range=vertical)
    return fit_method(Kriging(variogram=noise), replace(sites, known=Known()))
