"""The scores of held-out estimates, and how each ranks."""

import math

import numpy as np

from xinterp.errors import XinterpError
from xinterp.fitting.holdout import HeldOut
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.sites import Sites

VARIANCE_METRICS = ("msse", "coverage90", "crps")
METRICS = ("rmse", "mae", "bias", "mape", "r2", "p_value", "d", "c", *VARIANCE_METRICS)
CLASS_METRICS = ("brier", "accuracy")


def metric_for(sites: Sites, metric: str) -> str:
    """For classes, the default stands for the Brier score, which is their squared error."""
    if sites.classes and metric == "rmse":
        return "brier"
    if bool(sites.classes) != (metric in CLASS_METRICS):
        kind, usable = ("classes", CLASS_METRICS) if sites.classes else ("numbers", METRICS)
        raise XinterpError(
            f"{sites.name} holds {kind}, which have no {metric}. Choose from {', '.join(usable)}."
        )
    return metric


def compared(observed: Floats, held: HeldOut) -> Floats:
    """The values to set estimates against. A bound gives way to the value that it implies."""
    if held.implied is None:
        return observed
    return np.where(np.isnan(held.implied), observed, held.implied)


def score(observed: Floats, held: HeldOut, used: Booleans, has_variance: bool) -> dict[str, float]:
    """Scores over the `used` points, with their count and that of the points left unestimated."""
    from scipy.special import betainc

    o, e = compared(observed, held)[used], held.estimate[used]
    missing = int((~np.isnan(observed) & np.isnan(held.estimate)).sum())
    if held.brier is not None:
        hits, brier = float((o == e).mean()), float(held.brier[used].mean())
        return {"accuracy": hits, "brier": brier, "n": len(o), "missing": missing}
    count, error = len(o), e - o
    mean = o.sum() / count
    o_off, e_off = o - mean, e - e.sum() / count
    spread = math.sqrt(o_off @ o_off) * math.sqrt(e_off @ e_off)
    r = min(max(float(o_off @ e_off) / spread, -1.0), 1.0) if spread > 0 else math.nan
    potential = float(((np.abs(e - mean) + np.abs(o_off)) ** 2).sum())
    d = 1 - float(error @ error) / potential if potential > 0 else math.nan
    scores = {
        "rmse": math.sqrt(error @ error / count),
        "mae": float(np.abs(error).sum() / count),
        "bias": float(error.sum() / count),
        "mape": float(100 * np.abs(error / o).sum() / count) if o.all() else math.nan,
        "r2": r * r,
        "p_value": float(betainc(count / 2 - 1, 0.5, 1 - r * r)) if count > 2 else math.nan,
        "d": d,
        "c": r * d,
    }
    if has_variance:
        for name, each in zip(VARIANCE_METRICS, held[2:5], strict=True):
            defined = each[used & ~np.isnan(each)]
            scores[name] = float(defined.sum() / len(defined)) if len(defined) else math.nan
    return scores | {"n": count, "missing": missing}


def badness(metric: str, scores: dict[str, float]) -> float:
    """A number that is lower for the better score, and infinite where there is none."""
    value = scores.get(metric, math.nan)
    if math.isnan(value):
        return math.inf
    match metric:
        case "r2" | "p_value" if not scores["c"] > 0:
            # A negative correlation is worse than none.
            return 1 + scores["r2"]
        case "r2" | "d" | "c" | "accuracy":
            return -value
        case "msse":
            return abs(math.log(value)) if value > 0 else math.inf
        case "coverage90":
            return abs(value - 0.9)
    return abs(value)


def losses(metric: str, observed: Floats, held: HeldOut, used: Booleans) -> Floats:
    """Each point's loss. A metric that is no mean of losses is compared by squared error."""
    if held.brier is not None:
        return held.brier[used] if metric == "brier" else (held.estimate != observed)[used] * 1.0
    observed = compared(observed, held)
    error = np.abs(held.estimate - observed)[used]
    if metric == "crps" and not np.isnan(held.crps[used]).any():
        return held.crps[used]
    if metric == "mape" and observed[used].all():
        return np.asarray(error / np.abs(observed[used]))
    return np.asarray(error if metric == "mae" else error * error)


def lead(better: Floats, worse: Floats, groups: Integers | None = None) -> float:
    """By how many standard errors one set of losses is below another, point for point.

    The points of one of the `groups` may share their luck, so they count as one.
    """
    if groups is not None:
        groups = np.unique(groups, return_inverse=True)[1]
        better, worse = (np.bincount(groups, each).astype(float) for each in (better, worse))
    gain = worse - better
    noise = float(gain.std()) / math.sqrt(max(len(gain) - 1, 1)) + 1e-9 * float(worse.mean())
    return float(gain.mean()) / noise if noise > 0 else 0.0
