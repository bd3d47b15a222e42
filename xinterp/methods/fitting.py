"""All that other layers may ask of a method. They call no hook themselves, and test no type."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods.base import Method, Record, Traits
from xinterp.models.model import Model
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.samples.tracks import each_part


def traits_of(method: Method) -> Traits:
    return method._traits()


def fit_method(method: Method, sites: Sites) -> Method:
    """The method with every parameter set, and a record of what it was fitted to."""
    _check_takes(method, sites)
    if method._record is not None:
        _check_replay(method._record, sites)
    return recorded(method._resolve(sites), sites)


def recorded(method: Method, sites: Sites) -> Method:
    """With a record of what it was fitted to, which a replay checks."""
    barriers, breaklines = sites.known.barriers, sites.known.breaklines
    record = (method._record or Record(None))._replace(
        unit=sites.unit,
        covariates=sites.covariate_names,
        had_errors=sites.errors is not None,
        background=sites.background is not None,
        barriers=barriers.digest if barriers else None,
        breaklines=breaklines.digest if breaklines else None,
    )
    return replace(method, _record=record)


def in_unit(method: Method, unit: str | None, covariates: Sequence[str] = ()) -> Method:
    """The method, marked so that it is refused for samples with another unit or covariates."""
    return replace(method, _record=Record(unit, tuple(covariates)))


def unfitted(method: Method) -> Method:
    return method._unfitted()


def by_step(method: Method, steps: Sequence[str | None]) -> list[tuple[Method, Integers, Floats]]:
    return list(method._by_step(steps))


def with_steps(method: Method, given: Method | None, parts: Sequence[Sites]) -> Method:
    """`method`, which is `given` fitted to some steps of a series, fitted to the others too."""
    if method._traits().joins_steps:
        return method
    was_fitted = given is None or given._traits().variogram is None
    fits = [method]
    each_part(filter(len, parts), lambda at: fits.append(fits.pop()._with_steps(at, was_fitted)))
    return fits[0]


def model_of(method: Method) -> Model:
    return method._model()


def check_simulation(method: Method) -> None:
    if not method._traits().has_variance:
        raise XinterpError(
            f"{type(method).__name__} has no model of its errors, so it cannot be simulated. "
            "Use Kriging."
        )
    method._model().check_simulation()


def check_holding_out(method: Method) -> None:
    method._check_holding_out()


def for_cells(method: Method, side: float, sites: Sites) -> Method:
    return method._for_cells(side, sites)


def without_triangles(method: Method) -> tuple[Method, Any]:
    return method._without_triangles()


def family_and_label(method: Method) -> tuple[str, str]:
    return method._family(), method._label()


def takes(method: Method, sites: Sites) -> bool:
    """Whether the method would use all that is known of the sites."""
    try:
        _check_takes(method, sites)
    except XinterpError:
        return False
    return True


def _check_takes(method: Method, sites: Sites) -> None:
    """Refuse what the method would ignore."""
    traits, known, kind = method._traits(), sites.known, type(method).__name__
    for is_given, is_taken, what, remedy in (
        (sites.covariate_names, traits.takes_covariates, "the covariates", "drop them"),
        (sites.errors is not None, traits.takes_errors, "the samples' errors", _without("errors")),
        (
            sites.bounds is not None,
            traits.takes_bounds,
            "that some values are only bounds",
            f'read them as numbers with another {option("detection_limit")}, such as "half"',
        ),
        (
            sites.along("vertical") is not None,
            traits.takes_depth,
            "the samples' vertical axis",
            f"a weighted mean such as IDW. For a map of one layer, {_without('vertical')}",
        ),
        (
            sites.classes,
            traits.takes_classes or traits.copies_values,
            f"that {sites.name} holds classes",
            "Nearest",
        ),
        (known.secondary, traits.takes_secondary, "the secondary variables", _without("secondary")),
        (known.barriers, traits.takes_barriers, "the barriers", "a weighted mean such as IDW"),
        (known.breaklines, traits.takes_breaklines, "the breaklines", "ProjectedNeighbor"),
    ):
        if is_given and not is_taken:
            raise XinterpError(f"{kind} would ignore {what}. Use Kriging, or {remedy}.")


def _without(argument: str) -> str:
    return f"leave {option(argument)} out"


def _check_replay(record: Record, sites: Sites) -> None:
    if record.unit != sites.unit:
        if record.unit and sites.unit:
            raise XinterpError(
                f"The method was fitted with distances in {record.unit}, but these samples measure "
                f"them in the unit {sites.unit}. Reproject the samples, or fit the method again."
            )
        if sites.is_geographic:
            raise XinterpError(
                "The method was fitted to samples without a CRS, in an unknown unit, but these are "
                "in longitude and latitude, measured in metres. Fit the method again."
            )
        if record.unit:
            warn(
                "unknown_unit",
                f"The method's unit of distance is {record.unit}, and the samples have no CRS to "
                f"check that against. Give their {option('crs')}.",
            )
    if record.had_errors and sites.errors is None:
        warn(
            "errors_missing",
            "The method was fitted to samples with errors of measurement, which its variogram "
            "leaves out. These have none, so the map takes them for exact. Give "
            f"{option('errors')} again, or fit the method without.",
        )
    if record.classes and not sites.classes:
        raise XinterpError(
            f"The method was fitted to classes, and {sites.name} holds numbers. Name it in "
            f"{option('categorical')} if they are codes, or fit the method again."
        )
    if record.background and sites.background is None:
        raise XinterpError(
            "The method was fitted to departures from a background. Give a "
            f"{option('background')} again, or fit the method without one."
        )
    for name in "barriers", "breaklines":
        digest, given = getattr(record, name), getattr(sites.known, name)
        if digest and (given is None or given.digest != digest):
            argument = option(name) + f" and {option('within')}" * (name == "barriers")
            raise XinterpError(
                f"The method was fitted with {name}, and {'other ones' if given else 'none'} are "
                f"given. Give the same {argument}, or fit it again."
            )
    if set(record.covariates) != set(sites.covariate_names):
        raise XinterpError(
            f"The method was fitted with the covariates {list(record.covariates)}, but "
            f"{list(sites.covariate_names)} are given. Give the same ones, or fit it again."
        )
