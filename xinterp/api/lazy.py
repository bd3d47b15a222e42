"""`fit`, `interpolate`, `cross_validate` and `select` for lazy samples.

In each, `fitting` holds the arguments that say what a fit starts from, such as `covariates`.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import xarray as xr

from xinterp.api import validate
from xinterp.api.fitted import Choice, Fitted, fit_inputs, methods_by_variable
from xinterp.errors import XinterpError, check_flag
from xinterp.fitted.covariates import covariate_sources, own_columns
from xinterp.fitted.estimator import Estimator
from xinterp.fitted.inputs import Inputs
from xinterp.fitting.results import CrossValidation, Selection
from xinterp.mapping.outputs import parse_outputs
from xinterp.mapping.partitioned.target import PartitionedTarget, within_reach
from xinterp.mapping.prediction import Prediction
from xinterp.mapping.targets import Target, as_target
from xinterp.models.base import Method
from xinterp.models.fitting import traits_of
from xinterp.models.reach import bounded_candidates, local_form, reach_of, report_reach, with_reach
from xinterp.notices import collecting
from xinterp.samples.gather import only_variable
from xinterp.samples.lazy.points import Partitions
from xinterp.samples.lazy.subset import Subset, first_rows_of, subset_of
from xinterp.samples.lazy.survey import no_samples, surveys_of
from xinterp.thresholds import EXACT_UP_TO

_FEWEST_TO_CHOOSE_BY = 30
_OF_A_PREDICTION = ("output", "mask", "clip", "max_gap")
Options = dict[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class LazyFitted(Fitted):
    """Fitted to a subset. Each piece of a map is solved where its samples meet."""

    _points: Partitions
    _subset: Subset
    _fitting: Options

    def predict(self, target: Any, *, chunks: Any = "auto", **options: Any) -> Any:
        """Estimate on a grid, lazily, or at points. Arguments and result are `interpolate`'s."""
        inner = as_target(target, self._points.template, chunks)
        sources, duplicates = self._inputs.sources, self._fitting["duplicates"]
        target = PartitionedTarget(inner, self._points, self.methods, sources, duplicates)
        with collecting() as held:
            prediction = Prediction(self._inputs, self.methods, target, **options)
            target.methods = self._for_cells(prediction).methods
        self._subset.pass_on(held)
        return prediction.result(target.methods, [Estimator.without_samples(self._methods[0])])

    def simulate(self, target: Any, **options: Any) -> NoReturn:
        """Lazy samples cannot be simulated."""
        raise XinterpError("Simulation needs samples in memory. Read them with `read_points`.")

    def cross_validate(self, **options: Any) -> CrossValidation:
        """Estimate each sample of some compact patches from the others."""
        patches = self._subset.for_validation(options.get("folds", "loo"))
        with collecting():  # the fit has raised them
            inputs = Inputs.of(patches, method=dict(self.methods), **self._fitting)
        return Fitted(inputs, self._methods).cross_validate(**options)

    def _quick_scores(self, name: str) -> Mapping[str, float] | None:
        """Those of leaving one out, or None for a method that cannot have them."""
        with collecting(), contextlib.suppress(XinterpError):
            patches = self._subset.patches[name]
            return validate.cross_validate(patches, self.methods[name], **self._fitting).scores
        return None


def fit(samples: Partitions, method: Choice, variance: bool, **fitting: Any) -> LazyFitted:
    return _fit(samples, method, check_flag("variance", variance), fitting)


def interpolate(samples: Partitions, target: Any, method: Choice, **options: Any) -> Any:
    return fit_and_predict(samples, method, target, **options)[1]


def fit_and_predict(
    samples: Partitions, method: Choice, target: Any, chunks: Any = "auto", **fitting: Any
) -> tuple[LazyFitted, Any]:
    options = {name: fitting.pop(name) for name in _OF_A_PREDICTION}
    variance = any(each.needs_variance for each in parse_outputs(options["output"]))
    target = as_target(target, samples.template, chunks)
    fitted = _fit(samples, method, variance, fitting, target)
    return fitted, fitted.predict(target, **options)


def cross_validate(samples: Partitions, method: Choice, **options: Any) -> CrossValidation:
    fitting = {
        name: options[name] for name in ("covariates", "categorical", "errors", "duplicates")
    }
    only_variable(_with_columns_for(samples, fitting).template, "cross_validate")
    fitted = _fit(samples, method, False, fitting)
    patches = fitted._subset.for_validation(options["folds"])
    with collecting() as held:
        validation = validate.cross_validate(patches, fitted.method, **options)
    fitted._subset.pass_on(held)
    return validation


def select(samples: Partitions, candidates: Any, **options: Any) -> Selection:
    points = _with_columns_for(samples, options)
    only_variable(points.template, "select")
    subset = subset_of(points)
    if candidates is None:
        candidates = bounded_candidates(subset.spacing, bool(options["covariates"]))
    patches = subset.for_validation(options["folds"])
    with collecting() as held:
        selection = validate.select(patches, candidates, **options)
    subset.pass_on(held)
    return selection


def _with_columns_for(points: Partitions, fitting: Options) -> Partitions:
    """With the columns that serve a fit as coordinates, no longer as variables."""
    if fitting.get("errors") is not None:
        raise XinterpError("Lazy samples take no `errors`. Read them with `read_points`.")
    sources = covariate_sources(fitting["covariates"])
    has_classes = any(raster and raster.is_of_classes for raster in sources.values())
    if has_classes or fitting["categorical"] or own_columns(fitting["covariates"]):
        raise XinterpError(
            "Lazy samples take no covariate of classes, and no pair of a column and a raster. "
            "Read them into memory with `read_points`."
        )
    points = points.carrying([name for name, raster in sources.items() if raster is None])
    if not points.names:
        raise XinterpError("The samples have no numeric variable to interpolate. Add one.")
    return points


def _fit(
    points: Partitions,
    method: Choice,
    variance: bool,
    fitting: Options,
    target: Target | None = None,
) -> LazyFitted:
    """The `target` only spares reading files, where the methods leave nothing to fit."""
    points = near = _with_columns_for(points, fitting)
    given = methods_by_variable(method, points.names).items()
    methods = {name: each and local_form(each) for name, each in given}
    is_binned = [bool(each and traits_of(each).statistic) for each in methods.values()]
    if any(is_binned) and not all(is_binned):
        raise XinterpError("With lazy samples, Binned needs a call of its own. Make two.")
    if target is not None and all(map(_is_complete, methods.values())):
        near = within_reach(points, target, max(reach_of(at).halo for at in methods.values() if at))

    def fit_to(subset: Subset | None) -> LazyFitted:
        if subset is None:
            raise no_samples(points)
        bounded = {
            name: _bounded(each, subset.patches[name], subset, variance, fitting)
            for name, each in methods.items()
        }
        for name, each in bounded.items():
            report_reach(name, methods[name], each, subset.spacing, points.crs)
        is_dataset = points.is_dataset or len(points.names) > 1
        samples = subset.points if is_dataset else subset.points[points.names[0]]
        with collecting() as held:
            inputs = Inputs.of(samples, method=bounded, **fitting)
            fitted = fit_inputs(inputs, bounded, variance)
            _ = fitted._estimators  # a piece that cannot be solved is left empty, without a word
        subset.pass_on(held, marked=True)
        return LazyFitted(inputs, fitted._methods, points, subset, fitting)

    if all(is_binned):
        return fit_to(first_rows_of(near) or first_rows_of(points))
    if not any(each.spread.size for each in surveys_of(near)):
        near = points
    if len(near.parts) < len(points.parts) and subset_of(near).total <= EXACT_UP_TO:
        # So few may not settle "auto" neighbours as all would, or may make no triangle.
        few, near = near, points
        with collecting(), contextlib.suppress(XinterpError):
            near = few if fit_to(subset_of(few)).methods == methods else points
    return fit_to(subset_of(near))


def _is_complete(method: Method | None) -> bool:
    if method is None or reach_of(method).length is None:
        return False
    return not traits_of(method).has_variance or traits_of(method).variogram is not None


def _bounded(
    method: Method | None, patches: xr.DataArray, subset: Subset, variance: bool, fitting: Options
) -> Method:
    """The method with a reach, or for "auto" the best of those that have one."""
    if method is not None:
        return with_reach(method, subset.spacing) if reach_of(method).length is None else method
    kriging, *means = bounded_candidates(subset.spacing, variance or bool(fitting["covariates"]))
    if not means or subset.total < _FEWEST_TO_CHOOSE_BY:
        return means[0] if means else kriging
    with collecting():  # the fit will raise those that matter
        best = validate.select(patches, [kriging, *means], **fitting).best
    return kriging if traits_of(best).has_variance else best
