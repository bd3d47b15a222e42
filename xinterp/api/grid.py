"""`Grid` as users get it, whose `around` also takes lazy samples and Dask DataFrames."""

from xinterp.samples.lazy.survey import outline_if_lazy
from xinterp.space.grid import OUTLINERS, Grid

__all__ = ["Grid"]

OUTLINERS.append(outline_if_lazy)
