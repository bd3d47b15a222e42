"""A selection's table, cut down for people to read."""

import numpy as np
import pandas as pd

from xinterp.methods.base import Method
from xinterp.methods.fitting import family_and_label
from xinterp.report.wording import in_few_words


def plotted_ranking(table: pd.DataFrame, metric: str, best: Method) -> pd.DataFrame:
    """The columns that `plot_ranking` draws."""
    candidates = table["candidate"].tolist()
    # Only the baseline goes by a name of its own.
    baseline = [text != repr(each) for text, each in zip(table["method"], candidates, strict=True)]
    chosen = next(row for row, each in enumerate(candidates) if each == best and not baseline[row])
    families = [family_and_label(each)[0] for each in candidates]
    labels = [in_few_words(each) for each in candidates]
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
    main = dict.fromkeys([metric, "rmse", "mae", "bias", "accuracy", "brier"])
    scores = [name for name in main if name in table]
    remarks = errors.where(errors.astype(bool), table["note"])
    shown = table.assign(rank=np.arange(len(table)) + 1, note=remarks)
    shown["method"] = [
        in_few_words(each) if text == repr(each) else text
        for text, each in zip(table["method"], table["candidate"], strict=True)
    ]
    return shown[["rank", "method", *scores, "note"]]
