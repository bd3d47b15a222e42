"""Kriging with secondary variables: a given model matched to them and checked, or a fitted one."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from xinterp.covariance.coregionalization import (
    Coregionalization,
    direct_variogram,
    restricted_to,
    scored_in,
    semivariances,
    with_scores,
)
from xinterp.covariance.model import Variogram
from xinterp.covariance.structures import UNBOUNDED
from xinterp.errors import XinterpError, option, suggest
from xinterp.methods.base import Record
from xinterp.methods.cofitting import CoFitter
from xinterp.methods.kriging_parameters import KrigingParameters
from xinterp.notices import announce, collecting, warn
from xinterp.samples.sites import Sites
from xinterp.samples.stacking import means_of, stacked, without_secondary
from xinterp.solvers import choice
from xinterp.space.space import Space, diagonal
from xinterp.thresholds import SILLS_MISMATCH

_Kriging = TypeVar("_Kriging", bound=KrigingParameters)


def needs_cokriging(method: KrigingParameters, sites: Sites) -> bool:
    return bool(sites.known.secondary) or isinstance(method.variogram, Coregionalization)


def cokriging_for(method: _Kriging, sites: Sites) -> _Kriging:
    """With every parameter set."""
    check_secondary(method, sites)
    given = method.variogram
    if isinstance(given, Coregionalization):
        return _with_given(method, _matched(given, method, sites), sites)
    if isinstance(given, Variogram):
        _check_all_used(method, sites, [sites.name])
        return method._resolve(without_secondary(sites))
    with collecting() as notices:
        alone = method._resolve(without_secondary(sites))
    proposals = CoFitter(alone, sites, given).proposals(alone)
    fitted = informed_by(proposals[0].model if proposals else None, alone, method, sites)
    announce(each for each in notices if not proposals or each.code not in OF_THE_VARIOGRAM)
    warn_of_dropped(fitted, sites)
    return fitted


# Notices about the mapped variable's own variogram, whose place the joint model takes.
OF_THE_VARIOGRAM = "no_structure", "runaway_range", "ill_conditioned", "stripes"


def check_secondary(method: KrigingParameters, sites: Sites) -> None:
    for is_asked, what in (
        (sites.classes, "a map of classes"),
        (sites.known.barriers, option("barriers")),
        (method.stripes == "remove", option("stripes")),
        (not method.pooled, "`pooled=False`"),
        (method.variogram in UNBOUNDED, f"the {method.variogram} model, which has no sill"),
    ):
        if is_asked:
            raise XinterpError(
                f"Co-kriging does not work with {what}. Leave that out, or {option('secondary')}."
            )


def informed_by(
    model: Coregionalization | None, alone: _Kriging, asked: KrigingParameters, sites: Sites
) -> _Kriging:
    """The fitted method `alone` with this model, and the neighbours that suit all its samples."""
    used = model.names if model else ()
    unused = tuple(own.name for own in sites.known.secondary if own.name not in used)
    record = (alone._record or Record(sites.unit))._replace(unused_secondary=unused)
    if model is None:
        return replace(alone, _record=record)
    others = [own for own in sites.known.secondary if own.name in used]
    together = stacked(sites, others, indicators=False)
    method = replace(alone, neighbors=asked.neighbors, tolerance=asked.tolerance)
    method = method._settled(direct_variogram(model), together)
    choice.check_size(method._rule(), together)
    return replace(method, variogram=model, _record=record)


def warn_of_dropped(method: KrigingParameters, sites: Sites) -> None:
    if not (unused := method._record.unused_secondary if method._record else ()):
        return
    model = method.variogram
    kept = model.names[1:] if isinstance(model, Coregionalization) else ()
    subject = "variable {} does" if len(unused) == 1 else "variables {} do"
    remedy = f"Leave that out of {option('secondary')} to silence this."
    if far := [at.name for at in sites.known.secondary if at.name in unused and _is_far(at, sites)]:
        remedy = f"No sample of {far[0]} is near those of {sites.name}: check each CRS."
    warn(
        "secondary_dropped",
        f"The secondary {subject.format(', '.join(unused))} not help to estimate {sites.name}"
        + f" beyond {', '.join(kept)}" * bool(kept)
        + f", so the map goes without. {remedy}",
    )


def _is_far(own: Sites, sites: Sites) -> bool:
    on_ground = Space(sites.crs).positions
    mapped, others = on_ground(sites.x, sites.y), on_ground(own.x, own.y)
    return bool(np.linalg.norm(others - mapped[:, :1], axis=0).min() > 2 * diagonal(mapped))


def _matched(
    model: Coregionalization, method: KrigingParameters, sites: Sites
) -> Coregionalization:
    """With the mapped variable first."""
    if sites.name not in model.names:
        raise XinterpError(
            f"The Coregionalization does not name {sites.name}, which is to be mapped. "
            + suggest(sites.name, model.names)
        )
    if sites.name in scored_in(model):
        raise XinterpError(
            f"The model was fitted to map {model.names[0]}, and describes only the normal scores "
            f"of {sites.name}. Fit it again for {sites.name}."
        )
    _check_all_used(method, sites, list(model.names))
    names = [sites.name, *(name for name in model.names if name != sites.name)]
    given = {own.name for own in sites.known.secondary}
    if lacking := [name for name in names[1:] if name not in given]:
        raise XinterpError(
            f"The model of {sites.name} rests on {', '.join(lacking)} too. Give the samples of "
            f"each as {option('secondary')}, under that name."
        )
    return restricted_to(model, names)


def _check_all_used(method: KrigingParameters, sites: Sites, names: list[str]) -> None:
    """Only a variable that the method's own fit has dropped may be left out."""
    known = [*names, *(method._record.unused_secondary if method._record else ())]
    if ignored := [own.name for own in sites.known.secondary if own.name not in known]:
        raise XinterpError(
            f"The variogram describes only {', '.join(names)}, so it would ignore the secondary "
            f"{', '.join(ignored)}. Give a Coregionalization that names every variable, or leave "
            "`variogram` out to have one fitted."
        )


def _with_given(method: _Kriging, model: Coregionalization, sites: Sites) -> _Kriging:
    direct = direct_variogram(model)
    alone = replace(method, variogram=direct)._resolve(without_secondary(sites))
    assert isinstance(alone.variogram, Variogram)
    if raised := alone.variogram.nugget - direct.nugget:  # to tame the map: so for every variable
        nugget = model.nugget + np.diag(np.diagonal(model.sill)) * (raised / direct.sill)
        tamed = Coregionalization(model.names, model.structures, nugget)
        model = with_scores(tamed, scored_in(model))
    _warn_of_other_scales(model, alone._model().seen_by_core(without_secondary(sites)), sites)
    fitted = informed_by(model, alone, method, sites)
    return replace(fitted, _record=alone._record)


def _warn_of_other_scales(model: Coregionalization, mapped: Sites, sites: Sites) -> None:
    """Such as sills that were fitted to logarithms, which only the mapped variable is given."""

    def misfit(own: Sites) -> float:
        extent = diagonal(Space(own.crs).positions(own.x, own.y))
        place = model.names.index(own.name)
        expected = semivariances(model, np.array([extent / 3]), None)[place, place, 0]
        variance = means_of(((own.values - means_of(own.values)) ** 2).ravel())[0]
        return float(variance / expected) if variance and expected else 1.0

    for own in sites.known.secondary:
        if own.name in model.names and own.name not in scored_in(model):
            ratio = misfit(own)
            if np.abs(np.log([ratio, ratio / misfit(mapped)])).min() > np.log(SILLS_MISMATCH):
                warn(
                    "sills_mismatch",
                    f"The variance of {own.name} is {ratio:.2g} times what its sills give. They "
                    "must describe its values as they are, since `transform` applies to "
                    f"{sites.name} alone. Check its unit, or transform it yourself.",
                )
