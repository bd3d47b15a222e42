import numpy as np
import pandas as pd

from xinterp.geometry.crs import parse_crs
from xinterp.samples.assemble import assemble, from_columns, settle_crs
from xinterp.samples.names import find_axes, find_column


def frame_to_points(data, x, y, crs, time):
    columns = {str(name): pd.Series(np.asarray(data[name])) for name in data}
    if hasattr(data, "to_crs"):
        crs = settle_crs(parse_crs(data.crs), crs)
        del columns[data.geometry.name]
        columns |= {"x": data.geometry.x, "y": data.geometry.y}
    axes = find_axes(list(columns), x, y, crs)
    typed = {
        name: column.to_numpy(dtype=float if column.dtype.kind in "fiub" else None)
        for name, column in columns.items()
    }
    if time is not None:
        time = find_column(time, columns, "time")
        if typed[time].dtype.kind == "O":
            typed[time] = pd.to_datetime(typed[time], format="ISO8601").to_numpy()
    return assemble(from_columns(typed), axes, crs, time)
