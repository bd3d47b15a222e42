"""The other tools, each with its fastest settings, on one thread.

Each function returns the seconds for the work that it was given, less any set-up that a whole grid
would pay only once, and its values as rows of estimates and then variances.
"""

import shutil
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from scipy.spatial import KDTree

from benchmarks import machine
from benchmarks.speed.scene import best_of

Timed = tuple[float, np.ndarray]


class MissingPeer(Exception):
    """The tool is not installed."""


def _table(points: xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame({"x": points["x"], "y": points["y"], "z": points})


def cells(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.column_stack([axis.ravel() for axis in np.meshgrid(x, y)])


def gstat(job: str, points: xr.DataArray, neighbors: int = 0, axes: tuple = ([], [])) -> Timed:
    if machine.r_package_version("gstat") is None:
        raise MissingPeer
    with tempfile.TemporaryDirectory() as folder:
        _table(points).to_csv(Path(folder, "samples.csv"), index=False)
        targets = pd.DataFrame(cells(*axes), columns=["x", "y"])
        targets.to_csv(Path(folder, "targets.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name("gstat.R"), folder, job, str(neighbors)]
        seconds = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return float(seconds.split()[-1]), pd.read_csv(Path(folder, "values.csv")).to_numpy().T


def gdal_grid(
    algorithm: str, points: xr.DataArray, axes: tuple, whole_process: bool = False
) -> Timed:
    if shutil.which("gdal_grid") is None:
        raise MissingPeer
    memory = Path("/dev/shm")
    with tempfile.TemporaryDirectory(dir=memory if memory.is_dir() else None) as folder:
        text, source, target = (Path(folder, name) for name in ("in.csv", "in.shp", "out.tif"))
        _table(points).to_csv(text, index=False)
        columns = [f"{axis}_POSSIBLE_NAMES={axis.lower()}" for axis in "XYZ"]
        options = [
            word for option in [*columns, "KEEP_GEOM_COLUMNS=NO"] for word in ("-oo", option)
        ]
        subprocess.run(["ogr2ogr", source, text, *options], check=True, capture_output=True)

        def run(x: np.ndarray, y: np.ndarray) -> float:
            extent = ["-txe", x[0] - 0.5, x[-1] + 0.5, "-tye", y[0] + 0.5, y[-1] - 0.5]
            command = ["gdal_grid", "-q", "--config", "GDAL_NUM_THREADS", 1, "-a", algorithm]
            command += [*extent, "-outsize", len(x), len(y), "-ot", "Float64", source, target]
            return best_of(lambda: subprocess.run(list(map(str, command)), check=True))[0]

        setup = 0.0 if whole_process else run(axes[0][:2], axes[1][:2])
        seconds = run(*axes) - setup
        with rasterio.open(target) as result:
            values = result.read(1, masked=True).filled(np.nan)
            return seconds, values[:: 1 if result.transform.e < 0 else -1].reshape(1, -1)


def scipy_idw(points: xr.DataArray, neighbors: int, axes: tuple) -> Timed:
    tree, z = KDTree(np.column_stack([points["x"], points["y"]])), points.values

    def run() -> np.ndarray:
        strips = []
        for rows in np.array_split(axes[1], len(axes[1]) // 16):  # strips stay in the cache
            distance, nearest = tree.query(cells(axes[0], rows), neighbors)
            weights = 1 / (distance * distance)
            strips.append(np.einsum("ij,ij->i", weights, z[nearest]) / weights.sum(axis=1))
        return np.concatenate(strips)[None]

    return best_of(run)


def _pykrige_model(points: xr.DataArray):
    if find_spec("pykrige") is None:
        raise MissingPeer
    from pykrige.ok import OrdinaryKriging

    parameters = {"psill": 1, "range": 300, "nugget": 0.1}
    return OrdinaryKriging(*_table(points).to_numpy().T, "spherical", parameters)


def pykrige(points: xr.DataArray, axes: tuple, neighbors: int | None = None) -> Timed:
    """Its C back end is the fastest in a moving neighbourhood, and NumPy's over all samples."""
    model = _pykrige_model(points)
    options = {"backend": "C", "n_closest_points": neighbors} if neighbors else {}
    setup = best_of(lambda: model.execute("grid", axes[0][:2], axes[1][:2], **options), 1)[0]
    seconds, values = best_of(lambda: model.execute("grid", *axes, **options), 1)
    return seconds - setup, np.asarray(values).reshape(2, -1)


def pykrige_loop(series: xr.DataArray, axes: tuple) -> Timed:
    def run() -> np.ndarray:
        models = (_pykrige_model(day.dropna("point")) for day in series)
        return np.array([np.ravel(model.execute("grid", *axes)[0]) for model in models])

    return best_of(run, 2)
