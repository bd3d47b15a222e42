"""A report's section on a limit: where it may be exceeded, and which samples disagree."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.display import number
from xinterp.errors import counted
from xinterp.kernels.arrays import Floats
from xinterp.report import page
from xinterp.report.drawing import Look
from xinterp.report.maps import plot_bands
from xinterp.samples.axes import censored_of, vertical_of
from xinterp.samples.origin import origin_of

_MOST_LISTED = 30


class Exceedance(NamedTuple):
    limit: float
    chances: xr.Dataset  # the map of the probability
    amounts: xr.Dataset  # each statistic over the realizations, under its name in words
    at_samples: Floats  # the report's map at each sample
    is_borrowed: bool  # the chosen method cannot be simulated, so a kriging model stood in


def limit_section(found: Exceedance, samples: xr.DataArray, where: str) -> list[str]:
    """`samples` are those of the step that is shown, and `where` says what the map covers."""
    limit = number(found.limit, samples.attrs.get("units"))
    axes = plot_bands(found.chances, samples, Look(contours=np.array([0.5])), managed=False)
    count = found.amounts.sizes["realization"]
    text = (
        f"The figures hold for {where}. They come from {count} simulated maps, which all agree "
        "with the samples and are as rough as the ground. The best estimate is their middle value. "
        "If the model is right, the truth lies in the interval nine times in ten. Measuring the "
        "map above would give other figures, since it is smoother than the ground."
    )
    borrowed = " The chosen method gives no probabilities, so a kriging model was fitted for these."
    return [
        page.picture(axes, f"The probability of exceeding {limit}"),
        page.paragraph(
            f"The map shows the probability that {samples.name} exceeds {limit}. Inside the "
            "contour, that is more likely than not." + borrowed * found.is_borrowed
        ),
        page.table(_intervals(found.amounts)),
        page.paragraph(text),
        *_on_the_wrong_side(found, samples, limit),
    ]


def summary_of(found: Exceedance, units: str | None) -> str:
    name, extent = next(iter(found.amounts.items()))
    low, middle, high = (_rounded(at, extent) for at in np.quantile(extent, [0.05, 0.5, 0.95]))
    return (
        f"The {str(name).split()[0]} above {number(found.limit, units)} is about {middle}, with a "
        f"90% interval of {low} to {high}."
    )


def _rounded(value: float, of: xr.DataArray) -> str:
    """To three digits, which is more than simulation can tell."""
    value, unit = float(f"{value:.3g}"), str(of.attrs.get("units", ""))
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:g}"
    unit = re.sub(r"\((\w+)\)", r"\1", unit).replace("m2", "m²").replace("m3", "m³")
    return f"{text} {unit}".strip()


def _intervals(amounts: xr.Dataset) -> pd.DataFrame:
    rows = [
        [str(name), *(_rounded(at, drawn) for at in np.quantile(drawn, [0.5, 0.05, 0.95]))]
        for name, drawn in amounts.items()
    ]
    rows[-1][2:] = "", ""  # the whole is certain
    return pd.DataFrame(rows, columns=["", "best estimate", "90% interval from", "to"])


def _on_the_wrong_side(found: Exceedance, samples: xr.DataArray, limit: str) -> list[str]:
    values, marks = samples.values, censored_of(samples, str(samples.name))
    sides = np.zeros(len(values), int) if marks is None else samples[marks].values
    # A bound tells its side of the limit only if it lies on that side.
    is_above = np.where(sides > 0, values >= found.limit, (values > found.limit) & (sides == 0))
    is_below = (values <= found.limit) & (sides <= 0) & ~is_above
    missed = is_above & (found.at_samples <= found.limit)
    covered = is_below & (found.at_samples > found.limit)
    if not (missed | covered).any():
        return [page.paragraph(f"Every sample lies on its own side of the map's {limit} contour.")]
    rows = np.flatnonzero(missed | covered)
    rows = rows[np.argsort(-values[rows], kind="stable")]
    signs, row_name = {-1: "<", 0: "", 1: ">"}, origin_of(samples).row_name
    places = "x", "y", *([axis.name] if (axis := vertical_of(samples)) else [])
    names = [str(n) for n, at in samples.coords.items() if at.ndim and at.dtype.kind in "OUT"][:1]
    table = pd.DataFrame(
        {"sample": list(map(row_name, rows.tolist()))}
        | {name: list(map(str, samples[name].values[rows])) for name in names}
        | {name: [f"{at:.10g}" for at in samples[name].values[rows]] for name in places}
        | {"measured": [signs[sides[row]] + number(values[row]) for row in rows]}
        | {"on the map": found.at_samples[rows]}
    )
    text = (
        f"The map's {limit} contour leaves out {counted(int(missed.sum()), 'sample')} above the "
        f"limit, and takes in {counted(int(covered.sum()), 'sample')} below it. A map smooths what "
        "varies over short distances, so check these before relying on the contour."
    )
    pieces = [page.paragraph(text, warning=True), page.table(table[:_MOST_LISTED])]
    if len(rows) > _MOST_LISTED:
        pieces.append(page.folded(f"All {len(rows):,} samples", page.table(table)))
    return pieces
