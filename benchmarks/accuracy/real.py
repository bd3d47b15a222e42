"""The default map on a folder of real data sets, beside the best of the peers.

Each set is a CSV with the columns `x`, `y` and `z`, and two that deal its rows into folds 0 to 3:
`random`, and `gaps` for square blocks. Each fold is predicted from the others; above 2,000 rows,
only fold 0. An optional `scores.csv` has a row for each `set` and kind of `folds`, with the RMSE of
`automap`, `gpgp` and `fields`, and a `released_interval_score`. Without it, automap is run.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.accuracy import contenders
from benchmarks.accuracy.cases import Case

FOLDS = "random", "gaps"
MEAN_RATIO, WORST_RATIO, INTERVAL_RATIO, COVERAGE = 0.972, 1.08, 1.0, (85, 95)
_LARGE = 700  # rows, from which the intervals are judged


def cases_of(rows: pd.DataFrame, folds: str) -> Iterator[Case]:
    for fold in [0] if len(rows) > 2000 else range(4):
        held, xyz = (rows[folds] == fold).to_numpy(), rows[["x", "y", "z"]].to_numpy(float)
        yield Case(folds, xyz[~held], xyz[held])


def roughness(case: Case) -> np.ndarray:
    """Around each test point, how much the training samples differ from their own neighbours."""
    tree, z = KDTree(case.train[:, :2]), case.train[:, 2]
    jumps = np.abs(z - z[tree.query(case.train[:, :2], 5)[1][:, 1:]].mean(axis=1))
    return jumps[tree.query(case.test[:, :2], 16)[1]].mean(axis=1)


def measure(cases: list[Case], peers: pd.Series) -> tuple[dict[str, float], pd.DataFrame]:
    truth = np.concatenate([case.test[:, 2] for case in cases])
    estimate, low, high = np.hstack([contenders.default(case) for case in cases])
    best = peers.reindex(["automap", "gpgp", "fields"]).min()
    if np.isnan(best):
        found = zip(contenders.automap(cases), cases, strict=True)
        errors = [(np.nan if at is None else at[0]) - case.test[:, 2] for at, case in found]
        best = np.sqrt(np.mean(np.concatenate(errors) ** 2))
    interval = np.mean(high - low + 20 * np.maximum(np.maximum(low - truth, truth - high), 0))
    scores = {
        "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
        "best peer": best,
        "interval ratio": interval / peers.get("released_interval_score", np.nan),
        "failed": np.isnan(estimate + low + high).sum(),
    }
    ranks = pd.Series(np.concatenate([roughness(case) for case in cases])).rank(method="first")
    third = pd.qcut(ranks, 3, ["calmest", "middle", "roughest"])
    return scores, pd.DataFrame({"third": third, "covered": (low <= truth) & (truth <= high)})


def report(folder: Path) -> bool:
    """Print the scores, and return whether the targets are met."""
    known = folder / "scores.csv"
    peers = pd.read_csv(known, index_col=["set", "folds"]) if known.exists() else pd.DataFrame()
    rows, places = {}, []
    for path in sorted(set(folder.glob("*.csv")) - {known}):
        data = pd.read_csv(path)
        for key in ((path.stem, folds) for folds in FOLDS):
            own = peers.loc[key] if key in peers.index else pd.Series(dtype=float)
            scores, covered = measure(list(cases_of(data, key[1])), own)
            rows[key] = {"n": len(data)} | scores | {"coverage": 100 * covered["covered"].mean()}
            places += [covered] * (len(data) > _LARGE)
    if not rows:
        print(f"{folder} holds no data set.")
        return False
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.insert(3, "ratio", ratios := table["rmse"] / table["best peer"])
    print(table.round(3).to_string())
    mean = np.exp(np.log(ratios).mean())
    print(f"\nRMSE over the best peer's: geometric mean {mean:.3f}, ", end="")
    print(f"median {ratios.median():.3f}, worst {ratios.max():.3f}")
    met = not table["failed"].any() and mean <= MEAN_RATIO and ratios.max() <= WORST_RATIO
    if places:
        interval = np.exp(np.log(table["interval ratio"][table["n"] > _LARGE]).mean())
        coverage = 100 * pd.concat(places).groupby("third", observed=True)["covered"].mean()
        print(f"Above {_LARGE} rows, the interval score over the last release's: {interval:.3f}")
        print("Coverage of 90% intervals:", ", ".join(f"{n} {c:.1f}%" for n, c in coverage.items()))
        met = met and not interval > INTERVAL_RATIO and coverage.between(*COVERAGE).all()
    if failed := int(table["failed"].sum()):
        print(f"xinterp gave no estimate or no interval at {failed:,} points, which is a failure.")
    return bool(met)
