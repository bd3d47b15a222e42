"""The likelihood of samples in depth or in time."""

import functools
import math

import numpy as np

from xinterp.covariance.kernel_form import pack_variogram
from xinterp.covariance.model import Variogram
from xinterp.covariance.ranges import RANGE_NAMES
from xinterp.kernels.arrays import Booleans, Floats
from xinterp.likelihood.blocks import BlockTerms
from xinterp.likelihood.pairs import PairCovariance, of_packed
from xinterp.likelihood.restricted import Likelihood
from xinterp.likelihood.sums import ranges_along
from xinterp.likelihood.terms import Terms, terms_of
from xinterp.notices import warn
from xinterp.samples.spacing import Spacing
from xinterp.space.space import Space
from xinterp.thresholds import FEWEST_FOR_ANISOTROPY, FEWEST_HOLES, LEAST_RATIO, TRACE_OF_NOISE


class LayeredLikelihood(Likelihood):
    @functools.cached_property
    def spacing(self) -> Spacing:
        return Spacing.of(self.sites)

    @property
    def shows_directions(self) -> bool:
        """Holes along one section do not, however many they are."""
        if not self.may_stretch or self.spacing.holes < FEWEST_FOR_ANISOTROPY:
            return False
        across, along = np.linalg.eigvalsh(np.cov(self.positions[:2]))
        return bool(across > LEAST_RATIO**2 * along)

    def _terms(self, present: Booleans) -> Terms:
        spacing = self.spacing if present.all() else Spacing.of(self.sites.where(present))
        return terms_of(self.positions[:, present], functools.partial(BlockTerms, spacing))

    def _roughened(self, left: Floats) -> Floats:
        """Values that follow depth exactly would leave only a few levels to fit to, and the fit
        would then hang on the least nugget. A trace of noise gives that nugget a cause."""
        noise = np.random.default_rng(0).standard_normal(left.shape[1])
        return np.asarray(left + TRACE_OF_NOISE * left.std(axis=1, keepdims=True) * noise)

    def _of(self, variogram: Variogram) -> PairCovariance:
        kinds = tuple(axis.kind for axis in self.sites.axes)
        crs = None if self.may_stretch else self.sites.crs
        space = Space(crs, kinds=kinds, scales=(1.0,) * len(kinds))
        return of_packed(pack_variogram(variogram, space), self.extent)

    def flat(self, nugget: float = 0.0) -> Variogram:
        constant = ranges_along(self.sites.axes, [math.inf] * len(self.sites.axes))
        return Variogram("exponential", psill=0, range=1, nugget=nugget, **constant)

    def _share_of_a_plane(self) -> float:
        return 0.0  # a steady change with depth or time is what layers are for

    def advise(self, variogram: Variogram) -> None:
        name, spacing = self.sites.name, self.spacing
        if self.parts and spacing.holes < FEWEST_HOLES:
            warn(
                "unknown_range",
                f"{name} was sampled at only {('one place', 'two places')[spacing.holes - 1]}, "
                "which cannot show how fast it changes sideways. Away from there the map is a "
                "guess, and its errors may be far larger than it says. Give a `Variogram`.",
            )
        for axis, extent in zip(self.sites.axes, spacing.extents[1:], strict=True):
            if self.parts and not extent and axis.kind == "vertical":
                warn(
                    "unknown_range",
                    f"All samples of {name} have the same {axis.name}, so every level gets the "
                    "same map, and its errors hold at that level only. To say how fast it "
                    f"changes, give a `Variogram` with a `{RANGE_NAMES[axis.kind]}`.",
                )
        super().advise(variogram)
