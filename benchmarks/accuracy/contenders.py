"""Each contender gives, for every case, estimates at the test points and any 90% interval."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import xinterp as xi
from benchmarks.accuracy.cases import Case

Z90 = 1.6448536269514722
Prediction = np.ndarray | None  # rows: the estimates, then any lower and upper limits


def _points(rows: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip("xyz", rows.T, strict=True))


def _normal(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    half = Z90 * np.sqrt(np.maximum(variance, 0))
    return np.stack([mean, mean - half, mean + half])


def predict(case: Case, method: xi.Method | str, interval: bool = False) -> np.ndarray:
    outputs = ["estimate", "q5", "q95"] if interval else ["estimate"]
    with warnings.catch_warnings(action="ignore", category=xi.XinterpWarning):
        result = xi.interpolate(_points(case.train), _points(case.test), method, output=outputs)
    return result.to_dataarray().values


def default(case: Case) -> Prediction:
    return predict(case, "auto", interval=True)


def unguarded(case: Case, candidates: str | None = None) -> Prediction:
    """Whichever candidate has the lowest leave-one-out error."""
    with warnings.catch_warnings(action="ignore", category=xi.XinterpWarning):
        table = xi.select(_points(case.train), candidates).table
    return predict(case, table["candidate"][table["rmse"].idxmin()])


def pykrige(case: Case) -> Prediction:
    from pykrige.ok import OrdinaryKriging

    mean, variance = OrdinaryKriging(*case.train.T).execute("points", *case.test.T[:2])
    return _normal(np.asarray(mean), np.asarray(variance))


def automap(cases: list[Case]) -> list[Prediction]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for index, case in enumerate(cases):
            for part, rows in ("train", case.train), ("test", case.test):
                pd.DataFrame(_points(rows)).to_csv(folder / f"{part}{index}.csv", index=False)
        script = Path(__file__).with_name("automap.R")
        subprocess.run(
            ["Rscript", script, folder, str(len(cases))], check=True, capture_output=True
        )
        paths = (folder / f"automap{index}.csv" for index in range(len(cases)))
        found = [pd.read_csv(path).to_numpy().T if path.exists() else None for path in paths]
    return [None if rows is None or np.isnan(rows).any() else _normal(*rows) for rows in found]
