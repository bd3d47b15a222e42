"""Made-up surveys of several variables, whose truth is known."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import xinterp as xi


class Survey(NamedTuple):
    mapped: xr.DataArray
    secondary: list[xr.DataArray]
    truth: xr.DataArray  # at other places

    def error(self, method="auto", secondary=True):
        found = xi.interpolate(
            self.mapped, self.truth, method, secondary=self.secondary if secondary else None
        )
        return float(np.sqrt(((found - self.truth) ** 2).mean()))


def points(name, places, values):
    return xi.as_points({"x": places[:, 0], "y": places[:, 1], name: values})[name]


def survey(correlations, seed=0, count=80, others=200, targets=150, shared=True):
    """Each secondary variable has its correlation with the mapped one, in every structure.

    If `shared`, they are also measured at the mapped samples and at the targets.
    """
    random = np.random.default_rng(seed)
    places = random.uniform(0, 1000, (count + targets + others, 2))
    apart = cdist(places, places)
    covariance = 0.7 * np.exp(-apart / 200) + 0.25 * np.exp(-apart / 40) + 0.05 * (apart == 0)
    own, *unrelated = (
        np.linalg.cholesky(covariance) @ random.normal(size=(len(places), len(correlations) + 1))
    ).T
    there, secondary = slice(0 if shared else count + targets, None), []
    for number, (correlation, other) in enumerate(zip(correlations, unrelated, strict=True), 1):
        values = 50 + 10 * (correlation * own + np.sqrt(1 - correlation**2) * other)
        secondary.append(points(f"s{number}", places[there], values[there]))
    mapped, truth = (
        points("z", places[some], own[some])
        for some in (slice(count), slice(count, count + targets))
    )
    return Survey(mapped, secondary, truth)
