"""Where a fast sum is checked: all over the samples' region, and at every distance from them."""

import math

import numpy as np

from xinterp.samples.sites import Sites
from xinterp.space.crs import full_turn
from xinterp.space.targets import Targets

_SIDE, _MARGIN, _NEAR = 11, 0.25, 135


def probes(sites: Sites) -> Targets:
    """Each borrows the covariates of some sample."""
    random, places = np.random.default_rng(0), np.stack([sites.x, sites.y])
    across = np.linspace(-_MARGIN, 1 + _MARGIN, _SIDE)
    shares = np.stack(np.meshgrid(across, across)).reshape(2, -1)
    grid = places.min(axis=1, keepdims=True) + np.ptp(places, axis=1, keepdims=True) * shares
    start, end = places[:, random.integers(len(sites), size=(2, _NEAR))].swapaxes(0, 1)
    x, y = np.hstack([grid, start + (end - start) * 10 ** random.uniform(-3, -0.3, _NEAR)])
    pole = (full_turn(sites.crs) or math.inf) / 4
    covariates = sites.covariates[:, random.integers(len(sites), size=len(x))]
    return Targets(x, np.clip(y, -pole, pole), covariates=covariates)
