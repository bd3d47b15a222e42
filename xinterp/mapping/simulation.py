"""A prediction whose results are realizations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xinterp.errors import XinterpError, check_count
from xinterp.fitted.estimator import Estimator
from xinterp.fitted.inputs import Inputs
from xinterp.fitted.realizations import Simulator
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.plan import Plan
from xinterp.mapping.prediction import Prediction
from xinterp.mapping.targets import as_target
from xinterp.methods import fitting
from xinterp.methods.base import Method
from xinterp.models.indicators import refuse_simulation
from xinterp.samples.sites import Samples

DIM = "realization"
MAX_REALIZATIONS = 1_000_000


class Simulation(Prediction):
    """The arguments of `Fitted.simulate`. A method that is yet to be chosen is None."""

    def __init__(
        self,
        inputs: Inputs,
        methods: Mapping[str, Method | None],
        target: Any,
        realizations: int,
        seed: int,
        **options: Any,
    ) -> None:
        if not inputs.are_all:
            raise XinterpError("Simulation needs samples in memory. Read them with `read_points`.")
        inputs = inputs.mapped
        self.leading = {DIM: check_count("realizations", realizations, most=MAX_REALIZATIONS)}
        self.seed = check_count("seed", seed, least=0)
        if DIM in inputs.points.variables or DIM in inputs.points.dims:
            raise XinterpError(f"The samples already have a {DIM!r}. Rename it, or select one.")
        for each in (each for each in inputs.samples if each.places.classes):
            refuse_simulation(each.names[0])
        for method in filter(None, methods.values()):
            fitting.check_simulation(method)
        with_dim = inputs.points.assign_coords({DIM: [0]})  # so that `chunks` may name it
        target = as_target(target, with_dim, options.get("chunks", "auto"))
        super().__init__(inputs, methods, target, **options)

    def _check(
        self, methods: Mapping[str, Method], samples: Samples, plan: Plan, builder: TargetBuilder
    ) -> None:
        """Realizations rightly pass the data, so the map that they scatter around is checked."""
        kriged = Estimator(plan.estimator.posteriors, plan.estimator.routing)
        super()._check(methods, samples, replace(plan, estimator=kriged, outputs=()), builder)

    def result(self, methods: Mapping[str, Method], estimators: Sequence[Estimator]) -> Any:
        count, simulators = self.leading[DIM], []
        for samples, estimator in zip(self.inputs.samples, estimators, strict=True):
            own = [methods[name] for name in samples.names]
            for method in own:
                fitting.check_simulation(method)
            keys = [(self.seed, self.inputs.names.index(name)) for name in samples.names]
            simulators.append(Simulator.around(estimator, own, samples, keys, count))
        attrs = {"standard_name": DIM, "seed": str(self.seed)}
        numbers = DIM, np.arange(count, dtype=np.int32), attrs
        return super().result(methods, simulators).assign_coords({DIM: numbers})
