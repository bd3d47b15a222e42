"""The terms of a mean that varies: a polynomial in the coordinates, and covariates."""

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.polynomial import polypow

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats
from xinterp.kernels.kriging import DRIFT_TOLERANCE
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.space.space import Plane


@dataclass(frozen=True)
class Drift:
    """The terms besides the constant, on inputs standardised over the samples.

    The polynomial is in x, y and any vertical coordinate, but not in time. A secondary variable has
    one of its own, as its difference from the mapped variable's.
    """

    degree: int
    plane: Plane | None
    centres: Floats  # of the coordinates if there is a polynomial, then of each covariate
    scales: Floats
    coordinates: int = 2  # or 3, with the vertical
    secondary: tuple[float, ...] = ()  # the variables that have a polynomial of their own

    @classmethod
    def of(cls, sites: Sites, degree: int) -> "Drift":
        plane = Plane.around(sites.x, sites.y, sites.crs) if degree else None
        inputs = sites.covariates[:, 0] if sites.changes else sites.covariates
        coordinates, secondary = 2 + (sites.along("vertical") is not None), ()
        if plane is not None:
            vertical = sites.further[: coordinates - 2]
            inputs = np.vstack([plane.positions(sites.x, sites.y), *vertical, inputs])
            if (variables := sites.along("variable")) is not None:
                secondary = tuple(np.unique(variables[variables > 0]).tolist())
        centres, spreads = inputs.mean(axis=1), inputs.std(axis=1)
        # An input that varies by rounding alone must stay flat, not be blown up to unit size.
        varies = spreads > 1e-12 * np.abs(centres)
        scales = np.where(varies, spreads, np.abs(centres) + 1)
        return cls(degree, plane, centres, scales, coordinates, secondary)

    def __len__(self) -> int:
        covariates = len(self.centres) - self.coordinates * bool(self.degree)
        return (len(self.powers()) - 1) * (1 + len(self.secondary)) + covariates

    def at(
        self, x: Floats, y: Floats, covariates: Floats, further: tuple[Floats, ...] = ()
    ) -> Floats:
        """An array (term, position): lowest degree first, then covariates, then other variables."""
        inputs = covariates.reshape(-1, len(x))
        if self.plane is not None:
            vertical = [further[0]] if self.coordinates == 3 else []
            inputs = np.vstack([self.plane.positions(x, y), *vertical, inputs])
        inputs = (inputs - self.centres[:, None]) / self.scales[:, None]
        if self.plane is None:
            return inputs
        terms = [math.prod(inputs[axis] for axis in axes) for axes in self._factors()[1:]]
        own = [np.multiply(terms, further[-1] == variable) for variable in self.secondary]
        return np.vstack([*terms, inputs[self.coordinates :], *own])

    def _factors(self) -> list[tuple[int, ...]]:
        """The coordinates whose product is the constant, and each term of the polynomial."""
        return [
            axes[::-1]
            for total in range(self.degree + 1)
            for axes in combinations_with_replacement(range(self.coordinates), total)
        ]

    def powers(self) -> list[tuple[int, ...]]:
        """Those of the coordinates in the constant and in each term of the polynomial."""
        return [tuple(map(axes.count, range(self.coordinates))) for axes in self._factors()]

    def in_own_units(self) -> Floats:
        """A matrix that makes the terms, constant first, from the same terms of the raw inputs."""
        powers, matrix = self.powers(), np.eye(len(self) + 1)
        lines = np.column_stack([-self.centres, np.ones(len(self.centres))]) / self.scales[:, None]
        for row, own in enumerate(powers if self.degree else ()):
            series = [
                np.pad(polypow(lines[at], n), (0, self.degree - n)) for at, n in enumerate(own)
            ]
            matrix[row, : len(powers)] = [math.prod(map(np.take, series, at)) for at in powers]
        for row, line in enumerate(lines[self.coordinates * bool(self.degree) :], len(powers)):
            matrix[row, [0, row]] = line
        return matrix

    def design(self, sites: Sites) -> Floats:
        """The constant and the terms: (term, site), or (term, column, site) if they change."""
        if sites.changes:
            steps = (replace(sites, covariates=each) for each in sites.covariates.swapaxes(0, 1))
            return np.stack([Drift.of(step, self.degree).design(step) for step in steps], axis=1)
        terms = self.at(sites.x, sites.y, sites.covariates, sites.further)
        return np.vstack([np.ones(len(sites)), terms])


def independent_terms(design: Floats) -> list[int]:
    """The rows that are not constant or a combination of earlier ones."""
    kept, basis = [], np.zeros((0, design.shape[1]))
    for index, term in enumerate(design):
        for _ in range(2):
            term = term - (basis @ term) @ basis
        if (length := np.linalg.norm(term)) > DRIFT_TOLERANCE * np.sqrt(len(term)):
            kept.append(index)
            basis = np.vstack([basis, term / length])
    return kept


def check_drift(sites: Sites, degree: int, neighbors: int | str) -> None:
    """Refuse more terms than samples, and warn of terms that repeat others."""
    design = Drift.of(sites, degree).design(sites)
    variables = 1 if (numbers := sites.along("variable")) is None else len(np.unique(numbers))
    count = min(neighbors * variables, sites.most) if isinstance(neighbors, int) else sites.most
    if count < len(design):
        raise XinterpError(
            f"The trend and covariates make {len(design)} terms, too many for "
            f"{counted(count, 'sample')} at a time. Raise `neighbors`, or use fewer terms."
        )
    if sites.changes:
        warn_of_flat_steps(design, sites)
    elif lost := len(design) - len(independent_terms(design)):
        when = (*sites.steps, sites.moment)[0] if len(sites.values) == 1 else None
        warn(
            "redundant_drift",
            f"{counted(lost, 'term')} of the trend and covariates cannot be told from the "
            f"others {f'at {when}' if when else 'here'}, being constant or collinear. The map goes "
            "without, as the `flags` output marks. Drop the covariate, or lower `trend`.",
        )


def warn_of_flat_steps(design: Floats, sites: Sites) -> None:
    """Name the steps at which a covariate that changes says nothing, as a radar without echo."""
    flat = [
        sites.steps[steps[0]] if sites.steps else str(steps[0])
        for steps, present in sites.patterns()
        if present.any() and len(independent_terms(design[:, steps[0], present])) < len(design)
    ]
    if flat:
        first = ", ".join([*flat[:3], "..."][: len(flat)])
        warn(
            "redundant_drift",
            f"At {counted(len(flat), 'step')} of {sites.name} ({first}), a term of the trend and "
            "covariates is constant over the samples, or follows from the others. Those steps go "
            "without it, as the `flags` output marks.",
        )
