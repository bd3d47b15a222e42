"""Lazy samples as the inputs of a fit: a subset, and methods whose reach is bounded."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import xarray as xr

from xinterp.errors import XinterpError
from xinterp.fitted.covariates import covariate_sources, own_columns
from xinterp.fitted.estimator import Estimator
from xinterp.fitted.inputs import Choice, Extras, Inputs, methods_by_variable
from xinterp.fitted.lines_in_pieces import method_for_lines
from xinterp.fitting.fit import fit_each
from xinterp.fitting.folds import without_repeats
from xinterp.fitting.selection import compare
from xinterp.mapping.partitioned.rows import RowReader
from xinterp.mapping.partitioned.target import PartitionedTarget, within_reach
from xinterp.mapping.targets import Target, as_target
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.reach import (
    bounded_candidates,
    fills_gaps,
    local_form,
    reach_of,
    report_reach,
    with_reach,
)
from xinterp.notices import Notice, announce, collecting
from xinterp.samples.gather import only_variable
from xinterp.samples.lazy.points import Partitions
from xinterp.samples.lazy.subset import Subset, first_rows_of, subset_of
from xinterp.samples.lazy.survey import no_samples, surveys_of
from xinterp.thresholds import EXACT_UP_TO, FEWEST_TO_VALIDATE

Methods = dict[str, Method | None]


@dataclass(frozen=True)
class _Drawn(Inputs):
    """A subset. Each piece of a map is solved later, where its own samples meet."""

    partitions: Partitions
    subset: Subset
    extras: Extras

    @classmethod
    def holding(
        cls, some: xr.Dataset, method: Any, points: Partitions, subset: Subset, extras: Extras
    ) -> "_Drawn":
        is_dataset = points.is_dataset or len(points.names) > 1
        with collecting() as notices:
            inputs = Inputs.of(some if is_dataset else some[points.names[0]], method, extras)
        announce(subset.about_all(notices, marked=True))
        return cls(**vars(inputs), partitions=points, subset=subset, extras=extras)

    @property
    def are_all(self) -> bool:
        return False

    def scored(self, folds: Any) -> Inputs:
        patches = self.subset.for_validation(folds)
        with collecting():  # these are among the samples that were screened for the fit
            return self.holding(patches, self.methods, self.partitions, self.subset, self.extras)

    def in_memory(self) -> Inputs:
        return Inputs(**{field.name: getattr(self, field.name) for field in fields(Inputs)})

    def aimed_at(self, target: Target) -> Target:
        methods = {name: method for name, method in self.methods.items() if method}
        if self.subset.is_whole and all(map(fills_gaps, methods.values())):
            return target
        points, known = self.partitions, self.samples[0].places.known
        alike = self.sources, self.backgrounds, self.extras.duplicates, known
        reader = RowReader(points.template, points.columns, *alike)
        return PartitionedTarget(target, points, methods, reader, self.subset, self.sites())

    def about_all(self, notices: Sequence[Notice], of_a_fit: bool = False) -> list[Notice]:
        return self.subset.about_all(notices, marked=of_a_fit)


def drawn_from(
    points: Partitions,
    method: Choice,
    extras: Extras,
    variance: bool,
    target: Any,
    only_for: str | None,
) -> Inputs:
    """The `target` only spares reading files, where the methods leave nothing to fit."""
    points = near = _with_columns_for(points, extras, only_for)
    given = methods_by_variable(method, points.names).items()
    chosen = ((name, method_for_lines(each, extras)) for name, each in given)
    methods: Methods = {name: each and local_form(each) for name, each in chosen}
    is_binned = [bool(each and traits_of(each).statistic) for each in methods.values()]
    if any(is_binned) and not all(is_binned):
        raise XinterpError("With lazy samples, Binned needs a call of its own. Make two.")
    if target is not None and all(map(_is_complete, methods.values())):
        with collecting():  # the prediction raises them
            target = as_target(target, points.template)
        near = within_reach(points, target, max(reach_of(at).halo for at in methods.values() if at))

    def drawn(subset: Subset | None) -> Inputs:
        if subset is None:
            raise no_samples(points)
        bounded = {
            name: _bounded(each, subset.patches[name], subset, variance, extras)
            for name, each in methods.items()
        }
        for name, each in bounded.items():
            report_reach(name, methods[name], each, subset.spacing, points.crs)
        return _Drawn.holding(subset.points, bounded, points, subset, extras)

    if all(is_binned):
        return drawn(first_rows_of(near) or first_rows_of(points))
    if not any(each.spread.size for each in surveys_of(near)):
        near = points
    if len(near.parts) < len(points.parts) and subset_of(near).total <= EXACT_UP_TO:
        few, near = near, points
        with collecting(), contextlib.suppress(XinterpError):
            near = few if _suffice(drawn(subset_of(few))) else points
    return drawn(subset_of(near))


def _suffice(few: Inputs) -> bool:
    """So few may not settle "auto" neighbours as all would, or may make no triangle."""
    fitted = {name: at.method for name, at in zip(few.names, fit_each(few, False), strict=True)}
    for samples in few.samples:
        Estimator.of([fitted[name] for name in samples.names], samples)
    return fitted == few.methods


def patches_to_select(
    points: Partitions, candidates: Any, extras: Extras, folds: Any
) -> tuple[Inputs, Any]:
    points = _with_columns_for(points, extras, "select")
    subset = subset_of(points)
    if candidates is None:
        candidates = bounded_candidates(subset.spacing, bool(extras.covariates))
    return _Drawn.holding(subset.for_validation(folds), "auto", points, subset, extras), candidates


def _with_columns_for(points: Partitions, extras: Extras, only_for: str | None) -> Partitions:
    """With the columns that serve a fit as coordinates, no longer as variables."""
    for name in "errors", "censored", "secondary":
        if getattr(extras, name) is not None:
            raise XinterpError(f"Lazy samples take no `{name}`. Read them with `read_points`.")
    sources = covariate_sources(extras.covariates)
    has_classes = any(raster and raster.is_of_classes for raster in sources.values())
    if has_classes or extras.categorical or own_columns(extras.covariates):
        raise XinterpError(
            "Lazy samples take no covariate of classes, and no pair of a column and a raster. "
            "Read them into memory with `read_points`."
        )
    points = points.carrying([name for name, raster in sources.items() if raster is None])
    if not points.names:
        raise XinterpError("The samples have no numeric variable to interpolate. Add one.")
    if only_for:
        only_variable(points.template, only_for)
    return points


def _is_complete(method: Method | None) -> bool:
    if method is None or reach_of(method).length is None:
        return False
    return not traits_of(method).has_variance or traits_of(method).variogram is not None


def _bounded(
    method: Method | None, patches: xr.DataArray, subset: Subset, variance: bool, extras: Extras
) -> Method:
    """The method with a reach, or for "auto" the best of those that have one."""
    if method is not None:
        lacks_reach = reach_of(method).length is None and not fills_gaps(method)
        return with_reach(method, subset.spacing) if lacks_reach else method
    kriging, *means = bounded_candidates(subset.spacing, variance or bool(extras.covariates))
    if not means or subset.total < FEWEST_TO_VALIDATE:
        return means[0] if means else kriging
    with collecting():  # the fit will raise those that matter
        (sites,) = Inputs.of(patches, "auto", extras).sites().values()
        best = compare(sites, without_repeats(sites), None, [kriging, *means])[0].best.method
    return kriging if traits_of(best).has_variance else best
