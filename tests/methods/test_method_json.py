"""Stored methods: old files still open, and bad ones are refused."""

import json

import pytest

import xinterp as xi
from tests.paths import ROOT
from xinterp.methods.table import MAX_JSON_CHARACTERS, METHOD_TYPES, load_method

# Written by the release that introduced the format. Never regenerate it.
FORMAT_1, FORMAT_2, FORMAT_3 = (
    (ROOT / "tests" / "stored" / f"format_{at}.jsonl").read_text().splitlines() for at in (1, 2, 3)
)
LATER = FORMAT_2 + FORMAT_3
# What format 1 meant by the parameters that it lacked.
OFF = {"sectors": 1, "tolerance": None, "local_variance": False, "zeros": False, "block_points": 4}
OFF |= {"rescale": False, "stripes": "keep", "across_time": False}


@pytest.mark.parametrize("text", FORMAT_1, ids=range(len(FORMAT_1)))
def test_format_1_opens_whole(text):
    old, new = json.loads(text), json.loads(xi.method_from_json(text).to_json())
    added = {name: new["parameters"].pop(name) for name in set(OFF) & set(new["parameters"])}
    assert added == {name: OFF[name] for name in added}
    assert new == old | {"format": 3}


@pytest.mark.parametrize("text", LATER, ids=range(len(LATER)))
def test_a_later_format_opens_whole(text):
    old, new = json.loads(text), json.loads(xi.method_from_json(text).to_json())
    kept = {name: new["parameters"][name] for name in old["parameters"]}
    assert new | {"parameters": kept} == old | {"format": 3}


def test_every_method_has_a_stored_example():
    assert {type(xi.method_from_json(text)) for text in FORMAT_1} == set(METHOD_TYPES) - {xi.Binned}


def document(method="idw", **parameters):
    return json.dumps({"format": 1, "method": method, "parameters": parameters, "per_step": {}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid JSON"),
        ("[]", "not a method"),
        ('{"format": 4, "method": "idw"}', "Upgrade"),
        ('{"format": 1, "method": "idw", "parameters": 3}', "must be JSON objects"),
        ('{"format": 1, "method": "idw", "per_step": {"a": 1}}', "per_step"),
        (document("os.system"), "Unknown method"),
        (document(["idw"]), "Unknown method"),
        (document(powr=2), "Did you mean 'power'"),
        (document(_record=2), "no parameter"),
        (document(power="2"), "power must be"),
        (document(power=10**400), "power must be"),
        (document(neighbors=2, min_neighbors=3), "every cell would be empty"),
        (document(sectors=3), "1, 4 or 8"),
        (document(sectors=4, neighbors="all"), "Give `neighbors` a count"),
        (document(tolerance=1e-4), 'Set neighbors="all"'),
        (document("kriging", tolerance=1e-4, radius=5), "without `radius`"),
        (document("rbf", tolerance=0), "tolerance must be"),
        (document("kernel_smoother"), "needs `radius`"),
        (document("kernel_smoother", radius=1, kernel="quartic", bandwidth=1), "no bandwidth"),
        (document("kriging", exact="false"), "True or False"),
        (document("kriging", variogram={"model": "spherical"}), "psill and range"),
        (
            document("kriging", variogram=[{"model": "linear", "psill": 1, "range": 1}] * 99),
            "nests at most",
        ),
        (document("kriging", block=True, transform="log"), "Leave out"),
        (document("kriging", mean=1, trend=1), "Give one"),
        (document("kriging", mean=1, variogram="linear"), "with a sill"),
        (document("projected_neighbor", triangles={"a": 1}), "rows of three"),
        ("[" * 100_000, "levels of nesting"),
        ('"' + '\\"' * 100_000, "not valid JSON"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_json(text, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.method_from_json(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_editors_save_them(tmp_path, encoding):
    (path := tmp_path / "method.json").write_text(document(power=3), encoding)
    assert load_method(path) == xi.IDW(power=3)


def test_an_oversized_file(tmp_path):
    (path := tmp_path / "method.json").write_text(document() + " " * MAX_JSON_CHARACTERS)
    with pytest.raises(xi.XinterpError, match="limited to"):
        load_method(path)
