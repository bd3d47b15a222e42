"""The HTML report of a selection."""

import os
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.display import number
from xinterp.errors import XinterpError, counted
from xinterp.fitted.covariates import covariate_sources, own_columns
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.notices import Notice, collecting
from xinterp.report import page
from xinterp.report.figures import matplotlib_module, unmanaged_axes
from xinterp.report.histogram import plot_histogram
from xinterp.report.maps import plot_bands
from xinterp.report.previews import as_samples, lags_behind, small_map
from xinterp.report.ranking import plot_ranking, ranking_size, shown_rows
from xinterp.report.ranking_table import plotted_ranking, readable_table
from xinterp.report.validation import plot_observed, plot_residuals
from xinterp.report.variogram import plot_variogram
from xinterp.report.wording import (
    SCORES,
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
    covariates: Any
    categorical: tuple[str, ...]
    duplicates: str
    errors: Any
    command: str | None
    mask: Any = None

    def html(self) -> str:
        matplotlib_module("figure")  # its absence is an error, not a section to leave out
        with collecting():  # the selection has raised them, and the page lists those
            found = findings(self.samples, averages=not traits_of(self.best).copies_values)
            others = [each.text for each in self.warnings if each not in found]
            sections = {
                "Warnings": [page.paragraph(text, warning=True) for text in others],
                "Map": self._map(),
                "Data": self._data(),
                "Screening": []
                if origin_of(self.samples).is_subset
                else _screening([each.text for each in found]),
                "What was assumed or substituted": self._assumed(),
                "Method": self._method(),
                "Accuracy": self._validation(),
                "Variogram": _if_possible(self._variogram),
                "Other methods tried": self._ranking(),
                "Reproduce the map": self._reproduction(),
            }
        lead = [page.paragraph(self._summary(len(found)))]
        return page.page(f"Map of {self.sites.name}", lead, sections)

    def _summary(self, findings: int) -> str:
        where = f"samples at {counted(len(self.sites), 'location')}"
        source = f"{self.sites.name} was mapped from {where}."
        if origin_of(self.samples).is_subset:
            source = f"This page describes {where}, in compact patches of a larger point cloud."
        error = number((self.map_scores or self.scores)["rmse"], self._units)
        text = (
            f"{source} The method: {in_few_words(self.best)}. Judged on samples that were held "
            f"out, a typical error {'on this map ' * bool(self.map_scores)}is {error}."
        )
        return text + f" The screening of the data made {counted(findings, 'finding')}." * bool(
            findings
        )

    @property
    def _units(self) -> str | None:
        return self.samples.attrs.get("units")

    def _data(self) -> list[str]:
        sites, values = self.sites, self.sites.values[self.sites.present]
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
            "distribution": ", ".join(f"{name} {number(at)}" for name, at in summary.items()),
            "mean": f"{number(values.mean())}, standard deviation {number(values.std())}",
            "CRS": crs_label(sites.crs),
            "x": f"{sites.x.min():.8g} to {sites.x.max():.8g} {unit}",
            "y": f"{sites.y.min():.8g} to {sites.y.max():.8g} {unit}",
            "covariates": ", ".join(sites.covariate_names),
        }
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
            page.paragraph(explanation(self.best) + drift),
            page.paragraph(
                f"{in_words(self.best)}." + f" The variogram has a {sill}." * bool(sill)
            ),
        ]

    def _map(self) -> list[str]:
        if origin_of(self.samples).is_subset:
            return [_not_drawn("Only patches of the samples were read. Use `xinterp grid --plot`.")]
        if None in covariate_sources(self.covariates).values():
            return [_not_drawn("A covariate is known only at the samples. Give a raster of it.")]
        # A mask that was asked for and cannot be used is an error, and no reason to go without.
        return _if_possible(self._masked_map) if self.mask is None else self._masked_map()

    def _masked_map(self) -> list[str]:
        step, mask = self.sites.fullest_step(), "hull" if self.mask is None else self.mask
        fullest = int(self.sites.present.sum(axis=1).argmax())
        maps = small_map(self.predict, self.best, self.samples, fullest, mask)
        is_hull = isinstance(mask, str) and mask == "hull"
        text = (
            f"The map covers {'the area that the samples enclose' if is_hull else 'the mask'}. "
            "The dots are the samples, in the map's own colours: one that stands out disagrees "
            "with the map around it."
        )
        text += " The standard error says how far off an estimate may be." * (len(maps) > 1)
        text += f" It shows {step.steps[0]}, the step with the most samples." if step.steps else ""
        return [
            page.picture(
                plot_bands(maps, as_samples(step), managed=False), "The map of the chosen method"
            ),
            page.paragraph(text),
        ]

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
        left, right = unmanaged_axes((9.4, 4.2), 2)
        plot_observed(self.points, self.scores, ax=left)
        plot_residuals(self.points, ax=right)
        rows = [
            (f"{score_name(key)} ({key})" if score_name(key) != key else key, value, meaning)
            for key, value in self.scores.items()
            for _, meaning in [SCORES.get(key, ("", ""))]
            if not np.isnan(value)
        ]
        return [
            page.picture(left, "Observed against estimated values, and the map of residuals"),
            page.paragraph(
                "Each sample was held out and estimated from others. On the left, a perfect "
                "method would put every dot on the line. On the right, red samples were "
                "overestimated and blue ones underestimated."
            ),
            page.table(pd.DataFrame(rows, columns=["score", "value", "meaning"])),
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

    def _reproduction(self) -> list[str]:
        if self.command is not None:
            method = page.folded("The method as JSON", page.code(self.best.to_json()))
            return [page.code(self.command), method]
        return [
            page.paragraph("Save this as best.json:"),
            page.code(self.best.to_json()),
            page.paragraph("Then, with the samples in points.csv:"),
            page.code(self._command_line()),
            page.paragraph("Or in Python, with the same samples:"),
            page.code(self._python()),
        ]

    def _covariate_paths(self) -> dict[str, str]:
        """Each covariate's file. One that came from no file is named after itself."""
        given = self.covariates if isinstance(self.covariates, Mapping) else {}
        given = {name: at[1] if isinstance(at, tuple) else at for name, at in given.items()}
        paths = {name: str(at) for name, at in given.items() if isinstance(at, str | os.PathLike)}
        return {name: paths.get(name, f"{name}.tif") for name in self.sites.covariate_names}

    def _errors_column(self) -> str:
        return self.errors if isinstance(self.errors, str) else "error"

    def _mask_path(self) -> str:
        is_path = isinstance(self.mask, str | os.PathLike)
        return "" if self.mask is None else str(self.mask) if is_path else "mask.gpkg"

    def _command_line(self) -> str:
        words = ["xinterp", "grid", "points.csv", "map.tif", "--value", self.sites.name]
        if self.sites.crs is not None:
            words += ["--crs", self.sites.crs.to_string()]
        words += ["--time", "time"] * ("time" in self.samples.dims)
        words += ["--errors", self._errors_column()] * (self.errors is not None)
        words += ["--duplicates", self.duplicates] * (self.duplicates != "mean")
        for name, path in self._covariate_paths().items():
            words += ["--covariate", name] * (name in own_columns(self.covariates))
            words += ["--covariate", f"{name}={path}"]
            words += ["--categorical", name] * (name in self.categorical)
        words += ["--mask", self._mask_path()] * bool(self._mask_path())
        return shlex.join([*words, "--method", "best.json"])

    def _python(self) -> str:
        options = f", duplicates={self.duplicates!r}" * (self.duplicates != "mean")
        options += f", errors={self._errors_column()!r}" * (self.errors is not None)
        options += f", mask={self._mask_path()!r}" * bool(self._mask_path())
        if paths := self._covariate_paths():
            own = own_columns(self.covariates)
            sources = {name: (own[name], at) if name in own else at for name, at in paths.items()}
            options += f", covariates={sources!r}"
            options += f", categorical={list(self.categorical)!r}" * bool(self.categorical)
        return (
            "from pathlib import Path\nimport xinterp as xi\n\n"
            'best = xi.method_from_json(Path("best.json").read_text())\n'
            f"result = xi.interpolate(samples, xi.Grid.around(samples), best{options})"
        )


def _if_possible(section: Callable[[], list[str]]) -> list[str]:
    """The ranking stands even where the samples allow no map or no variogram."""
    try:
        return section()
    except XinterpError as error:
        return [_not_drawn(str(error))]


def _not_drawn(reason: str) -> str:
    return page.paragraph(f"Not drawn. {reason}")


def _screening(found: list[str]) -> list[str]:
    text = (
        "The samples were checked for codes that stand for no data, stray coordinates, outliers, "
        "samples that nearly coincide, and numbers that cannot be averaged. "
    )
    text += (
        "This was found. No sample was changed or removed for it." if found else "None was found."
    )
    return [page.paragraph(text), *(page.paragraph(finding, warning=True) for finding in found)]
