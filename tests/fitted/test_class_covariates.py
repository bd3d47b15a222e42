"""Covariates that are classes."""

import html

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.weather import GIVEN, GRID, OUTPUTS, kriged, on_grid, scene, under

NAMES = np.array(["clay", "peat", "sand", "rock"])
CODES = on_grid(np.random.default_rng(2).integers(3, size=GRID.shape))
SERIES = scene()[0]
SERIES = (SERIES + 10 * (under(CODES, SERIES) == 1).variable).rename("rain")
RAIN = SERIES[0].dropna("point").drop_vars("time")
EXPECTED = kriged(RAIN, [under(CODES, RAIN) == k for k in (1, 2)], [k == CODES for k in (1, 2)])
UNSEEN_CLASS = 512


def with_soil(soil, samples=RAIN, method=GIVEN, target=GRID, **options):
    covariates = {"soil": soil}
    return xi.interpolate(samples, target, method, covariates=covariates, **options)


def named(codes):
    return codes.copy(data=NAMES[codes.values])


def test_each_class_has_its_own_mean():
    assert_allclose(with_soil(CODES, categorical=["soil"]), EXPECTED, atol=1e-8)


def test_the_nearest_cell_decides():
    moved = RAIN.assign_coords(x=RAIN.x + 400, y=RAIN.y - 400)
    own = moved.assign_coords(soil=under(CODES, RAIN).variable)
    assert_array_equal(
        with_soil(CODES, moved, categorical="soil"),
        with_soil(("soil", CODES), own, categorical="soil"),
    )


@pytest.mark.parametrize("method", [xi.Kriging(), xi.Kriging(neighbors=5)], ids=str)
def test_renumbering_changes_nothing(method):
    first, second = (
        with_soil(soil, method=method, categorical="soil", output=OUTPUTS).compute()
        for soil in (CODES, CODES.copy(data=np.array([70, -2, 11])[CODES.values]))
    )
    xr.testing.assert_identical(first, second)


def test_text_and_categories_need_no_declaration(tmp_path):
    table = pd.DataFrame({"x": RAIN.x, "y": RAIN.y, "rain": RAIN})
    text = xi.as_points(table.assign(soil=NAMES[under(CODES, RAIN)]), crs=GRID.crs)
    categories = xi.as_points(
        table.assign(soil=pd.Categorical(under(CODES, RAIN).values)), crs=GRID.crs
    )
    flagged = (CODES + 5).assign_attrs(flag_values=[7, 6, 5], flag_meanings="sand peat clay")
    for samples, soil in [
        (RAIN, named(CODES)),
        (text, ("soil", named(CODES))),
        (text, ("soil", flagged)),
        (text, ("soil", xi.write(flagged, tmp_path / "soil.tif", dtype="uint8"))),
        (categories, ("soil", CODES)),
    ]:
        found = with_soil(soil, samples)
        assert_allclose(found["rain"] if samples is not RAIN else found, EXPECTED, atol=1e-8)
    cells = xi.as_points(CODES).assign_coords(soil=("point", NAMES[CODES.values.ravel()]))
    assert_allclose(with_soil(None, text, target=cells)["rain"], EXPECTED.ravel(), atol=1e-8)
    with pytest.raises(xi.XinterpError, match="has names, but at the targets it has only numbers"):
        with_soil(("soil", CODES), text)


def test_a_class_that_no_sample_has_is_flagged(tmp_path):
    is_sampled = CODES.copy(data=np.zeros(GRID.shape, bool))
    is_sampled.loc[{"x": RAIN.x, "y": RAIN.y}] = True
    rock = ~is_sampled & (CODES.x > 9000)
    found = with_soil(named(CODES.where(~rock, 3)), output=OUTPUTS)
    assert_allclose(found["rain"], np.where(rock, np.nan, EXPECTED), atol=1e-8)
    assert_array_equal(found["rain_flags"], UNSEEN_CLASS * rock)
    assert "unseen_class" in found["rain_flags"].attrs["flag_meanings"].split()


@pytest.mark.may_warn("dropped_rows", "redundant_drift")
@pytest.mark.parametrize("lacking", [0, 1, 2])
def test_so_is_one_that_a_single_step_lacks(lacking):
    series = SERIES.copy()
    series.values[2, under(CODES, SERIES).values == lacking] = np.nan
    cube = with_soil(CODES, series, categorical="soil", output=OUTPUTS).compute()
    assert cube["rain"].drop_isel(time=2).notnull().all()
    assert_array_equal(cube["rain_flags"][2] == UNSEEN_CLASS, lacking == CODES)
    assert_allclose(cube["rain"][2], with_soil(CODES, series[2], categorical="soil"), atol=1e-8)


def test_validation_takes_classes():
    options = {"covariates": {"soil": CODES}}
    as_numbers = xi.cross_validate(RAIN, GIVEN, **options).scores["rmse"]
    as_classes = xi.select(RAIN, [GIVEN], categorical="soil", **options).validation.scores["rmse"]
    assert as_classes < 0.8 * as_numbers


def test_a_name_that_is_no_covariate_is_refused():
    with pytest.raises(xi.XinterpError, match="Did you mean 'soil'"):
        with_soil(CODES, categorical="sol")


def test_the_report_says_how_to_make_the_map_again(tmp_path):
    samples = SERIES.assign_coords(ground=under(CODES, SERIES).variable)
    covariates = {"soil": ("ground", CODES), "radar": scene()[1]}
    selection = xi.select(samples, [GIVEN], covariates=covariates, categorical="soil")
    page = html.unescape(selection.to_html(tmp_path / "a.html").read_text("utf-8"))
    assert "--covariate soil --covariate soil=soil.tif --categorical soil" in page
    assert "'soil': ('ground', 'soil.tif')}, categorical=['soil']" in page
