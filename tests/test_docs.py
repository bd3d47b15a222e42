"""The examples in the README, the manual and the docstrings run, and the links lead somewhere."""

import doctest
import importlib
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xinterp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [each.name for each in pkgutil.walk_packages(xinterp.__path__, "xinterp.")]


def script_of(page):
    """The page's Python blocks and `xinterp` commands, in order."""
    parts = []
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        if language == "python":
            parts.append(block)
        elif language == "sh":
            for line in re.findall(r"^xinterp .*", block.replace("\\\n", ""), re.M):
                command = [sys.executable, "-m", *shlex.split(line, comments=True)]
                parts.append(f"import subprocess; subprocess.run({command!r}, check=True)")
    return "\n".join(parts)


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda p: p.name)
def test_the_examples_of_a_page_run(page, tmp_path, data):
    shutil.copytree(data, tmp_path / "data")
    (tmp_path / "page.py").write_text(script_of(page), "utf-8")
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_examples_in_docstrings_hold():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 20
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_export_and_notebook_is_listed():
    readme, api = (ROOT / "README.md").read_text("utf-8"), (ROOT / "docs/api.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in xinterp.__all__ if f":: {name}\n" not in api] == []
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    assert [at.name for at in ROOT.glob("notebooks/*.ipynb") if at.name not in gallery] == []
    assert all(getattr(xinterp, name).__doc__ for name in xinterp.__all__)


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, xinterp.cli.main; print({'numpy', 'xarray', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
