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
from scipy.spatial.distance import cdist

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
    return gstat_on(job, _table(points), neighbors, pd.DataFrame(cells(*axes), columns=["x", "y"]))


def gstat_on(job: str, samples: pd.DataFrame, neighbors: int, targets: pd.DataFrame) -> Timed:
    """Every column but `z` is a coordinate."""
    if machine.r_package_version("gstat") is None:
        raise MissingPeer
    with tempfile.TemporaryDirectory() as folder:
        samples.to_csv(Path(folder, "samples.csv"), index=False)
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
            command = ["gdal_grid", "-q", "-a", algorithm]
            command += [*extent, "-outsize", len(x), len(y), "-ot", "Float64", source, target]
            return best_of(lambda: subprocess.run(list(map(str, command)), check=True))[0]

        setup = 0.0 if whole_process else run(axes[0][:2], axes[1][:2])
        seconds = run(*axes) - setup
        with rasterio.open(target) as result:
            values = result.read(1, masked=True).filled(np.nan)
            return seconds, values[:: 1 if result.transform.e < 0 else -1].reshape(1, -1)


def scipy_idw(points: xr.DataArray, neighbors: int, axes: tuple) -> Timed:
    """Building the tree counts, as reading the samples does for xinterp."""
    places, z = np.column_stack([points["x"], points["y"]]), points.values

    def run() -> np.ndarray:
        tree, strips = KDTree(places, balanced_tree=False, compact_nodes=False), []
        for rows in np.array_split(axes[1], len(axes[1]) // 16):  # strips stay in the cache
            distance, nearest = tree.query(cells(axes[0], rows), neighbors)
            weights = 1 / (distance * distance)
            strips.append(np.einsum("ij,ij->i", weights, z[nearest]) / weights.sum(axis=1))
        return np.concatenate(strips)[None]

    return best_of(run)


def _pykrige_model(points: xr.DataArray, model: str = "spherical"):
    if find_spec("pykrige") is None:
        raise MissingPeer
    from pykrige.ok import OrdinaryKriging

    parameters = {"psill": 1, "range": 300, "nugget": 0.1}  # its exponential range is 3 of ours
    return OrdinaryKriging(*_table(points).to_numpy().T, model, parameters)


def pykrige(
    points: xr.DataArray, axes: tuple, neighbors: int | None = None, family: str = "spherical"
) -> Timed:
    """Its C back end is the fastest in a moving neighbourhood, and NumPy's over all samples."""
    model = _pykrige_model(points, family)
    options = {"backend": "C", "n_closest_points": neighbors} if neighbors else {}
    setup = best_of(lambda: model.execute("grid", axes[0][:2], axes[1][:2], **options), 1)[0]
    seconds, values = best_of(lambda: model.execute("grid", *axes, **options), 1)
    return seconds - setup, np.asarray(values).reshape(2, -1)


def numpy_series(series: xr.DataArray, axes: tuple) -> Timed:
    """Each day's dual weights, and then one matrix product a strip for all the days."""
    places = np.column_stack([series["x"], series["y"]])

    def covariances(targets: np.ndarray) -> np.ndarray:
        r = np.minimum(cdist(places, targets) / 300, 1)
        return np.vstack([1 - r * (1.5 - 0.5 * r * r), np.ones(len(targets))])

    def run() -> np.ndarray:
        border = np.append(np.ones(len(places)), 0)
        system = np.column_stack([covariances(places), border]) + np.diag(0.1 * border)
        duals = np.zeros((len(series), len(border)))
        for row, day in zip(duals, np.pad(series.values, [(0, 0), (0, 1)]), strict=True):
            has = ~np.isnan(day)
            row[has] = np.linalg.solve(system[np.ix_(has, has)], day[has])
        targets = cells(*axes)
        out = np.empty((len(duals), len(targets)))
        for start in range(0, len(targets), 2000):
            strip = slice(start, start + 2000)
            np.matmul(duals, covariances(targets[strip]), out=out[:, strip])
        return out

    return best_of(run)
