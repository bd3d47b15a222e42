"""A name for a write, which is the same only if the values will be the same."""

import contextlib
import io
import os
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import rasterio
from dask.base import tokenize
from rasterio.errors import RasterioError

from xinterp.io.write.folders import folder_of
from xinterp.io.write.stack import MapStack
from xinterp.staging import STORE_MARKS, real_path


def job_name(stack: MapStack, settings: object, output: object) -> str:
    """A digest of the maps, their labels, the settings and the state of the inputs on disk.

    Dask names a lazy array after what its values depend on, but misses an edit inside a Zarr
    store or to a VRT's sources. Those are looked for among the paths in its graph.
    """
    maps = [
        (name, each.dims, each.chunks, each.data.name if each.chunks else each.values)
        for name, each in stack.variables.items()
    ]
    labels = [(name, each.values) for name, each in stack.dataset.coords.items() if each.ndim < 2]
    finder = _PathFinder()
    for variable in stack.variables.values():
        # An object that cannot be pickled, such as a lock, may raise anything. The paths that
        # come before it still count.
        with contextlib.suppress(Exception):
            finder.dump(variable.data.dask if variable.chunks else None)
    # A cube that is appended to may be an input too, and the job itself changes that one.
    paths = sorted(finder.paths - {real_path(str(output))})
    versions = [folder_of(part).version() for path in paths for part in _hidden_parts(path)]
    labels.sort(key=lambda label: str(label[0]))
    return str(tokenize(maps, labels, versions, str(stack.crs), str(settings)))


class _PathFinder(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickling visits every object of a graph, whichever library has made it."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.paths: set[Path] = set()

    def persistent_id(self, item: Any) -> str | None:
        if isinstance(item, Path) or (isinstance(item, str) and os.path.isabs(item)):  # noqa: PTH117
            with contextlib.suppress(ValueError):  # text that only looks like a path
                self.paths.add(real_path(item))
        return "skipped" if isinstance(item, np.ndarray) else None


def _hidden_parts(path: Path) -> list[Path]:
    """What can be edited while the time of `path` itself, which is all that Dask sees, stays."""
    if any(os.path.isfile(path / mark) for mark in STORE_MARKS):  # noqa: PTH113
        return [path]
    if path.suffix.lower() == ".vrt":
        with contextlib.suppress(RasterioError), rasterio.open(path) as mosaic:
            return [Path(name) for name in mosaic.files]
    return []
