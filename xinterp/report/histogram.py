"""How the samples' values are spread."""

from typing import Any

import numpy as np

from xinterp.display import number
from xinterp.kernels.arrays import Floats
from xinterp.report.annotation import with_unit
from xinterp.report.figures import BLUE, ORANGE


def plot_histogram(values: Floats, name: str, unit: str | None, ax: Any) -> Any:
    """Counts in classes of equal width, with the median."""
    low, high = float(values.min()), float(values.max())
    if not high - low > 1e-12 * abs(high):
        low, high = low - (abs(low) / 100 or 0.5), high + (abs(high) / 100 or 0.5)
    edges = np.linspace(low, high, int(np.clip(2 * len(values) ** (1 / 3), 5, 30) * 1.5) + 1)
    ax.hist(values, edges, color=BLUE, edgecolor="white", linewidth=0.5)
    median = float(np.median(values))
    ax.axvline(median, color=ORANGE, label=f"median {number(median)}")
    ax.set(xlabel=with_unit(name, unit), ylabel="samples")
    ax.locator_params(axis="y", integer=True)
    ax.legend(fontsize="small", frameon=False)
    return ax
