"""What geographic files and xarray objects say about themselves.

Samples, templates, masks and covariates all get their axes, CRS, units, packing and missing values
from here, by the CF conventions.
"""
