"""Whether an output fits on its disk."""

import shutil

import numpy as np
import xarray as xr
from dask.utils import format_bytes
from numpy.typing import DTypeLike

from xinterp.errors import XinterpError, option
from xinterp.io.write.sections import is_section, section_stack
from xinterp.io.write.stack import as_map_stack
from xinterp.staging import PathLike, real_path

# The plain file, the overviews (a third of it), and the COG that holds both.
_COG_COPIES = 1 + 1 / 3 + 4 / 3


def check_free_disk(
    data: xr.DataArray | xr.Dataset, path: PathLike, *, dtype: DTypeLike, cog: bool
) -> None:
    """Refuse an output whose uncompressed size is more than the disk has free."""
    stack = section_stack(data) if is_section(data) else as_map_stack(data, any_cells=True)
    values = sum(variable.size for variable in stack.variables.values())
    needed = int(values * np.dtype(dtype).itemsize * (_COG_COPIES if cog else 1))
    folder = next(each for each in real_path(path).parents if each.is_dir())
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise XinterpError(
            f"Writing {path} takes up to {format_bytes(needed)}, but {folder} has "
            f"{format_bytes(free)} free. Choose a coarser {option('resolution')}, a smaller "
            f"{option('dtype')} or another disk. If the map will compress well, as a masked one "
            f"does, turn off the {option('disk_check', 'no-disk-check')}."
        )
