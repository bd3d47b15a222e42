"""Every pair of features, through a map, its stored method, validation and simulation.

A pair works in all of these or is refused with a reason, and `REFUSED` lists those that are.
"""

import itertools
import pickle
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi

GRID = xi.Grid.from_bounds((0, 0, 100, 100), 12.5, crs=32633)
DAYS = pd.date_range("2024-01-01", periods=3)


def truth(x, y, depth=2.0, day=0):
    return 6 + 2 * np.sin(x / 25 + day / 8) + np.cos(y / 20) + (depth - 2) / 2


def raster(values):
    return xr.DataArray(values, {"y": GRID.y, "x": GRID.x}, ("y", "x")).rio.write_crs(32633)


@dataclass
class Job:
    features: tuple[str, ...]
    method: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    predict: dict = field(default_factory=dict)

    def table(self, count, seed):
        random = np.random.default_rng(seed)
        table = pd.DataFrame(random.uniform(1, 99, (count, 2)), columns=["x", "y"])
        if "depth" in self.features:
            table = table.merge(pd.DataFrame({"depth": [1.0, 2, 3]}), how="cross")
        if {"series", "across_time"} & set(self.features):
            table = table.merge(pd.DataFrame({"time": DAYS, "day": range(3)}), how="cross")
        value = truth(table["x"], table["y"], table.get("depth", 2.0), table.get("day", 0))
        value = value + random.normal(0, 0.1, len(table))
        return table.assign(v=value).drop(columns="day", errors="ignore")

    def points(self, table):
        roles = {"vertical": "depth" if "depth" in table else None}
        roles |= {"time": "time" if "time" in table else None}
        return xi.as_points(table, crs=32633, **roles)

    def samples(self):
        table = self.table(40, 0)
        if {"zeros", "censored zeros"} & set(self.features):
            table["v"] = (table["v"] - 5).clip(lower=0)
        if "classes" in self.features:
            table["v"] = 1.0 + (table["v"] > 6)
        if "bounds" in self.features:
            table["marks"] = 1.0 * (table["v"] >= (limit := table["v"].quantile(0.85)))
            table["v"] = table["v"].clip(upper=limit)
        return self.points(table).set_coords(["marks"] * ("bounds" in self.features))["v"]


FEATURES = {
    "depth": lambda job: job.predict.update(levels=[2.0]),
    "series": lambda job: None,
    "across_time": lambda job: job.method.update(across_time=True),
    "bounds": lambda job: job.fit.update(censored="marks"),
    "zeros": lambda job: job.method.update(zeros=True),
    "censored zeros": lambda job: job.method.update(zeros="censored"),
    "classes": lambda job: job.fit.update(categorical="v"),
    "secondary": lambda job: job.fit.update(secondary=job.points(job.table(60, 1)).rename(v="w")),
    "background": lambda job: job.fit.update(background=raster(GRID.x / 50 + np.zeros((8, 1)))),
    "barriers": lambda job: job.fit.update(barriers=shapely.LineString([(52, -9), (52, 60)])),
    "breaklines": lambda job: job.fit.update(
        breaklines=shapely.LineString([(x, 80, truth(x, 80)) for x in range(10, 50, 5)])
    ),
    "covariates": lambda job: job.fit.update(
        covariates={"c": raster(np.cos(GRID.y[:, None] / 20) + np.zeros(8))}
    ),
    "errors": lambda job: job.fit.update(errors=0.1),
    "transform": lambda job: job.method.update(transform="sqrt"),
    "neighbours": lambda job: job.method.update(neighbors=24),
}
ALTERNATIVES = [{"series", "across_time"}, {"zeros", "censored zeros"}]
PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if set(pair) not in ALTERNATIVES]
REFUSED = {
    "depth": {"barriers", "breaklines"},
    "across_time": {"barriers", "breaklines"},
    "bounds": {"zeros", "classes", "breaklines"},
    "zeros": {"classes", "background", "breaklines"},
    "censored zeros": {"classes", "background", "breaklines"},
    "classes": {"secondary", "background", "breaklines", "errors", "transform"},
    "secondary": {"barriers"},
    "background": {"breaklines"},
    "barriers": {"neighbours"},
}
UNSIMULATED = {"zeros", "classes"}


@pytest.mark.parametrize("features", PAIRS, ids=" and ".join)
@pytest.mark.may_warn("secondary_dropped", "runaway_range")
def test_a_pair_works_throughout_or_is_refused(features):
    job = Job(features)
    for name in features:
        FEATURES[name](job)
    first, second = features
    if second in REFUSED.get(first, ()):
        with pytest.raises(xi.XinterpError, match="[Ll]eave|Use|Map one"):
            xi.fit(job.samples(), xi.Kriging(**job.method), **job.fit)
        return
    samples = job.samples()
    fitted = pickle.loads(pickle.dumps(xi.fit(samples, xi.Kriging(**job.method), **job.fit)))
    found = fitted.predict(GRID, **job.predict).compute()
    first_map, expected = found.values.reshape(-1, *GRID.shape)[0], truth(GRID.x, GRID.y[:, None])
    if "classes" in features:
        assert np.mean(first_map == 1 + (expected > 6)) > 0.8
    elif {"zeros", "censored zeros"} & set(features):
        assert np.mean((first_map > 0.5) == (expected > 5.5)) > 0.8
    else:
        assert np.sqrt(np.mean((first_map - expected) ** 2)) < 0.3 * expected.std()

    stored = xi.method_from_json(found.attrs["xinterp_method"])
    again = xi.interpolate(samples, GRID, stored, **job.fit, **job.predict, chunks=5)
    assert_allclose(again, found, atol=1e-6)
    for folds in "loo", 3:
        scores = fitted.cross_validate(folds=folds).scores
        assert scores["missing"] == 0 and scores.get("accuracy", scores.get("r2")) > 0.5
    if UNSIMULATED & set(features):
        with pytest.raises(xi.XinterpError, match="simulat"):
            fitted.simulate(GRID, **job.predict)
    else:
        drawn = fitted.simulate(GRID, realizations=8, **job.predict)
        assert np.sqrt(np.mean((drawn.mean("realization") - found) ** 2)) < 0.5 * found.std()
