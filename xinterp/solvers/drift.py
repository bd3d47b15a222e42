"""The terms of a mean that varies: a polynomial in the coordinates, and covariates."""

from dataclasses import dataclass, replace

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
    """The terms besides the constant, on inputs standardised over the samples."""

    degree: int
    plane: Plane | None
    centres: Floats  # of x and y if there is a polynomial, then of each covariate
    scales: Floats

    @classmethod
    def of(cls, sites: Sites, degree: int) -> "Drift":
        plane = Plane.around(sites.x, sites.y, sites.crs) if degree else None
        inputs = sites.covariates[:, 0] if sites.changes else sites.covariates
        if plane is not None:
            inputs = np.vstack([plane.positions(sites.x, sites.y), inputs])
        centres, spreads = inputs.mean(axis=1), inputs.std(axis=1)
        # An input that varies by rounding alone must stay flat, not be blown up to unit size.
        varies = spreads > 1e-12 * np.abs(centres)
        return cls(degree, plane, centres, np.where(varies, spreads, np.abs(centres) + 1))

    def __len__(self) -> int:
        return len(self.centres) + (self.degree * (self.degree + 3) // 2 - 2 if self.degree else 0)

    def at(self, x: Floats, y: Floats, covariates: Floats) -> Floats:
        """An array (term, position), lowest degree first and covariates last."""
        inputs = covariates.reshape(-1, len(x))
        if self.plane is not None:
            inputs = np.vstack([self.plane.positions(x, y), inputs])
        inputs = (inputs - self.centres[:, None]) / self.scales[:, None]
        if self.plane is None:
            return inputs
        terms, latest = [], [np.ones(len(x))]
        for _ in range(self.degree):
            latest = [term * inputs[0] for term in latest] + [latest[-1] * inputs[1]]
            terms += latest
        return np.vstack([*terms, inputs[2:]])

    def powers(self) -> list[tuple[int, int]]:
        """Those of x and y in the constant and in each term of the polynomial."""
        return [(total - up, up) for total in range(self.degree + 1) for up in range(total + 1)]

    def in_own_units(self) -> Floats:
        """A matrix that makes the terms, constant first, from the same terms of the raw inputs."""
        powers, matrix = self.powers(), np.eye(len(self) + 1)
        lines = np.column_stack([-self.centres, np.ones(len(self.centres))]) / self.scales[:, None]
        for row, (across, up) in enumerate(powers if self.degree else ()):
            in_x, in_y = (
                np.pad(polypow(lines[at], n), (0, self.degree - n))
                for at, n in enumerate((across, up))
            )
            matrix[row, : len(powers)] = [in_x[i] * in_y[j] for i, j in powers]
        for row, line in enumerate(lines[2 * bool(self.degree) :], len(powers)):
            matrix[row, [0, row]] = line
        return matrix

    def design(self, sites: Sites) -> Floats:
        """The constant and the terms: (term, site), or (term, column, site) if they change."""
        if sites.changes:
            steps = (replace(sites, covariates=each) for each in sites.covariates.swapaxes(0, 1))
            return np.stack([Drift.of(step, self.degree).design(step) for step in steps], axis=1)
        return np.vstack([np.ones(len(sites)), self.at(sites.x, sites.y, sites.covariates)])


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
    count = min(neighbors, sites.most) if isinstance(neighbors, int) else sites.most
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
