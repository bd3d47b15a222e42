"""A selection's table, cut down for people to read."""

import numpy as np
import pandas as pd

from xinterp.methods.base import Method
from xinterp.methods.kriging import Kriging
from xinterp.variogram.model import Variogram, is_anisotropic


def plotted_ranking(table: pd.DataFrame, metric: str, best: Method) -> pd.DataFrame:
    """The columns that `plot_ranking` draws."""
    candidates = table["candidate"].tolist()
    # Only the baseline goes by a name of its own.
    baseline = [text != repr(each) for text, each in zip(table["method"], candidates, strict=True)]
    chosen = next(row for row, each in enumerate(candidates) if each == best and not baseline[row])
    return pd.DataFrame(
        {
            "label": np.where(baseline, table["method"], [_label(each) for each in candidates]),
            "family": np.where(baseline, table["method"], [_family(each) for each in candidates]),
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


def _family(method: Method) -> str:
    model = getattr(method, "variogram", None)
    if isinstance(model, Variogram):
        model = " + ".join(part.model for part in model.structures)
    return f"{type(method).__name__} {model or ''}".strip()


def _label(method: Method) -> str:
    """Kriging's repr is too long for an axis, so its variogram goes by name."""
    if not isinstance(method, Kriging):
        return repr(method)
    words, model = [_family(method)], method.variogram
    if isinstance(model, Variogram):
        words[0] += "" if model.shape is None else f" {model.shape:.2g}"
        words += ["anisotropic"] * is_anisotropic(model)
    rest = {name: at for name, at in method._shown().items() if name != "variogram" and at != "all"}
    words += [f"{name} {text}" for name, text in method._in_words(rest).items() if name in rest]
    return ", ".join(words)
