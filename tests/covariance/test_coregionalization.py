"""A model of several variables: its checks, its text and its JSON."""

import json

import numpy as np
import pytest

import xinterp as xi
from xinterp import Coregionalization, Variogram
from xinterp.covariance.coregionalization import direct_variogram, joint_covariance, with_scores

SHAPE = Variogram("spherical", psill=1, range=300)
SILLS = [[2, 3], [3, 9]]
MODEL = Coregionalization(["a", "b"], [(SHAPE, SILLS)], nugget=[[0.5, 0], [0, 1]])


@pytest.mark.parametrize(
    ("names", "structures", "nugget", "message"),
    [
        ("ab", [(SHAPE, SILLS)], None, "from 2 to 9 variables"),
        (["a"], [(SHAPE, [[1]])], None, "from 2 to 9 variables"),
        (list("abcdefghij"), [(SHAPE, np.eye(10))], None, "from 2 to 9 variables"),
        (["a", "a"], [(SHAPE, SILLS)], None, "twice"),
        (["a", "b"], [], None, "one or more pairs"),
        (["a", "b"], (SHAPE, SILLS), None, "one or more pairs"),
        (["a", "b"], [(Variogram("gaussian", psill=2, range=1), SILLS)], None, "sill of 2, not 1"),
        (["a", "b"], [(Variogram("linear", psill=1, range=1), SILLS)], None, "sill of inf"),
        (["a", "b"], [(SHAPE, np.eye(3))], None, "2 by 2"),
        (["a", "b"], [(SHAPE, [[1, 0], [0]])], None, "2 by 2"),
        (["a", "b"], [(SHAPE, [[1, 0], [0, np.nan]])], None, "finite"),
        (["a", "b"], [(SHAPE, SILLS)], 0.1, "The nugget must be 2 by 2"),
        (["a", "b"], [(SHAPE, [[2, 3], [1, 9]])], None, "not symmetric"),
        (["a", "b"], [(SHAPE, [[2, 5], [5, 9]])], None, "semi-definite.*at most ±4.24"),
        (["a", "b"], [(SHAPE, [[1e12, 2], [2, 1e-12]])], None, "semi-definite"),
        (["a", "b"], [(SHAPE, SILLS)], [[-1, 0], [0, 1]], "nugget is not positive"),
        (list("abc"), [(SHAPE, 1.9 * np.eye(3) - 0.9)], None, "semi-definite"),
        (["a", "b"], [(SHAPE, [[1, 0], [0, 0]])], None, "Every sill of b is 0"),
    ],
)
def test_an_invalid_model_is_refused(names, structures, nugget, message):
    with pytest.raises(xi.XinterpError, match=message):
        Coregionalization(names, structures, nugget)


def test_a_matrix_of_rank_one_is_valid():
    loadings = np.array([0.1, -700, 1 / 3])
    model = Coregionalization(list("abc"), [(SHAPE, np.outer(loadings, loadings))])
    assert model.sill[0][1] == pytest.approx(-70)


def test_the_order_of_the_names_is_no_difference():
    turned = Coregionalization(["b", "a"], [(SHAPE, [[9, 3], [3, 2]])], [[1, 0], [0, 0.5]])
    assert {turned} == {MODEL}
    assert Coregionalization(["b", "a"], MODEL.structures, MODEL.nugget) != MODEL


def test_a_nested_shape_and_its_nugget_share_the_matrix():
    shape = Variogram("gaussian", psill=0.5, range=1, nugget=0.25)
    shape += Variogram("spherical", psill=0.25, range=9)
    model = Coregionalization(["a", "b"], [(shape, SILLS)])
    assert joint_covariance(model).nuggets == ((0.5, 0.75), (0.75, 2.25))
    assert direct_variogram(model)([0.5, 4]) == pytest.approx(2 * shape([0.5, 4]))


def test_its_text_is_how_it_is_typed():
    assert eval(repr(MODEL)) == MODEL
    assert "a with b (correlation 0.60)" in xi.Kriging(variogram=MODEL).describe()
    hostile = Coregionalization(["<b>", "a"], MODEL.structures)
    assert "<b>" not in hostile._repr_html_()


@pytest.mark.parametrize("model", [MODEL, with_scores(MODEL, {"b": 3.0})])
def test_json_gives_it_back(model):
    method = xi.Kriging(variogram=model)
    assert xi.method_from_json(method.to_json()) == method
    assert ("normal scores of b" in repr(method)) == (model is not MODEL)


@pytest.mark.parametrize(
    "damage",
    [
        {"names": None},
        {"structures": [1]},
        {"nugget": "0"},
        {"nuget": 0},
        {"normal_scores": {"z": 1}},
        {"normal_scores": {"b": -1}},
    ],
)
def test_damaged_json_is_refused(damage):
    document = json.loads(xi.Kriging(variogram=MODEL).to_json())
    document["parameters"]["variogram"] |= damage
    with pytest.raises(xi.XinterpError):
        xi.method_from_json(json.dumps(document))
