"""What a report says of a limit, from simulated maps."""

import shapely
import xarray as xr

from xinterp.api.fitted import Fitted, inputs_of
from xinterp.api.simulate import simulable
from xinterp.derived.zonal import zonal_statistics
from xinterp.mapping.outputs import Output
from xinterp.report.limit import Exceedance
from xinterp.report.previews import Scene

_REALIZATIONS = 200
_SIDE, _SIDE_IN_DEPTH = 150, 50  # cells: totals need no finer ones


def exceedance(fitted: Fitted, scene: Scene, shown: xr.DataArray, limit: float) -> Exceedance:
    """`shown` is the report's map of the estimate."""
    model, above = simulable(fitted), Output("above_", limit).name
    is_block = scene.levels is not None
    grid = scene.grid(_SIDE_IN_DEPTH if is_block else _SIDE)
    drawn = scene.of(model.simulate, grid, realizations=_REALIZATIONS)[inputs_of(model).names[0]]
    extent, total = ("volume", "mass") if is_block else ("area", "integral")
    wanted = {
        f"{extent}_{above}": f"{extent} above the limit",
        f"{total}_{above}": f"total in that {extent}",
        extent: f"whole {extent}",
    }
    found = zonal_statistics(drawn, shapely.box(*grid.bounds), list(wanted))
    amounts = found[list(wanted)].rename(wanted).isel(zone=0).compute()
    chances = scene.at_its_level(model.predict, output=[above])
    return Exceedance(
        limit, chances, amounts, scene.at_samples(fitted.predict, shown), model is not fitted
    )
