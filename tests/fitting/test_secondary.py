"""The automatic fit with secondary variables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xinterp as xi
from tests.notices import may_warn, warns
from tests.several import survey
from xinterp.samples import tracks

# The made-up fields are normal, and a few of their values look like outliers.
pytestmark = pytest.mark.may_warn("outliers")
GOOD = survey([0.9])


def correlation_in(model):
    sill = np.array(model.sill)
    return sill[0, 1] / np.sqrt(sill[0, 0] * sill[1, 1])


@pytest.mark.parametrize("method", ["auto", xi.Kriging(), xi.Kriging(variogram="spherical")])
def test_a_close_variable_cuts_the_error_about_as_theory_says(method):
    assert GOOD.error(method) < 1.2 * np.sqrt(1 - 0.9**2) * GOOD.error(secondary=False)


def test_variables_that_share_no_place_are_joined():
    apart = survey([-0.95], count=70, others=500, shared=False)
    fitted = xi.fit(apart.mapped, secondary=apart.secondary)
    assert correlation_in(fitted.method.variogram) < -0.6
    assert apart.error(fitted.method) < 0.9 * apart.error(secondary=False)


@pytest.mark.parametrize("method", ["auto", xi.Kriging()])
def test_a_useless_variable_is_dropped_and_costs_nothing(method):
    useless = survey([0.0], seed=1)
    with warns("secondary_dropped", match="variable s1 does not help to estimate z"):
        fitted = xi.fit(useless.mapped, method, secondary=useless.secondary)
    replayed = xi.method_from_json(fitted.method.to_json())
    assert useless.error(replayed) == useless.error(method, secondary=False)


def test_of_eight_variables_those_that_help_are_kept():
    many = survey([0, 0.8, 0, 0, -0.8, 0, 0, 0], count=150, others=50)
    with warns("secondary_dropped", match="s1, s3, s4, s6, s7, s8 do not help.*beyond s2, s5"):
        fitted = xi.fit(many.mapped, xi.Kriging(), secondary=many.secondary)
    assert fitted.method.variogram.names == ("z", "s2", "s5")
    assert many.error(fitted.method) < 0.6 * many.error(xi.Kriging(), secondary=False)


def test_a_copy_a_constant_and_a_handful_are_dropped():
    (own,) = GOOD.secondary
    others = [(2 * own).rename("copy"), (0 * own).rename("flat"), own[:2].rename("two")]
    with warns("secondary_dropped", match="flat, two do not"):
        fitted = xi.fit(GOOD.mapped, xi.Kriging(), secondary=[own, *others])
    assert len(fitted.method.variogram.names) == 2


def test_a_variable_that_lies_elsewhere_points_to_its_crs():
    elsewhere = GOOD.secondary[0].assign_coords(x=GOOD.secondary[0].x + 1e6)
    with warns("secondary_dropped", match="check each CRS"):
        xi.fit(GOOD.mapped, xi.Kriging(), secondary=elsewhere)


def test_non_detects_and_zeros_lean_on_it():
    limit = float(GOOD.mapped.quantile(0.4))
    floored, marks = np.maximum(GOOD.mapped, limit), -(GOOD.mapped.values < limit).astype(int)
    for samples, method, options, truth in (
        (floored, xi.Kriging(), {"censored": marks}, GOOD.truth),
        (floored - limit, xi.Kriging(zeros="censored"), {}, np.maximum(GOOD.truth - limit, 0)),
    ):
        found = xi.interpolate(samples, truth, method, secondary=GOOD.secondary, **options)
        assert np.sqrt(((found - truth) ** 2).mean()) < 1.25 * GOOD.error(xi.Kriging())


def test_in_depth_it_fills_the_holes_that_have_only_the_other_variable():
    random = np.random.default_rng(0)
    x, y, own = random.uniform(0, 100, (3, 24)).repeat(6, axis=1)
    depth = np.tile(np.arange(6.0), 24)
    z = np.sin(x / 15 + depth / 2) + own / 100 + random.normal(0, 0.1, len(x))
    table = {"x": x, "y": y, "depth": depth, "z": z, "s": z + random.normal(0, 0.05, len(x))}
    cores = xi.as_points(table, vertical="depth")
    known, truth = cores["z"][:72], cores["z"][72:]
    found = xi.interpolate(known, truth, xi.Kriging(), secondary=cores["s"])
    assert np.sqrt(((found - truth) ** 2).mean()) < 0.07
    # No cell has the secondary variable, so a hole goes without both.
    method = xi.fit(known, xi.Kriging(), secondary=cores["s"]).method
    as_cells = xi.cross_validate(known, method, secondary=cores["s"], folds="like_map")
    assert as_cells.scores["rmse"] > 0.2


def test_a_wild_secondary_value_does_not_run_away():
    wild = np.exp(GOOD.secondary[0] / 5)
    wild[100] *= 1e6  # at a target
    errors = np.abs(xi.interpolate(GOOD.mapped, GOOD.truth, secondary=wild) - GOOD.truth)
    assert errors.max() < np.ptp(GOOD.truth.values)
    assert errors.median() < GOOD.error()


@pytest.mark.may_warn("negative_map")
def test_a_straight_line_is_not_followed_to_a_wild_value():
    whole = xr.concat([np.exp(GOOD.mapped), np.exp(GOOD.truth)], "point")
    rest = (100 - whole + np.random.default_rng(0).normal(0, 0.02, len(whole))).rename("rest")
    rest[100] = -8123.4
    found = xi.interpolate(whole[:80], GOOD.truth, xi.Kriging(), secondary=rest)
    assert found.max() < 2 * whole.max()


def test_the_transform_is_chosen_for_how_the_variables_relate():
    skewed = np.exp(GOOD.mapped)
    assert xi.fit(skewed, secondary=GOOD.secondary).method.transform == "log"
    # Shares of a whole are skewed, but add up.
    whole = xr.concat([skewed, np.exp(GOOD.truth)], "point")
    rest = (100 - whole + np.random.default_rng(0).normal(0, 0.02, len(whole))).rename("rest")
    assert xi.fit(skewed, secondary=rest).method.transform is None


@pytest.mark.may_warn("secondary_dropped")
def test_intervals_cover_nine_in_ten():
    covered = []
    for seed in range(8):
        own = survey([0.85, -0.7], seed, count=100, others=100, shared=bool(seed % 2))
        fitted = xi.fit(own.mapped, xi.Kriging(), secondary=own.secondary)
        found = fitted.predict(own.truth, output=["q5", "q95"])
        covered.append(((found["z_q5"] <= own.truth) & (own.truth <= found["z_q95"])).mean())
    assert 0.85 <= np.mean(covered) <= 0.95


def test_a_replay_gives_the_same_map_and_needs_the_secondary_samples():
    fitted = xi.fit(GOOD.mapped, secondary=np.exp(GOOD.secondary[0] / 10))
    again = xi.method_from_json(fitted.method.to_json())
    found = xi.interpolate(GOOD.mapped, GOOD.truth, again, secondary=np.exp(GOOD.secondary[0] / 10))
    assert np.array_equal(found, fitted.predict(GOOD.truth))
    with pytest.raises(xi.XinterpError, match="rests on s1 too"):
        xi.fit(GOOD.mapped, again)


def test_a_series_pools_its_steps_whatever_their_sizes():
    sizes = xr.DataArray([1, 10, 0.1], {"time": pd.date_range("2020-01-01", periods=3)})
    mapped, secondary, truth = (
        (sizes * own).rename(own.name) for own in (GOOD.mapped, GOOD.secondary[0], GOOD.truth)
    )
    found = xi.interpolate(mapped, GOOD.truth, xi.Kriging(), secondary=secondary)
    errors = np.sqrt(((found - truth) ** 2).mean("point")) / sizes
    assert (errors < 1.15 * GOOD.error()).all()


def test_moving_platforms_take_it_at_every_step(monkeypatch):
    monkeypatch.setattr(tracks, "FEWEST_CELLS", 100)
    random, day = np.random.default_rng(0), np.arange(30).repeat(40)
    x, y = random.random((2, len(day)))
    other = np.sin(9 * x + day) + np.cos(11 * y + 2 * day)
    z = np.where(np.arange(len(x)) % 2, np.nan, other + random.normal(0, 0.1, len(x)))
    table = {"x": x, "y": y, "z": z, "s": other, "time": pd.Timestamp(0) + day * pd.Timedelta("1D")}
    with may_warn("dropped_rows"):
        fitted = xi.fit(xi.as_points(table, time="time"), xi.Kriging(), secondary="s")
    found = fitted.predict(xi.as_points({"x": x[-1:], "y": y[-1:]}))["z"]
    assert found[-1, 0] == pytest.approx(other[-1], abs=0.15)


def test_a_covariate_and_a_secondary_variable_share_the_work():
    def with_height(own):
        height = np.sin(own.x.values / 7 + own.y.values)
        return (own + 3 * height).assign_coords(height=("point", height))

    mapped, truth = with_height(GOOD.mapped), with_height(GOOD.truth)
    fitted = xi.fit(mapped, xi.Kriging(), secondary=GOOD.secondary, covariates=["height"])
    assert fitted.coefficients["estimate"].sel(term="height") == pytest.approx(3, abs=0.15)
    assert np.sqrt(((fitted.predict(truth) - truth) ** 2).mean()) < 1.1 * GOOD.error()


def test_select_and_refit_take_them():
    selection = xi.select(GOOD.mapped, secondary=GOOD.secondary)
    assert selection.best == xi.fit(GOOD.mapped, secondary=GOOD.secondary).method
    refitted = xi.cross_validate(
        GOOD.mapped, selection.best, secondary=GOOD.secondary, folds=3, refit=True
    )
    assert refitted.scores["rmse"] < 1.5 * selection.validation.scores["rmse"]
