"""A prediction: checked before anything is fitted, then turned into labelled results."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, check_number, suggest
from xinterp.fitted.covariates import covariate_sources
from xinterp.fitted.estimator import Estimator
from xinterp.fitted.inputs import Inputs
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.checks import check_maps
from xinterp.mapping.extrapolation import SampledRanges
from xinterp.mapping.gaps import Gaps
from xinterp.mapping.labels import described, further_coordinates, labelled_variable
from xinterp.mapping.levels import Vertical, far_from
from xinterp.mapping.outputs import of_cells, parse_clip, parse_outputs
from xinterp.mapping.plan import Plan
from xinterp.mapping.probabilities import by_class, check_classes, class_coordinate, with_classes
from xinterp.mapping.targets import Further, Target, as_target
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.neighborhood import warn_if_tiny
from xinterp.notices import announce, collecting, warn
from xinterp.samples.gather import further_dims
from xinterp.samples.origin import input_tags
from xinterp.samples.sites import Samples
from xinterp.space.crs import crs_readable, transform
from xinterp.space.space import Space
from xinterp.space.steps import Steps


class Prediction:
    """The arguments of `Fitted.predict`. A method that is yet to be chosen is None."""

    leading: Mapping[str, int] = {}  # dimensions before the samples' own, which its steps include

    def __init__(
        self,
        inputs: Inputs,
        methods: Mapping[str, Method | None],
        target: Any,
        *,
        output: str | Sequence[str] = "estimate",
        levels: Any = None,
        mask: Any = None,
        covariates: Any = None,
        clip: Any = None,
        max_gap: float | None = None,
        chunks: Any = "auto",
    ) -> None:
        inputs = inputs.mapped
        self.inputs, self.outputs = inputs, parse_outputs(output)
        self.clip = parse_clip(clip, self.outputs)
        self.max_gap = None if max_gap is None else check_number("max_gap", max_gap, above=0)
        self.results = [each.variable(name) for name in inputs.names for each in self.outputs]
        self.is_single = isinstance(output, str) and len(self.results) == 1
        for name, count in Counter(self.results).items():
            if count > 1:
                raise XinterpError(f"Two results would be named {name}. Rename that variable.")
        known = [method for method in methods.values() if method is not None]
        check_classes(inputs.samples, self.outputs, self.clip)
        self._check_variance(known)

        sources = inputs.sources | covariate_sources(covariates)
        for name in set(sources) - set(inputs.sources):
            raise XinterpError(
                f"The method was not fitted with the covariate {name!r}. Fit it again with that "
                "covariate, or leave it out. "
                + (suggest(name, inputs.sources) if inputs.sources else "")
            )
        target = as_target(target, inputs.points, chunks)
        self.target: Target = inputs.aimed_at(target)
        self.vertical = Vertical.of(inputs.points, levels, target.columns)
        if self.vertical and (word := far_from(self.vertical, inputs.points)):
            warn("far_targets", word)
        needs_cells = any(traits_of(method).cells_are_blocks for method in known)
        cell = self.target.cell_size() if needs_cells else None
        has_bins = any(traits_of(method).statistic for method in known)
        self.bins = self.target.regular_grid() if has_bins else None
        depths = self.vertical.depths if self.vertical else None
        self.builders = []
        for each in inputs.samples:
            builder = self.target.builder(inputs, each, mask, sources, self._steps(each))
            self.builders.append(replace(builder, cell_size=cell, depths=depths))
        if self.max_gap:
            with collecting() as notices:
                warn_if_tiny("max_gap", self.max_gap, inputs.samples[0].places)
            announce(inputs.about_all(notices))

    def _steps(self, samples: Samples) -> Steps:
        points, vertical = self.inputs.points, self.vertical
        dims = further_dims(points.variables[samples.names[0]])
        if vertical is None:
            return Steps(points, dims)
        return Steps(vertical.labelling(points), (*dims, *vertical.sizes), vertical.name)

    def _further(self, samples: Samples, joins_steps: bool) -> Further:
        steps = self._steps(samples)
        sizes = {**self.leading, **{dim: steps.points.sizes[dim] for dim in steps.dims}}
        return Further(sizes, tuple(d for d in steps.dims if joins_steps or d == steps.vertical))

    def cell_side(self) -> float:
        """The longer side of a cell in the middle of the grid, in the samples' unit of distance."""
        target, (width, height) = self.target, self.target.cell_size()
        x, y = target.x.mean() + np.array([0, width, 0]), target.y.mean() + np.array([0, 0, height])
        ends = Space(target.sample_crs).positions(*transform(x, y, target.crs, target.sample_crs))
        return float(np.nan_to_num(np.linalg.norm(ends[:, 1:] - ends[:, :1], axis=0).max()))

    def _check_variance(self, methods: Sequence[Method]) -> None:
        needing = ", ".join(each.name for each in self.outputs if each.needs_variance)
        for method in methods:
            if needing and not traits_of(method).has_variance:
                raise XinterpError(
                    f"{type(method).__name__} has no variance, so it cannot give {needing}. "
                    "Use Kriging."
                )

    def _check(
        self, methods: Mapping[str, Method], samples: Samples, plan: Plan, builder: TargetBuilder
    ) -> None:
        if self.inputs.are_all:
            own = [methods[name] for name in samples.names]
            check_maps(own, samples, self.target, plan, builder)

    def _plan(self, samples: Samples, estimator: Estimator, steps: int, joins_steps: bool) -> Plan:
        kinds = {each.kind for each in self.outputs}
        return Plan(
            estimator.for_grid(self.bins) if self.bins else estimator,
            by_class(self.outputs, samples),
            self.clip,
            np.arange(steps),
            gaps=Gaps.of(samples, joins_steps) if self.max_gap or "distance" in kinds else None,
            max_gap=self.max_gap,
            has_classes=bool(self.inputs.classes),
            ranges=SampledRanges.of(samples) if self.inputs.sources and "flags" in kinds else None,
            levels=self.vertical.levels if self.vertical else None,
        )

    def result(self, methods: Mapping[str, Method], estimators: Sequence[Estimator]) -> Any:
        points, variables = self.inputs.points, {}
        tags, target = input_tags(points), self.target.for_methods(methods)
        for samples, estimator, builder in zip(
            self.inputs.samples, estimators, self.builders, strict=True
        ):
            joins_steps = traits_of(methods[samples.names[0]]).joins_steps
            further = self._further(samples, joins_steps)
            plan = self._plan(samples, estimator, math.prod(further.sizes.values()), joins_steps)
            self._check(methods, samples, plan, builder)
            layers, dims = target.estimate(plan, builder, further), (*further.sizes, *target.dims)
            for index, name in enumerate(samples.names):
                stored = {"xinterp_method": methods[name].to_json()} | tags
                given = of_cells(name, points.variables[name].attrs, traits_of(methods[name]))
                for place, output in enumerate(self.outputs):
                    attrs = output.attributes(name, given, plan.flags, samples.places.unit)
                    data = layers[place, index], dims
                    if output.kind == "probabilities":
                        data = with_classes(layers[:, index], place, len(self.outputs), dims)
                    variables[output.variable(name)] = labelled_variable(*data, attrs | stored)
        return self._labelled(variables)

    def _labelled(self, variables: dict[str, xr.Variable]) -> Any:
        points = self.inputs.points
        used = {str(dim) for variable in variables.values() for dim in variable.dims} - {"point"}
        coordinates = further_coordinates(points, used) | self.target.coordinates()
        coordinates |= self.vertical.coordinates() if self.vertical else {}
        coordinates |= (classes := class_coordinate(self.inputs.samples[0], self.outputs))
        # A variable named `class` gives that name up to the dimension of its probabilities.
        ordered = {name + "_estimate" * (name in classes): variables[name] for name in self.results}
        coordinates = {name: at for name, at in coordinates.items() if name not in ordered}
        result = crs_readable(described(xr.Dataset(ordered, coordinates), points, self.outputs))
        return result[self.results[0]] if self.is_single and not self.inputs.is_dataset else result
