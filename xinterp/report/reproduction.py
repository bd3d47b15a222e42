"""The command and the program that make a report's map again."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xinterp.fitted.covariates import categorical_names, own_columns
from xinterp.fitted.inputs import Extras
from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Method
from xinterp.report import page
from xinterp.samples.axes import vertical_of
from xinterp.samples.sites import Sites


def _path(source: Any, otherwise: str) -> str:
    """What came from no file is named after itself."""
    return str(source) if isinstance(source, str | os.PathLike) else otherwise


@dataclass(frozen=True)
class Reproduction:
    method: Method
    samples: xr.DataArray
    sites: Sites
    extras: Extras
    mask: Any
    levels: Floats | None

    def pieces(self, command: str | None) -> list[str]:
        if command is not None:
            method = page.folded("The method as JSON", page.code(self.method.to_json()))
            return [page.code(command), method]
        return [
            page.paragraph("Save this as best.json:"),
            page.code(self.method.to_json()),
            page.paragraph("Then, with the samples in points.csv:"),
            page.code(self._command_line()),
            page.paragraph("Or in Python, with the same samples:"),
            page.code(self._python()),
        ]

    def _covariate_paths(self) -> dict[str, str]:
        given = self.extras.covariates if isinstance(self.extras.covariates, Mapping) else {}
        given = {name: at[1] if isinstance(at, tuple) else at for name, at in given.items()}
        return {name: _path(given.get(name), f"{name}.tif") for name in self.sites.covariate_names}

    def _plain_options(self) -> dict[str, str]:
        """Those that are one word, both as an argument and on the command line."""
        extras = self.extras
        given = {
            "errors": (extras.errors, "error"),
            "censored": (extras.censored, "censored"),
            "mask": (self.mask, "mask.gpkg"),
            "background": (extras.background, "background.tif"),
            "barriers": (extras.barriers, "barriers.gpkg"),
            "within": (extras.within, "within.gpkg"),
            "breaklines": (extras.breaklines, "breaklines.gpkg"),
        }
        options = {name: _path(*own) for name, own in given.items() if own[0] is not None}
        return options | ({"duplicates": extras.duplicates} if extras.duplicates != "mean" else {})

    def _command_line(self) -> str:
        words = ["xinterp", "grid", "points.csv", "map.tif", "--value", self.sites.name]
        if self.sites.crs is not None:
            words += ["--crs", self.sites.crs.to_string()]
        words += ["--time", "time"] * ("time" in self.samples.dims)
        if (axis := vertical_of(self.samples)) and self.levels is not None:
            words += ["--vertical", axis.name, "--positive", str(axis.positive)]
            words += ["--levels=" + ",".join(f"{level:.10g}" for level in self.levels)]
        if self.sites.bounds is not None and self.extras.censored is None:
            words += ["--detection-limit", "censored"]
        for name, path in self._covariate_paths().items():
            words += ["--covariate", name] * (name in own_columns(self.extras.covariates))
            words += ["--covariate", f"{name}={path}"]
        for name in categorical_names(self.extras.categorical):
            words += ["--categorical", name]
        for other in self.sites.known.secondary:
            words += ["--secondary", f"{other.name}={other.name}.csv"]
        for name, value in self._plain_options().items():
            words += [f"--{name}", value]
        return shlex.join([*words, "--method", "best.json"])

    def _python(self) -> str:
        options: dict[str, Any] = dict(self._plain_options())
        if paths := self._covariate_paths():
            own = own_columns(self.extras.covariates)
            options["covariates"] = {n: (own[n], at) if n in own else at for n, at in paths.items()}
        if names := categorical_names(self.extras.categorical):
            options["categorical"] = names
        if self.levels is not None:
            options["levels"] = self.levels.tolist()
        written = "".join(f", {name}={value!r}" for name, value in options.items())
        written += ", secondary=secondary" * bool(self.sites.known.secondary)
        return (
            "from pathlib import Path\nimport xinterp as xi\n\n"
            'best = xi.method_from_json(Path("best.json").read_text())\n'
            f"result = xi.interpolate(samples, xi.Grid.around(samples), best{written})"
        )
