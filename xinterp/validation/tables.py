"""A selection's table, cut down for people to read."""

import numpy as np
import pandas as pd

from xinterp.methods.base import Method
from xinterp.methods.fitting import family_and_label


def plotted_ranking(table: pd.DataFrame, metric: str, best: Method) -> pd.DataFrame:
    """The columns that `plot_ranking` draws."""
    candidates = table["candidate"].tolist()
    # Only the baseline goes by a name of its own.
    baseline = [text != repr(each) for text, each in zip(table["method"], candidates, strict=True)]
    chosen = next(row for row, each in enumerate(candidates) if each == best and not baseline[row])
    families, labels = zip(*map(family_and_label, candidates), strict=True)
    return pd.DataFrame(
        {
            "label": np.where(baseline, table["method"], labels),
            "family": np.where(baseline, table["method"], families),
            "score": table[metric].to_numpy(float),
            "failed": table["error"].fillna("").astype(bool).to_numpy(),
            "chosen": np.arange(len(table)) == chosen,
            "baseline": baseline,
        }
    )


def readable_table(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    """The rank, the method, the main scores and one column of remarks."""
    errors = table["error"].fillna("")
    scores = list(dict.fromkeys([metric, "rmse", "mae", "bias"]))
    remarks = errors.where(errors.astype(bool), table["note"])
    shown = table.assign(rank=np.arange(len(table)) + 1, note=remarks)
    return shown[["rank", "method", *scores, "note"]]
