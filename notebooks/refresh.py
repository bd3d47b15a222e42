"""Run the notebooks and store their outputs: `python notebooks/refresh.py [NOTEBOOK ...]`."""

import base64
import io
import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).resolve().parent
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
# Python prints a warning after the path of the kernel's scratch file, and then the line of code.
_WARNING = re.compile(r"^\S.*?:\d+: (\w+Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def executed(path: Path, folder: Path = FOLDER) -> nbformat.NotebookNode:
    """The notebook after a run in `folder`, with nothing in it that tells of this machine."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        timeout=600,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(folder)}},
    ).execute(env=_environment())
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                output.text = _WARNING.sub(r"\1", output.text)
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = _shrunk(output.data["image/png"])
    return notebook


def _shrunk(png: str) -> str:
    """The same pixels in fewer bytes."""
    smaller = io.BytesIO()
    Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB").save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def _environment() -> dict[str, str]:
    """Another backend, as is often set for tests, would leave the pictures out."""
    return {**os.environ, "MPLBACKEND": "module://matplotlib_inline.backend_inline"}


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        nbformat.write(executed(path), path)
        print(f"{path.name}: {path.stat().st_size // 1000} kB")
