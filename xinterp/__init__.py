"""Scattered measurements to lazy, georeferenced maps.

The names in `__all__` are the public interface. Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from xinterp.api.compile import compile_kernels
    from xinterp.api.densify import densify
    from xinterp.api.fitted import Fitted, fit
    from xinterp.api.grid import Grid
    from xinterp.api.interpolate import interpolate
    from xinterp.api.plots import plot_variogram
    from xinterp.api.regressor import Regressor
    from xinterp.api.simulate import simulate
    from xinterp.api.validate import cross_validate, select
    from xinterp.api.variograms import empirical_variogram, fit_variogram_reml
    from xinterp.covariance.coregionalization import Coregionalization
    from xinterp.covariance.least_squares import fit_variogram
    from xinterp.covariance.model import Variogram
    from xinterp.covariance.radius import minimum_radius
    from xinterp.derived.contours import contours
    from xinterp.derived.zonal import zonal_statistics
    from xinterp.errors import XinterpError, XinterpWarning
    from xinterp.fitting.results import CrossValidation, Selection
    from xinterp.io.read.many import open_points
    from xinterp.io.read.points import read_points
    from xinterp.io.write.formats import write, write_geotiff
    from xinterp.methods.base import Method
    from xinterp.methods.binned import Binned
    from xinterp.methods.kriging import Kriging
    from xinterp.methods.rbf import RBF
    from xinterp.methods.table import method_from_json
    from xinterp.methods.trend import TrendSurface
    from xinterp.methods.triangulated import NaturalNeighbor, ProjectedNeighbor
    from xinterp.methods.weighted import IDW, KernelSmoother, MovingAverage, Nearest
    from xinterp.report.maps import plot_map
    from xinterp.samples.convert import as_points, reproject
    from xinterp.space.section import Section

# Loaded on first use, so that `import xinterp` and `xinterp --help` pay for nothing.
_MODULES = {
    "XinterpError": "errors",
    "XinterpWarning": "errors",
    "Grid": "api.grid",
    "Section": "space.section",
    "as_points": "samples.convert",
    "reproject": "samples.convert",
    "Coregionalization": "covariance.coregionalization",
    "Variogram": "covariance.model",
    "empirical_variogram": "api.variograms",
    "fit_variogram": "covariance.least_squares",
    "fit_variogram_reml": "api.variograms",
    "minimum_radius": "covariance.radius",
    "Method": "methods.base",
    "IDW": "methods.weighted",
    "Nearest": "methods.weighted",
    "MovingAverage": "methods.weighted",
    "KernelSmoother": "methods.weighted",
    "Binned": "methods.binned",
    "Kriging": "methods.kriging",
    "RBF": "methods.rbf",
    "TrendSurface": "methods.trend",
    "ProjectedNeighbor": "methods.triangulated",
    "NaturalNeighbor": "methods.triangulated",
    "method_from_json": "methods.table",
    "densify": "api.densify",
    "compile_kernels": "api.compile",
    "plot_map": "report.maps",
    "plot_variogram": "api.plots",
    "cross_validate": "api.validate",
    "CrossValidation": "fitting.results",
    "select": "api.validate",
    "Selection": "fitting.results",
    "open_points": "io.read.many",
    "read_points": "io.read.points",
    "write_geotiff": "io.write.formats",
    "write": "io.write.formats",
    "interpolate": "api.interpolate",
    "simulate": "api.simulate",
    "zonal_statistics": "derived.zonal",
    "contours": "derived.contours",
    "fit": "api.fitted",
    "Fitted": "api.fitted",
    "Regressor": "api.regressor",
}

__all__ = [
    "IDW",
    "RBF",
    "Binned",
    "Coregionalization",
    "CrossValidation",
    "Fitted",
    "Grid",
    "KernelSmoother",
    "Kriging",
    "Method",
    "MovingAverage",
    "NaturalNeighbor",
    "Nearest",
    "ProjectedNeighbor",
    "Regressor",
    "Section",
    "Selection",
    "TrendSurface",
    "Variogram",
    "XinterpError",
    "XinterpWarning",
    "as_points",
    "compile_kernels",
    "contours",
    "cross_validate",
    "densify",
    "empirical_variogram",
    "fit",
    "fit_variogram",
    "fit_variogram_reml",
    "interpolate",
    "method_from_json",
    "minimum_radius",
    "open_points",
    "plot_map",
    "plot_variogram",
    "read_points",
    "reproject",
    "select",
    "simulate",
    "write",
    "write_geotiff",
    "zonal_statistics",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'xinterp' has no attribute {name!r}")
    value = getattr(importlib.import_module(f"xinterp.{_MODULES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
