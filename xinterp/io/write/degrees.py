"""CF wants true longitudes and latitudes, in degrees, of any grid that is not projected."""

import dataclasses

import dask.array as da
import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS

from xinterp.geodata.axes import degrees_by_cell
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import piece_shape
from xinterp.kernels.arrays import Floats
from xinterp.space.cf_attributes import axis_attributes
from xinterp.space.crs import full_turn, transform, unrotated
from xinterp.tables.names import unused_name


def with_degrees(
    stack: MapStack, packings: dict[str, Packing]
) -> tuple[MapStack, dict[str, Packing]]:
    """Convert a CRS in grads, and give a rotated grid each cell's position as two more maps."""
    if stack.crs is None or stack.transform is None or not (turn := full_turn(stack.crs)):
        return stack, packings
    if not stack.crs.is_derived:
        return (stack if turn == 360 else _from_grads(stack, stack.crs, 360 / turn)), packings
    if degrees_by_cell(stack.dataset):
        return stack, packings
    rows, columns = piece_shape(stack.shape)
    y, x = (
        da.from_array(stack.dataset["y"].values, rows),
        da.from_array(stack.dataset["x"].values, columns),
    )
    both = da.blockwise(
        _positions,
        "ayx",
        y,
        "y",
        x,
        "x",
        new_axes={"a": 2},
        crs=stack.crs,
        meta=np.empty((0, 0, 0)),
    )
    added = {}
    for attrs, values in zip(axis_attributes(CRS.from_epsg(4326)).values(), both, strict=True):
        del attrs["axis"]
        name = unused_name(
            attrs["standard_name"][:3], [*stack.dataset.variables, *stack.kept_names.values()]
        )
        added[name] = xr.Variable(("y", "x"), values, attrs)
    stack = dataclasses.replace(stack, dataset=stack.dataset.assign(added), positions=tuple(added))
    return stack, packings | {name: Packing(name, np.dtype(np.float64), None) for name in added}


def _positions(y: Floats, x: Floats, crs: CRS) -> Floats:
    across, down = np.meshgrid(x, y)
    return np.stack(transform(across, down, crs, unrotated(crs)))


def _from_grads(stack: MapStack, crs: CRS, factor: float) -> MapStack:
    described = crs.to_json_dict()
    described.pop("id", None)
    for axis in described["coordinate_system"]["axis"]:
        axis["unit"] = "degree"
    return dataclasses.replace(
        stack,
        dataset=stack.dataset.assign_coords({at: stack.dataset[at].values * factor for at in "xy"}),
        transform=Affine(*(term * factor for term in stack.affine[:6])),
        crs=CRS.from_json_dict(described),
    )
