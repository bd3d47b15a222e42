"""Kriging and co-kriging in depth, against the estimates and variances of gstat 2.1.6.

gstat's search ignores anisotropy. So for moving neighbourhoods it was given depths times 8 and an
isotropic model, which is the same covariance.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.further_axes import holes, layers_for, system_for, with_variables
from xinterp.covariance.structures import Covariance, Structure
from xinterp.kernels.search import Rule
from xinterp.solvers import choice
from xinterp.solvers.estimate import Request

PART = Structure("exponential", 2.0, 32.0, vertical_range=4.0)
ALONE = Covariance((PART,), 0.1)
TURNED = Covariance((replace(PART, azimuth=30.0, ratio=0.5),), 0.1)
THREE = with_variables(ALONE)
CASES = {
    "all": (
        ALONE,
        {},
        [1.23171096857, 0.96153358198, 1.21226772865, -0.19376575807],
        [1.79164402227, 1.30782837148, 1.35775301558, 0.85025676272],
    ),
    "turned": (
        TURNED,
        {},
        [1.19587412048, 1.00037484783, 1.17099976280, 0.01017561263],
        [1.91725486523, 1.32392573402, 1.70044078353, 1.28056654914],
    ),
    "trend": (
        ALONE,
        {"degree": 1},
        [0.52592006200, 0.51404875671, 0.93768250862, -0.29766776780],
        [2.19346279202, 1.40255636119, 1.42411482183, 0.85467757077],
    ),
    "nmax": (
        ALONE,
        {"rule": Rule(10)},
        [1.04977653985, 0.81244312527, 1.19413023767, -0.23427254947],
        [1.87893282573, 1.32524490418, 1.37441658446, 0.85247698345],
    ),
    "radius": (
        ALONE,
        {"rule": Rule(999, 50.0)},
        [1.03276410525, 0.81244312527, 1.11651576724, -0.24300152418],
        [2.12815774109, 1.32524490418, 1.36783898996, 0.85151214535],
    ),
    "co-kriging": (
        THREE,
        {},
        [1.01927722695, 0.70878038464, 1.13588306284, 0.07045650969],
        [1.81259093096, 1.38826828418, 1.43757234644, 0.85607595441],
    ),
    "co-kriging, nmax": (
        THREE,
        {"rule": Rule(6)},
        [0.94733668170, 0.61112756286, 1.18959392986, 0.01392571205],
        [1.90852915985, 1.41819087036, 1.46716113669, 0.86125694325],
    ),
    "co-kriging, trend": (
        THREE,
        {"degree": 1},
        [0.21745304084, 0.08664806206, 0.69654657751, -0.09446244785],
        [2.28391389899, 1.51421410954, 1.52962938616, 0.86167191816],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_equals_gstat(case):
    covariance, options, *expected = CASES[case]
    sites = holes(("vertical", "variable") if covariance.nuggets else ("vertical",))
    targets = layers_for(sites, (2, 2)).only(np.array([0, 5, 10, 15]))
    solver = choice.solver(system_for(covariance, sites, **options), sites)
    found = solver.estimate(targets, Request(variance=True))
    assert_allclose(np.vstack(found[:2]), expected, rtol=0, atol=1e-9)
