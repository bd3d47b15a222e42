"""`--method` and its parameters. The options come from the table of methods."""

import dataclasses
from pathlib import Path
from typing import Any

from xinterp.cli.options import Option, Options, flag, group, literal, option_name
from xinterp.covariance.model import MODELS, Variogram
from xinterp.errors import XinterpError, suggest
from xinterp.geodata.inputs import note_input
from xinterp.methods.table import METHOD_NAMES, METHOD_TYPES, METHODS, load_method

# A parameter that is not described here still gets an option.
_HELP = {
    "neighbors": ("N", "How many of the nearest samples to use, or `all` or `auto`."),
    "radius": ("DISTANCE", "Use samples within this distance only."),
    "min_neighbors": ("N", "Leave a target with fewer samples empty."),
    "sectors": ("N", "4 or 8: take an equal share of the neighbours from each sector."),
    "tolerance": ("NUMBER", "With all samples, the error allowed, in standard deviations."),
    "power": ("NUMBER", "The power of the distance."),
    "kernel": ("NAME", "The weighting or basis function."),
    "bandwidth": ("DISTANCE", "The width of the Gaussian kernel."),
    "triangles": ("FILE", "A CSV of three row positions a line, counted from 0."),
    "max_edge": ("DISTANCE", "Leave triangles with a longer edge empty."),
    "scale": ("DISTANCE", "The multiquadric's scale."),
    "smoothing": ("NUMBER", "Above 0, pass beside the samples. `auto` fits it."),
    "degree": ("N", "The polynomial's degree."),
    "variogram": ("MODEL", f"One of {', '.join(MODELS)}. Fitted, unless --psill is given."),
    "mean": ("NUMBER", "A known mean, for simple kriging."),
    "trend": ("N", "The degree of a polynomial mean."),
    "transform": ("NAME", "`log`, `sqrt` or `normal` (scores), for skewed values."),
    "exact": ("", "Pass through the samples, or take the nugget for noise."),
    "block": ("[WIDTH HEIGHT]", "Estimate means over blocks, by default the cells."),
    "block_points": ("N", "The parts along each side of a block, or `auto`."),
    "local_variance": ("", "Scale the variance by the size of the errors nearby, or not."),
    "zeros": ("", "Map where values are zero apart from their amount, or not."),
    "pooled": ("", "Scale one variogram to each time step, or fit each."),
    "statistic": ("NAME", "In each cell: mean, min, max, median, std, sum, count, or q95 etc."),
    "rescale": ("", "With a saved method, fit the scale of each new time step."),
    "stripes": ("NAME", "`remove` leaves the errors of survey lines out of the map, or `keep`."),
    "across_time": ("", "Fit one model over space and time, so that steps inform each other."),
    "psill": ("NUMBER", "The partial sill."),
    "range": ("DISTANCE", "The range parameter, as in gstat."),
    "nugget": ("NUMBER", "The nugget."),
    "shape": ("NUMBER", "The power model's exponent, or Matérn's smoothness."),
    "azimuth": ("DEGREES", "The major axis, clockwise from north."),
    "ratio": ("NUMBER", "The minor range over the major."),
    "vertical_range": ("DISTANCE", "With --vertical, the range along it, in its unit, or `inf`."),
    "time_range": ("DURATION", "With --across-time, the range in time, such as 3D, or `inf`."),
}


def _parameters(kind: Any) -> dict[str, Any]:
    """The public fields of a dataclass, with their defaults."""
    return {field.name: field.default for field in dataclasses.fields(kind) if field.name[0] != "_"}


_OF_VARIOGRAM = [name for name in _parameters(Variogram) if name != "model"]


def method_options() -> list[Option]:
    choice = Option(
        ["-m", "--method"],
        metavar="NAME",
        help=f"One of {', '.join(METHODS)}; a saved .json; or auto, the default. "
        "VALUE=NAME,VALUE=NAME gives each variable its own.",
    )
    defaults = {name: at for kind in METHOD_TYPES for name, at in _parameters(kind).items()}
    parameters = [_option(name, default, _takers(name)) for name, default in defaults.items()]
    hidden_zeros = flag(
        "--censored-zeros", f"Take a zero for a hidden value at or below zero. [{_takers('zeros')}]"
    )
    variogram = [_option(name, None, "") for name in _OF_VARIOGRAM]
    return [
        *group("Method", "choice", choice, *parameters, hidden_zeros),
        *group("A known variogram", "choice", *variogram),
    ]


def _takers(parameter: str) -> str:
    wanted = "variogram" if parameter in _OF_VARIOGRAM else parameter
    return ", ".join(METHOD_NAMES[kind] for kind in METHOD_TYPES if wanted in _parameters(kind))


def _option(name: str, default: object, takers: str) -> Option:
    metavar, text = _HELP.get(name, ("VALUE", ""))
    text, spelled = f"{text} [{takers}]" if takers else text, option_name(name)
    if (isinstance(default, bool) and name != "block") or name in ("local_variance", "zeros"):
        return Option([f"{spelled}/--no-{spelled[2:]}"], default=None, help=text)
    return Option([spelled], metavar=metavar, help=text)


def build_method(choice: Options) -> Any:
    """The method that the options describe, "auto", or one of those for each variable."""
    given = dict(choice)
    name = given.pop("method", "auto")
    if given.pop("censored_zeros", False):
        if "zeros" in given:
            raise XinterpError("--censored-zeros takes the place of --zeros. Give one of them.")
        given["zeros"] = "censored"
    if "=" in name and not Path(name).is_file():
        _refuse_ignored(name, given, {})
        pairs = (text.rpartition("=") for text in name.split(","))
        return {variable.strip(): build_method({"method": own}) for variable, _, own in pairs}
    kind = METHODS.get(name.lower().replace("-", "_"))
    if kind is None:
        is_file = name != "auto" and (name.lower().endswith(".json") or Path(name).is_file())
        if name != "auto" and not is_file:
            raise XinterpError(f"Unknown method {name!r}. {suggest(name, ['auto', *METHODS])}")
        saved = load_method(name) if is_file else None
        may_rescale = saved is not None and "rescale" in _parameters(saved)
        _refuse_ignored(name, given, {"rescale": False} if may_rescale else {})
        return "auto" if saved is None else dataclasses.replace(saved, **given)

    known = _parameters(kind)
    _refuse_ignored(name, given, known)
    values = {key: _parse(key, value) for key, value in given.items()}
    if structure := {key: values.pop(key) for key in _OF_VARIOGRAM if key in values}:
        if "variogram" not in values or not {"psill", "range"} <= set(structure):
            raise XinterpError(
                "A known variogram needs --variogram, --psill and --range together. To fit one, "
                "give only --variogram."
            )
        values["variogram"] = Variogram(values["variogram"], **structure)
    for key, default in known.items():
        if default is dataclasses.MISSING and key not in values:
            raise XinterpError(f"--method {name} needs {option_name(key)}. Give it.")
    return kind(**values)


def _refuse_ignored(method: str, given: Options, known: dict[str, Any]) -> None:
    for name in given:
        if ("variogram" if name in _OF_VARIOGRAM else name) not in known:
            spelled = option_name(
                "censored_zeros" if (name, given[name]) == ("zeros", "censored") else name
            )
            raise XinterpError(
                f"--method {method} would ignore {spelled}. Leave it out, or choose a "
                f"method that takes it: {_takers(name)}."
            )


def _parse(name: str, value: str | bool) -> Any:
    if isinstance(value, bool):
        return value
    if name == "triangles":
        return _read_triangles(Path(value))
    if name == "block":
        sides = [literal(side) for side in value.split(",") if side]
        return tuple(sides * 2 if len(sides) == 1 else sides) or True
    return literal(value)


def _read_triangles(path: Path) -> list[list[int]]:
    note_input(path)
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    rows = [line.replace(",", " ").replace(";", " ").split() for line in text.splitlines()]
    triangles = []
    for number, row in enumerate(rows, start=1):
        if len(row) == 3 and all(cell.isdecimal() for cell in row):
            triangles.append([int(cell) for cell in row])
        elif row and not (number == 1 and all(isinstance(literal(cell), str) for cell in row)):
            raise XinterpError(
                f"Line {number} of {path} is not a triangle. Give three positions of rows a line, "
                "counted from 0."
            )
    return triangles
