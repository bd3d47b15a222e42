"""A damaged or unwritable cache costs a compilation, and nothing else."""

import errno
import importlib.util
import logging
import os
import sys

import numba
import pytest

SOURCE = "from xinterp.kernels.compile import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def load(tmp_path, monkeypatch, caplog):
    """Import a kernel afresh, as a new process would. Give its answer and whether it compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "small.py").write_text(SOURCE)

    def run():
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "small", module)
        spec.loader.exec_module(module)
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "xinterp"):
            return module.twice(21), "Compiling small.twice" in caplog.messages

    return run


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cut_file_is_compiled_again_and_mended(tmp_path, load, suffix, share):
    assert [load(), load()] == [(42, True), (42, False)]
    (file,) = tmp_path.rglob(f"*{suffix}")
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])
    assert [load(), load()] == [(42, True), (42, False)]


def test_a_full_disk(load, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert [load(), load()] == [(42, True), (42, True)]
