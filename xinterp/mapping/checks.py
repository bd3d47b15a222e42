"""The one check of a fitted model: what it draws at some of the real targets. It only warns."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xinterp import thresholds
from xinterp.display import number
from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.cliffs import EVERY_SAMPLE, warn_of_cliffs
from xinterp.mapping.extrapolation import SampledRanges
from xinterp.mapping.outputs import NO_CLIP, Output
from xinterp.mapping.plan import Plan
from xinterp.mapping.targets import Target
from xinterp.methods.base import Method, Traits
from xinterp.methods.fitting import traits_of
from xinterp.notices import Notice, announce, collecting
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.span import Span
from xinterp.samples.subsets import by_lot, evenly, some_sites
from xinterp.solvers.estimate import Flag

_LEVELS = 4  # of those asked for, the outer ones among them


def check_maps(
    methods: Sequence[Method], samples: Samples, target: Target, plan: Plan, builder: TargetBuilder
) -> None:
    """Warn of each variable's map, with the cause. A mean of samples cannot go wrong so."""
    doubted = {
        index: traits
        for index, traits in enumerate(map(traits_of, methods))
        if traits.overshoots or traits.has_variance
    }
    if not doubted:
        return
    steps = by_lot(samples.values.shape[1], thresholds.STAND_IN_STEPS)
    if plan.levels is not None:
        levels = np.unique(np.linspace(0, len(plan.levels) - 1, _LEVELS).round().astype(np.int64))
        steps = np.ravel(steps[evenly(len(steps), _LEVELS), None] * len(plan.levels) + levels)
    x, y, builder = _probe(target, builder, replace(plan, steps=steps))
    ranges = SampledRanges.of(samples) if builder.covariates else None
    for index, traits in doubted.items():
        estimator, own = plan.estimator.of_variable(index), builder.of_variable(index)
        trial = replace(
            plan.of_variable(index), steps=steps, ranges=ranges and ranges.of_variable(index)
        )
        runs, notice = [run.variable(index) for run in samples.runs], None
        with collecting(), contextlib.suppress(XinterpError):  # the map itself will raise them
            notice = _first_fault(samples.names[index], traits, runs, trial, own, x, y)
        if notice:
            announce([notice])
        elif (
            traits.moves
            and _is_flat(samples, traits)
            and len(sites := samples.runs[0].variable(index))
        ):
            step = sites.present.sum(axis=1).argmax(keepdims=True)
            warn_of_cliffs(some_sites(sites.columns(step)), estimator, step)


def _first_fault(
    name: str,
    traits: Traits,
    runs: list[Sites],
    plan: Plan,
    builder: TargetBuilder,
    x: Floats,
    y: Floats,
) -> Notice | None:
    span, has_estimate = Span.of(runs), any(each.kind == "estimate" for each in plan.outputs)
    if lines := runs[0].known.breaklines:  # their heights are data too
        span = span.including(lines.heights.min(), lines.heights.max())
    if builder.background is None:
        drawn = _Drawn.of(name, traits, span, plan, builder, x, y)
        notice = drawn.beyond_data()
        if has_estimate:
            zeros = option('zeros="censored"', "censored-zeros")
            remedy = f"use Kriging with {zeros} or a `transform`"
            notice = notice or drawn.negative(remedy) or drawn.lost_total() or drawn.overstated()
        return notice
    # A background may rightly take the map beyond the samples, though not below zero.
    bare = replace(plan, clip=NO_CLIP), replace(builder, background=None)
    departures = _Drawn.of(f"{name} less its background", traits, span.including(0.0), *bare, x, y)
    whole = Span.of([replace(run, values=run.whole_values) for run in runs])
    if (notice := departures.beyond_data()) or not (has_estimate and whole.ends_at_zero):
        return notice
    return _Drawn.of(name, traits, whole, plan, builder, x, y).negative(
        f"give the background as one of the {option('covariates', 'covariate')}"
    )


def _is_flat(samples: Samples, traits: Traits) -> bool:
    """Whether each map comes from its own samples on an unbroken plane, where cliffs are faults."""
    known = samples.places.known
    return not (samples.places.further or traits.joins_steps or known.barriers or known.breaklines)


def _probe(
    target: Target, builder: TargetBuilder, plan: Plan
) -> tuple[Floats, Floats, TargetBuilder]:
    """Targets from all over, and those where a covariate is at its extremes, which may be few."""
    count = thresholds.STAND_IN_SITES if builder.covariates else thresholds.MAP_CELLS
    x, y, places = target.some_places(count, builder.mask)
    chosen = np.arange(min(len(x), thresholds.MAP_CELLS))
    for covariate in builder.covariates if len(x) > len(chosen) else ():
        values = np.ma.masked_invalid(covariate.at(builder.wanted(plan, x, y, places)))
        chosen = np.union1d(chosen, [values.argmin(axis=-1), values.argmax(axis=-1)])
    return x[chosen], y[chosen], builder.of_some(places[chosen])


@dataclass(frozen=True)
class _Drawn:
    """A variable's outputs at the probe, where it has an estimate."""

    name: str
    traits: Traits
    low: float  # of the samples
    high: float
    found: dict[str, Floats]
    above: dict[float, Floats]  # the probabilities of exceeding some high samples' values
    span: Span

    @classmethod
    def of(
        cls,
        name: str,
        traits: Traits,
        span: Span,
        plan: Plan,
        builder: TargetBuilder,
        x: Floats,
        y: Floats,
    ) -> "_Drawn":
        values = span.values
        levels = np.unique(np.quantile(values[evenly(len(values))], [0.75, 0.8, 0.85, 0.9]))
        outputs = [Output("estimate"), Output("mean"), Output("flags")]
        if traits.transform:
            outputs += [Output("q", 50), *(Output("above_", level) for level in levels.tolist())]
        with np.errstate(over="ignore", invalid="ignore"):
            rows = builder.run_on_points(replace(plan, outputs=tuple(outputs)), x, y)
        rows = rows[:, ~np.isnan(rows[0])]
        found = {each.kind: row for each, row in zip(outputs[:4], rows, strict=False)}
        above = dict(zip(levels.tolist(), rows[4:], strict=False))
        return cls(name, traits, values.min(), values.max(), found, above, span)

    def _excess(self, estimates: Floats) -> Floats:
        """How far each lies beyond the data, in ranges of the data."""
        estimates = self.span.closed(estimates)
        beyond = np.maximum(self.low - estimates, estimates - self.high)
        return np.asarray(beyond / (self.high - self.low or np.inf))

    def beyond_data(self) -> Notice | None:
        excess = self._excess(self.found["estimate"])
        if not excess.max(initial=0) > thresholds.BEYOND_DATA:
            return None
        worst = int(excess.argmax())
        is_extrapolated = int(self.found["flags"][worst]) & Flag.EXTRAPOLATED
        if (is_extrapolated or self.traits.transform) and excess[worst] <= thresholds.TAME:
            return None  # a covariate or a long tail may rightly take a map somewhat further
        fact = (
            f"The map of {self.name} reaches {number(self.found['estimate'][worst])}, far beyond "
            f"the samples' range of {number(self.low)} to {number(self.high)}. "
        )
        bound = f"bound it with {option('clip')}"
        if is_extrapolated:
            return Notice(
                "extrapolated",
                f"{fact}There a covariate lies beyond the range that the samples have, and its "
                f"slope is carried on. The flag `extrapolated` marks such cells. Mask them, or "
                f"{bound}.",
            )
        if self.traits.moves and self.traits.has_drift:
            cause = (
                "The trend or the covariates are fitted to each cell's few neighbours, which "
                f"hardly vary in them. Use {EVERY_SAMPLE}, without a radius."
            )
        elif "q" in self.found and self._excess(self.found["q"][worst]) < thresholds.BEYOND_DATA:
            cause = (
                f"It shows the mean, which a large variance on the {self.traits.transform} scale "
                f"inflates. Map `q50`, use a milder `transform`, or {bound}."
            )
        else:
            cause = (
                "In gaps and past the samples' edge it follows their slopes, or the model's mean. "
                f"Leave those parts empty with {option('max_gap')} or a mask, or {bound}."
            )
            cause += " Where close samples disagree, add `smoothing`." * self.traits.is_spline
        return Notice("overshoot", fact + cause)

    def negative(self, remedy: str) -> Notice | None:
        estimates = self.found["estimate"]
        share = (estimates < -1e-4 * self.high).sum() / max(len(estimates), 1)
        if not self.span.ends_at_zero or share <= thresholds.NEGATIVE_SHARE:
            return None
        return Notice(
            "negative_map",
            f"{self.name} is never negative, but about {share:.0%} of its map is. Bound it with "
            f"{option('clip=(0, None)', 'clip 0 none')}, or {remedy}.",
        )

    def lost_total(self) -> Notice | None:
        kept, expected = self.found["estimate"].sum(), self.found["mean"].sum()
        if (
            not self.traits.two_part
            or not self._is_a_map
            or kept >= thresholds.KEPT_TOTAL * expected
        ):
            return None
        return Notice(
            "lost_total",
            f"Zero is the likelier value of {self.name} nearly everywhere, so the map keeps only "
            f"{kept / expected:.0%} of the total. For totals, use "
            f"{option('zeros=False', 'no-zeros')}.",
        )

    def overstated(self) -> Notice | None:
        if not self.above or not self._is_a_map:
            return None
        shares = [
            (level, (self.found["estimate"] > level).mean(), chances.mean())
            for level, chances in self.above.items()
        ]
        level, shown, likely = max(shares, key=lambda each: each[1] - each[2])
        if not shown - likely > thresholds.OVERSTATED:
            return None
        return Notice(
            "overstated_extent",
            f"The map of {self.name} shows the mean, which overstates the extent of high values: "
            f"{shown:.0%} of it is above {number(level)}, where about {likely:.0%} of the "
            "ground is. The mean is right for totals. For an extent, map `q50`, or a probability "
            f"such as `above_{level:.3g}`.",
        )

    @property
    def _is_a_map(self) -> bool:
        """Shares of a few points say nothing."""
        return len(self.found["estimate"]) >= thresholds.FEWEST_TO_VALIDATE
