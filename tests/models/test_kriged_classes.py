"""Classes: their probabilities, the likeliest, and their validation."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.models.test_bounds import CELLS, GIVEN, at, covariances, field, samples

XY, HIDDEN = field(90, 2)
KINDS = np.digitize(HIDDEN, np.quantile(HIDDEN, [0.35, 0.7]))
NAMES = np.array(["clay", "sand", "till"])
SOIL = samples(XY, NAMES[KINDS])
GRID = xi.Grid.from_bounds((0, 0, 100, 100), 10)
BOTH = ["estimate", "probabilities"]


def kriged(kept, cells):
    """Ordinary kriging of each class's ones and zeros."""
    xy, ones = XY[kept], np.ones((1, kept.sum()))
    matrix = np.block([[covariances(xy, xy), ones.T], [ones, np.zeros((1, 1))]])
    weights = np.linalg.solve(matrix, np.vstack([covariances(xy, cells), np.ones(len(cells))]))
    shares = ((np.arange(3)[:, None] == KINDS[kept]) @ weights[:-1]).clip(0, 1)
    return shares / shares.sum(axis=0)


def test_probabilities_are_the_kriged_ones_and_zeros():
    found = xi.interpolate(SOIL, at(CELLS), GIVEN, output=BOTH)
    expected = kriged(np.ones(90, bool), CELLS)
    assert found["z_probabilities"].dims == ("class", "point")
    assert_array_equal(found["class"], NAMES)
    assert_allclose(found["z_probabilities"], expected, atol=1e-9)
    assert_array_equal(found["z"], expected.argmax(axis=0) + 1)
    nearest = xi.interpolate(SOIL, at(CELLS), xi.Nearest(), output=BOTH)
    assert found["z"].attrs["flag_meanings"] == nearest["z"].attrs["flag_meanings"]
    assert_array_equal(nearest["z_probabilities"], np.arange(1, 4)[:, None] == nearest["z"].values)


def test_names_and_codes_change_nothing():
    own = xi.interpolate(SOIL, GRID, output=BOTH, mask="hull", chunks=4).compute()
    assert own["z_probabilities"].dims == ("class", "y", "x")
    assert_allclose(own["z_probabilities"].sum("class", skipna=False), 1 + 0 * own["z"])
    codes = np.array([70, 5, 12])
    coded = xi.interpolate(
        samples(XY, codes[KINDS]), GRID, output=BOTH, mask="hull", categorical="z"
    )
    same = coded["z_probabilities"].sel({"class": codes.astype(str)})
    assert_allclose(same, own["z_probabilities"], atol=1e-12)
    inside = own["z"].notnull().values
    assert_array_equal(coded["z"].values[inside], codes[own["z"].values[inside].astype(int) - 1])
    scores = xi.cross_validate(SOIL, "auto").scores
    renamed = samples(XY, np.array(["silt", "sand", "gravel"])[KINDS])
    assert xi.cross_validate(renamed, "auto").scores == scores


def test_validation_gives_accuracy_brier_and_confusion():
    found = xi.cross_validate(SOIL, GIVEN)
    shares = np.hstack([kriged(np.arange(90) != each, XY[[each]]) for each in range(90)])
    brier = ((shares - (np.arange(3)[:, None] == KINDS)) ** 2).sum(axis=0).mean()
    hits = (shares.argmax(axis=0) == KINDS).mean()
    assert found.scores == pytest.approx({"accuracy": hits, "brier": brier, "n": 90, "missing": 0})
    assert_array_equal(found.confusion, pd.crosstab(KINDS, shares.argmax(axis=0)))
    assert_array_equal(found.confusion["observed"], NAMES)
    assert "accuracy" in repr(found) and found.plot().get_xlabel() == "estimated"
    nearest = xi.cross_validate(SOIL, xi.Nearest(), folds=5).scores
    assert nearest["brier"] == pytest.approx(2 * (1 - nearest["accuracy"]))
    with pytest.raises(xi.XinterpError, match="for classes"):
        _ = xi.cross_validate(samples(XY, HIDDEN), GIVEN).confusion


def test_select_ranks_by_the_brier_score():
    found = xi.select(SOIL)
    assert found.metric == "brier" and isinstance(found.best, xi.Kriging)
    baseline = found.table.set_index("method").loc["mean (baseline)", "brier"]
    assert baseline == pytest.approx(1 - ((np.bincount(KINDS) / 90) ** 2).sum(), abs=0.02)
    with pytest.raises(xi.XinterpError, match="no mae"):
        xi.select(SOIL, metric="mae")


def test_a_fit_is_stored_and_pickled():
    fitted = xi.fit(SOIL)
    expected = fitted.predict(at(CELLS), output="probabilities")
    stored = xi.method_from_json(fitted.method.to_json())
    assert_allclose(xi.interpolate(SOIL, at(CELLS), stored, output="probabilities"), expected)
    again = pickle.loads(pickle.dumps(fitted))
    assert_allclose(again.predict(at(CELLS), output="probabilities"), expected)
    with pytest.raises(xi.XinterpError, match="fitted to classes"):
        xi.fit(samples(XY, HIDDEN), stored)


@pytest.mark.parametrize("across_time", [False, True])
def test_a_series_has_a_map_for_each_step(across_time):
    names = NAMES[[KINDS, KINDS.clip(0, 1)]]
    coords = {"time": pd.date_range("2024", periods=2), **SOIL.coords}
    fitted = xi.fit(
        xr.DataArray(names, coords, ("time", "point"), "z"), xi.Kriging(across_time=across_time)
    )
    found = fitted.predict(at(XY), output="probabilities")
    assert found.dims == ("class", "time", "point")
    assert_allclose(found, NAMES[:, None, None] == names, atol=1e-6)
    assert fitted.cross_validate().confusion.sum() == 180


def test_a_covariate_sharpens_the_classes():
    own = SOIL.assign_coords(c=("point", HIDDEN))
    with_it = xi.cross_validate(own, "auto", covariates=["c"]).scores["brier"]
    assert with_it < 0.7 * xi.cross_validate(SOIL, "auto").scores["brier"]


@pytest.mark.parametrize("count", [2, 20])
def test_one_class_is_certain(count):
    found = xi.interpolate(samples(XY[:count], ["peat"] * count), at(CELLS), output="probabilities")
    assert found.shape == (1, 40) and (found == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "stderr"}, "no stderr"),
        ({"clip": (0, 2)}, "no `clip`"),
        ({"method": xi.Kriging(transform="log")}, "transform.* is for numbers"),
        ({"errors": 0.1}, "errors.* is for numbers"),
        ({"method": xi.IDW()}, "Nearest"),
    ],
)
def test_what_is_for_numbers_is_refused(options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.interpolate(SOIL, GRID, **options)


def test_numbers_have_no_probabilities_and_classes_no_realizations():
    with pytest.raises(xi.XinterpError, match="are for classes"):
        xi.interpolate(samples(XY, HIDDEN), GRID, output="probabilities")
    with pytest.raises(xi.XinterpError, match="cannot be simulated"):
        xi.simulate(SOIL, GRID)
