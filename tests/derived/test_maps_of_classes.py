"""A map of classes, after it is made: its codes are no numbers, and its probabilities are."""

import pandas as pd
import pytest
import shapely

import xinterp as xi
from tests.notices import warns

TABLE = {"x": [1, 9, 1, 9, 5], "y": [1, 1, 9, 9, 4], "soil": ["clay", "sand"] * 2 + ["peat"]}
GRID, ZONE = xi.Grid.from_bounds((0, 0, 10, 10), 1, crs=32633), shapely.box(0, 0, 10, 10)


@pytest.fixture(scope="module")
def maps():
    method = xi.Kriging(variogram=xi.Variogram("exponential", psill=0.2, range=5))
    soil = xi.as_points(TABLE, crs=32633)["soil"]
    return xi.interpolate(soil, GRID, method, output=["estimate", "probabilities"]).compute()


def test_the_mean_of_codes_is_named_and_the_areas_of_classes_are_not(maps):
    with warns("class_codes", match="its mean means nothing"):
        xi.zonal_statistics(maps["soil"], ZONE, "mean")
    assert xi.zonal_statistics(maps["soil"] == 1, ZONE, "integral")["integral"] > 25
    areas = xi.zonal_statistics(maps["soil_probabilities"], ZONE, "integral")["integral"]
    assert areas.sum().item() == pytest.approx(100)


def test_probabilities_are_not_rounded_to_whole_numbers_in_silence(maps, tmp_path):
    with warns("coarse_packing", match="soil_probabilities"):
        xi.write(maps, tmp_path / "soil.tif", dtype="uint8")


def test_a_table_of_only_classes_says_how_to_map_them():
    with pytest.raises(xi.XinterpError, match=r"samples\['soil'\]"):
        xi.interpolate(TABLE, GRID)


def test_depths_that_were_left_among_the_variables_are_named():
    table = pd.DataFrame({"x": [0, 0, 5, 5], "y": [0, 0, 5, 5], "depth": [1, 2] * 2, "v": range(4)})
    with warns("duplicates", "repeated_rows", match="vertical"):
        xi.fit(table, xi.IDW())
