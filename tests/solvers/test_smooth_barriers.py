"""The smoothest fields among barriers, whose solve has the fewest digits to spare."""

import numpy as np
import pytest
import shapely

import xinterp as xi


@pytest.mark.parametrize("length", [0.12, 0.2, 0.3])
def test_a_line_beyond_the_samples_leaves_the_plain_map(length):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1, (2, 400))
    values = np.sin(5 * x) + np.cos(4 * y + 2 * x) + random.normal(0, 0.1, 400)
    samples, places = {"x": x[:300], "y": y[:300], "z": values[:300]}, {"x": x[300:], "y": y[300:]}
    model = xi.Variogram("matern", psill=4.8, range=length, shape=8, nugget=0.01)
    plain, barred = (
        xi.interpolate(samples, places, xi.Kriging(variogram=model), barriers=barriers)
        for barriers in (None, shapely.LineString([(1.5, 0), (1.5, 1)]))
    )
    assert np.sqrt(np.mean((barred - plain) ** 2)) < 0.02  # a fifth of the noise
