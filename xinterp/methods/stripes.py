"""The part of a variogram that belongs to a survey's lines and not to the ground.

Each line has errors of its own that change slowly along it, from a drifting sensor or a wrong
height. They make a structure that is long along the lines and ends before the next one.
"""

import math
from dataclasses import replace

import numpy as np

from xinterp.covariance.kernel_form import flat_space
from xinterp.covariance.model import Variogram, covariance_of, is_flat
from xinterp.covariance.structures import Covariance, Structure
from xinterp.display import number
from xinterp.errors import XinterpError, option
from xinterp.likelihood.parameters import SCALE, STRETCH, Family, Forms
from xinterp.likelihood.restricted import Likelihood
from xinterp.likelihood.search import Peak, Search
from xinterp.notices import warn
from xinterp.samples.lines import SurveyLines, survey_lines
from xinterp.samples.sites import Sites
from xinterp.thresholds import (
    ALONG_LINES,
    DRAWN_OUT,
    STRIPE_RATIO,
    STRIPE_RATIOS,
    STRIPE_SHARE,
    STRUCTURE_PRICE,
)

_REMOVE = option('stripes="remove"', "stripes remove")
_SMOOTH, _SMOOTHER = ("matern", 1.5), ("matern", 2.5)
_FORMS: tuple[Forms, ...] = (  # of the stripes, and of the ground
    (_SMOOTH, _SMOOTH),
    (_SMOOTH, ("exponential", None)),
    (_SMOOTHER, _SMOOTHER),
    (_SMOOTHER, ("matern", 4.5)),
)
_PRECISION = 0.5  # in deviance


def lines_of(sites: Sites) -> SurveyLines | None:
    space = flat_space(sites)
    return None if space is None else survey_lines(sites.positions(space))


def required_lines(sites: Sites) -> SurveyLines:
    if (lines := lines_of(sites)) is None:
        raise XinterpError(
            f"The samples of {sites.name} do not lie on parallel lines, closer along them than "
            f"across, so no stripes can be told from the ground. Leave {option('stripes')} out."
        )
    return lines


def _runs_along(part: Structure, lines: SurveyLines, ratio: float) -> bool:
    turn = abs((part.azimuth - lines.azimuth + 90) % 180 - 90)
    return part.psill > 0 and part.ratio < ratio and turn < ALONG_LINES


def _is_stripe(part: Structure, lines: SurveyLines) -> bool:
    """Whether a structure runs along the lines, and dies out between one and the next."""
    is_narrow = part.ratio * part.effective_range <= lines.spacing
    return is_narrow and _runs_along(part, lines, STRIPE_RATIO)


def split(covariance: Covariance, lines: SurveyLines | None) -> tuple[Covariance, Covariance]:
    """The ground with the nugget, and the stripes. A lone structure is always the ground."""
    stripes = tuple(part for part in covariance.structures if lines and _is_stripe(part, lines))
    if not (ground := tuple(part for part in covariance.structures if part not in stripes)):
        return covariance, Covariance(())
    return replace(covariance, structures=ground), Covariance(stripes)


def _shows(part: Structure, covariance: Covariance, lines: SurveyLines) -> bool:
    """Whether it has a share in how neighbouring lines differ."""

    def across(each: Structure) -> float:
        return each.psill * min(lines.spacing / (each.ratio * each.effective_range), 1) ** 2

    return across(part) > STRIPE_SHARE * sum(map(across, covariance.structures))


def warn_of_stripes(variogram: Variogram, lines: SurveyLines | None, sites: Sites) -> None:
    """`lines` are those whose stripes the method removes."""
    covariance = covariance_of(variogram)
    if lines is not None:
        if not split(covariance, lines)[1].structures:
            warn(
                "no_stripes",
                f"No structure in the variogram of {sites.name} runs along the survey's lines "
                "and is narrower than their spacing, so nothing is removed.",
            )
    elif covariance.is_anisotropic and (found := lines_of(sites)):
        along = [part for part in covariance.structures if _runs_along(part, found, DRAWN_OUT)]
        if any(_shows(part, covariance, found) for part in along):
            warn(
                "stripes",
                f"The variogram of {sites.name} has a structure that runs along the survey's lines "
                f"(azimuth {round(found.azimuth) % 180}°, {number(found.spacing, sites.unit)} "
                "apart), and the map shows it as stripes. Unless the ground itself runs that way, "
                f"the lines have errors of their own: use Kriging with {_REMOVE}.",
            )


def _parts_them(variogram: Variogram, lines: SurveyLines) -> bool:
    """Whether it has stripes, and a ground that is free of them."""
    ground, stripes = (each.structures for each in split(covariance_of(variogram), lines))
    return bool(stripes) and not any(_runs_along(part, lines, DRAWN_OUT) for part in ground)


def with_stripes(
    plain: Variogram, likelihood: Likelihood, lines: SurveyLines, is_named: bool
) -> Variogram:
    """The likeliest sum of stripes and ground, or the `plain` fit if the stripes would not show.

    The ground may not run along the lines, or it would take the stripes for its own.
    """
    if is_flat(plain) or plain.effective_range == math.inf or _parts_them(plain, lines):
        return plain
    start = math.log(plain.effective_range * plain.ratio / likelihood.extent)

    def fit(forms: Forms, ratio: float, bar: float) -> tuple[Peak, Family]:
        family = Family(forms, likelihood.extent, likelihood.sites.most, has_prior=False)
        spacing = math.log(lines.spacing / likelihood.extent)
        widest = spacing - math.log(ratio) / 2 - 0.01
        family.limits[:, :, STRETCH] = _stretch(lines.azimuth, ratio), (0.0, 0.0)
        # The stripes end before the next line and the ground reaches it, which tells them apart.
        family.limits[1, 0, SCALE], family.limits[0, 1, SCALE] = widest, spacing
        starts = [
            np.array([[nugget, widest - 0.5, 0, 0], [level, start, 0, 0]])
            for nugget, level in ((-3.0, 1.5), (-8.0, 3.0), (-15.0, 5.0))
        ]
        search = Search(likelihood, family, _PRECISION)
        return search.descend(search.best_of(starts), False, bar), family

    named = [(stripes, (plain.model, plain.shape)) for stripes in (_SMOOTH, _SMOOTHER)]
    short, long = STRIPE_RATIOS
    found: list[tuple[Peak, Family]] = []
    for forms in named if is_named else _FORMS:
        found.append(fit(forms, short, found[0][0].deviance if found else math.inf))
        found.sort(key=lambda each: each[0].deviance)
    peak, family = found[0]
    longer = fit(family.forms, long, peak.deviance)
    peak, family = longer if longer[0].deviance < peak.deviance else found[0]
    family.limits[:, 1, STRETCH] = [[-math.inf], [math.inf]]
    directed = Search(likelihood, family, _PRECISION).descend(peak.at, stretch=True)
    pays = directed.deviance + STRUCTURE_PRICE < peak.deviance
    peak = directed if pays and _parts_them(family.variogram(directed.at), lines) else peak
    covariance = covariance_of(fitted := likelihood.scaled(family.variogram(peak.at)))
    return fitted if _shows(covariance.structures[0], covariance, lines) else plain


def _stretch(azimuth: float, ratio: float) -> tuple[float, float]:
    angle, strength = math.radians(2 * azimuth), -math.log(ratio)
    return strength * math.cos(angle), strength * math.sin(angle)
