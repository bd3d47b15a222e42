"""Held-out classes against the observed ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.display import number
from xinterp.report.annotation import literal
from xinterp.report.figures import one_axes

_MOST_LABELLED = 25


def plot_confusion(counts: xr.DataArray, scores: Mapping[str, float], *, ax: Any = None) -> Any:
    """Each row is shaded by its own shares, so that a rare class shows as well as a common one."""
    ax, names = one_axes(ax, (6.4, 6.0)), [literal(name, 18) for name in counts["observed"].values]
    shares = counts.values / np.maximum(counts.values.sum(axis=1, keepdims=True), 1)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    if len(names) <= _MOST_LABELLED:
        ax.set_xticks(range(len(names)), names, rotation=45, ha="right", size="small")
        ax.set_yticks(range(len(names)), names, size="small")
        for row, column in np.argwhere(counts.values):
            colour = "white" if shares[row, column] > 0.6 else "black"
            text = str(counts.values[row, column])
            ax.text(column, row, text, ha="center", va="center", size="x-small", color=colour)
    ax.set(xlabel="estimated", ylabel="observed")
    title = f"accuracy {number(scores['accuracy'])}, Brier score {number(scores['brier'])}"
    ax.set_title(title, fontsize="medium")
    return ax
