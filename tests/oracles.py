"""Plain NumPy twins of the kernels: one target at a time, straight from the formulas."""

import numpy as np
from scipy.special import gamma, kv

import xinterp as xi

LAYOUTS = ("uniform", "clustered", "lattice", "lines")


def layout(kind, count, seed):
    """Distinct locations in about a 100 x 100 square, in no particular order."""
    random = np.random.default_rng(seed)
    if kind == "uniform":
        xy = random.uniform(0, 100, (count, 2))
    elif kind == "clustered":
        centres = random.uniform(0, 100, (4, 2))
        spread = np.array([0.05, 0.5, 3, 15])
        which = random.integers(4, size=count)
        xy = centres[which] + random.normal(size=(count, 2)) * spread[which, None]
    elif kind == "lattice":
        side = int(np.ceil(np.sqrt(count)))
        xy = np.indices((side, side)).reshape(2, -1).T * float(100 // side)
    else:
        xy = np.column_stack([random.uniform(0, 100, count), random.integers(4, size=count) * 30.0])
    return xy[random.permutation(len(xy))]


def samples_at(xy, seed=0, crs=None):
    noise = np.random.default_rng(seed).normal(0, 0.2, len(xy))
    z = np.sin(xy[:, 0] / 15) * np.cos(xy[:, 1] / 20) + noise
    return xi.as_points({"x": xy[:, 0], "y": xy[:, 1], "z": z}, crs=crs)["z"]


def points_at(xy, crs=None):
    xy = np.asarray(xy, float)
    return xi.as_points({"x": xy[:, 0], "y": xy[:, 1]}, crs=crs)


def xy_of(points):
    return np.column_stack([points["x"], points["y"]])


def cells_of(grid):
    return np.column_stack([axis.ravel() for axis in np.meshgrid(grid.x, grid.y)])


def stretched(offsets, azimuth=0, ratio=1):
    if ratio == 1:
        return offsets
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return offsets @ np.array([[east, north / ratio], [north, -east / ratio]])


def neighbours(xy, target, count, radius=None, azimuth=0, ratio=1):
    squared = (stretched(xy - target, azimuth, ratio) ** 2).sum(axis=1)
    order = np.lexsort((xy[:, 1], xy[:, 0], squared))[: None if count == "all" else count]
    order = order[np.sqrt(squared[order]) <= (radius or np.inf)]
    return order, np.sqrt(squared[order])


def weighted_mean(xy, z, targets, weigh, count, radius=None, fewest=1):
    out = np.full(len(targets), np.nan)
    for index, target in enumerate(targets):
        near, distance = neighbours(xy, target, count, radius)
        if len(near) >= fewest and (weights := weigh(distance)).sum() > 0:
            out[index] = weights @ z[near] / weights.sum()
    return out


def inverse_distance(power):
    return lambda d: (d == 0) * 1.0 if (d == 0).any() else d**-power


def semivariance(variogram, offsets, nugget=True):
    total = variogram.nugget * nugget * (np.abs(offsets).sum(axis=-1) > 0)
    for part in variogram.structures:
        r = np.linalg.norm(stretched(offsets, part.azimuth, part.ratio), axis=-1) / part.range
        if part.model == "matern":
            nu, safe = part.shape, np.where(r > 0, r, 1)
            f = (1 - 2 ** (1 - nu) / gamma(nu) * safe**nu * kv(nu, safe)) * (r > 0)
        else:
            f = {
                "spherical": np.where(r < 1, 1.5 * r - 0.5 * r**3, 1),
                "exponential": 1 - np.exp(-r),
                "gaussian": 1 - np.exp(-(r**2)),
            }.get(part.model, r ** (part.shape or 1))
        total = total + part.psill * f
    return total


def kriging(xy, z, targets, method, covariates=None):
    """Estimates, variances and Lagrange terms, by solving the bordered system for each target."""
    model, out = method.variogram, np.full((3, len(targets)), np.nan)
    longest = max(model.structures, key=lambda part: part.effective_range)
    count = "all" if method.neighbors == "auto" else method.neighbors
    steps = (np.arange(4) - 1.5) / 4
    parts = (
        np.array([(a, b) for a in steps for b in steps]) * method.block
        if method.block
        else np.zeros((1, xy.shape[1]))
    )
    for index, target in enumerate(targets):
        near, _ = neighbours(xy, target, count, method.radius, longest.azimuth, longest.ratio)
        if len(near) < method.min_neighbors:
            continue
        here = xy[near] - target
        between = semivariance(model, here[:, None] - here)
        sharp = method.exact and not method.block
        to = semivariance(model, here[:, None] - parts, sharp).mean(axis=1)
        within = semivariance(model, parts[:, None] - parts, False).mean()
        if not sharp:
            to, within = to + model.nugget, within + model.nugget
        if method.mean is not None:
            weights = np.linalg.solve(model.sill - between, model.sill - to)
            variance = model.sill - within - weights @ (model.sill - to)
            out[:, index] = method.mean + weights @ (z[near] - method.mean), variance, 0
            continue
        powers = [(i, j) for i in range(method.trend + 1) for j in range(method.trend + 1 - i)]
        drift = [(here[:, 0] / 50) ** i * (here[:, 1] / 50) ** j for i, j in powers]
        wanted = [np.mean((parts[:, 0] / 50) ** i * (parts[:, 1] / 50) ** j) for i, j in powers]
        if covariates is not None:
            drift, wanted = [*drift, covariates[0][near]], [*wanted, covariates[1][index]]
        drift = np.array(drift)
        matrix = np.block([[between, drift.T], [drift, np.zeros((len(drift),) * 2)]])
        weights, multipliers = np.split(np.linalg.solve(matrix, np.r_[to, wanted]), [len(near)])
        lagrange = multipliers @ wanted
        out[:, index] = weights @ z[near], weights @ to + lagrange - within, lagrange
    return out


def gaussian_field(model, xy, seed):
    """One exact draw from a variogram with a sill."""
    covariance = model.sill - semivariance(model, xy[:, None] - xy) + 1e-10 * np.eye(len(xy))
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=len(xy))


def waves(xy, length, seed, count=400):
    """A field of unit variance at any number of places, with an exponential covariance."""
    random = np.random.default_rng(seed)
    numbers = random.normal(size=(2, count)) / np.abs(random.normal(size=count)) / length
    return (
        np.cos(xy @ numbers + random.uniform(0, 2 * np.pi, count)).sum(axis=1) * (2 / count) ** 0.5
    )


def samples_of(xy, z, crs=None):
    return xi.as_points({"x": xy[:, 0], "y": xy[:, 1], "z": z}, crs=crs)["z"]
