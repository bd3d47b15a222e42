"""How each kind of output is drawn: its title, its colours, and its samples' values."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.kernels.arrays import Floats
from xinterp.report.annotation import with_unit
from xinterp.report.figures import matplotlib_module
from xinterp.samples.classes import class_names

OUTPUT_SUFFIX = re.compile(
    r"_(?:(stderr|variance|flags|distance|probabilities)|(q|above_|below_)([-+.\de]+))$"
)
_MOST_NAMED = 30


class Panel(NamedTuple):
    variable: xr.DataArray
    source: str  # the samples' variable
    title: str
    label: str
    style: dict[str, Any]
    # The samples' values as this map would show them, or None if it shows another quantity.
    as_mapped: Callable[[Floats], Floats | None] = lambda values: None
    names: Mapping[float, str] | None = None  # for the colour bar, if the values are codes

    @property
    def is_a_surface(self) -> bool:
        """Whether it shows the variable itself, and so takes contours and relief."""
        return self.style == {"cmap": "viridis"}

    @property
    def has_fixed_scale(self) -> bool:
        return "norm" in self.style or "vmin" in self.style


def panel_of(variable: xr.DataArray, known: Collection[str], beside: xr.Dataset | None) -> Panel:
    """`known` are the names of results and samples. A variance whose estimate is in `beside` is
    drawn as a standard error."""
    name, units = str(variable.name), variable.attrs.get("units")
    if "class" in variable.coords and not variable["class"].ndim:
        return _of_a_class(variable)
    match = OUTPUT_SUFFIX.search(name)
    source = name[: match.start()] if match else name
    if match is None or not (source in known or _holds_chances(variable)):
        plain = Panel(variable, name, name, with_unit(name, units), {"cmap": "viridis"}, np.asarray)
        names = class_names(variable.attrs)
        return _coded(plain._replace(label=""), names) if names else plain
    kind, at = match[1] or match[2], match[3]
    if kind == "variance" and beside is not None and source in beside:
        kind, variable, units = "stderr", variable**0.5, beside[source].attrs.get("units")
    if kind == "q":
        title, label = f"{source}: {at}% quantile", with_unit(source, units)
        return Panel(variable, source, title, label, {"cmap": "viridis"}, np.asarray)
    if kind in ("above_", "below_"):
        holds = np.greater if kind == "above_" else np.less
        title, style = f"{source}: probability {kind[:-1]} {at}", {"cmap": "cividis", "vmin": 0}
        return Panel(
            variable,
            source,
            title,
            "probability",
            style | {"vmax": 1},
            lambda values: holds(values, float(at)).astype(float),
        )
    if kind == "flags":
        return _coded(Panel(variable, source, f"{source}: flags", "", {}), _flag_names(variable))
    what = {"stderr": "standard error", "distance": "distance to a sample"}.get(kind, kind)
    return Panel(variable, source, f"{source}: {what}", with_unit(what, units), {"cmap": "magma_r"})


def _holds_chances(variable: xr.DataArray) -> bool:
    """Arithmetic may have kept the attributes of a probability, and made it something else."""
    return "threshold" in variable.attrs and not ((variable < 0) | (variable > 1)).any()


def _of_a_class(chances: xr.DataArray) -> Panel:
    source, own = str(chances.name).removesuffix("_probabilities"), str(chances["class"].item())
    style = {"cmap": "cividis", "vmin": 0, "vmax": 1}
    return Panel(chances.drop_vars("class"), source, f"{source}: {own}", "probability", style)


def _flag_names(flags: xr.DataArray) -> dict[int, str]:
    masks, meanings = flags.attrs.get("flag_masks", ()), flags.attrs.get("flag_meanings", "")
    bits = dict(zip(map(int, masks), meanings.split(), strict=False))
    present = np.unique(np.nan_to_num(flags.values)).astype(int).tolist()
    return {
        code: " + ".join(word for bit, word in bits.items() if code & bit).replace("_", " ")
        or (str(code) if code else "none")
        for code in present
    }


def _coded(panel: Panel, names: Mapping[int, str]) -> Panel:
    """A colour for each code, with its name on the colour bar."""
    colors, codes = matplotlib_module("colors"), np.array(sorted(names), float)
    edges = np.concatenate([codes[:1] - 0.5, (codes[1:] + codes[:-1]) / 2, codes[-1:] + 0.5])
    palette = matplotlib_module("pyplot").get_cmap("tab10" if len(codes) <= 10 else "tab20").colors
    colormap = colors.ListedColormap([palette[i % len(palette)] for i in range(len(codes))])
    middles = dict(
        zip((edges[1:] + edges[:-1]) / 2, map(names.__getitem__, sorted(names)), strict=True)
    )
    return panel._replace(
        style={"cmap": colormap, "norm": colors.BoundaryNorm(edges, len(codes))},
        names=middles if len(codes) <= _MOST_NAMED else None,
    )
