"""Samples in depth, in time and of several variables, and kriging them from the formulas."""

import math
from dataclasses import replace

import numpy as np
from pyproj import CRS, Transformer
from scipy.special import gamma, kv

from tests.oracles import stretched
from xinterp.covariance.kernel_form import packed, search_space
from xinterp.covariance.structures import Covariance, Structure
from xinterp.kernels.search import Rule
from xinterp.samples.axes import Axis
from xinterp.samples.sites import Sites
from xinterp.solvers.system import System
from xinterp.space.targets import Targets

INF = math.inf
DEGREES = CRS("EPSG:4326")
_TO_GLOBE = Transformer.from_crs(4326, 4978, always_xy=True)
_PER_METRE = 9e-6  # degrees

ONE = Covariance((Structure("exponential", 2.0, 30.0, vertical_range=4.0, time_range=3.0),), 0.1)
FOUR = Covariance(
    (
        Structure("matern", 1.0, 25.0, 1.5, vertical_range=3.0, time_range=2.0),
        Structure("spherical", 0.5, INF, vertical_range=6.0, time_range=INF),
        Structure("gaussian", 0.4, 40.0, vertical_range=INF, time_range=0.0),
        Structure("matern", 0.3, 0.0, 0.8, vertical_range=2.0, time_range=5.0),
    ),
    0.05,
)
TURNED = Covariance(
    (
        Structure("spherical", 1.0, 70.0, None, 30.0, 0.4, 8.0, 6.0),
        Structure("exponential", 0.5, 10.0, None, 100.0, 0.7, 1.0, 9.0),
    )
)
LINEAR = Covariance((Structure("linear", 1.0, 20.0, vertical_range=2.0, time_range=4.0),), 0.1)
SILLS = ((1.0, 0.6, -0.3), (0.6, 2.0, 0.2), (-0.3, 0.2, 0.5))
NUGGETS = ((0.1, 0.05, 0.0), (0.05, 0.2, -0.04), (0.0, -0.04, 0.15))


def with_variables(covariance):
    """Every other structure links the variables with the opposite signs."""
    flipped = tuple(map(tuple, np.array(SILLS) * np.outer([1, -1, 1], [1, -1, 1])))
    parts = enumerate(covariance.structures)
    parts = (replace(part, sills=flipped if at % 2 else SILLS) for at, part in parts)
    return Covariance(tuple(parts), nuggets=NUGGETS)


def holes(kinds, count=14, each=9, seed=0, crs=None):
    """Places in a square of 100 m, each sampled several times along the further axes."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 100, (2, count)).repeat(each, axis=1)
    along = {
        "vertical": random.uniform(0, 12, len(x) // 2 + 1).repeat(2)[: len(x)],
        "time": (random.integers(7, size=len(x) // 2 + 1) * 1.13).repeat(2)[: len(x)],
        "variable": random.integers(3, size=len(x)).astype(float),
    }
    x, y, *further = np.unique([x, y, *(along[kind] for kind in kinds)], axis=1)
    values = np.sin(x / 20 + sum(further) / 3) + y / 50 + random.normal(0, 0.3, len(x))
    others = range(1, 3) if "variable" in kinds else ()
    indicators = np.array([further[-1] == other for other in others], float).reshape(-1, len(x))
    return Sites(
        *on_ground(x, y, crs),
        (values + 5 * indicators.sum(axis=0))[None],
        crs,
        indicators,
        tuple(map(str, others)),
        np.arange(len(x)),
        "z",
        (),
        further=tuple(further),
        axes=tuple(Axis(kind, kind) for kind in kinds),
    )


def on_ground(x, y, crs):
    return (x, y) if crs is None else (10 + x * _PER_METRE, 20 + y * _PER_METRE)


def layers_for(sites, shape=(5, 6), cells=None, step=17.0):
    """A grid at a few depths and times."""
    y, x = np.indices(shape).reshape(2, -1)[:, slice(None) if cells is None else cells] * step + 3
    covariates = np.zeros((len(sites.covariates), len(x)))
    targets = Targets(*on_ground(x, y, sites.crs), False, shape, cells, covariates)
    values = {"vertical": [1.0, 2.5, 4.0, 9.0], "time": [1.13, 3.0], "variable": [0.0]}
    for axis in sites.axes:
        targets = targets.repeated(np.array(values[axis.kind]))
    return targets


def system_for(covariance, sites, rule=None, **options):
    space, rule = search_space(covariance, sites), rule or Rule(len(sites))
    if space.stretch is not None:
        rule = rule._replace(to_map=tuple(np.linalg.inv(np.reshape(space.stretch, (2, 2))).flat))
    return System(packed(covariance, space), space, rule, **options)


def _correlation(part, r):
    if part.model == "matern":
        at = np.clip(r, 1e-30, 500)
        return 2 ** (1 - part.shape) / gamma(part.shape) * at**part.shape * kv(part.shape, at)
    if part.model == "spherical":
        return 1 - 1.5 * np.minimum(r, 1) + 0.5 * np.minimum(r, 1) ** 3
    return -r if part.model == "linear" else np.exp(-(r ** (1 + (part.model == "gaussian"))))


def covariances(covariance, sites, rows, columns, nugget=True):
    """Between two sets of places, each with `x`, `y` and `further`, on the axes of `sites`."""
    ground = [np.column_stack([each.x, each.y]) for each in (rows, columns)]
    if sites.crs is not None:
        ground = [np.column_stack(_TO_GLOBE.transform(*xy.T, 0 * xy[:, 0])) for xy in ground]
    offsets = ground[0][:, None] - ground[1]
    pairs = zip(sites.axes, rows.further, columns.further, strict=True)
    ends = {axis.kind: (one[:, None], other) for axis, one, other in pairs}
    variables = tuple(np.asarray(end, int) for end in ends.pop("variable", (0, 0)))
    lags = {f"{kind}_range": np.abs(one - other) for kind, (one, other) in ends.items()}
    total = 0.0
    for part in covariance.structures:
        lags["range"] = np.linalg.norm(stretched(offsets, part.azimuth, part.ratio), axis=2)
        with np.errstate(all="ignore"):
            squares = [np.where(lag, lag / getattr(part, by), 0) ** 2 for by, lag in lags.items()]
        sills = part.psill * np.array(part.sills or np.eye(3))[variables]
        total = total + sills * _correlation(part, np.sqrt(sum(squares)))
    nuggets = np.array(covariance.nuggets or covariance.nugget * np.eye(3))[variables]
    return total + nugget * nuggets * (sum(lags.values()) == 0)


def kriged(covariance, sites, targets, used=None, terms=None, exact=True):
    """The mean and variance, from the samples in each target's row of `used`."""
    terms = terms or (lambda at: [np.ones(len(at)), *at.covariates])
    among = covariances(covariance, sites, sites, sites)
    to = covariances(covariance, sites, sites, targets, exact)
    first = targets.only(np.arange(1))
    sill = covariances(covariance, sites, first, first)[0, 0]
    design, wanted, out = np.array(terms(sites)), np.array(terms(targets)), []
    for target, near in enumerate(np.ones(to.T.shape, bool) if used is None else used):
        if not near.any():
            out.append((np.nan, np.nan))
            continue
        kept = design[:, near].any(axis=1)
        drift, zeros = design[np.ix_(kept, near)], np.zeros((kept.sum(),) * 2)
        matrix = np.block([[among[np.ix_(near, near)], drift.T], [drift, zeros]])
        right = np.append(to[near, target], wanted[kept, target])
        weights = np.linalg.solve(matrix, right)
        out.append((weights[: near.sum()] @ sites.values[0, near], sill - weights @ right))
    return np.transpose(out)


def nearest(system, sites, targets):
    """A mask (target, sample): the nearest of each variable in each sector."""
    rule, points = system.rule, sites.positions(system.space)
    offsets = points[:, None] - targets.positions(system.space)[..., None]
    variable = sites.further[-1] if system.space.has_variables else np.zeros(len(sites))
    distances = (offsets[: -system.space.has_variables or None] ** 2).sum(axis=0)  # squared
    east, north = sites.x - targets.x[:, None], sites.y - targets.y[:, None]
    if sites.crs is not None:
        east = east * math.cos(math.radians(20)) * 1.006  # for the flattening
    angles = np.where((east == 0) & (north == 0), 91, np.degrees(np.arctan2(east, north)) % 360)
    groups = variable * 8 + angles * rule.sectors // 360
    allowed = (distances <= rule.radius**2) & ~(rule.leave_out & (distances == 0) & (variable == 0))
    used = np.zeros(distances.shape, bool)
    for row, distance, group, may in zip(used, distances, groups, allowed, strict=True):
        order = np.argsort(distance, kind="stable")
        for each in np.unique(group):
            row[order[(may & (group == each))[order]][: rule.per_sector]] = True
    return used & ((used & (variable == 0)).sum(axis=1, keepdims=True) >= rule.min_neighbors)
