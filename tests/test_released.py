"""Programs and stored methods from a release keep working. The stored files are never edited."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.released import STORED, command_interface, python_interface, stored_map, stored_results

RELEASES = {at: json.loads((STORED / f"interface_{at}.json").read_text()) for at in (1, 2)}
METHODS_1 = (STORED / "methods_1.jsonl").read_text().splitlines()
METHODS_2 = [json.loads(line) for line in (STORED / "methods_2.jsonl").read_text().splitlines()]


def released(kind):
    return [(release, name) for release, own in RELEASES.items() for name in own[kind]]


@pytest.fixture(scope="module")
def names():
    return python_interface()


@pytest.mark.parametrize(("release", "name"), released("python"))
def test_a_released_name_keeps_its_parameters(names, release, name):
    old, new = RELEASES[release]["python"][name], names[name]
    assert {key: new.get(key) for key in old} == old
    for added in set(new) - set(old):
        assert new[added][1] is not None, f"{added} is new, so it needs a default"


@pytest.mark.parametrize(("release", "command"), released("commands"))
def test_a_released_command_keeps_its_flags(release, command):
    old, new = RELEASES[release]["commands"][command], command_interface()[command]
    assert {flag: new.get(flag) for flag in old} == old
    assert not any(new[flag][2] for flag in set(new) - set(old))


@pytest.mark.parametrize("line", range(len(METHODS_1)))
def test_a_stored_method_gives_the_released_map(line):
    released = np.load(STORED / "maps_1.npz")[f"arr_{line}"]
    assert_allclose(stored_map(METHODS_1[line]), released, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("line", range(len(METHODS_2)))
def test_a_method_of_format_2_gives_the_released_maps_scores_and_realizations(line):
    name, method = METHODS_2[line].values()
    released = np.load(STORED / "maps_2.npz")[f"arr_{line}"]
    # An iterative solve promises its tolerance, in standard deviations, and no digit beyond.
    tolerance = 5 * (method["parameters"].get("tolerance") or 0)
    found = stored_results(name, json.dumps(method))
    assert_allclose(found, released, rtol=1e-8 + tolerance, atol=1e-8 + 200 * tolerance)
