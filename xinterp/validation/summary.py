"""A cross-validation error that is cheap enough to go with every map."""

from typing import Any

import numpy as np

from xinterp.errors import XinterpError, holding_warnings
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods.base import Method
from xinterp.validation.holdout import hold_out
from xinterp.validation.inputs import Study, bounded_subset
from xinterp.validation.scores import score


def quick_scores(
    samples: Any, fitted: Method, covariates: Any = None, duplicates: str = "mean"
) -> dict[str, float] | None:
    """Leave-one-out scores on a bounded subset, or None for a method that cannot have them."""
    try:
        with holding_warnings(), one_blas_thread():  # the map itself has raised them
            study = Study.of(samples, "Cross-validation", "loo", covariates, duplicates)
            sites = bounded_subset(study.sites)[0]
            held = hold_out(fitted, sites, None)
    except XinterpError:
        return None
    used = ~np.isnan(held.estimate)
    return score(sites.values, held, used, fitted._has_variance) if used.any() else None
