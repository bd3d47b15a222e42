"""The likelihood and its slopes, against dense NumPy and against finite differences."""

from dataclasses import replace

import dask.config
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.oracles import gaussian_field, layout, samples_of, semivariance
from xinterp import Variogram
from xinterp.likelihood import restricted, terms
from xinterp.likelihood.parameters import Family
from xinterp.likelihood.restricted import Likelihood
from xinterp.samples.gather import gather_sites

TRUTH = Variogram("exponential", psill=2, range=20, nugget=0.1)
POINT = np.array([[-2.0, -1.2, 0.3, -0.5], [0.4, 0.2, -0.6, 0.1]])
NESTED = ("matern", 1.5), ("exponential", None)
FAMILIES = [
    *(((model, None),) for model in ("spherical", "exponential", "gaussian", "linear", "power")),
    *((("matern", shape),) for shape in (0.5, 1.0, 1.5, 2.5, 5.0)),
    NESTED,
]
KINDS = "plain", "drift", "known mean", "steps with gaps", "errors"


def likelihood_of(kind, count):
    xy, random = layout("uniform", count, 0), np.random.default_rng(1)
    sites = gather_sites(samples_of(xy, gaussian_field(TRUTH, xy, 0)).to_dataset(), "z")
    drift = np.vstack([np.ones(count), sites.x, random.normal(size=count)])
    if kind == "steps with gaps":
        values = sites.values * [[1], [3], [0.2]] + random.normal(0, 0.3, (3, count))
        values[2, ::7] = np.nan
        sites = replace(sites, values=values, steps=("a", "b", "c"))
    if kind == "errors":
        sites = replace(sites, errors=random.uniform(0, 0.5, (1, count)))
    if kind == "known mean":
        return Likelihood(sites, mean=0.5)
    return Likelihood(sites, None if kind == "plain" else drift)


def family_of(forms, likelihood):
    return Family(forms, likelihood.extent, len(likelihood.sites), has_prior=True)


def differences(function, at, free, nudge=1e-4):
    nudges = nudge * np.eye(at.size)[free.ravel()].reshape(-1, *at.shape)
    return np.array([(function(at + each) - function(at - each)) / (2 * nudge) for each in nudges])


def dense_deviance(likelihood, variogram, scales):
    """Of the contrasts that the drift leaves, less their number."""
    sites, total = likelihood.sites, 0.0
    for values, scale in zip(sites.values, scales, strict=True):
        has = ~np.isnan(values)
        xy = np.column_stack([sites.x, sites.y])[has]
        contrasts, level = np.eye(has.sum()), variogram.sill
        if likelihood.mean is None:
            contrasts = np.linalg.svd(likelihood.drift[:, has])[2][len(likelihood.drift) :]
            level = 0.0
        matrix = scale * (level - semivariance(variogram, xy[:, None] - xy))
        matrix += 0 if sites.errors is None else np.diag(sites.errors[0])
        matrix = contrasts @ matrix @ contrasts.T
        z = contrasts @ (values[has] - (likelihood.mean or 0))
        total += np.linalg.slogdet(matrix)[1] + z @ np.linalg.solve(matrix, z) - len(z)
    return total


@pytest.fixture(params=["exact", "nearest"])
def either_terms(request, monkeypatch):
    if request.param == "nearest":
        monkeypatch.setattr(restricted, "terms_of", terms.nearest_terms)


CASES = [*((forms, "plain") for forms in FAMILIES), *((NESTED, kind) for kind in KINDS[1:])]


@pytest.mark.parametrize(("forms", "kind"), CASES, ids=str)
def test_the_deviance_is_that_of_a_dense_normal_distribution(either_terms, forms, kind):
    likelihood = likelihood_of(kind, 25)  # so few that each term has all the earlier samples
    family, at = family_of(forms, likelihood), POINT[: len(forms)]
    variogram = family.variogram(at)
    for model in family.covariance(at), variogram:
        found = likelihood.evaluate(model)
        scales = found.scales[np.argsort(np.concatenate([p.steps for p in likelihood.parts]))]
        assert_allclose(found.deviance, dense_deviance(likelihood, variogram, scales), atol=1e-7)
        for factor in 0.98, 1.02:
            assert dense_deviance(likelihood, variogram, scales * factor) > found.deviance


@pytest.mark.parametrize("stretch", [False, True])
@pytest.mark.parametrize(("forms", "kind"), CASES, ids=str)
def test_the_slopes_are_those_of_the_deviance(either_terms, forms, kind, stretch):
    likelihood = likelihood_of(kind, 90)
    family, at = family_of(forms, likelihood), POINT[: len(forms)]
    free = family.free(stretch)
    slope, curvature = likelihood.evaluate(family.covariance(at, free)).slopes
    expected = differences(lambda p: likelihood.evaluate(family.covariance(p)).deviance, at, free)
    # Beside errors, the sill is itself found by a search.
    assert_allclose(slope, expected, atol=0.05 if kind == "errors" else 1e-4)
    assert np.abs(slope).max() > 1 and np.linalg.eigvalsh(curvature).min() > -1e-9


def test_the_slopes_hold_for_weighted_terms_and_without_anisotropy():
    likelihood = likelihood_of("drift", 1000).abridged
    family, at = family_of(NESTED, likelihood), POINT * [1, 1, 0, 0]
    free = family.free(True)
    slope = likelihood.evaluate(family.covariance(at, free)).slopes.slope
    expected = differences(lambda p: likelihood.evaluate(family.covariance(p)).deviance, at, free)
    assert np.ptp(likelihood.weights) > 0.5
    assert_allclose(slope, expected, atol=1e-4)


def test_the_curvature_over_many_fields_is_fishers_information(either_terms):
    sites = likelihood_of("plain", 200).sites
    xy, family = np.column_stack([sites.x, sites.y]), Family(NESTED[1:], 140.0, 200, False)
    at, free = POINT[:1], family.free(True)
    contrasts = np.linalg.svd(np.ones((1, 200)))[2][1:]

    def matrix(point):
        return -contrasts @ semivariance(family.variogram(point), xy[:, None] - xy) @ contrasts.T

    rises = np.linalg.solve(matrix(at), [matrix(at), *differences(matrix, at, free)])
    with_sill = 16 * np.einsum("aij,bji->ab", rises, rises)
    fields = np.array([gaussian_field(family.variogram(at), xy, seed) for seed in range(16)])
    likelihood = Likelihood(replace(sites, values=fields, steps=tuple("abcdefghijklmnop")))
    curvature = likelihood.evaluate(family.covariance(at, free)).slopes.curvature
    expected = np.linalg.inv(with_sill).diagonal()[1:]
    assert_allclose(np.linalg.inv(curvature).diagonal(), expected, rtol=0.2)


def test_the_slopes_of_the_prior():
    family = Family(NESTED, 1.0, 100, has_prior=True)
    roots, rises = family.prior(POINT - 3)
    expected = differences(lambda p: (family.prior(p)[0] ** 2).sum(), POINT - 3, family.free(True))
    assert_allclose((2 * roots * rises).ravel(), expected, atol=1e-6)


def test_a_covariance_of_any_kind_only_gives_its_own_slopes(either_terms):
    """Columns that vary with x alone, which no `Variogram` can describe."""
    likelihood = likelihood_of("drift", 90)

    def columns(at):
        def covariances(pairs):
            apart = np.abs(pairs.offsets()[0]) / np.exp(at[0])
            found = np.array([np.exp(-apart), apart * np.exp(-apart)])
            found[0, pairs.diagonal] += 0.5
            return found

        return likelihood.evaluate(covariances)

    at = np.array([1.0])
    expected = differences(lambda point: columns(point).deviance, at, np.array([True]))
    assert_allclose(columns(at).slopes.slope, expected, rtol=1e-6)


def test_each_pair_of_a_batch_is_evaluated_once():
    seen = []

    def noise(pairs):
        seen.append(pairs.samples)
        return (pairs.samples[:1] == pairs.samples[1:]).astype(float)

    likelihood_of("plain", 1000).evaluate(noise)
    assert all(np.unique(np.sort(each, axis=0), axis=1).shape == each.shape for each in seen)
    assert sum(each.shape[1] for each in seen) < 1000 * 325 / 3


def test_the_number_of_threads_changes_nothing():
    found = []
    for threads in 1, 3:
        with dask.config.set(num_workers=threads):
            likelihood = likelihood_of("drift", 1000)
            family = family_of(NESTED, likelihood)
            each = likelihood.abridged.evaluate(family.covariance(POINT, family.free(True)))
        found.append([each.deviance, *each.slopes.slope, *each.slopes.curvature.flat])
    assert_array_equal(*found)


def test_kept_solves_give_any_values_the_errors_that_a_fresh_one_does():
    likelihood = likelihood_of("plain", 700)
    own, covariance = likelihood.parts[0].terms, family_of(NESTED, likelihood).covariance(POINT)
    for columns in np.random.default_rng(0).normal(size=(2, 3, 700)):
        expected = own.whiten(covariance, columns).errors
        assert_allclose(own.errors("nested", covariance, columns), expected, atol=1e-10)
