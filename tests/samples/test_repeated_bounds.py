"""What holds at a place that has several values, some of which are only bounds."""

import pytest

import xinterp as xi
from xinterp.fitted.inputs import Extras, Inputs


@pytest.mark.parametrize(
    ("values", "marks", "policy", "expected"),
    [
        ([50, 2, 4], [-1, 0, 0], "mean", (3, 0)),
        ([50, 0.5, 4], [-1, -1, -1], "mean", (0.5, -1)),
        ([50, 2000, 4], [1, 1, 1], "mean", (2000, 1)),
        ([10, 2, 20], [-1, 1, -1], "mean", (6, 0)),
        ([7, 3, 4], [-1, 0, 0], "first", (7, -1)),
    ],
)
@pytest.mark.may_warn("duplicates")
def test_a_measurement_outdoes_a_bound_and_a_tight_bound_a_loose_one(
    values, marks, policy, expected
):
    samples = {"x": [0, 0, 0, 5, 9], "y": [0] * 5, "v": [*values, 1, 2]}
    extras = Extras(duplicates=policy, censored=[*marks, -1, 0])
    sites = Inputs.of(samples, xi.Kriging(), extras).sites()["v"]
    assert (sites.values[0, 0], sites.bounds[0, 0]) == expected
    assert sites.bounds[0, 1:].tolist() == [-1, 0]


@pytest.mark.parametrize(
    ("marks", "message"),
    [([True, False, False], "which side"), ([2, 0, 0], "another mark"), ("flag", "no numbers")],
)
def test_marks_must_say_the_side(marks, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.fit({"x": [0, 5, 9], "y": [0, 1, 0], "v": [1, 2, 3]}, censored=marks)
