"""`Regressor`: any method as a scikit-learn estimator."""

import contextlib
from typing import Any, Self

import numpy as np
import xarray as xr

from xinterp.api.fitted import fit
from xinterp.errors import XinterpError, require
from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Method
from xinterp.samples.convert import as_points

_BASES: Any = ()  # without scikit-learn the name still imports, and says what it needs when used
with contextlib.suppress(ImportError):
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    _BASES = RegressorMixin, BaseEstimator


class Regressor(*_BASES):  # type: ignore[misc]
    """A scikit-learn estimator. The first two columns of `X` are x and y, the rest covariates.

    Parameters
    ----------
    method
        A method, or "auto". To tune one, give a search a list of methods for this parameter.
    crs
        What x and y are in.

    Attributes
    ----------
    fitted_
        The `Fitted` behind it, after `fit`.
    """

    def __init__(self, method: Method | str = "auto", crs: Any = None) -> None:
        require("sklearn", package="scikit-learn", extra="sklearn", purpose="Regressor")
        self.method, self.crs = method, crs

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the method to the values `y`."""
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        if X.shape[1] < 2:
            raise XinterpError("X has 1 feature(s), and needs x and y. Give them as two columns.")
        points = self._points(X)
        samples, covariates = points.assign(value=("point", y))["value"], _covariate_names(X)
        self.fitted_ = fit(samples, self.method, covariates=covariates, variance=False)
        return self

    def predict(self, X: Any) -> Floats:
        """The estimate at each row."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return np.asarray(self.fitted_.predict(self._points(X)))

    def _points(self, X: Floats) -> xr.Dataset:
        carried = {n: ("point", at) for n, at in zip(_covariate_names(X), X.T[2:], strict=True)}
        points: xr.Dataset = as_points({"x": X[:, 0], "y": X[:, 1]}, crs=self.crs)
        return points.assign_coords(carried)


def _covariate_names(X: Floats) -> list[str]:
    return [f"column_{place}" for place in range(2, X.shape[1])]
