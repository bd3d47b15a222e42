"""Kriging over all of a survey's samples, of which each piece of the map sees only some."""

from dataclasses import dataclass, replace

from xinterp.kernels.dyadic import Horizon
from xinterp.models.core import Reading, Solved, core_of
from xinterp.models.distribution import Distribution
from xinterp.models.gaussian import Gaussian
from xinterp.models.model import Model, Wrapper
from xinterp.samples.sites import Sites
from xinterp.solvers.exclusions import Exclusions
from xinterp.solvers.patches.layout import Frame
from xinterp.solvers.patches.solver import PatchSolver
from xinterp.solvers.patches.trend import Trend


@dataclass(frozen=True)
class InPieces(Wrapper):
    """Around the core. All that is not local comes from one subset, so the pieces agree."""

    frame: Frame
    trend: Trend
    reading: Reading

    @classmethod
    def of(cls, model: Model, subset: Sites, cell: float, fine: float) -> "InPieces":
        """The lengths are those of `Horizon`, in the samples' unit."""
        core, sites = core_of(model), model.seen_by_core(subset)
        assert isinstance(core, Gaussian)
        solver = PatchSolver.of(core.system(sites), sites.unscaled())
        frame = solver.placed.frame
        factor = float(frame.lattice.factors[0, 0])
        frame = frame._replace(horizon=Horizon.of(cell * factor, fine * factor))
        return cls(core, frame, solver.trend, core.reading(sites))

    def within(self, model: Model) -> Model:
        """The model, with this in place of its core."""
        if isinstance(model, Wrapper):
            return replace(model, inner=self.within(model.inner))
        return self

    def fit(self, sites: Sites) -> Solved:
        return Solved(PatchSolver.within(self.frame, self.trend, sites.unscaled()), self.reading)

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        return self.inner.held_out(sites, exclusions)
