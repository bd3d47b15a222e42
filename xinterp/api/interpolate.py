"""`interpolate`: `fit`, and then `predict`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from xinterp.api.fitted import Fitted, fit_inputs
from xinterp.api.gather import gather
from xinterp.fitted.inputs import Choice, Extras
from xinterp.mapping.outputs import parse_outputs
from xinterp.mapping.prediction import Prediction


def interpolate(
    samples: Any,
    target: Any,
    method: Choice = "auto",
    *,
    output: str | Sequence[str] = "estimate",
    levels: Any = None,
    mask: Any = None,
    covariates: Any = None,
    categorical: str | Sequence[str] = (),
    errors: Any = None,
    censored: Any = None,
    secondary: Any = None,
    background: Any = None,
    barriers: Any = None,
    within: Any = None,
    breaklines: Any = None,
    clip: tuple[float | None, float | None] | None = None,
    max_gap: float | None = None,
    duplicates: str = "mean",
    chunks: Any = "auto",
) -> Any:
    """Estimate the samples' variables on a grid, lazily, or at points.

    The method is fitted now, so errors and warnings come now. Cells are computed when they are
    needed, chunk by chunk.

    Parameters
    ----------
    samples
        A DataArray or Dataset of points, or anything that `as_points` takes. A DataArray of
        text gives a map of classes. Samples that need not fit in memory come from `open_points`,
        or are a Dask DataFrame.
    target
        A `Grid`, a raster or the path of one to copy the grid of, a `Section`, or points.
    method
        A method such as `Kriging()` or `IDW()`. "auto" chooses a kriging by likelihood and
        cross-validation. A mapping from the names of the variables gives each its own.
    output
        One or a list of "estimate", "variance", "stderr", a quantile such as "q95", a probability
        such as "above_500" or "below_500", "distance" to the nearest sample, and "flags". Classes
        also have "probabilities".
    levels
        For samples with a vertical axis: the depths or heights to map. The result has a dimension
        for them, under the samples' own name. Target points may carry that coordinate instead.
    mask
        Where to estimate: a polygon file, a shapely or GeoPandas geometry, a boolean raster, or
        "hull".
    covariates
        A mapping from names to rasters or their paths, for kriging with an external drift. A
        covariate that the samples and the targets both carry is given by name alone. A pair
        `(column, raster)` takes the samples' own column at the samples. A covariate or a mask with
        a dimension such as time is matched to the samples' steps by label.
    categorical
        The names of the covariates, or mapped variables, that are classes. Text and pandas
        categories always are.
    errors
        Each sample's measurement error, as a standard deviation in the data's units: a column's
        name, or numbers. Kriging then passes near a sample, and not through it.
    censored
        Marks of the values that are only bounds: -1 below, 1 above and 0 measured. A column's name,
        or numbers. By default, the marks that `read_points` made.
    secondary
        Samples of other variables, or a list of them, each at its own places. A name is a column of
        `samples`. They inform the estimate by co-kriging, and are not mapped.
    background
        A raster or its path, which may change in time. The method maps the samples' departures from
        it, and it is added back.
    barriers, within
        Lines and polygons that no influence crosses, and polygons that it never leaves. They are
        given as masks are. Cells inside a barrier, or outside `within`, are empty.
    breaklines
        Lines and polygons with heights, which the surface follows.
    clip
        `(lowest, highest)` for estimates and quantiles. Either may be None.
    max_gap
        Leave empty the targets that are farther than this from every sample.
    duplicates
        What to do with samples at one location: "mean", "first" or "error".
    chunks
        A size, `(rows, columns)`, or a mapping from dimensions to sizes.

    Returns
    -------
    A DataArray for one variable and one output name, otherwise a Dataset. Each variable holds
    its fitted method as JSON in the attribute `xinterp_method`.

    Examples
    --------
    >>> import xinterp as xi
    >>> rain = xi.as_points({"x": [0, 30], "y": [5, 5], "rain": [0, 6]})["rain"]
    >>> grid = xi.Grid.from_bounds((0, 0, 30, 10), 10)
    >>> xi.interpolate(rain, grid, xi.IDW(power=1)).values.round(6)
    array([[1., 3., 5.]])
    """
    known = secondary, background, barriers, within, breaklines
    extras = Extras(covariates, categorical, errors, duplicates, censored, *known)
    options = {"output": output, "mask": mask, "clip": clip, "max_gap": max_gap, "chunks": chunks}
    return fit_and_predict(samples, method, extras, target, levels=levels, **options)[1]


def fit_and_predict(
    samples: Any, method: Choice, extras: Extras, target: Any, **options: Any
) -> tuple[Fitted, Any]:
    """The target and the outputs are checked first, so that a slip does not cost a long fit."""
    variance = any(each.needs_variance for each in parse_outputs(options["output"]))
    inputs = gather(samples, method, extras, variance=variance, target=target)
    prediction = Prediction(inputs, inputs.methods, target, **options)
    fitted = replace(fit_inputs(inputs, variance), _with_errors=variance)
    return fitted, fitted._result(prediction)
