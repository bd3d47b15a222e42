"""The part of a variogram that belongs to a survey's lines and not to the ground.

Each line has errors of its own that change slowly along it, from a drifting sensor or a wrong
height. They make a structure that is long along the lines and ends before the next one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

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
_FORMS: tuple[Forms, ...] = (  # of the stripes and of the ground, from rough to smooth
    (_SMOOTH, ("exponential", None)),
    (_SMOOTH, _SMOOTH),
    (_SMOOTHER, _SMOOTHER),
    (_SMOOTHER, ("matern", 4.5)),
)
_PRECISION = 0.5  # in deviance


def lines_of(sites: Sites) -> SurveyLines | None:
    space = None if sites.further else flat_space(sites)
    return None if space is None else survey_lines(sites.positions(space))


def required_lines(sites: Sites) -> SurveyLines:
    if sites.further:
        raise XinterpError(
            f"Stripes are found on a plane, not in depth or time. Leave {option('stripes')} out."
        )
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


def striped_fits(
    plain: Variogram, likelihood: Likelihood, lines: SurveyLines, is_named: bool
) -> Iterator[Variogram]:
    """The likeliest sum of stripes and ground, then rougher ones in case that is ill-conditioned.

    There are none if the `plain` fit parts the two already, or if the stripes would not show.
    """
    if is_flat(plain) or plain.effective_range == math.inf or _parts_them(plain, lines):
        return
    search = _StripeSearch(likelihood, lines, plain.effective_range * plain.ratio)
    named = tuple((stripes, (plain.model, plain.shape)) for stripes in (_SMOOTH, _SMOOTHER))
    waiting: tuple[Forms, ...] = named if is_named else _FORMS
    while waiting:
        peak, family = search.likeliest(waiting)
        covariance = covariance_of(fitted := likelihood.scaled(family.variogram(peak.at)))
        if not _shows(covariance.structures[0], covariance, lines):
            return
        yield fitted
        waiting = waiting[: waiting.index(family.forms)]


@dataclass(frozen=True)
class _StripeSearch:
    """The stripes' direction is that of the lines. The ground's may be any other, or none."""

    likelihood: Likelihood
    lines: SurveyLines
    ground_range: float  # to start from

    def likeliest(self, families: tuple[Forms, ...]) -> tuple[Peak, Family]:
        short, long = STRIPE_RATIOS
        best = self._fit(families[0], short, math.inf)
        for forms in families[1:]:
            best = min(best, self._fit(forms, short, best[0].deviance), key=_deviance)
        peak, family = min(best, self._fit(best[1].forms, long, best[0].deviance), key=_deviance)
        family.limits[:, 1, STRETCH] = [[-math.inf], [math.inf]]
        directed = Search(self.likelihood, family, _PRECISION).descend(peak.at, stretch=True)
        pays = directed.deviance + STRUCTURE_PRICE < peak.deviance
        # A ground that runs along the lines has taken the stripes for its own.
        is_sound = pays and _parts_them(family.variogram(directed.at), self.lines)
        return directed if is_sound else peak, family

    def _fit(self, forms: Forms, ratio: float, bar: float) -> tuple[Peak, Family]:
        extent = self.likelihood.extent
        family = Family(forms, extent, self.likelihood.sites.most, has_prior=False)
        spacing = math.log(self.lines.spacing / extent)
        widest = spacing - math.log(ratio) / 2 - 0.01
        family.limits[:, :, STRETCH] = _stretch(self.lines.azimuth, ratio), (0.0, 0.0)
        # The stripes end before the next line and the ground reaches it, which tells them apart.
        family.limits[1, 0, SCALE], family.limits[0, 1, SCALE] = widest, spacing
        ground = math.log(self.ground_range / extent)
        starts = [
            np.array([[nugget, widest - 0.5, 0, 0], [level, ground, 0, 0]])
            for nugget, level in ((-3.0, 1.5), (-8.0, 3.0), (-15.0, 5.0))
        ]
        search = Search(self.likelihood, family, _PRECISION)
        return search.descend(search.best_of(starts), False, bar), family


def _deviance(fit: tuple[Peak, Family]) -> float:
    return fit[0].deviance


def _stretch(azimuth: float, ratio: float) -> tuple[float, float]:
    angle, strength = math.radians(2 * azimuth), -math.log(ratio)
    return strength * math.cos(angle), strength * math.sin(angle)
