"""Every notebook runs, and is stored small, with its pictures and without local paths."""

import re
import shutil

import nbformat
import pytest

from notebooks.refresh import NOTEBOOKS, executed

LOCAL_PATH = re.compile(r"(?<![\w.])/(home|Users|tmp|var|work|root|usr|opt)/|\b[A-Z]:\\")
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def check_outputs(notebook):
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error"
        texts = [text for kind, text in output.get("data", {}).items() if kind.startswith("text")]
        assert not LOCAL_PATH.search(" ".join([output.get("text", ""), *texts]))


def test_they_are_numbered_without_a_gap():
    numbers = sorted(int(path.name.partition("-")[0]) for path in NOTEBOOKS)
    assert numbers == list(range(1, max(len(numbers), 9) + 1))


@each_notebook
def test_it_is_stored_ready_to_read(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(re.search(r"from xinterp|import xinterp\.|xi\._", cell.source) for cell in cells)
    assert path.stat().st_size < 500_000
    check_outputs(notebook)


@each_notebook
def test_it_runs_and_leaves_no_file(path, data, tmp_path):
    shutil.copytree(data, tmp_path / "data")
    (folder := tmp_path / "notebooks").mkdir()
    before = set(tmp_path.rglob("*"))
    check_outputs(executed(path, folder))
    assert set(tmp_path.rglob("*")) == before
