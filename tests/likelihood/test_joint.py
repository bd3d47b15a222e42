"""The likelihood of several variables, against the formulas and against its own differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from xinterp import Variogram
from xinterp.likelihood.joint import JointLikelihood
from xinterp.likelihood.joint_model import JointModel, floored, moved, prior_of
from xinterp.likelihood.joint_terms import batches_of, beside
from xinterp.likelihood.shapes import shapes_of
from xinterp.samples.axes import Axis
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift
from xinterp.space.space import Space


def variables_of(counts, steps=1, depth=False):
    """They share their first three places."""
    random, found = np.random.default_rng(0), []
    common = random.uniform(0, 100, (3, 3))
    for count in counts:
        x, y, z = np.unique(np.hstack([common, random.uniform(0, 100, (3, count - 3))]), axis=1)
        values, errors = random.normal(size=(steps, count)), random.uniform(0, 0.1, (1, count))
        own = Sites(x, y, values, None, np.zeros((0, count)), (), np.arange(count), "z", ())
        own = replace(own, further=(z,), axes=(Axis("vertical", "depth"),)) if depth else own
        found.append(replace(own, errors=errors))
    return found


def likelihood_of(variables, degree=0):
    designs = [Drift.of(own, degree).design(own)[:, None] for own in variables]
    return JointLikelihood(batches_of(variables, Space(), Space()), variables, designs)


def model_of(parts, count, kinds=(), seed=1):
    shapes = replace(shapes_of(parts, kinds), stretches=True)
    roots = np.random.default_rng(seed).normal(0, 0.4, (len(parts) + 1, count, count + 2))
    return JointModel(shapes, shapes.start, roots @ roots.swapaxes(1, 2))


def test_with_few_samples_it_is_the_restricted_likelihood():
    variables = variables_of([8, 6, 7])
    likelihood, which = likelihood_of(variables), np.repeat(range(3), [8, 6, 7])
    places = np.hstack([own.positions() for own in variables]).T
    apart, entries, design = cdist(places, places), np.ix_(which, which), np.eye(3)[which]
    values = np.hstack([own.values[0] for own in variables]) / likelihood.deviations[which]
    errors = np.hstack([own.errors[0] for own in variables]) / likelihood.deviations[which] ** 2
    model = model_of([Variogram("exponential", psill=1, range=30)], 3)

    nugget, sills = floored(model.sills)
    matrix = nugget[entries] * (apart == 0) + sills[entries] * np.exp(-apart / 30) + np.diag(errors)
    inverse = np.linalg.inv(matrix)
    information = design.T @ inverse @ design
    left = values - design @ np.linalg.solve(information, design.T @ inverse @ values)
    expected = (
        left @ inverse @ left + np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(information)[1]
    )
    found = likelihood.evaluate(model).deviance - prior_of(model)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("steps", "depth"), [(1, False), (3, False), (1, True)])
def test_the_slopes_are_exact(steps, depth):
    short = Variogram("matern", psill=1, range=8, shape=1.5, azimuth=40, ratio=0.6)
    parts = [short, Variogram("exponential", psill=1, range=50)]
    if depth:
        parts = [replace(short, vertical_range=9), replace(parts[1], range=0, vertical_range=30)]
    likelihood = likelihood_of(variables_of([70, 90, 40], steps, depth), degree=1)
    model = model_of(parts, 3, ["vertical"] * depth)
    slope = likelihood.evaluate(model).slopes.slope
    ahead, behind = (
        np.array([likelihood.evaluate(moved(model, step), False).deviance for step in moves])
        for moves in (1e-5 * np.eye(len(slope)), -1e-5 * np.eye(len(slope)))
    )
    assert_allclose(slope, (ahead - behind) / 2e-5, atol=1e-4)


def test_a_term_gets_the_secondary_samples_beside_its_own_neighbours():
    others, own = np.array([np.arange(100.0), np.zeros(100)]), np.array([[10.1, 80.1], [0, 0]])
    found = beside(others, np.array([[50.1], [0]]), own, np.array([[0, 1, -1]]), 4)
    assert sorted(found[0]) == [10, 50, 51, 80]
