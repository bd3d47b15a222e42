"""The automatic fit of several variables: which of them help, and which structures they share."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xinterp.covariance.kernel_form import flat_space
from xinterp.covariance.model import Variogram
from xinterp.covariance.structures import ranges_to_sill
from xinterp.likelihood.joint import JointFit, JointLikelihood
from xinterp.likelihood.joint_model import JointModel
from xinterp.likelihood.shapes import SharedShapes, shapes_of
from xinterp.samples.sites import Sites
from xinterp.space.space import Space, diagonal
from xinterp.thresholds import (
    ANISOTROPY_PRICE,
    FEWEST_FOR_ANISOTROPY,
    LEAST_HELP,
    SECONDARY_PRICES,
    SHARED_FAMILIES,
    SHORT_SHARE,
    SHORT_SPACINGS,
    USUAL_NUGGET,
    USUAL_RANGE,
)


def first_model(variables: Sequence[Sites], alone: Variogram, model: str | None) -> JointModel:
    """Without any correlation. In depth or time, it has the structures of the variogram `alone`."""
    sites, kinds = variables[0], [axis.kind for axis in variables[0].axes]
    extent = diagonal(Space(sites.crs).positions(sites.x, sites.y))
    parts = [part for part in alone.structures if part.psill]
    if not kinds or not parts:
        shape = (alone.shape or 1.5) if model == "matern" else None
        long = USUAL_RANGE * extent
        spacing = extent / math.sqrt(2 * max(each.most for each in variables))
        lengths = min(SHORT_SPACINGS * spacing, SHORT_SHARE * long), long
        model = model or "exponential"
        parts = [
            replace(alone.structures[0], model=model, shape=shape, azimuth=0, ratio=1, range=at)
            for at in np.divide(lengths, ranges_to_sill(model, shape))
        ]
    shapes = shapes_of(parts, kinds)
    shares = np.append(USUAL_NUGGET, np.full(len(parts), 1 / len(parts)))
    return JointModel(shapes, shapes.start, np.multiply.outer(shares, np.eye(len(variables))))


def doubt_of(fit: JointFit) -> float:
    """The factor by which heavy tails inflate differences in deviance: 1 for normal data."""
    second, fourth = (float(np.mean(fit.errors**power)) for power in (2, 4))
    return max(1.0, (fourth / second**2 - 1) / 2)


def _price(fit: JointFit, has_others: bool) -> float:
    """Cross sills act as slopes, whose luck heavy tails inflate less than a variance's."""
    return math.sqrt(doubt_of(fit)) * SECONDARY_PRICES[has_others] + LEAST_HELP * len(fit.errors)


def helpful(likelihood: JointLikelihood, fit: JointFit) -> list[int]:
    """The secondary variables that pay their price. The least helpful goes first, so that one of
    two that say the same is kept."""
    kept, deviance = list(range(1, fit.model.sills.shape[1])), fit.mapped
    dropped: list[int] = []
    while kept:
        without, least = min((likelihood.mapped_without(fit, [*dropped, at]), at) for at in kept)
        if without - deviance > _price(fit, len(kept) > 1):
            break
        kept.remove(least)
        dropped.append(least)
        deviance = without
    return kept


def beats(likelihood: JointLikelihood, fit: JointFit, alone: Variogram) -> bool:
    """Whether it explains the mapped variable better than that variable's own variogram does."""
    shapes, count = shapes_of(alone.structures, fit.model.shapes.kinds), fit.model.sills.shape[1]
    sills = np.array([alone.nugget, *(part.psill for part in alone.structures)])
    sills = np.multiply.outer(sills / likelihood.deviations[0] ** 2, np.eye(count))
    own = likelihood.evaluate(JointModel(shapes, shapes.start, sills + 1e-9 * np.eye(count)), False)
    return own is None or own.mapped - fit.mapped > _price(fit, True) / 2


def refined(likelihood: JointLikelihood, fit: JointFit, sites: Sites, is_named: bool) -> JointFit:
    """With smoother structures and with anisotropy, where they pay."""
    doubt, paid = doubt_of(fit), 0.0

    def attempt(shapes: SharedShapes, at: np.ndarray, price: float) -> JointFit | None:
        """The secondary samples may be far more, and must not win at the mapped variable's cost."""
        bar = fit.deviance - doubt * price
        found = likelihood.descend(JointModel(shapes, at, fit.model.sills), bar)
        return found if found and found.deviance < bar and found.mapped < fit.mapped else None

    if flat_space(sites) is not None and sites.most >= FEWEST_FOR_ANISOTROPY:
        shapes = replace(fit.model.shapes, stretches=True)
        price = ANISOTROPY_PRICE * int(shapes.free[:, -1].sum())
        fit = attempt(shapes, fit.model.at, price) or fit
    families = {} if is_named or sites.axes else SHARED_FAMILIES
    for place, (forms, price) in enumerate(families.items()):
        found = attempt(*fit.model.shapes.with_forms(forms, fit.model.at), price - paid)
        if found:
            fit, paid = found, price
        elif place:
            break
    return fit
