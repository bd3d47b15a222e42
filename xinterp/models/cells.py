"""A statistic of the samples in each cell of a grid."""

from dataclasses import dataclass
from typing import NoReturn

from xinterp.errors import XinterpError
from xinterp.models.core import Core
from xinterp.samples.sites import Sites
from xinterp.solvers.cells import CellSolver
from xinterp.solvers.estimate import Solver
from xinterp.solvers.exclusions import Exclusions


def refuse_points() -> NoReturn:
    raise XinterpError(
        "Binned summarises the cells of a grid, and estimates nothing at a point. Use a method "
        "such as IDW or Kriging."
    )


@dataclass(frozen=True)
class PerCell(Core):
    statistic: str

    def solver(self, sites: Sites) -> Solver:
        return CellSolver(self.statistic, sites.crs, sites)

    def leave_one_out(self, sites: Sites) -> NoReturn:
        refuse_points()

    def held_out(self, sites: Sites, exclusions: Exclusions) -> NoReturn:
        refuse_points()
