"""NetCDF files and Zarr stores, opened through xarray so that their CF metadata is seen."""

import contextvars
import importlib.util
import os
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import xarray as xr

from xinterp.errors import XinterpError, suggest
from xinterp.geodata.inputs import note_input
from xinterp.staging import signals_held

_Result = TypeVar("_Result")
_locked = contextvars.ContextVar("holds_netcdf_lock", default=False)
_ONE_VARIABLE = re.compile(r'(?:NETCDF|ZARR):"?(.+?)"?:/?([^:/"]+)', re.IGNORECASE)


def with_netcdf_lock(action: Callable[[], _Result]) -> _Result:
    """Call the NetCDF library, which is not thread-safe, under the lock that xarray uses for it.

    The call runs in a thread of its own. A signal interrupts only the main thread, where it could
    strike between taking the lock and the code that gives it back.
    """
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    def locked() -> _Result:
        _locked.set(True)
        with NETCDF4_PYTHON_LOCK:
            return action()

    if _locked.get():
        return action()
    with ThreadPoolExecutor(1, "xinterp-netcdf") as thread:
        with signals_held():  # the pool waits only for a thread that it has finished starting
            call = thread.submit(contextvars.copy_context().run, locked)
        return call.result()


class CfFile(NamedTuple):
    """A file or store, and perhaps one variable in it. It is open only during `read`."""

    path: str
    variable: str | None

    @classmethod
    def named(cls, name: str) -> "CfFile | None":
        """For a path, or GDAL's `NETCDF:dem.nc:z`. None if it is for GDAL to open."""
        found = _ONE_VARIABLE.fullmatch(name)
        path, variable = found.groups() if found else (name, None)
        # Workers have working directories of their own.
        file = cls(os.path.realpath(path), variable)
        if Path(path).suffix.lower() not in (".nc", ".nc4", ".zarr") or not os.path.exists(path):  # noqa: PTH110
            return None
        return file if importlib.util.find_spec("zarr" if file._is_store else "netCDF4") else None

    @property
    def _is_store(self) -> bool:
        return Path(self.path).is_dir()

    def read(self, action: Callable[[xr.Dataset], _Result]) -> _Result:
        """Apply `action` to the data as stored, neither unpacked nor masked."""
        note_input(self.path)
        options: dict[str, Any] = (
            {"engine": "zarr"} if self._is_store else {"engine": "netcdf4", "lock": False}
        )

        def opened() -> _Result:
            with xr.open_dataset(
                self.path, mask_and_scale=False, decode_times=False, decode_timedelta=False,
                cache=False, **options,
            ) as data:  # fmt: skip
                return action(self._chosen(data))

        try:
            return opened() if self._is_store else with_netcdf_lock(opened)
        except XinterpError:
            raise
        except (OSError, RuntimeError, ValueError) as error:
            raise XinterpError(
                f"Cannot read {self.path} ({error}). It must be whole, and at this path on every "
                "worker."
            ) from error

    def _chosen(self, data: xr.Dataset) -> xr.Dataset:
        data = data.set_coords([name for name in data.data_vars if not data.variables[name].dims])
        if self.variable is None:
            return data
        if self.variable not in data.variables:
            raise XinterpError(
                f"{self.path} has no variable {self.variable!r}. "
                + suggest(self.variable, data.data_vars)
            )
        return data[[self.variable]]
