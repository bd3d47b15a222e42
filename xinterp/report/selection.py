"""The HTML report of a selection."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.display import number
from xinterp.errors import XinterpError, counted
from xinterp.fitted.covariates import covariate_sources
from xinterp.fitted.inputs import Extras
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.notices import Notice, collecting
from xinterp.report import page
from xinterp.report.cautions import cautions
from xinterp.report.confusion import plot_confusion
from xinterp.report.coregionalization import on_a_page
from xinterp.report.drawing import Look
from xinterp.report.figures import matplotlib_module, unmanaged_axes
from xinterp.report.histogram import plot_histogram
from xinterp.report.limit import Exceedance, limit_section, summary_of
from xinterp.report.maps import plot_bands
from xinterp.report.previews import Scene, lags_behind
from xinterp.report.ranking import plot_ranking, ranking_size, shown_rows
from xinterp.report.ranking_table import plotted_ranking, readable_table
from xinterp.report.reproduction import Reproduction
from xinterp.report.validation import plot_observed, plot_residuals
from xinterp.report.variogram import plot_variogram
from xinterp.report.wording import (
    SCORES,
    also_known,
    explanation,
    in_few_words,
    in_words,
    score_name,
    sill_in_words,
)
from xinterp.samples.origin import origin_of
from xinterp.samples.screening.screen import findings
from xinterp.samples.sites import Sites
from xinterp.space.crs import coordinate_unit, crs_label


@dataclass(frozen=True, kw_only=True)
class Report:
    """One method a section. Each returns that section's pieces of HTML."""

    best: Method
    table: pd.DataFrame
    metric: str
    points: xr.Dataset
    scores: Mapping[str, float]
    map_scores: Mapping[str, float] | None
    notes: tuple[str, ...]
    warnings: tuple[Notice, ...]
    samples: xr.DataArray
    sites: Sites
    predict: Callable[..., Any]
    exceedance: Callable[[Scene, xr.DataArray, float], Exceedance]
    extras: Extras
    confusion: xr.DataArray | None  # if the values are classes
    command: str | None
    mask: Any = None
    limit: float | None = None

    def html(self) -> str:
        matplotlib_module("figure")  # its absence is an error, not a section to leave out
        with collecting():  # the selection has raised them, and the page lists those
            found = findings(self.samples, averages=not traits_of(self.best).copies_values)
            again = self.best, self.samples, self.sites, self.extras, self.mask, self._scene.levels
            sections = {
                "Warnings": cautions([each for each in self.warnings if each not in found]),
                "Map": self._map(),
                "Above the limit": self._limit(),
                "Data": self._data(),
                "Screening": [] if origin_of(self.samples).is_subset else _screening(found),
                "What was assumed or substituted": self._assumed(),
                "Method": self._method(),
                "Accuracy": self._validation(),
                "Variogram": [] if self.sites.classes else _if_possible(self._variogram),
                "Other methods tried": self._ranking(),
                "Reproduce the map": Reproduction(*again).pieces(self.command),
            }
        lead = [page.paragraph(self._summary(len(found)))]
        return page.page(f"Map of {self.sites.name}", lead, sections)

    def _summary(self, findings: int) -> str:
        where = f"samples at {counted(len(self.sites), 'location')}"
        source = f"{self.sites.name} was mapped from {where}."
        if origin_of(self.samples).is_subset:
            source = f"This page describes {where}, in compact patches of a larger point cloud."
        scores, on_it = self.map_scores or self.scores, "on this map " * bool(self.map_scores)
        if self.sites.classes:
            accuracy = f"the class {on_it}is right {scores['accuracy']:.0%} of the time"
        else:
            accuracy = f"a typical error {on_it}is {number(scores['rmse'], self._units)}"
        sentences = [
            f"{source} The method: {in_few_words(self.best)}.",
            f"Judged on samples that were held out, {accuracy}.",
            summary_of(self._exceedance, self._units) if self._exceedance else "",
            f"The screening of the data made {counted(findings, 'finding')}." * bool(findings),
        ]
        return " ".join(filter(None, sentences))

    @property
    def _units(self) -> str | None:
        return self.samples.attrs.get("units")

    def _data(self) -> list[str]:
        sites, values = self.sites, self.sites.whole_values[self.sites.present]
        bounded = 0 if sites.bounds is None else np.count_nonzero(sites.bounds[sites.present])
        quantiles = np.quantile(values, [0, 0.5, 1])
        summary = dict(zip(("least", "median", "greatest"), quantiles, strict=True))
        unit, given = coordinate_unit(sites.crs) or "", int(self.samples.count())
        rows = {
            "variable": sites.name + (f" ({self._units})" if self._units else ""),
            "locations": f"{len(sites):,}",
            "steps": f"{len(sites.steps):,}, {sites.steps[0]} to {sites.steps[-1]}"
            if sites.steps
            else "",
            "values": f"{len(values):,} used, {self.samples.size - given:,} missing"
            + (f", {given - len(values):,} merged or dropped" if given > len(values) else ""),
            "known only by a bound": f"{bounded:,}, counted below at their limits" * bool(bounded),
            "distribution": ", ".join(f"{name} {number(at)}" for name, at in summary.items()),
            "mean": f"{number(values.mean())}, standard deviation {number(values.std())}",
            "CRS": crs_label(sites.crs),
            "x": f"{sites.x.min():.8g} to {sites.x.max():.8g} {unit}",
            "y": f"{sites.y.min():.8g} to {sites.y.max():.8g} {unit}",
            **{
                axis.name: f"{along.min():.6g} to {along.max():.6g} {axis.unit or ''}"
                for axis, along in zip(sites.axes, sites.further, strict=True)
            },
            "covariates": ", ".join(sites.covariate_names),
            "secondary variables": ", ".join(other.name for other in sites.known.secondary),
        }
        if sites.classes:
            counts = (f"{name} {(values == code).sum():,}" for code, name in sites.classes)
            rows |= {"distribution": ", ".join(counts), "mean": ""}
            return [page.facts({name: text for name, text in rows.items() if text})]
        ax = plot_histogram(values, sites.name, self._units, unmanaged_axes((4.6, 2.9)))
        facts = page.facts({name: text for name, text in rows.items() if text})
        return [page.side_by_side(facts, page.picture(ax, "A histogram of the values"))]

    def _assumed(self) -> list[str]:
        origin = origin_of(self.samples)
        notes = (*origin.dialect, *origin.notes)
        return [page.bullets(notes)] if notes else []

    def _method(self) -> list[str]:
        sill, covariates = sill_in_words(self.best), ", ".join(self.sites.covariate_names)
        drift = f" The map also follows {covariates}, as far as the samples do." * bool(covariates)
        return [
            page.paragraph(explanation(self.best) + drift + also_known(self.sites)),
            page.paragraph(
                f"{in_words(self.best)}." + f" The variogram has a {sill}." * bool(sill)
            ),
        ]

    @functools.cached_property
    def _scene(self) -> Scene:
        fullest = int(self.sites.present.sum(axis=1).argmax())
        is_bounded = self.mask is not None or self.extras.within is not None
        return Scene(self.samples, fullest, self.mask if is_bounded else "hull", self.extras.within)

    @functools.cached_property
    def _maps(self) -> xr.Dataset:
        if origin_of(self.samples).is_subset:
            raise XinterpError("Only patches of the samples were read. Use `xinterp grid --plot`.")
        sources = covariate_sources(self.extras.covariates)
        if {name for name, at in sources.items() if at is None} - {
            at.name for at in self.sites.axes
        }:
            raise XinterpError("A covariate is known only at the samples. Give a raster of it.")
        return self._scene.maps(self.predict, self.best)

    def _map(self) -> list[str]:
        # What was asked for and cannot be drawn is an error, and no reason to go without.
        is_asked = self.mask is not None or self.limit is not None
        return self._masked_map() if is_asked else _if_possible(self._masked_map)

    def _masked_map(self) -> list[str]:
        maps, scene = self._maps, self._scene
        look = Look(contours=False if self.limit is None else np.array([self.limit]))
        text = (
            f"The map covers {scene.covered}. The dots are the samples, in the map's own colours: "
            "one that stands out disagrees with the map around it."
        )
        if len(maps) > 1:
            text += (
                " The other panels give the probability of each class."
                if self.sites.classes
                else " The standard error says how far off an estimate may be."
            )
        text += " The contour is the limit." * (self.limit is not None)
        if steps := self.sites.steps:
            text += f" It shows {steps[scene.step]}, the step with the most samples."
        text += " It shows the level around which the highest values lie." * bool(self.sites.axes)
        axes = plot_bands(maps, scene.shown, look, managed=False)
        return [page.picture(axes, "The map of the chosen method"), page.paragraph(text)]

    @functools.cached_property
    def _exceedance(self) -> Exceedance | None:
        if self.limit is None:
            return None
        return self.exceedance(self._scene, self._maps[self.sites.name], self.limit)

    def _limit(self) -> list[str]:
        if self._exceedance is None:
            return []
        where = self._scene.covered + ", through the sampled depths" * bool(self.sites.axes)
        return limit_section(self._exceedance, self._scene.shown, where)

    def _ranking(self) -> list[str]:
        ranking = plotted_ranking(self.table, self.metric, self.best)
        families, readable = ranking["family"].tolist(), readable_table(self.table, self.metric)
        ax = unmanaged_axes(ranking_size(families))
        rows = shown_rows(families)
        pieces = [
            page.paragraph(
                "Each method was scored on the same held-out samples, and ranked by its "
                f"{score_name(self.metric)} ({self.metric}). The baseline gives every place the "
                "samples' mean."
            ),
            page.picture(plot_ranking(ranking, self.metric, self._units, ax=ax), "The ranking"),
            *map(page.paragraph, self.notes),
            page.table(readable.iloc[rows]),
        ]
        if len(rows) < len(readable):
            pieces.append(page.folded(f"All {counted(len(readable), 'row')}", page.table(readable)))
        return pieces

    def _variogram(self) -> list[str]:
        if traits_of(self.best).joint:
            return on_a_page(self.best, self.sites)
        lags = lags_behind(self.best, self.sites, self._units)
        model = traits_of(self.best).variogram or ()
        ax = plot_variogram(lags, model, ax=unmanaged_axes((6.8, 4.2)))
        text = "The chosen method uses no variogram."
        lags_are = "The dots show how much pairs of samples differ, by the distance between them."
        if model:
            text = (
                "The curve is the chosen method's model. An automatic one is fitted to the samples "
                "by likelihood, so it need not follow the far points."
            )
        return [page.picture(ax, "The variogram"), page.paragraph(f"{lags_are} {text}")]

    def _validation(self) -> list[str]:
        rows = [
            (f"{score_name(key)} ({key})" if score_name(key) != key else key, value, meaning)
            for key, value in self.scores.items()
            for _, meaning in [SCORES.get(key, ("", ""))]
            if not np.isnan(value)
        ]
        table = page.table(pd.DataFrame(rows, columns=["score", "value", "meaning"]))
        if self.confusion is not None:
            ax = plot_confusion(self.confusion, self.scores, ax=unmanaged_axes((6.5, 6)))
            text = "Each sample was held out and estimated from others. The diagonal is right."
            return [page.picture(ax, "The confusion matrix"), page.paragraph(text), table]
        left, right = unmanaged_axes((9.4, 4.2), 2)
        plot_observed(self.points, self.scores, ax=left)
        plot_residuals(self.points, ax=right)
        return [
            page.picture(left, "Observed against estimated values, and the map of residuals"),
            page.paragraph(
                f"Each {'hole' if self.sites.axes else 'sample'} was held out and estimated from "
                "others. On the left, a perfect method would put every dot on the line. On the "
                "right, red samples were overestimated and blue ones underestimated."
            ),
            *[page.paragraph("The secondary samples all stayed.")]
            * bool(self.sites.known.secondary),
            table,
            *self._on_the_map(),
        ]

    def _on_the_map(self) -> list[str]:
        if not self.map_scores:
            return []
        error = number(self.map_scores["rmse"], self._units)
        return [
            page.paragraph(
                "A cell may lie farther from the samples than they do from each other. With "
                "samples held out until they are as far from the rest as this map's cells are, "
                f"the root mean square error is {error}."
            )
        ]


def _if_possible(section: Callable[[], list[str]]) -> list[str]:
    """The ranking stands even where the samples allow no map or no variogram."""
    try:
        return section()
    except XinterpError as error:
        return [_not_drawn(str(error))]


def _not_drawn(reason: str) -> str:
    return page.paragraph(f"Not drawn. {reason}")


def _screening(found: list[Notice]) -> list[str]:
    text = (
        "The samples were checked for codes that stand for no data, stray coordinates, outliers, "
        "samples that nearly coincide, and numbers that cannot be averaged. "
    )
    text += (
        "This was found. No sample was changed or removed for it." if found else "None was found."
    )
    return [page.paragraph(text), *cautions(found)]
