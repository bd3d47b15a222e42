"""A family of variograms as a function of the numbers that a search moves.

A *point* has one row for each structure:

- `LEVEL` is the log of the nugget over the partial sills in the first row, and of the row's partial
  sill over the first one's in any other.
- `SCALE` is the log of the effective range over the extent, or of the power model's exponent.
- `STRETCH` is the anisotropy as a vector, of its strength and doubled angle. Unlike an angle, that
  is smooth where there is none.
"""

import math

import numpy as np

from xinterp import thresholds
from xinterp.covariance.model import Variogram
from xinterp.covariance.structures import UNBOUNDED, ranges_to_sill
from xinterp.kernels.arrays import Booleans, Floats
from xinterp.likelihood.correlations import correlations, powers
from xinterp.likelihood.pairs import PairCovariance, Pairs

Form = tuple[str, float | None]  # a model and its shape
Forms = tuple[Form, ...]

LEVEL, SCALE, STRETCH = 0, 1, slice(2, 4)

_LATTICE = 2.0**-10
_STRONGEST = -math.log(thresholds.LEAST_RATIO) - _LATTICE
# Past these a parameter makes no difference, or is lost in rounding.
_NUGGETS, _SHARES, _EXPONENTS, _SHORTEST_IN_SPACINGS = (-18.0, 7.0), 9.0, (0.05, 1.95), 0.02


class Family:
    """The variograms with these forms, for `count` samples in an area whose diagonal is `extent`.

    Their partial sills add up to 1, since the likelihood finds the sill by itself.
    """

    def __init__(self, forms: Forms, extent: float, count: int, has_prior: bool) -> None:
        self.forms, self.extent, self.has_prior = forms, extent, has_prior
        self.spacing = 1 / math.sqrt(count)  # in extents
        self.is_unbounded = forms[0][0] in UNBOUNDED
        ranges = self.spacing * _SHORTEST_IN_SPACINGS, thresholds.LONGEST_RANGE
        self.limits = np.multiply.outer([-_SHARES, _SHARES], np.ones((len(forms), 4)))
        self.limits[:, 0, LEVEL] = _NUGGETS
        self.limits[:, :, SCALE] = np.log(_EXPONENTS if self.is_unbounded else ranges)[:, None]
        if has_prior and count > thresholds.VERY_MANY:
            is_smooth = [model == "gaussian" or (shape or 0) > 1 for model, shape in forms]
            self.limits[1, is_smooth, SCALE] = math.log(thresholds.LONGEST_SMOOTH_RANGE)

    def end_within(self, diagonals: float) -> None:
        """Limit the effective ranges on the ground."""
        if not self.is_unbounded:
            self.limits[1, :, SCALE] = np.minimum(self.limits[1, :, SCALE], math.log(diagonals))

    def free(self, stretch: bool) -> Booleans:
        """The parameters that `covariance` gives the slopes by."""
        return np.tile([True, True, stretch, stretch], (len(self.forms), 1))

    def settled(self, at: Floats) -> Floats:
        """Within the limits, and on a fine lattice so that rounding in the input has no effect."""
        at = at.copy()
        at[:, STRETCH] /= np.maximum(np.hypot(*at[:, STRETCH].T) / _STRONGEST, 1.0)[:, None]
        return np.asarray(np.clip(np.round(at / _LATTICE) * _LATTICE, *self.limits))

    def open_directions(self, at: Floats, free: Booleans, slope: Floats) -> Floats:
        """An orthonormal basis (free parameter, direction), without those that a limit blocks."""
        rise, basis = np.zeros(at.shape), np.eye(at.size).reshape(*at.shape, *at.shape)
        rise[free] = slope
        is_open = free & (at != np.where(rise > 0, *self.limits))
        for row, (east, north) in enumerate(at[:, STRETCH]):
            strength = math.hypot(east, north)
            if strength > _STRONGEST - 2 * _LATTICE and rise[row, STRETCH] @ (east, north) < 0:
                basis[row, STRETCH, row, 3] = -north / strength, east / strength  # it may turn
                is_open[row, 2] = False
        return np.asarray(basis[free][:, is_open])

    def prior(self, at: Floats) -> tuple[Floats, Floats]:
        """Numbers whose squares add up to the prior's deviance, and each one's slope."""
        slopes, middle = np.zeros((2, *at.shape))
        if not self.has_prior:
            return middle, slopes
        middle[:, SCALE] = math.log(thresholds.USUAL_RANGE)
        slopes[:, :2] = 1 / thresholds.NESTED_SPREAD
        slopes[-1, SCALE] = 0.0 if self.is_unbounded else 1 / thresholds.RANGE_SPREAD
        slopes[:, STRETCH] = 1 / thresholds.STRETCH_SPREAD
        roots = (at - middle) * slopes
        # The nugget's prior has long tails, as some data have no noise.
        off = at[0, LEVEL] - math.log(thresholds.USUAL_NUGGET)
        roots[0, LEVEL], slopes[0, LEVEL] = long_tailed(off, thresholds.NUGGET_SPREAD)
        return roots, slopes

    def variogram(self, at: Floats) -> Variogram:
        parts: list[Variogram] = []
        for form, row, sill in zip(self.forms, at.tolist(), sills_of(at), strict=True):
            (model, shape), (east, north) = form, row[STRETCH]
            strength = math.hypot(east, north)
            part = Variogram(
                model,
                psill=sill,
                range=self._range(form, row) * math.exp(strength / 2),
                nugget=0.0 if parts else math.exp(row[LEVEL]),
                shape=math.exp(row[SCALE]) if model == "power" else shape,
                azimuth=math.degrees(math.atan2(north, east) / 2) % 180 if strength else 0.0,
                ratio=math.exp(-strength),
            )
            parts.append(part)
        return sum(parts[1:], parts[0])

    def covariance(self, at: Floats, free: Booleans | None = None) -> PairCovariance:
        """That of `variogram(at)`, with its slopes by the `free` parameters."""
        rows, sills, nugget = at.tolist(), sills_of(at), math.exp(at[0, LEVEL])
        each = 0 if free is None else int(free[0].sum())

        def covariances(pairs: Pairs) -> Floats:
            out = np.empty((1 + len(rows) * each, pairs.samples.shape[1]))
            slopes = out[1:].reshape(len(rows), each, out.shape[1])
            parts = [
                self._structure(form, row, sill, pairs, own[1:])
                for form, row, sill, own in zip(self.forms, rows, sills, slopes, strict=True)
            ]
            out[0] = sum(parts[1:], parts[0])
            if each:
                for own, part, sill in zip(slopes[1:], parts[1:], sills[1:], strict=True):
                    np.subtract(part, sill * out[0], out=own[LEVEL])
                slopes[0, LEVEL] = 0.0
                slopes[0, LEVEL, pairs.diagonal] = nugget
            out[0, pairs.diagonal] += nugget
            return out

        return covariances

    def _range(self, form: Form, row: list[float]) -> float:
        """The geometric mean of the major and the minor range."""
        if self.is_unbounded:
            return self.extent
        return self.extent * math.exp(row[SCALE]) / ranges_to_sill(*form)

    def _structure(
        self, form: Form, row: list[float], sill: float, pairs: Pairs, slopes: Floats
    ) -> Floats:
        """Its covariances. `slopes` gets those by the scale, and by the stretch if it has room."""
        metric = metric_of(*row[STRETCH]) / self._range(form, row) ** 2
        squares = pairs.squares
        squared = metric[0] @ squares if any(row[STRETCH]) else metric[0, 0] * squares[0]
        falls: Floats | None
        if self.is_unbounded:
            is_power = form[0] == "power"
            values, falls, by_exponent = powers(math.exp(row[SCALE] * is_power), squared)
        else:
            values, falls = correlations(*form, squared, with_falls=len(slopes) > 0)
        if len(slopes):
            assert falls is not None
            np.multiply(squared, sill, out=slopes[0])
            if len(slopes) > 1:
                np.matmul(-0.5 * sill * metric[1:], squares, out=slopes[1:])
            slopes *= falls
            if self.is_unbounded:
                slopes[0] = by_exponent * (sill * is_power)
        return values if sill == 1 else np.multiply(values, sill, out=values)


def long_tailed(off: float, spread: float) -> tuple[float, float]:
    """The root of a prior's deviance so far off its middle, and the root's slope."""
    off /= 2 * spread
    root = math.copysign(math.sqrt(math.log1p(off * off)), off)
    return 2 * root, (off / root if root else 1.0) / (1 + off * off) / spread


def sills_of(at: Floats) -> list[float]:
    sills = [1.0, *map(math.exp, at[1:, LEVEL])]
    return [sill / sum(sills) for sill in sills]


def metric_of(east: float, north: float) -> Floats:
    """The weights of `Pairs.squares` in a stretched squared distance, then their two slopes."""
    strength = math.hypot(east, north)
    even = math.cosh(strength)
    odd = math.sinh(strength) / strength if strength else 1.0
    bend = (even - odd) / strength**2 if strength else 0.0
    return np.array(
        [
            [even, -odd * east, -odd * north],
            [odd * east, -odd - bend * east * east, -bend * east * north],
            [odd * north, -bend * east * north, -odd - bend * north * north],
        ]
    )
