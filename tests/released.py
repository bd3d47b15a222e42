"""What a program can see of xinterp, as plain data.

`tests/stored/interface_*.json` and `maps_*.npz` hold what these functions gave at a release.
"""

import dataclasses
import inspect
import json
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
import xarray as xr

import xinterp as xi
from xinterp.cli.main import main

STORED = Path(__file__).parent / "stored"
MEUSE = Path(__file__).parents[1] / "data" / "meuse"


def parameters_of(function):
    """Each public parameter's kind, default and place among the positional ones."""
    return {
        each.name: [
            each.kind.name,
            None if each.default is each.empty else repr(each.default),
            None if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else place,
        ]
        for place, each in enumerate(inspect.signature(function).parameters.values())
        if not each.name.startswith("_")
    }


def python_interface():
    """Parameters by dotted name. An attribute has none."""
    names = {}
    for name in xi.__all__:
        item = getattr(xi, name)
        if isinstance(item, type) and issubclass(item, Exception):
            names[name] = {base.__name__: "base" for base in item.__mro__}
            continue
        names[name] = parameters_of(item)
        if isinstance(item, type):
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            for member in sorted({*dir(item), *(field.name for field in fields)}):
                if not member.startswith("_"):
                    found = getattr(item, member, None)
                    is_call = inspect.isroutine(found)
                    names[f"{name}.{member}"] = parameters_of(found) if is_call else {}
    return names


def command_interface():
    """For each command, how many values each flag takes and whether it repeats."""
    context, commands = click.Context(main), {}
    for name in main.list_commands(context):
        commands[name] = {
            flag if isinstance(each, click.Option) else f"argument {place}": [
                0 if getattr(each, "is_flag", False) else each.nargs,
                each.multiple,
                each.required,
            ]
            for place, each in enumerate(main.get_command(context, name).params)
            for flag in (*each.opts, *each.secondary_opts)
        }
    return commands


def stored_map(text):
    """Every kind of output of a stored method, on the Meuse samples."""
    method, document = xi.method_from_json(text), json.loads(text)
    zinc = xi.as_points(pd.read_csv(MEUSE / "meuse.csv"), crs=28992)["zinc"]
    if steps := list(document["per_step"]):
        zinc = xr.concat([zinc * (1 + at) for at in range(len(steps))], "time")
        zinc = zinc.assign_coords(time=steps)
    names = document["parameters"].get("covariates", [])
    outputs = ["estimate", "flags"]
    outputs += ["variance", "q10", "above_500"] * (document["method"] == "kriging")
    # The second grid has cells inside the stored triangle.
    grids = (178600, 329700, 181400, 333700), (181020, 333530, 181160, 333730)
    with warnings.catch_warnings(action="ignore", category=xi.XinterpWarning):
        maps = np.stack([
            xi.interpolate(
                zinc,
                xi.Grid.from_bounds(bounds, (bounds[2] - bounds[0]) / 7),
                method,
                output=outputs,
                covariates=dict.fromkeys(names, MEUSE / "river_distance.tif"),
            ).to_dataarray()
            for bounds in grids
        ])  # fmt: skip
    maps[:, 1] %= 1024  # the flags from here on are newer than these maps
    return maps


def scene(name):
    """Samples made from the Meuse data, and the options of the fit that go with them."""
    meuse = xi.as_points(pd.read_csv(MEUSE / "meuse.csv"), crs=28992)
    zinc, random = meuse["zinc"], np.random.default_rng(0)
    if name == "many":
        x, y = random.uniform((178600, 329700), (181400, 333700), (700, 2)).T
        z = np.exp(6 + np.sin(x / 300) * np.cos(y / 400) + 0.1 * random.normal(size=700))
        return xi.as_points({"x": x, "y": y, "zinc": z}, crs=28992)["zinc"], {}
    if name == "series":
        steps = [zinc * (1 + at) ** 2 for at in range(3)]
        steps[1] = steps[1].where(random.random(len(zinc)) > 0.2)
        return xr.concat(steps, "time").assign_coords(time=["a", "b", "c"]), {}
    return {
        "plain": (zinc, {}),
        "zeros": ((zinc - 300).clip(0), {}),
        "errors": (zinc, {"errors": 0.1 * zinc.values}),
        "covariate": (zinc, {"covariates": {"river": MEUSE / "river_distance.tif"}}),
    }[name]


def stored_results(name, text):
    """A stored method's maps, held-out estimates and realizations, as one row of numbers."""
    (samples, options), method = scene(name), xi.method_from_json(text)
    is_kriging = isinstance(method, xi.Kriging)
    outputs = ["estimate"] + ["variance", "q10", "above_500"] * is_kriging
    grid = xi.Grid.from_bounds((178600, 329700, 181400, 333700), 400)
    with warnings.catch_warnings(action="ignore", category=xi.XinterpWarning):
        fitted = xi.fit(samples, method, **options)
        found = [fitted.predict(grid, output=outputs).to_dataarray()]
        if not isinstance(method, xi.Binned):
            for folds in "loo", 3, "like_map":
                found.append(fitted.cross_validate(folds=folds).points["estimate"][..., :40])
        if is_kriging and not (method.zeros or method.block):
            found.append(fitted.simulate(grid, realizations=2))
        return np.concatenate([np.ravel(each) for each in found])
