"""Scoring trials on the same samples, ordering them, and saying how sure that order is."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError, counted
from xinterp.fitting.class_shares import class_shares
from xinterp.fitting.defaults import guarded_choice
from xinterp.fitting.folds import halved
from xinterp.fitting.holdout import Progress
from xinterp.fitting.scores import CLASS_METRICS, METRICS, badness, lead, losses, score
from xinterp.fitting.trials import Attempt, Comparison, Trial
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.methods.base import Traits
from xinterp.methods.fitting import traits_of
from xinterp.methods.trend import TrendSurface
from xinterp.notices import Notice
from xinterp.samples.holes import ground_of, holes_to_hold_out
from xinterp.solvers.exclusions import Discs
from xinterp.thresholds import FAR_BETTER

BASELINE = "mean (baseline)"
_MEAN_LOSSES = ("rmse", "mae", "mape", "crps")  # the metrics that a test of noise applies to


class Standings(NamedTuple):
    best: Trial
    trials: list[Trial]  # in the table's order
    baseline: Trial
    notes: list[str]
    warnings: list[Notice]


def rank(
    comparison: Comparison, trials: list[Trial], metric: str, chosen: Trial | None = None
) -> Standings:
    """`chosen` is the trial that has already won on other folds."""
    bare = replace(comparison.scored.without_covariates(), errors=None)
    mean = TrendSurface(degree=0)  # which may ignore whatever else is known, so it is not checked
    fit = (lambda: class_shares(bare)) if bare.classes else (lambda: mean)
    baseline = replace(comparison, sites=bare, scored=bare).attempt(mean, fit)
    observed, used = comparison.observed, _common_points([*trials, baseline])
    groups = _groups_of_luck(comparison, used)
    for trial in [*trials, baseline]:
        if trial.held is not None:
            trial.scores = score(observed, trial.held, used, traits_of(trial.method).has_variance)
    # Left-out means correlate perfectly, and negatively, with what was left out: that is no skill.
    baseline.scores |= dict.fromkeys(("r2", "p_value", "c"), np.nan)

    def own_losses(trial: Trial, metric: str = metric) -> Floats:
        assert trial.held is not None
        return losses(metric, observed, trial.held, used)

    def lead_of(better: Trial, worse: Trial, metric: str = metric) -> float:
        return lead(own_losses(better, metric), own_losses(worse, metric), groups)

    ordered = sorted([*trials, baseline], key=lambda t: (t.held is None, badness(metric, t.scores)))
    ranked = [trial for trial in ordered if trial.held is not None and trial is not baseline]
    varies = np.ptp(observed[used]) > 0
    if varies and badness(metric, ranked[0].scores) == np.inf:
        raise XinterpError(
            f"No candidate has a value of {metric}: it needs a variance, or for mape no zeros. "
            "Choose another metric."
        )
    best = chosen if chosen and chosen.held else ranked[0]
    if chosen is None and metric in _MEAN_LOSSES:
        best = guarded_choice(comparison, ranked, metric)
    if best is not ranked[0]:
        best.note = "preferred by likelihood: no sound candidate is far enough ahead"
        if traits_of(best.method).two_part:
            best.note = "preferred because it keeps the zeros"
        elif chosen:
            best.note = "preferred by likelihood, and by its errors at the cells of a map"
        ordered = [best, *(trial for trial in ordered if trial is not best)]

    notes, warnings = _notes(comparison, best, ranked, used, lead_of), list(best.warnings)
    # A fit to pure noise has seen the held-out samples, and gains a little from that alone.
    codes = {each.code for t in ranked if t.deviance is not None for each in t.warnings}
    needed = 3 if "no_structure" in codes else 1
    if not varies:
        notes.append("The values are constant, so every method gives the same map.")
    elif (
        baseline.held is not None
        and comparison.sites.background is None  # which gives the map its structure
        # One high sample decides a skewed variable's errors, so there its likelihood judges alone.
        and not (best.deviance is not None and _is_skewed(traits_of(best.method)))
        and lead_of(best, baseline, "mae" if traits_of(best.method).two_part else metric) < needed
        and own_losses(best).mean() > FAR_BETTER * own_losses(baseline).mean()
    ):
        text = (
            f"No method beats the baseline, the plain mean of {comparison.sites.name}, by more "
            "than noise, so the map shows little real structure. Sample densely, or add a "
            "covariate."
        )
        warnings = [each for each in warnings if each.code != "no_structure"]
        warnings.append(Notice("no_structure", text))
    return Standings(best, ordered, baseline, notes, warnings)


def _is_skewed(traits: Traits) -> bool:
    """Whether the map comes back from a transform, or is cut off at zero."""
    return bool(traits.transform) or not traits.overshoots


def _groups_of_luck(comparison: Comparison, used: Booleans) -> Integers | None:
    """The samples of one hole share their luck, and so do discs near each other."""
    sites, folds = comparison.scored, comparison.folds
    if (groups := holes_to_hold_out(sites)) is not None:
        groups = groups[folds.centres] if isinstance(folds, Discs) else groups
    elif isinstance(folds, Discs):
        halvings = 3 + (len(sites) > 150) + (len(sites) > 500)
        groups = halved(ground_of(sites, folds.centres), halvings)
    return None if groups is None else np.asarray(np.broadcast_to(groups, used.shape)[used])


def run(attempts: list[Attempt], progress: Progress | None) -> list[Trial]:
    trials: list[Trial] = []
    for done, attempt in enumerate(attempts, 1):
        trials += attempt()
        if progress:
            progress(done, len(attempts))
    if all(trial.held is None for trial in trials):
        is_shared = len(trials) > 1 and len({trial.error for trial in trials}) == 1
        raise XinterpError(
            "Every candidate failed. The first said: " * (not is_shared) + trials[0].error
        )
    return trials


def _notes(
    comparison: Comparison,
    best: Trial,
    ranked: list[Trial],
    used: Booleans,
    lead_of: Callable[[Trial, Trial], float],
) -> list[str]:
    """Mark the trials that are within noise of the best, and say what the scores rest on."""
    notes = []
    if close := [trial for trial in ranked if trial is not best and lead_of(best, trial) < 1]:
        others = counted(len(close), "other")
        notes.append(f"The leaders are close: the best is within noise of {others}.")
    for trial in close:
        trial.note = "; ".join(filter(None, [trial.note, "within noise of the best"]))
    if isinstance(comparison.folds, Discs):
        notes.append(f"The scores stand for {used.shape[1]:,} cells of a map.")
    elif (count := int(used.sum())) < (total := int(comparison.sites.present.sum())):
        why = (
            "that all candidates estimate"
            if comparison.scored is comparison.sites
            else "of a seeded subset"
        )
        notes.append(f"All scores rest on the {count:,} of {total:,} values {why}.")
    return notes


def _common_points(trials: list[Trial]) -> Booleans:
    used = functools.reduce(
        np.logical_and, (~np.isnan(t.held.estimate) for t in trials if t.held is not None)
    )
    if not used.any():
        raise XinterpError(
            "No sample is estimated by every candidate, so they cannot be compared. "
            "Drop those with the narrowest neighbourhoods."
        )
    return np.asarray(used)


def _note_of(trial: Trial) -> str:
    wild = "strays far beyond the data between or around the samples" * trial.is_wild
    return "; ".join(filter(None, [wild, trial.note]))


def ranking_table(ranking: Standings, metric: str) -> pd.DataFrame:
    metrics = CLASS_METRICS if metric in CLASS_METRICS else METRICS
    names = [metric, *(name for name in metrics if name != metric), "n", "missing"]
    rows = [
        {"method": BASELINE if trial is ranking.baseline else repr(trial.method)}
        | {name: trial.scores.get(name, np.nan) for name in names}
        | {"note": _note_of(trial), "error": trial.error, "candidate": trial.method}
        for trial in ranking.trials
    ]
    return pd.DataFrame(rows)
