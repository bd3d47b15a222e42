"""The ranking of candidate methods."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from xinterp.display import number
from xinterp.report.annotation import literal, with_unit
from xinterp.report.figures import BLUE, GREY, ORANGE, Size, one_axes

MOST_ROWS = 24
_LEADERS = 10
_IN_THE_DATA_S_UNIT = ("rmse", "mae", "bias", "crps")


def shown_rows(families: Sequence[str]) -> list[int]:
    """All rows of a short ranking. Of a long one, the leaders and the best of each family."""
    if len(families) <= MOST_ROWS:
        return list(range(len(families)))
    firsts = np.unique(families, return_index=True)[1]
    return sorted({*range(_LEADERS), *firsts.tolist()})


def ranking_size(families: Sequence[str]) -> Size:
    return 8.5, 1.2 + 0.25 * len(shown_rows(families))


def plot_ranking(ranking: pd.DataFrame, metric: str, unit: str | None, *, ax: Any = None) -> Any:
    """A dot for each candidate, best on top.

    `ranking` has the columns `label`, `family`, `score`, `failed`, `chosen` and `baseline`.
    """
    families = ranking["family"].tolist()
    ax = one_axes(ax, ranking_size(families))
    rows = shown_rows(families)
    shown = ranking.iloc[rows]
    for place, row in enumerate(shown.itertuples()):
        colour = ORANGE if row.chosen else GREY if row.baseline else BLUE
        text = {"textcoords": "offset points", "va": "center", "size": "small", "color": colour}
        if np.isfinite(row.score):
            ax.plot(row.score, place, "o", color=colour)
            words = number(row.score) + (" (chosen)" if row.chosen else "")
            ax.annotate(words, (row.score, place), (7, 0), **text)
        else:
            words = "failed" if row.failed else f"no {metric}"
            ax.annotate(words, (0, place), (7, 0), ax.get_yaxis_transform(), **text)
    labels = [
        f"{row + 1}. {literal(label, 64)}" for row, label in zip(rows, shown["label"], strict=True)
    ]
    ax.set_yticks(range(len(rows)), labels, fontsize="small")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    low, high = ax.get_xlim()
    ax.set_xlim(low, high + 0.2 * (high - low))
    ax.grid(axis="y", color="0.92")
    unit = unit if metric in _IN_THE_DATA_S_UNIT else "%" if metric == "mape" else None
    ax.set_xlabel(with_unit(metric, unit))
    is_whole = len(rows) == len(ranking)
    title = "Ranking" if is_whole else f"The leaders of {len(ranking):,}, and the best of each kind"
    ax.set_title(title, fontsize="medium")
    return ax
