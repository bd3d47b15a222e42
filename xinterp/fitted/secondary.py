"""Secondary variables: each on its own sites, in the terms of the mapped samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, option, suggest
from xinterp.notices import announce, collecting
from xinterp.samples.axes import censored_of, vertical_of
from xinterp.samples.bounds import with_bounds
from xinterp.samples.convert import as_points
from xinterp.samples.gather import Companions, further_dims, gather_samples, value_names
from xinterp.samples.screening.screen import screen
from xinterp.samples.sites import Sites
from xinterp.space.crs import crs_label, crs_of, same_crs, transform
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.vertical import in_terms_of

MOST_SECONDARY = 8


def as_list(secondary: Any) -> list[Any]:
    if secondary is None:
        return []
    return list(secondary) if isinstance(secondary, list | tuple) else [secondary]


def secondary_sites(
    secondary: Any, points: xr.Dataset, mapped: Sequence[str], duplicates: str
) -> tuple[Sites, ...]:
    """Each variable on its own sites, in the order given. A name is a column of `points`."""
    tables = [_as_table(each, points) for each in as_list(secondary)]
    names = [name for table in tables for name in value_names(table)]
    if len(names) > MOST_SECONDARY:
        raise XinterpError(
            f"There are {len(names)} secondary variables ({', '.join(names)}), past the limit of "
            f"{MOST_SECONDARY}. Give only those that are most closely related to {mapped[0]}."
        )
    for at, name in enumerate(names):
        if name in (*mapped, *names[:at]):
            raise XinterpError(
                f"Two of the mapped and the secondary variables are named {name}. Rename one, or "
                "leave it out of `secondary`."
            )
    dims = further_dims(points.variables[mapped[0]])
    own = (
        (name, _on_steps_of(points, dims, table, name))
        for table in tables
        for name in value_names(table)
    )
    return tuple(
        _sites_of(_placed_as(points, table, name), name, duplicates) for name, table in own
    )


def _as_table(given: Any, points: xr.Dataset) -> xr.Dataset:
    if isinstance(given, str):
        usable = [str(name) for name, each in points.variables.items() if "point" in each.dims]
        if given not in usable:
            raise XinterpError(
                f"The samples carry no {given!r} to serve as a secondary variable. Give its "
                f"own samples, as in points[{given!r}]. {suggest(given, usable)}"
            )
        return (points.reset_coords(given) if given in points.coords else points)[[given]]
    table = as_points(given)
    if not value_names(table):
        raise XinterpError("The secondary samples have no numeric variable. Add one.")
    return table


def _placed_as(points: xr.Dataset, table: xr.Dataset, name: str) -> xr.Dataset:
    """With the CRS and the vertical axis of the mapped samples."""
    x, y, own, crs = table["x"].values, table["y"].values, crs_of(table), crs_of(points)
    if own is not None and crs is None:
        raise XinterpError(
            f"The secondary variable {name} is in {crs_label(own)}, but the samples have no CRS. "
            f"Give their {option('crs')}."
        )
    if own is not None and not same_crs(own, crs):
        warn_of_ballpark(x, y, own, crs)
        x, y = transform(x, y, own, crs)
    coords = {"x": ("point", x), "y": ("point", y)}
    axis, other = vertical_of(points), vertical_of(table)
    if (axis is None) != (other is None):
        raise XinterpError(
            f"Only one of the samples and the secondary variable {name} has a vertical axis. Give "
            f"both their {option('vertical')}, or neither."
        )
    lone = {key: at.variable for key, at in points.coords.items() if "crs_wkt" in at.attrs}
    table = table.drop_vars([key for key, at in table.coords.items() if "crs_wkt" in at.attrs])
    table = table.assign_coords(coords | lone)
    if axis and other:
        depths = in_terms_of(table[other.name], points[axis.name], f"the secondary variable {name}")
        column = "point", depths, points[axis.name].attrs
        table = table.drop_vars(other.name).assign_coords({axis.name: column})
    return table.isel(point=np.flatnonzero(np.isfinite(x + y)))


def _on_steps_of(
    points: xr.Dataset, dims: Sequence[str], table: xr.Dataset, name: str
) -> xr.Dataset:
    """A series is matched by label, and a step that it lacks is a gap. One map serves all steps."""
    if not (own := further_dims(table.variables[name])):
        return table.compute()
    if set(own) != set(dims):
        raise XinterpError(
            f"The secondary variable {name} runs along {', '.join(own)}, and the samples along "
            f"{', '.join(dims) or 'no such dimension'}. Give both the same, or select one step."
        )
    table = table.reindex({dim: points.get_index(dim) for dim in dims}).transpose(*dims, ...)
    # Only now, since moving platforms are mostly gaps, and these may be a few of their steps.
    is_lazy, table = bool(table[name].chunks), table.compute()
    if is_lazy:
        table = table.isel(point=table[name].notnull().any(dims).values)
    if not table[name].notnull().any():
        raise XinterpError(
            f"The secondary variable {name} has no value at any step of the samples. Steps are "
            "matched by label: give both the same labels."
        )
    return table


def _sites_of(table: xr.Dataset, name: str, duplicates: str) -> Sites:
    table = with_bounds(table, [name], None)
    with collecting() as notices:
        screen(table, [name])
    announce(each for each in notices if each.code != "empty_steps")  # those are still mapped
    marks = censored_of(table, name)
    own = Companions(bounds=table.variables[marks] if marks else None)
    return replace(gather_samples(table, [name], duplicates, own=own).variable(0), name=name)
