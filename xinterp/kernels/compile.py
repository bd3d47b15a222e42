"""How kernels are compiled and cached.

Kernels are serial and release the GIL: their callers supply the threads. They allocate nothing, so
they run without Numba's reference counting, and their Python callers hand them scratch arrays.

Loading Numba takes longer than a small job does, so that waits for the first call of a kernel.
Until then the decorators only take note. The parts of a kernel stay plain Python functions, and
what is compiled is a copy in which their names stand for their compiled forms.
"""

import contextlib
import functools
import hashlib
import re
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from xinterp.kernels.garbage import without_garbage_collection

Function = TypeVar("Function", bound=Callable[..., Any])

_SECONDS_TO_LOAD = 0.4  # Numba, and a first kernel from the cache

_spent = [0.0]
_lock = threading.RLock()
# For each Python function, what makes its compiled form, given whether that may fuse operations.
_makers: dict[Any, Callable[[bool], Any]] = {}


def can_go_uncompiled(seconds: float) -> bool:
    """Whether to spend about so long in NumPy, on work that a kernel does ten times as fast.

    A process does so until that has cost it as much as loading Numba would. The choice thus depends
    on what ran before, so the two ways must give the same bits: see `strict_kernel`.
    """
    _spent[0] += seconds
    return _spent[0] < _SECONDS_TO_LOAD


def standing_for(make_compiled: Callable[[bool], Any], function: Function) -> Function:
    """Note that compiled code, where it names `function`, means the result of `make_compiled`."""
    _makers[function] = functools.cache(make_compiled)
    return function


def step(function: Function) -> Function:
    """A part of a kernel. A multiplication and an addition may fuse, and so round only once."""
    return standing_for(lambda fused: _part(function, fused, inline=False), function)


def inline(function: Function) -> Function:
    """A small part, compiled into its callers so that lanes stay in registers."""
    return standing_for(lambda fused: _part(function, fused, inline=True), function)


def strict(function: Function) -> Function:
    """Like `step`, but rounding each operation as written, for exact arithmetic."""
    return standing_for(lambda _: _part(function, False, inline=False), function)


def unfused(function: Function) -> Function:
    """Like `inline`, but rounding each operation as NumPy does, for code that decides ties."""
    return standing_for(lambda _: _part(function, False, inline=True), function)


def kernel(function: Function) -> Function:
    """An entry point, which is compiled or read from the cache when it is first called."""
    return cast(Function, Kernel(function, fused=True))


def strict_kernel(function: Function) -> Function:
    """A kernel that rounds as NumPy does, in all its parts."""
    return cast(Function, Kernel(function, fused=False))


class Kernel:
    """A damaged cache, a full disk or a folder that cannot be written only costs a compilation."""

    def __init__(self, function: Callable[..., Any], fused: bool) -> None:
        self._function, self._fused = function, fused
        self._dispatcher: Any = None
        functools.update_wrapper(self, function)
        standing_for(lambda _: _part(function, fused, inline=False), self)  # for other kernels

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            with _lock:
                self._dispatcher = self._dispatcher or self._cached()
        ready = len(self._dispatcher.overloads)
        try:
            return self._dispatcher(*arguments)
        except Exception:  # unpickling a cut file can raise anything
            signature = tuple(map(self._dispatcher.typeof_pyval, arguments))
            if signature in self._dispatcher.signatures[:ready]:  # the cache had no part in it
                raise
        self._recover(signature)
        return self._dispatcher(*arguments)

    def _made(self, cache: bool) -> Any:
        copy = _with_compiled_callees(self._function, self._fused)
        # Numba notices a change in the function's own file only, not in those of its callees.
        copy.__qualname__ += f"_{_sources_digest(copy.__module__.rpartition('.')[2])[:12]}"
        return _linking().compiled_kernel(copy, self._fused, cache)

    def _cached(self) -> Any:
        try:
            return self._made(cache=True)
        except RuntimeError:  # no cache folder is writable
            return self._made(cache=False)

    def _recover(self, signature: tuple[Any, ...]) -> None:
        """Compile without this kernel's files, or else without a cache."""
        folder, name = self._dispatcher.stats.cache_path, self._dispatcher.py_func.__qualname__
        with contextlib.suppress(Exception):
            for file in Path(folder).glob(f"*.{name}-*"):
                file.unlink(missing_ok=True)
            self._dispatcher.compile(signature)
        if signature not in self._dispatcher.signatures:
            self._dispatcher = self._made(cache=False)


def _part(function: Callable[..., Any], fused: bool, inline: bool) -> Any:
    return _linking().compiled_part(_with_compiled_callees(function, fused), fused, inline)


def _with_compiled_callees(function: Any, fused: bool) -> FunctionType:
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(named := names.get(name), FunctionType | Kernel) and named in _makers:
            names[name] = _makers[named](fused)
    return FunctionType(function.__code__, names)


@functools.cache
def _sources_digest(module: str) -> str:
    """Of a kernel module and of every one that it imports, at any remove."""
    source = Path(__file__).with_name(f"{module}.py")
    text = source.read_text(encoding="utf-8") if source.exists() else ""
    imported = re.findall(r"^ *from xinterp\.kernels(?:\.| import )(\w+)", text, re.MULTILINE)
    return hashlib.sha256("".join([text, *map(_sources_digest, imported)]).encode()).hexdigest()


@functools.cache
def _linking() -> Any:
    with without_garbage_collection():
        from xinterp.kernels import linking

    _spent[0] = _SECONDS_TO_LOAD  # nothing is left to be saved
    return linking
