"""Ranking candidate methods by cross-validation, and the automatic choice."""

import functools
from collections.abc import Sequence

from xinterp.errors import XinterpError, check_choice, counted, warn
from xinterp.kernels.arrays import Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method
from xinterp.methods.table import as_method
from xinterp.methods.weighted import IDW
from xinterp.samples.sites import Sites
from xinterp.validation.defaults import default_attempts
from xinterp.validation.exhaustive import exhaustive_attempts
from xinterp.validation.holdout import Progress, check_enough
from xinterp.validation.ranking import Ranking, rank
from xinterp.validation.subset import bounded_subset
from xinterp.validation.trials import Attempt, Comparison
from xinterp.variogram.likelihood import FEWEST_SAMPLES


def compare(
    sites: Sites,
    labels: Integers | None,
    candidates: Sequence[Method] | str | None,
    metric: str = "rmse",
    progress: Progress | None = None,
    needs_variance: bool = False,
) -> tuple[Ranking, Comparison]:
    """Rank the candidates, and raise the warnings of the best."""
    check_enough(sites)
    scored, steps, kept = bounded_subset(sites)
    scored = sites if scored.values.shape == sites.values.shape else scored
    comparison = Comparison(sites, scored, None if labels is None else labels[kept], steps)
    with one_blas_thread():
        attempts = _attempts(comparison, candidates, needs_variance)
        ranking = rank(comparison, attempts, metric, progress)
    for message in ranking.warnings:
        warn(message)
    return ranking, comparison


def choose(sites: Sites, needs_variance: bool) -> Method:
    """What `method="auto"` stands for."""
    if sites.most < FEWEST_SAMPLES and not (needs_variance or sites.covariate_names):
        warn(
            f"{sites.name} has only {counted(sites.most, 'sample')}, too few to choose by, "
            "so IDW is used. Name a method to silence this."
        )
        return fit_method(IDW(), sites)
    return compare(sites, None, None, needs_variance=needs_variance)[0].best.method


def _attempts(
    comparison: Comparison, candidates: Sequence[Method] | str | None, needs_variance: bool
) -> list[Attempt]:
    if candidates is None:
        return default_attempts(comparison, needs_variance)
    if isinstance(candidates, str):
        check_choice("set of candidates", candidates, ["exhaustive"])
        return exhaustive_attempts(comparison)
    methods = [candidates] if isinstance(candidates, Method) else list(candidates)
    if not methods:
        raise XinterpError("`candidates` is empty. List some methods, or leave it out.")
    return [
        functools.partial(lambda m: [comparison.attempt(m)], as_method(each)) for each in methods
    ]
