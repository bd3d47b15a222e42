"""A model on a plane around samples that are in longitude and latitude."""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.models.distribution import Distribution
from xinterp.models.model import Errors, Posterior, Wrapper
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Exclusions
from xinterp.space.space import Plane
from xinterp.space.targets import Targets

_FAR = 1e10  # metres: where the point opposite the plane's centre, which has no place on it, is put


def _on_plane(targets: Targets, plane: Plane) -> Targets:
    if not plane.is_projection:
        return targets
    x, y = np.nan_to_num(plane.positions(targets.x, targets.y), nan=_FAR)
    return replace(targets, given_x=x, given_y=y, on_axes=False)


@dataclass(frozen=True)
class Flattened(Wrapper):
    def inward(self, sites: Sites) -> Sites:
        if not sites.is_geographic:
            return sites
        x, y = sites.flattened()[1]
        return replace(sites, x=x, y=y, crs=None)

    def fit(self, sites: Sites) -> Posterior:
        return _Posterior(self.inner.fit(self.inward(sites)), sites.flattened()[0])

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        targets = _on_plane(exclusions.targets, sites.flattened()[0])
        return self.inner.held_out(self.inward(sites), replace(exclusions, targets=targets))


@dataclass(frozen=True)
class _Posterior:
    inner: Posterior
    plane: Plane

    def predict(self, targets: Targets, request: Request) -> Distribution:
        return self.inner.predict(_on_plane(targets, self.plane), request)

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        return self.inner.realize(_on_plane(targets, self.plane), column, errors)
