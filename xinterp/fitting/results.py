"""What cross-validation and selection return."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.display import html_table, number
from xinterp.errors import XinterpError, check_choice, check_number
from xinterp.fitted.inputs import Extras
from xinterp.fitting.map_scores import map_scores
from xinterp.methods.base import Method
from xinterp.notices import Notice
from xinterp.report import page
from xinterp.report.confusion import plot_confusion
from xinterp.report.ranking import plot_ranking
from xinterp.report.ranking_table import plotted_ranking, readable_table
from xinterp.report.selection import Report
from xinterp.report.validation import plot_observed, plot_residuals
from xinterp.samples.classes import class_names
from xinterp.samples.sites import Sites
from xinterp.staging import write_atomically

_ROWS_IN_A_NOTEBOOK = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CrossValidation:
    """The result of `cross_validate`.

    Attributes
    ----------
    method
        The method as fitted to all the samples.
    points
        `observed`, `estimate` and, where the method has one, `variance`, at each sample. For a
        class or a bound, `probability` is what the other samples gave it.
    scores
        By name. `n` counts the samples scored, and `missing` those that got no estimate.
    """

    method: Method
    points: xr.Dataset
    scores: Mapping[str, float]

    @property
    def confusion(self) -> xr.DataArray:
        """For classes: how many samples of each `observed` class got each `estimate`."""
        if not (names := class_names(self.points["observed"].attrs)):
            raise XinterpError(
                f"A confusion matrix is for classes, and {self.points.attrs['variable']} holds "
                "numbers. Name it in `categorical` if they are codes."
            )
        codes, dims = sorted(names), ("observed", "estimate")
        pairs = np.stack([self.points[each].values.ravel() for each in dims])
        counts = np.zeros((len(codes), len(codes)), np.int64)
        np.add.at(counts, tuple(np.searchsorted(codes, pairs[:, ~np.isnan(pairs).any(axis=0)])), 1)
        labels = dict.fromkeys(dims, np.array([names[code] for code in codes]))
        return xr.DataArray(counts, labels, dims, "confusion")

    def plot(self, kind: str = "observed", *, ax: Any = None) -> Any:
        """Draw on `ax`, or on a new figure, and return the axes.

        `kind` is "observed", for observed against estimated values with the scores, or
        "residuals", for a map of each estimate minus its observation. For classes, the first is the
        confusion matrix.
        """
        check_choice("kind of plot", kind, ("observed", "residuals"))
        if "accuracy" in self.scores:
            if kind == "residuals":
                raise XinterpError('Classes have no residuals. Plot "observed", their confusion.')
            return plot_confusion(self.confusion, self.scores, ax=ax)
        if kind == "residuals":
            return plot_residuals(self.points, ax=ax)
        return plot_observed(self.points, self.scores, ax=ax)

    def __repr__(self) -> str:
        main = ("accuracy", "brier") if "accuracy" in self.scores else ("rmse", "mae", "bias", "r2")
        names = (*main, "n", *["missing"] * bool(self.scores["missing"]))
        shown = ", ".join(f"{name} {number(self.scores[name])}" for name in names)
        if held_out := self.points.attrs.get("held_out"):
            shown += f", holding out {held_out}"
        return f"<CrossValidation of {self.method!r}: {shown}>"

    def _repr_html_(self) -> str:
        title = f"Cross-validation of {self.points.attrs['variable']}"
        scores = page.table(pd.DataFrame([dict(self.scores)]))
        rows = {"method": self.method.describe(), "held out": self.points.attrs.get("held_out")}
        return html_table(title, {name: text for name, text in rows.items() if text}) + scores


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Selection:
    """The result of `select`.

    Attributes
    ----------
    best
        The chosen method, with every parameter set.
    table
        One row a candidate, best first, and one for the plain mean: its `method` in words, its
        scores, a `note`, the `error` if it failed, and the `candidate` itself.
    metric
        The score that ranked them.
    validation
        The cross-validation of `best`.
    notes, warnings
        What to know about the ranking, and the warnings that it raised.
    """

    best: Method
    table: pd.DataFrame
    metric: str
    validation: CrossValidation
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _notices: tuple[Notice, ...]
    _samples: xr.DataArray
    _sites: Sites
    _predict: Callable[..., Any]  # that of the best method's `Fitted`
    _exceedance: Callable[..., Any]  # what a report says of a limit
    _extras: Extras

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the ranking on `ax`, or on a new figure, and return the axes.

        A long ranking shows its leaders and the best of each kind of method.
        """
        ranking = plotted_ranking(self.table, self.metric, self.best)
        return plot_ranking(ranking, self.metric, self._samples.attrs.get("units"), ax=ax)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        command: str | None = None,
        mask: Any = None,
        limit: float | None = None,
    ) -> Path:
        """Write a self-contained report, atomically, and return its path.

        It holds the map, the data and what their screening found, the method and its accuracy,
        the ranking, and how to reproduce the map. `command` replaces those last lines. The map
        lies within `mask`, given as to `interpolate`, or else within the samples' hull.

        Given a `limit`, it also shows the probability of exceeding it, the area and the total above
        it with their intervals, and the samples on the wrong side of its contour.
        """
        if not isinstance(command, str | None):
            raise XinterpError(f"`command` must be text, not {command!r}. Join its words.")
        if limit is not None and self._sites.classes:
            raise XinterpError(f"{self._sites.name} holds classes, which have no `limit`. Drop it.")
        points = self._samples.to_dataset()
        report = Report(
            best=self.best,
            table=self.table,
            metric=self.metric,
            points=self.validation.points,
            scores=self.validation.scores,
            map_scores=map_scores(self.best, self._sites, points, None, mask),
            notes=self.notes,
            warnings=self._notices,
            samples=self._samples,
            sites=self._sites,
            predict=self._predict,
            exceedance=self._exceedance,
            extras=self._extras,
            confusion=self.validation.confusion if self._sites.classes else None,
            command=command,
            mask=mask,
            limit=None if limit is None else check_number("limit", limit),
        )
        return write_atomically(path, report.html().encode(errors="replace"))

    def __repr__(self) -> str:
        return f"<Selection by {self.metric} among {len(self.table) - 1}: {self.best!r}>"

    def _repr_html_(self) -> str:
        title = f"Selection for {self._sites.name} by {self.metric}"
        leaders = readable_table(self.table, self.metric).head(_ROWS_IN_A_NOTEBOOK)
        more = len(self.table) - len(leaders)
        remarks = [
            *self.warnings,
            *self.notes,
            *[f"{more:,} more in .table"] * bool(more),
        ]
        best = html_table(title, {"best": self.best.describe()})
        return best + page.table(leaders) + "".join(map(page.paragraph, remarks))
