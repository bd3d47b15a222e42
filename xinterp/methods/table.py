"""The table of methods, and reading a method back from its JSON."""

import json
import os
import re
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from xinterp.covariance.coregionalization import model_from_data
from xinterp.covariance.model import variogram_from_data
from xinterp.errors import XinterpError, check_choice, check_number, suggest
from xinterp.geodata.inputs import note_input
from xinterp.methods.base import FORMAT, PLAIN_FIELDS, Method, Record, StepFit
from xinterp.methods.binned import Binned
from xinterp.methods.kriging import Kriging
from xinterp.methods.rbf import RBF
from xinterp.methods.trend import TrendSurface
from xinterp.methods.triangulated import NaturalNeighbor, ProjectedNeighbor
from xinterp.methods.weighted import IDW, KernelSmoother, MovingAverage, Nearest
from xinterp.models.scaled_covariates import SCALES
from xinterp.samples.lines import SurveyLines

METHOD_TYPES: tuple[type[Method], ...] = (
    Nearest,
    MovingAverage,
    IDW,
    KernelSmoother,
    ProjectedNeighbor,
    NaturalNeighbor,
    RBF,
    TrendSurface,
    Kriging,
    Binned,
)
METHODS = {kind._name: kind for kind in METHOD_TYPES} | dict.fromkeys(
    ("tin", "linear"), ProjectedNeighbor
)
METHOD_NAMES = {kind: kind._name for kind in METHOD_TYPES}

# Format 1 knew none of these parameters, so it meant them to be off, whatever their defaults.
_OFF_IN_FORMAT_1: dict[str, dict[str, Any]] = {
    "moving_average": {"sectors": 1},
    "idw": {"sectors": 1, "tolerance": None},
    "rbf": {"tolerance": None},
    "kriging": {"sectors": 1, "tolerance": None, "local_variance": False, "zeros": False},
}

MAX_JSON_CHARACTERS = 16_000_000
MAX_JSON_DEPTH = 16
_STRINGS = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+(?:"|\\?\Z)', re.DOTALL)


def as_method(method: object) -> Method:
    """A method, or one that is named and needs no parameters."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str):
        return _build(method, {})
    hint = f" Call it: {method.__name__}()." if isinstance(method, type) else ""
    raise XinterpError(f"A method is an object such as xinterp.Kriging(), not {method!r}.{hint}")


def method_from_json(text: str) -> Method:
    """Read what `Method.to_json` wrote, or a result's `xinterp_method` attribute.

    The text is data: reading it runs no code.

    >>> method_from_json(IDW(power=3).to_json())
    IDW(power=3, neighbors=12)
    """
    document = _parse(text)
    if not isinstance(document, dict) or not {"format", "method"} <= set(document):
        raise XinterpError('This JSON is not a method, which has "format" and "method".')
    if document["format"] not in range(1, FORMAT + 1) or isinstance(document["format"], bool):
        raise XinterpError(
            f"The method has format {document['format']!r:.40}, and this release reads formats "
            f"1 to {FORMAT}. Upgrade xinterp."
        )
    known = ("format", "method", "parameters", "per_step")
    for key in set(document) - set(known):
        raise XinterpError(f"A method's JSON has no {key!r:.40}. {suggest(key, known)}")
    parameters, per_step = document.get("parameters", {}), document.get("per_step") or {}
    if not isinstance(parameters, dict) or not isinstance(per_step, dict):
        raise XinterpError('A method\'s "parameters" and "per_step" must be JSON objects.')

    if document["format"] == 1 and isinstance(document["method"], str):
        parameters = _OFF_IN_FORMAT_1.get(document["method"], {}) | parameters
    record = None
    if per_step or {"distance_unit", "covariates"} & set(parameters):
        unit, names = parameters.pop("distance_unit", None), parameters.pop("covariates", [])
        if not isinstance(names, list) or not all(
            isinstance(at, str) for at in [unit or "", *names]
        ):
            raise XinterpError('"distance_unit" must be text, and "covariates" a list of names.')
        steps = tuple((step, _step_fit(fit)) for step, fit in per_step.items())
        occurrence = parameters.pop("occurrence", None)
        if (scale := parameters.pop("covariate_scale", None)) is not None:
            check_choice("covariate_scale", scale, SCALES if names else ())
        occurrence = occurrence and variogram_from_data(occurrence)
        lines = parameters.pop("survey_lines", None)
        record = Record(unit, tuple(names), steps, occurrence, scale, lines and _lines(lines))
        if (stretch := parameters.pop("vertical_stretch", None)) is not None:
            stretch = check_number("vertical_stretch", stretch, least=1e-30, most=1e30)
            record = record._replace(vertical_stretch=stretch)
        unused = parameters.pop("unused_secondary", [])
        if not isinstance(unused, list) or not all(isinstance(at, str) for at in unused):
            raise XinterpError('"unused_secondary" must be a list of names.')
        record = record._replace(unused_secondary=tuple(unused))
        for name in PLAIN_FIELDS.keys() & parameters.keys():
            if not isinstance(stored := parameters.pop(name), PLAIN_FIELDS[name]):
                raise XinterpError(f'"{name}" is damaged. Give the text that to_json() wrote.')
            record = record._replace(**{name: stored})  # type: ignore[arg-type]
    if isinstance(parameters.get("variogram"), dict | list):
        parameters["variogram"] = model_from_data(parameters["variogram"])
    return _build(document["method"], parameters, record)


def load_method(path: str | os.PathLike[str]) -> Method:
    """Read a method from a file, without reading more than the limit allows."""
    note_input(path)
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_JSON_CHARACTERS + 1)
        _check_length(len(content))
        return method_from_json(content.decode(json.detect_encoding(content)))
    except (OSError, UnicodeError) as error:
        raise XinterpError(f"Cannot read the method {path} ({error}). Check the file.") from error


def _check_length(length: int) -> None:
    if length > MAX_JSON_CHARACTERS:
        raise XinterpError(
            f"A method's JSON is limited to {MAX_JSON_CHARACTERS:,} characters, and this has more. "
            "Check that it is the right file."
        )


def _parse(text: str) -> Any:
    if not isinstance(text, str):
        raise XinterpError(f"method_from_json takes JSON text, not {type(text).__name__}.")
    _check_length(len(text))
    depth = 0
    for bracket in re.sub(r"[^\[\]{}]+", "", _STRINGS.sub("", text)):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_JSON_DEPTH:
            raise XinterpError(
                f"A method's JSON is limited to {MAX_JSON_DEPTH} levels of nesting, and this has "
                "more. Check that it is the right file."
            )
    try:
        return json.loads(text.removeprefix("\ufeff"))
    except ValueError as error:
        raise XinterpError(
            f"The method is not valid JSON ({error}). Give the text that to_json() wrote."
        ) from error


def _lines(data: Any) -> SurveyLines:
    if not isinstance(data, dict) or set(data) != set(SurveyLines._fields):
        raise XinterpError('"survey_lines" holds an "azimuth" and a "spacing".')
    return SurveyLines(**{name: check_number(name, at, least=0) for name, at in data.items()})


def _step_fit(fit: Any) -> StepFit:
    if not isinstance(fit, dict) or set(fit) not in ({"scale"}, {"variogram"}):
        raise XinterpError('Each entry of "per_step" holds either a "scale" or a "variogram".')
    if "scale" in fit:
        return check_number("A step's scale", fit["scale"], least=0)
    return variogram_from_data(fit["variogram"])


def _build(name: Any, parameters: dict[str, Any], record: Record | None = None) -> Method:
    kind = METHODS[check_choice("method", name, METHODS)]
    known = {field.name: field for field in fields(kind) if not field.name.startswith("_")}
    for unknown in set(parameters) - set(known):
        raise XinterpError(
            f"{kind.__name__} has no parameter {unknown!r:.40}. {suggest(unknown, known)}"
        )
    for needed in known.values():
        if needed.default is MISSING and needed.name not in parameters:
            raise XinterpError(f"{kind.__name__} needs `{needed.name}`. Give it.")
    return kind(**parameters, _record=record)
