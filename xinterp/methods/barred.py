"""What kriging with barriers takes, and the words in which it refuses the rest."""

from dataclasses import replace

from xinterp.covariance.lattice import SHAPES
from xinterp.covariance.model import Variogram, covariance_of
from xinterp.covariance.structures import UNBOUNDED, ranges_to_sill
from xinterp.errors import XinterpError, option
from xinterp.methods.kriging_parameters import KrigingParameters
from xinterp.samples.sites import Sites
from xinterp.space.lattice.bodies import separates
from xinterp.space.space import diagonal


def check_barriers(method: KrigingParameters, sites: Sites) -> None:
    if not separates(sites.known.barriers):
        return
    moves = not method._uses_all
    for is_given, what, remedy in (
        (
            sites.along("vertical") is not None,
            "in depth",
            f"Map one layer at a time, without {option('vertical')}",
        ),
        (method.across_time, "across time", f"Leave {option('across_time')} out"),
        (
            sites.known.secondary,
            "with secondary variables",
            f"Leave {option('secondary')} out, or give their maps as covariates",
        ),
        (
            method.block,
            "for blocks, which a barrier may cut",
            f"Leave {option('block')} out, and average finer cells with `zonal_statistics`",
        ),
        (method.stripes == "remove", "with stripes", f"Leave {option('stripes')} out"),
        (
            moves,
            "in a moving neighbourhood, since it solves for all samples at once",
            f"Leave out {option('neighbors')}, {option('radius')} and {option('sectors')}",
        ),
    ):
        if is_given:
            raise XinterpError(f"Kriging with barriers does not work {what}. {remedy}.")
    _check_variogram(method.variogram, sites)


def _check_variogram(given: object, sites: Sites) -> None:
    takes = f"Kriging with barriers takes one Matérn model of shape {SHAPES[0]} to {SHAPES[-1]}"
    if isinstance(given, str) and given != "matern":
        raise XinterpError(f'{takes}, not the {given} model. Name "matern", or no variogram.')
    if not isinstance(given, Variogram):
        return
    is_single = len(given.structures) == 1
    if not (is_single and (not given.psill or (given.model == "matern" and given.shape in SHAPES))):
        raise XinterpError(
            f"{takes}, in whole numbers. The nearest to this variogram is "
            f"{_nearest(given, sites)!r}. Give that, or no variogram, to have one fitted."
        )


def _nearest(given: Variogram, sites: Sites) -> Variogram:
    """With the same sill, and the smoothness and effective range of the largest structure."""
    extent = diagonal(sites.positions()) or 1.0
    parts = [replace(part, nugget=0) for part in given.structures]
    sills = [float(part(extent)) if part.model in UNBOUNDED else part.psill for part in parts]
    main = parts[sills.index(max(sills))]
    wanted = {"gaussian": SHAPES[-1], "matern": main.shape}.get(main.model) or SHAPES[0]
    shape = min(SHAPES, key=lambda each: abs(each - wanted))
    reach = extent if main.model in UNBOUNDED else covariance_of(main).structures[0].effective_range
    return Variogram(
        "matern",
        psill=sum(sills),
        range=(reach if 0 < reach < float("inf") else extent) / ranges_to_sill("matern", shape),
        nugget=given.nugget,
        shape=shape,
        azimuth=main.azimuth,
        ratio=main.ratio,
    )
