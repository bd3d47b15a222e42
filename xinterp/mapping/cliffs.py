"""Finding the steps that a moving neighbourhood leaves in wide gaps."""

import numpy as np

from xinterp.display import number
from xinterp.errors import option
from xinterp.fitted.estimator import Estimator
from xinterp.kernels.arrays import Integers
from xinterp.notices import warn
from xinterp.samples.hull import hull_targets, nearest_sites
from xinterp.samples.sites import Sites
from xinterp.space.targets import Targets
from xinterp.thresholds import CLIFF_SHARE, CLIFF_TIMES

EVERY_SAMPLE = option('neighbors="auto"', "neighbors auto")
_TRANSECTS, _PIECES, _ZOOMS = 16, 12, 3


def warn_of_cliffs(sites: Sites, estimator: Estimator, step: Integers) -> None:
    """Cross the widest gaps, and zoom in on the steepest place. Only a cliff keeps its height."""
    if len(sites) < 2 * _PIECES:
        return
    values, some = sites.values[0], np.arange(len(sites)) % (len(sites) // 200 + 2) == 0
    others = sites.where(~some)
    beside = others.values[0, nearest_sites(others, sites.x[some], sites.y[some])[1]]
    least = max(CLIFF_SHARE * values.std(), CLIFF_TIMES * (values[some] - beside).std())
    if not 0 < least < 1.5 * values.std():  # no map of such noise has so high a cliff
        return
    cells = hull_targets(sites)
    distances, nearest = nearest_sites(sites, cells.x, cells.y)
    chosen = np.argsort(distances)[-_TRANSECTS:]
    start = np.stack([sites.x, sites.y])[:, nearest[chosen]]
    along = np.stack([cells.x, cells.y])[:, chosen] - start
    start, along, shares = start + along / 2, 1.1 * along, np.linspace(0, 1, _PIECES + 1)
    covariates = sites.covariates[:, nearest[chosen]].repeat(len(shares), axis=1)
    for zoom in range(_ZOOMS + 1):
        x, y = (start[..., None] + along[..., None] * shares).reshape(2, -1)
        points = Targets(x, y, covariates=covariates, cell_sides=np.zeros((2, 2, 1)))
        found = [each.estimate() for *_, each in estimator.distributions(points, step, False)]
        estimates = found[0] if found else np.full(1, np.nan)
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
        f"{EVERY_SAMPLE} without a radius, or else "
        f"{option('sectors', 'sectors 8')}.",
    )
