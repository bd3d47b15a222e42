"""Programs and stored methods from a release keep working. The stored files are never edited."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.released import STORED, command_interface, python_interface, stored_map

RELEASED = json.loads((STORED / "interface_1.json").read_text())
METHODS = (STORED / "methods_1.jsonl").read_text().splitlines()


@pytest.fixture(scope="module")
def names():
    return python_interface()


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_released_name_keeps_its_parameters(names, name):
    old, new = RELEASED["python"][name], names[name]
    assert {key: new.get(key) for key in old} == old
    for added in set(new) - set(old):
        assert new[added][1] is not None, f"{added} is new, so it needs a default"


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_released_command_keeps_its_flags(command):
    old, new = RELEASED["commands"][command], command_interface()[command]
    assert {flag: new.get(flag) for flag in old} == old
    assert not any(new[flag][2] for flag in set(new) - set(old))


@pytest.mark.parametrize("line", range(len(METHODS)))
def test_a_stored_method_gives_the_released_map(line):
    released = np.load(STORED / "maps_1.npz")[f"arr_{line}"]
    assert_allclose(stored_map(METHODS[line]), released, rtol=1e-8, atol=1e-8)
