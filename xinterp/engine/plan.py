"""From fitted methods to numbers at targets: the one path for grids, points and validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.engine.outputs import Clip, Output, derive, detail_for
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods.base import Method
from xinterp.methods.estimate import Estimate, Flag, Predictor
from xinterp.samples.sites import Sites


class Group(NamedTuple):
    """Columns that have the same method, and so can share its work."""

    method: Method
    columns: Integers
    scales: Floats  # (column, 1): the factor on each one's variance

    @property
    def transform(self) -> str | None:
        return getattr(self.method, "transform", None)

    def scaled(self, estimate: Estimate) -> Estimate:
        if (self.scales == 1).all():
            return estimate
        variance, multiplier = estimate.variance, estimate.multiplier
        return estimate._replace(
            variance=None if variance is None else variance * self.scales,
            multiplier=None if multiplier is None else multiplier * self.scales,
        )


def group_columns(methods: Sequence[Method], sites: Sites) -> list[Group]:
    """Group the columns that have values, given the fitted method of each."""
    members: list[tuple[Method, list[int], list[float]]] = []
    for column in np.flatnonzero(sites.present.any(axis=1)).tolist():
        method, scale = methods[column]._at_step(sites.step(column))
        member = next((m for m in members if m[0] is method or m[0] == method), None)
        if member is None:
            members.append(member := (method, [], []))
        member[1].append(column)
        member[2].append(scale)
    return [
        Group(m, np.array(columns), np.array(scales)[:, None]) for m, columns, scales in members
    ]


@dataclass(frozen=True)
class Plan:
    """Everything needed to compute some columns at any targets. It is immutable and pickles."""

    parts: tuple[tuple[Group, Predictor], ...]
    columns: int
    outputs: tuple[Output, ...]
    clip: Clip

    @classmethod
    def of(
        cls, methods: Sequence[Method], sites: Sites, outputs: tuple[Output, ...], clip: Clip
    ) -> "Plan":
        with one_blas_thread():
            parts = tuple(
                (group, group.method._prepare(sites.columns(group.columns)))
                for group in group_columns(methods, sites)
            )
        return cls(parts, len(methods), outputs, clip)

    def blank(self, targets: int, reason: Flag) -> Floats:
        """What `run` returns where nothing is estimated."""
        blank = np.empty((len(self.outputs), self.columns, targets))
        for rows, output in zip(blank, self.outputs, strict=True):
            rows[:] = reason if output.kind == "flags" else np.nan
        return blank

    def run(self, targets: Targets) -> Floats:
        """An array (output, column, target)."""
        wants_flags = any(output.kind == "flags" for output in self.outputs)
        result = None
        if sum(len(group.columns) for group, _ in self.parts) < self.columns:
            result = self.blank(len(targets), Flag.TOO_FEW_NEIGHBORS)
        for group, predictor in self.parts:
            detail = detail_for(self.outputs, group.transform)
            with one_blas_thread():
                estimate = group.scaled(predictor.estimate(targets, detail, wants_flags))
            for index, output in enumerate(self.outputs):
                rows = derive(output, estimate, group.transform, self.clip, group.method._why_empty)
                if len(self.outputs) == 1 and len(rows) == self.columns:
                    return rows[None]  # the common case needs no copy
                if result is None:
                    result = np.empty((len(self.outputs), self.columns, len(targets)))
                result[index, group.columns] = rows
        assert result is not None
        return result
