"""How every kernel is compiled and cached.

Kernels are serial and release the GIL: Dask supplies the threads. They allocate nothing, so they
run without Numba's reference counting, and their Python callers hand them scratch arrays.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])

_EVERYWHERE = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# Fused multiply-add is the only licence taken: NaN keeps its meaning and sums keep their order.
_FUSED = {"contract"}


@functools.cache
def _sources_digest(module: str) -> str:
    """Of a kernel module and of every one that it imports, at any remove."""
    source = Path(__file__).with_name(f"{module}.py")
    text = source.read_text(encoding="utf-8") if source.exists() else ""
    imported = re.findall(r"^from xinterp\.kernels(?:\.| import )(\w+)", text, re.MULTILINE)
    return hashlib.sha256("".join([text, *map(_sources_digest, imported)]).encode()).hexdigest()


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, for which a damaged file or a full disk is a miss and not an error."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a cut file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # the disk is full, or the index is still damaged
            super().save_overload(signature, result)


def kernel(function: Function) -> Function:
    """Compile an entry point, cached on disk."""
    # Numba notices a change in the function's own file only, not in those of its callees.
    function.__qualname__ += f"_{_sources_digest(function.__module__.rpartition('.')[2])[:12]}"
    compiled = numba.njit(fastmath=_FUSED, **_EVERYWHERE)(function)
    with contextlib.suppress(RuntimeError):  # no cache folder is writable
        compiled._cache = _ForgivingCache(function)  # as `cache=True` would
    return cast(Function, compiled)


def _internal(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(no_cpython_wrapper=True, **options, **_EVERYWHERE)(function))


def step(function: Function) -> Function:
    """Compile a part of a kernel. Only compiled code can call it."""
    return _internal(function, fastmath=_FUSED)


def inline(function: Function) -> Function:
    """Compile a small part of a kernel into its callers, so that lanes stay in registers."""
    return _internal(function, fastmath=_FUSED, forceinline=True)


def strict(function: Function) -> Function:
    """Like `step`, but rounding each operation as written, for exact arithmetic."""
    return _internal(function, fastmath=False)


def unfused(function: Function) -> Function:
    """Like `inline`, but rounding each operation as NumPy does, for code that decides ties."""
    return _internal(function, fastmath=False, forceinline=True)


@contextlib.contextmanager
def announce_compilation(callback: Callable[[], object]) -> Iterator[None]:
    """Call `callback` once, if and when a kernel is missing from the cache."""
    pending = [callback]

    class FirstCompilation(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            """Numba requires both hooks."""

    with event.install_listener("numba:compile", FirstCompilation()):
        yield
