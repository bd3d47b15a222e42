"""The summary's lines on what a fit assumed and on what `--clip` changed."""

import math
from typing import Any

import numpy as np

from xinterp.api.fitted import Fitted
from xinterp.cli.terminal import Terminal
from xinterp.mapping.preview import preview
from xinterp.methods.base import Method
from xinterp.notices import collecting
from xinterp.report.wording import sill_facts, sill_in_words
from xinterp.solvers.estimate import Flag

_MOST_CELLS, _MOST_STEPS = 1_100_000, 10


def note_sill(terminal: Terminal, name: str, method: Method) -> None:
    """A method's description gives the partial sills, which are easily taken for the total."""
    if facts := sill_facts(method):
        terminal.summary["variables"][name]["total_sill"] = facts["total_sill"]
        terminal.fact("Variogram", f"{name}: {sill_in_words(method)}")


def note_clipped(terminal: Terminal, fitted: Fitted, target: Any, options: dict[str, Any]) -> None:
    """Count the estimates that were moved to a bound: on a large map, from evenly spaced cells.

    `options` are those of the prediction. The map is streamed to its file and never seen whole,
    so the count takes a run of its own.
    """
    if not options.get("clip") or (terminal.quiet and not terminal.as_json):
        return
    with collecting(), terminal.progress("Counting"):
        options = options | {"output": ["estimate", "flags"]}
        whole = fitted.predict(target, **options)
        for name in fitted.methods:
            pair = whole[[name, f"{name}_flags"]]
            size = pair[name].size
            if pair[name].chunks:
                steps = {d: math.ceil(pair.sizes[d] / _MOST_STEPS) for d in pair[name].dims[:-2]}
                pair = pair.thin(steps) if steps and size > _MOST_CELLS else pair
                maps = math.prod(pair[name].shape[:-2])
                side = size if size <= _MOST_CELLS else math.isqrt(_MOST_CELLS // maps) // 2
                pair = preview(pair, side)
            clipped = np.count_nonzero(pair[f"{name}_flags"].values & Flag.CLIPPED.value)
            is_exact, count = pair[name].size == size, round(clipped * size / pair[name].size)
            share = clipped / max(int(pair[name].count()), 1)
            terminal.summary["variables"][name]["clipped"] = {"count": count, "exact": is_exact}
            about = "" if is_exact else "about "
            terminal.fact("Clipped", f"{name}: {about}{count:,} estimates ({share:.1%})")
