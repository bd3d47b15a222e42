"""Statistics per cell."""

from dataclasses import dataclass, field
from typing import NoReturn

from xinterp.methods.base import Method, Traits
from xinterp.models.cells import PerCell, refuse_points
from xinterp.models.model import Model
from xinterp.solvers.cells import check_statistic


@dataclass(frozen=True, kw_only=True, repr=False)
class Binned(Method):
    """A statistic of the samples in each cell of a grid. Nothing is interpolated.

    The `statistic` is "mean", "min", "max", "median", a percentile such as "q95" (as NumPy's
    default), "std" (which divides by n), "sum" or "count". A cell without samples is 0 for the last
    two, and otherwise NaN. A sample on an edge belongs to the cell east or south of it, and the
    grid's own outer edges are inside. Samples at one location are not merged.

    >>> import xinterp as xi
    >>> heights = {"x": [1, 4, 15], "y": [5, 5, 5], "z": [2, 4, 9]}
    >>> xi.interpolate(heights, xi.Grid.from_bounds((0, 0, 30, 10), 10), Binned("max")).values
    array([[ 4.,  9., nan]])
    """

    _name = "binned"
    _always_shown = ("statistic",)
    statistic: str = field(default="mean", kw_only=False)

    def __post_init__(self) -> None:
        check_statistic(self.statistic)

    def _traits(self) -> Traits:
        return Traits(statistic=self.statistic)

    def _model(self) -> Model:
        return PerCell(self.statistic)

    def _check_holding_out(self) -> NoReturn:
        refuse_points()
