"""What "auto" and the automatic fit choose, on fields whose truth is known."""

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import xinterp as xi
from tests.oracles import gaussian_field, layout, points_at, samples_of, waves, xy_of
from xinterp import Variogram
from xinterp.likelihood import restricted, terms
from xinterp.likelihood.restricted import Likelihood
from xinterp.samples.gather import gather_sites
from xinterp.solvers import choice

ROUGH = Variogram("exponential", psill=1, range=20, nugget=0.05)


def rough(count, seed):
    xy = layout("uniform", count, seed)
    return xy, gaussian_field(ROUGH, xy, seed)


def fitted_variogram(xy, z, **options):
    return xi.fit(samples_of(xy, z), xi.Kriging(**options)).method.variogram


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_transform_is_the_true_one_in_any_unit(unit):
    xy, z = rough(90, 0)
    assert xi.fit(samples_of(xy, unit * np.exp(z))).method.transform == "log"
    assert xi.fit(samples_of(xy, unit * (z - z.min() + 0.2) ** 2)).method.transform == "sqrt"


@pytest.mark.may_warn("no_structure", "outliers")
def test_outliers_do_not_pass_for_anisotropy():
    stretched = 0
    for seed in range(8):
        xy, z = rough(100, seed)
        z[:3] += [9, -8, 10]
        stretched += fitted_variogram(xy, z, variogram="exponential").ratio < 1
    assert stretched == 0


def test_few_samples_of_a_rough_field_seldom_get_another_model():
    models = [fitted_variogram(*rough(40, seed)).model for seed in range(12)]
    assert models.count("exponential") >= 7


def test_a_convincing_lead_unseats_the_likeliest_model():
    xy = layout("uniform", 150, 0)
    terraces = samples_of(xy, np.sign(xy[:, 0] - 50) + np.sign(xy[:, 1] - 40))
    assert xi.select(terraces, metric="mae").best == xi.Nearest()


def test_a_slight_lead_does_not():
    table = xi.select(samples_of(*rough(60, 2))).table
    assert table["rmse"].idxmin() > 0 and "preferred by likelihood" in table["note"][0]


def test_the_choice_is_the_same_with_and_without_a_variance_and_in_select():
    xy = layout("lines", 240, 0)
    samples = samples_of(xy, gaussian_field(ROUGH, xy, 0))
    chosen = xi.select(samples)
    assert xi.fit(samples).method == xi.fit(samples, variance=False).method == chosen.best
    assert_allclose(chosen.table["rmse"][0], xi.cross_validate(samples, chosen.best).scores["rmse"])


def test_the_likelihood_of_many_samples_is_close_to_the_exact_one(monkeypatch):
    sites = gather_sites(samples_of(*rough(280, 0)).to_dataset(), "z")
    models = [ROUGH, Variogram("matern", psill=1, range=4, nugget=0.2, shape=1.5, ratio=0.5)]
    exact = [Likelihood(sites).deviance(model) for model in models]
    monkeypatch.setattr(restricted, "terms_of", terms.nearest_terms)
    near = [Likelihood(sites).deviance(model) for model in models]
    assert exact[1] - exact[0] > 20 and near != exact
    assert_allclose(near, exact, atol=2)


def test_two_scales_are_found_among_many_samples():
    truth = Variogram("matern", psill=1, range=1.5, shape=1.5, azimuth=0, ratio=0.3, nugget=0.01)
    truth += Variogram("exponential", psill=2, range=60, azimuth=90, ratio=0.3)
    xy = layout("uniform", 1500, 0) * 0.6
    fit = fitted_variogram(xy, gaussian_field(truth, xy, 0))
    assert len(fit.structures) == 2
    for azimuth in 0, 90:
        lags = [0.5, 2, 8]
        assert_allclose(fit(lags, azimuth=azimuth), truth(lags, azimuth=azimuth), rtol=0.35)


def test_many_samples_get_no_model_that_defeats_their_solver():
    xy = layout("uniform", 600, 0)
    z = gaussian_field(Variogram("spherical", psill=1, range=15), xy, 0)
    assert not xi.select(samples_of(xy, z)).table["method"].str.contains("spherical|gaussian").any()


def test_a_probe_for_wild_maps_sees_a_bounded_number_of_samples(monkeypatch):
    sizes, among = [], choice.among
    monkeypatch.setattr(choice, "solver_with_gaps", None)
    monkeypatch.setattr(choice, "among", lambda *at: sizes.append(len(at[1])) or among(*at))
    xy = layout("uniform", 45_000, 0)
    sites = gather_sites(samples_of(xy, np.sin(xy[:, 0] / 9)).to_dataset(), "z")
    xi.Kriging(variogram=Variogram("matern", psill=1, range=9, shape=2.5))._resolve(sites)
    assert len(sizes) == 1 and max(sizes) <= 21_000


def test_degrees_and_a_local_projection_give_the_same_error():
    truth = Variogram("exponential", psill=1, range=50, nugget=0.01, azimuth=60, ratio=0.2)
    xy = layout("uniform", 500, 0)
    z, metres = gaussian_field(truth, xy, 0), (xy - 50) * 5000
    local = "+proj=aeqd +lat_0=55.3 +lon_0=179.6"
    degrees = np.transpose(
        pyproj.Transformer.from_crs(local, 4326, always_xy=True).transform(*metres.T)
    )
    errors = []
    for places, crs in (metres, local), (degrees, 4326):
        fitted = xi.fit(samples_of(places[:190], z[:190], crs))
        assert (
            abs(fitted.method.variogram.azimuth - 60) < 8 and fitted.method.variogram.ratio < 0.35
        )
        errors.append(rmse(fitted.predict(points_at(places[190:], crs)) - z[190:]))
    assert_allclose(*errors, rtol=0.01)


@pytest.mark.may_warn("overshoot")
def test_a_known_mean_is_part_of_the_fit():
    xy, z = rough(400, 0)
    method, unseen = xi.Kriging(mean=50), points_at(xy[60:] * 2)
    found = xi.interpolate(
        samples_of(xy[:60], z[:60]), unseen, method, output=["estimate", "stderr"]
    )
    assert (abs(found["z"]) < 1.65 * found["z_stderr"] + 1).mean() > 0.9


@pytest.mark.may_warn("near_duplicates")
def test_repeats_at_one_site_count_once():
    xy, z = rough(40, 0)
    jitter = np.random.default_rng(0).normal(0, 1e-5, (120, 2))
    thrice = xi.fit(samples_of(np.repeat(xy, 3, axis=0) + jitter, np.repeat(z, 3)), variance=False)
    once = xi.fit(samples_of(xy, z))
    assert_allclose(thrice.method.variogram([1, 30]), once.method.variogram([1, 30]), rtol=0.01)
    scores = [each.cross_validate().scores for each in (thrice, once)]
    assert scores[0]["n"] == 40
    assert_allclose(scores[0]["rmse"], scores[1]["rmse"], rtol=0.01)


@pytest.mark.may_warn("stray_coordinates")
def test_one_far_sample_leaves_the_map_alone():
    xy, z = rough(50, 0)
    stray = samples_of(np.vstack([xy, [1e5, 1e5]]), np.append(z, 0))
    cells = points_at(layout("uniform", 50, 1))
    assert_allclose(
        xi.interpolate(stray, cells), xi.interpolate(samples_of(xy, z), cells), atol=0.05
    )


@pytest.mark.may_warn("no_structure", "outliers")
def test_a_few_spikes_leave_the_rest_of_the_map_alone():
    xy = layout("uniform", 900, 0)
    z = waves(xy, 40, 0)
    spiked = z[:300] + np.where(np.arange(300) < 3, 40, 0)
    away = np.linalg.norm(xy[300:, None] - xy[:3], axis=2).min(axis=1) > 15
    clean, hit = (
        xi.fit(samples_of(xy[:300], each)).predict(
            points_at(xy[300:][away]), output=["estimate", "stderr"]
        )
        for each in (z[:300], spiked)
    )
    assert rmse(hit["z"] - z[300:][away]) < 1.15 * rmse(clean["z"] - z[300:][away])
    assert_allclose(hit["z_stderr"].mean(), clean["z_stderr"].mean(), rtol=0.15)


@pytest.mark.may_warn("outliers")
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_a_smooth_peak_is_no_spike(seed):
    """A sombrero, with a sample or two on its crown. As spikes they gave three times the error."""
    xy = np.mgrid[-10:11, -10:11].reshape(2, -1).T.astype(float)
    z = np.sinc(np.hypot(*xy.T) / np.pi)
    some = np.random.default_rng(seed).choice(len(z), 71, replace=False)
    ours = xi.interpolate(samples_of(xy[some], z[some]), points_at(xy), xi.Kriging())
    spline = RBFInterpolator(xy[some], z[some], kernel="thin_plate_spline")(xy)
    assert rmse(ours - z) < 1.1 * rmse(spline - z)


def test_an_ill_conditioned_model_gives_way_to_a_rougher_one():
    x, y = np.mgrid[0:1001:25, 0:501:100].astype(float).reshape(2, -1)
    step = (1 - ((x - 500) / 600) ** 2 - ((y - 250) / 400) ** 2) * np.where(x > 505, 18, 6)
    fitted = xi.fit(samples_of(np.column_stack([x, y]), step), xi.Kriging())
    assert fitted.method.variogram.nugget < 0.05 * step.var()
    assert fitted.cross_validate().scores["rmse"] < 0.9


def test_an_exact_drift_beats_the_baseline():
    xy = layout("uniform", 7, 0)
    height = np.array([16.0, 191, 141, 30, 20, 25, 400])
    samples = samples_of(xy, 20 - 0.0065 * height).assign_coords(h=("point", height))
    assert not xi.select(samples, covariates="h").warnings


def test_a_smoothing_spline_finds_the_noise_and_takes_a_covariate():
    xy, random = layout("uniform", 500, 0), np.random.default_rng(0)
    height = random.normal(size=500)
    truth = np.sin(xy[:, 0] / 20) * np.cos(xy[:, 1] / 25) - 2 * height
    every = samples_of(xy, truth + random.normal(0, 0.3, 500)).assign_coords(h=("point", height))

    def error(smoothing):
        spline = xi.RBF(kernel="thin_plate_spline", smoothing=smoothing)
        fitted = xi.fit(every[:200], spline, covariates="h")
        return rmse(fitted.predict(every[200:]) - truth[200:]), fitted.method.smoothing

    automatic, smoothing = error("auto")
    assert automatic < 0.5 * error(0)[0]
    assert automatic < 1.1 * min(error(smoothing * factor)[0] for factor in (0.1, 0.3, 3, 10))


def test_the_empirical_variogram_is_that_of_what_kriging_fits(meuse):
    zinc = meuse.set_coords("dist")["zinc"]
    design = np.column_stack([np.ones(155), xy_of(zinc) - xy_of(zinc)[0], zinc["dist"]])
    left = np.log(zinc) - design @ np.linalg.lstsq(design, np.log(zinc.values))[0]
    options = {"transform": "log", "trend": 1, "covariates": "dist"}
    found = xi.empirical_variogram(zinc, **options)
    assert_allclose(found["semivariance"], xi.empirical_variogram(left)["semivariance"], rtol=1e-8)
    assert found.attrs["variable"] == "residuals of log(zinc)"
    plain = xi.fit_variogram_reml(zinc, "exponential", transform="log")
    assert plain == xi.fit_variogram_reml(np.log(zinc), "exponential")
    assert xi.fit_variogram_reml(zinc, "exponential", **options).sill < plain.sill / 2
