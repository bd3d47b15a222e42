"""Warnings about a map that only a trial of the solved method can give."""

from dataclasses import replace

import numpy as np

from xinterp.display import number
from xinterp.fitted.covariates import Sources
from xinterp.fitted.estimator import Estimator
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.notices import warn
from xinterp.samples.hull import hull_targets, nearest_sites
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift
from xinterp.solvers.stability import WILD, beyond_data
from xinterp.space.targets import Targets

_STEPS, _SITES = 12, 20_000
_CELLS, _CELLS_FOR_DRIFT = 1000, 3000  # a covariate's extremes may fill little of the map
_NEAR_ZERO = 0.01  # of the greatest value
_KEPT = 0.75  # of the total, by a map with zeros
_TRANSECTS, _PIECES, _ZOOMS = 16, 12, 3
# A cliff is higher than this share of the values' standard deviation, and than so many times the
# usual difference between neighbouring samples.
_CLIFF_SHARE, _CLIFF_TIMES = 0.1, 3


def check_map(
    method: Method, sites: Sites, sources: Sources, estimator: Estimator, is_clipped: bool
) -> None:
    """Try some cells in the samples' hull, if there is a reason to doubt a variable's map."""
    traits, least, most = traits_of(method), np.nanmin(sites.values), np.nanmax(sites.values)
    may_swing = traits.moves and bool(traits.trend or sites.covariate_names)
    may_dip = traits.overshoots and not is_clipped and 0 <= least < _NEAR_ZERO * most
    if len(sites) < 3 or not (traits.moves or may_dip or traits.two_part):
        return
    steps = np.flatnonzero(sites.present.any(axis=1))
    steps = steps[:: len(steps) // _STEPS + 1]
    some = _thinned(sites.only(steps) if sites.changes else sites)
    estimates, limits = np.full(1, np.nan), np.array([least, most])
    if may_swing:
        cells = _with_rasters(hull_targets(some, _CELLS_FOR_DRIFT), sites, sources)
        limits = np.append(limits, _plain_drift(some, traits.trend, cells))
        estimates = _estimates(estimator, cells, steps)
    elif may_dip:
        estimates = _estimates(estimator, hull_targets(some, _CELLS), steps)
    beyond = beyond_data(estimates[None], limits[None]) * np.ptp(limits) / (most - least or 1)
    if may_swing and beyond > WILD:
        warn(
            "overshoot",
            f"The map of {sites.name} strays {beyond:.3g} times the data's range beyond the data. "
            "The trend or the covariates are fitted to each cell's few neighbours, which hardly "
            'vary in them. Use neighbors="auto" (--neighbors auto), without a radius.',
        )
    elif may_dip and (share := (estimates < -1e-4 * most).mean()) > 0.005:
        warn(
            "negative_map",
            f"{sites.name} is never negative, but about {share:.0%} of its map is. Bound it with "
            "`clip=(0, None)` (--clip 0 none), or use Kriging with `zeros=True` (--zeros) or a "
            "`transform`.",
        )
    elif traits.two_part:
        _warn_of_lost_total(sites.name, estimator, hull_targets(some, _CELLS), steps)
    elif traits.moves:
        step = sites.present.sum(axis=1).argmax(keepdims=True)
        _warn_of_cliffs(_thinned(sites.columns(step)), estimator, step)


def _warn_of_lost_total(name: str, estimator: Estimator, cells: Targets, steps: Integers) -> None:
    found = [each for *_, each in estimator.distributions(cells, steps, variance=False)]
    kept = sum(np.nansum(each.estimate()) for each in found)
    expected = sum(np.nansum(each.mean()) for each in found)
    if kept < _KEPT * expected:
        warn(
            "lost_total",
            f"Zero is the likelier value of {name} nearly everywhere, so the map keeps only "
            f"{kept / expected:.0%} of the total. For totals, use `zeros=False` (--no-zeros).",
        )


def _thinned(sites: Sites) -> Sites:
    return sites.where(np.arange(len(sites)) % (len(sites) // _SITES + 1) == 0)


def _estimates(estimator: Estimator, cells: Targets, steps: Integers) -> Floats:
    points = replace(cells, cell_sides=np.zeros((2, 2, 1)))  # for a method whose cells are blocks
    found = estimator.distributions(points, steps, variance=False)
    return np.concatenate([each.estimate().ravel() for *_, each in found] or [np.full(1, np.nan)])


def _with_rasters(cells: Targets, sites: Sites, sources: Sources) -> Targets:
    """With the rasters' own values, which may lie far beyond those of the nearest samples."""
    if sites.changes or not 0 < len(sites.covariates) == len(sites.covariate_names):
        return cells
    covariates = cells.covariates.copy()
    for row, name in zip(covariates, sites.covariate_names, strict=True):
        if (raster := sources.get(name)) and raster.layers is None and not raster.is_of_classes:
            values = raster.sample(cells.x, cells.y, sites.crs)
            row[:] = np.where(np.isnan(values), row, values)
    return replace(cells, covariates=covariates)


def _plain_drift(sites: Sites, degree: int, cells: Targets) -> Floats:
    """The range of a least-squares drift, which may rightly leave the data's."""
    if sites.changes or len(sites := sites.fullest_step()) < 3:
        return np.zeros(0)
    drift = Drift.of(sites, degree)
    slopes = np.linalg.lstsq(drift.design(sites).T, sites.values[0], rcond=1e-7)[0]
    fitted = slopes[0] + slopes[1:] @ drift.at(cells.x, cells.y, cells.covariates)
    return np.array([fitted.min(), fitted.max()])


def _warn_of_cliffs(sites: Sites, estimator: Estimator, step: Integers) -> None:
    """Cross the widest gaps, and zoom in on the steepest place. Only a cliff keeps its height."""
    if len(sites) < 2 * _PIECES:
        return
    values, some = sites.values[0], np.arange(len(sites)) % (len(sites) // 200 + 2) == 0
    others = sites.where(~some)
    beside = others.values[0, nearest_sites(others, sites.x[some], sites.y[some])[1]]
    least = max(_CLIFF_SHARE * values.std(), _CLIFF_TIMES * (values[some] - beside).std())
    if not 0 < least < 1.5 * values.std():  # no map of such noise has so high a cliff
        return
    cells = hull_targets(sites, _CELLS)
    distances, nearest = nearest_sites(sites, cells.x, cells.y)
    chosen = np.argsort(distances)[-_TRANSECTS:]
    start = np.stack([sites.x, sites.y])[:, nearest[chosen]]
    along = np.stack([cells.x, cells.y])[:, chosen] - start
    start, along, shares = start + along / 2, 1.1 * along, np.linspace(0, 1, _PIECES + 1)
    covariates = sites.covariates[:, nearest[chosen]].repeat(len(shares), axis=1)
    for zoom in range(_ZOOMS + 1):
        x, y = (start[..., None] + along[..., None] * shares).reshape(2, -1)
        estimates = _estimates(estimator, Targets(x, y, covariates=covariates), step)
        rises = np.nan_to_num(np.diff(np.resize(estimates, (len(chosen), len(shares)))))
        rises = np.abs(rises - (0 if zoom else np.median(rises, axis=1, keepdims=True)))
        if rises.max() <= least:
            return
        start, along = start + along * shares[rises.argmax(axis=1)], along / _PIECES
    x, y = start[:, rises.max(axis=1).argmax()]
    warn(
        "cliffs",
        f"The map of {sites.name} has cliffs, such as one of {number(rises.max())} at "
        f"({x:.7g}, {y:.7g}): in a gap, a cell's neighbours all lie on one side. Use "
        'neighbors="auto" (--neighbors auto) without a radius, or else `sectors` (--sectors 8).',
    )
