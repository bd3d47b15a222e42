"""`fit` and `Fitted`: fit once, predict many times."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import xarray as xr

from xinterp.api.gather import gather
from xinterp.display import html_table
from xinterp.errors import XinterpError, check_flag
from xinterp.fitted.coefficients import coefficients_table
from xinterp.fitted.estimator import Estimator
from xinterp.fitted.inputs import Choice, Extras, Inputs
from xinterp.fitting.cross import validate
from xinterp.fitting.fit import fit_each
from xinterp.fitting.results import CrossValidation
from xinterp.mapping.prediction import Prediction
from xinterp.mapping.simulation import Simulation
from xinterp.methods.base import Method
from xinterp.methods.fitting import for_cells, traits_of
from xinterp.notices import announce, collecting
from xinterp.threads import one_blas_thread


@dataclass(frozen=True, repr=False, eq=False)
class Fitted:
    """Methods fitted to samples and solved, as `fit` returns them. It is immutable, and pickles.

    A pickle is for the same release of xinterp. To keep a fit longer, save `method.to_json()`.
    """

    _inputs: Inputs
    _methods: tuple[Method, ...]  # in the order of the variables
    _with_errors: bool = True  # false if only estimates will be asked for

    @property
    def methods(self) -> Mapping[str, Method]:
        """Each variable's method, with every parameter set."""
        return MappingProxyType(dict(zip(self._inputs.names, self._methods, strict=True)))

    @property
    def method(self) -> Method:
        """The method with every parameter set, if there is just one."""
        if len({method.to_json() for method in self._methods}) > 1:
            raise XinterpError(
                f"Each of {', '.join(self.methods)} has its own fit. Pick one from `methods`."
            )
        return self._methods[0]

    @property
    def coefficients(self) -> xr.Dataset:
        """The drift's `estimate` and `stderr` over `term`, any steps, and several variables.

        They are in the covariates' own units, unless the attributes say that these were scored.
        Under a transform they are on its scale.
        """
        with one_blas_thread():
            tables = [coefficients_table(self._inputs, *each) for each in self.methods.items()]
        if len(tables) == 1:
            return tables[0]
        names = xr.DataArray(list(self.methods), dims="variable", name="variable")
        return xr.concat(tables, names, join="outer", combine_attrs="drop_conflicts")

    @functools.cached_property
    def _estimators(self) -> tuple[Estimator, ...]:
        with collecting() as notices:
            estimators = tuple(
                Estimator.of(
                    [self.methods[name] for name in samples.names], samples, self._with_errors
                )
                for samples in self._inputs.mapped.samples
            )
        announce(self._inputs.about_all(notices, of_a_fit=True))
        return estimators

    def predict(
        self,
        target: Any,
        *,
        output: str | Sequence[str] = "estimate",
        levels: Any = None,
        mask: Any = None,
        covariates: Any = None,
        clip: tuple[float | None, float | None] | None = None,
        max_gap: float | None = None,
        chunks: Any = "auto",
    ) -> Any:
        """Estimate on a grid, lazily, or at points. Arguments and result are `interpolate`'s.

        Covariate rasters are remembered from the fit. `covariates` replaces those that it names.
        """
        prediction = Prediction(
            self._inputs,
            self.methods,
            target,
            output=output,
            levels=levels,
            mask=mask,
            covariates=covariates,
            clip=clip,
            max_gap=max_gap,
            chunks=chunks,
        )
        return self._result(prediction)

    def _result(self, prediction: Prediction) -> Any:
        fitted = self._for_cells(prediction)
        return prediction.result(fitted.methods, fitted._estimators)

    def _for_cells(self, prediction: Prediction) -> "Fitted":
        """A block that is a grid's cell has no size until now."""
        if not any(traits_of(method).cells_are_blocks for method in self._methods):
            return self
        sites, side = self._inputs.sites(), prediction.cell_side()
        methods = tuple(
            for_cells(method, side, sites[name]) if traits_of(method).cells_are_blocks else method
            for name, method in self.methods.items()
        )
        return self if methods == self._methods else replace(self, _methods=methods)

    def simulate(
        self,
        target: Any,
        *,
        realizations: int = 100,
        seed: int = 0,
        levels: Any = None,
        mask: Any = None,
        covariates: Any = None,
        clip: tuple[float | None, float | None] | None = None,
        chunks: Any = "auto",
    ) -> Any:
        """Draw conditional realizations. Arguments and result are those of `xinterp.simulate`."""
        options = {"mask": mask, "covariates": covariates, "clip": clip, "chunks": chunks}
        options["levels"] = levels
        simulation = Simulation(self._inputs, self.methods, target, realizations, seed, **options)
        return simulation.result(self.methods, self._estimators)

    def cross_validate(
        self, *, folds: Any = "loo", target: Any = None, mask: Any = None
    ) -> CrossValidation:
        """Estimate each sample from the others with this fit, as `xinterp.cross_validate` does."""
        if len(self._methods) > 1:
            raise XinterpError(
                f"Cross-validation takes one variable, but {', '.join(self.methods)} were fitted. "
                "Call cross_validate(samples[name], fitted.methods[name])."
            )
        return validate(self._inputs.scored(folds), self.method, folds, target=target, mask=mask)

    def __repr__(self) -> str:
        return f"<Fitted {'; '.join(f'{name}: {at!r}' for name, at in self.methods.items())}>"

    def _repr_html_(self) -> str:
        return html_table("Fitted", {name: at.describe() for name, at in self.methods.items()})


def fit(
    samples: Any,
    method: Choice = "auto",
    *,
    covariates: Any = None,
    categorical: str | Sequence[str] = (),
    errors: Any = None,
    censored: Any = None,
    secondary: Any = None,
    background: Any = None,
    barriers: Any = None,
    within: Any = None,
    breaklines: Any = None,
    duplicates: str = "mean",
    variance: bool = True,
) -> Fitted:
    """Choose, fit and solve a method now, to predict with it any number of times.

    Parameters
    ----------
    samples, method, covariates, categorical, errors, duplicates
        As in `interpolate`.
    censored, secondary, background, barriers, within, breaklines
        As in `interpolate` too.
    variance
        If false, "auto" may take a method that has none for lazy samples, or for very few.

    Examples
    --------
    >>> import xinterp as xi
    >>> fitted = xi.fit({"x": [0, 30], "y": [5, 5], "rain": [0, 6]}, xi.IDW(power=1))
    >>> fitted.predict({"x": [5, 15], "y": [5, 5]}).values.round(6)
    array([1., 3.])
    """
    known = secondary, background, barriers, within, breaklines
    extras = Extras(covariates, categorical, errors, duplicates, censored, *known)
    variance = check_flag("variance", variance)
    fitted = fit_inputs(gather(samples, method, extras, variance=variance), variance)
    _ = fitted._estimators  # solve now, so that errors and warnings come now
    return fitted


def inputs_of(fitted: Fitted) -> Inputs:
    return fitted._inputs


def fit_inputs(inputs: Inputs, variance: bool) -> Fitted:
    """Fit, and leave the solving until it is needed."""
    outcomes = fit_each(inputs, variance)
    notices = [notice for outcome in outcomes for notice in outcome.notices]
    announce(inputs.about_all(notices, of_a_fit=True))
    return Fitted(inputs, tuple(outcome.method for outcome in outcomes))
