"""Sphinx's settings. `make docs` builds the site from the same files that are read in a clone.

The README is the front page, and its tables of pages make the menu.
"""

import base64
import json
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
THUMBNAILS = ROOT / "docs" / "_build" / "thumbnails"

project = html_title = "xinterp"
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "data/README.md", "notebooks/*.ipynb"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
]
html_theme = "furo"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_additional_pages = {"index": "front.html"}
templates_path = ["_templates"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests run the notebooks, and `refresh.py` stores their outputs
default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_default_options = {"members": True, "member-order": "bysource"}
napoleon_use_ivar, napoleon_use_param = True, False
napoleon_custom_sections = ["Returns"]  # as prose, without a type
smartquotes = False  # they would turn an option's two hyphens into a dash
toc_object_entries_show_parents = "hide"


def toctree(pages, caption=None):
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["\n```{toctree}", *options, *(f"/{page}" for page in pages), "```\n"])


def with_menu(readme):
    manual = readme.partition("\n## Manual\n")[2]
    for caption, table in re.findall(r"^### (.+)\n((?:\n|\|.*\n)+)", manual, re.M):
        readme += toctree(re.findall(r"^\| \[.*?\]\((.+?)\.md\)", table, re.M), caption)
    return readme


def with_pictures(gallery):
    """Under each notebook's heading, its largest picture."""

    def pictured(heading):
        cells = json.loads((ROOT / "notebooks" / f"{heading[1]}.ipynb").read_bytes())["cells"]
        outputs = (each.get("data", {}) for cell in cells for each in cell.get("outputs", []))
        largest = max((data["image/png"] for data in outputs if "image/png" in data), key=len)
        THUMBNAILS.mkdir(parents=True, exist_ok=True)
        (THUMBNAILS / f"{heading[1]}.png").write_bytes(base64.b64decode(largest))
        return f"{heading[0]}\n\n![](_build/thumbnails/{heading[1]}.png)"

    pattern = re.compile(r"^## \[.*\]\(\.\./notebooks/(.+)\.ipynb\)$", re.M)
    notebooks = [f"notebooks/{name}" for name in pattern.findall(gallery)]
    return pattern.sub(pictured, gallery) + toctree(notebooks)


def setup(app):
    def complete(app, page, source):
        source[0] = {"README": with_menu, "docs/gallery": with_pictures}.get(page, str)(source[0])

    app.connect("source-read", complete)
