"""Compiling a kernel and all its parts as one piece of machine code.

Left to itself, Numba turns each part into machine code, and then does so again within each of its
callers. That is a third of the time, and only the last of it ever runs. Here a part stops at
LLVM's text, and the kernel that calls it takes that in.
"""

import functools
import inspect
import logging
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from xinterp.kernels.garbage import without_garbage_collection

# Fused multiply-add is the only licence taken: NaN keeps its meaning and sums keep their order.
_FASTMATH = {True: {"contract"}, False: False}
_EVERYWHERE = {"error_model": "numpy", "no_cfunc_wrapper": True}

# These look for what no kernel has: closures, `with`, array expressions and inlined overloads.
_IDLE_PASSES = {
    "inline_closure_likes",
    "with_lifting",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "inline_overloads",
    "nopython_rewrites",
}

_log = logging.getLogger(__name__)


class _Flags(compiler.Flags):  # type: ignore[misc]
    """Numba compares flags for every operator that it types. Its own way takes a tenth of all."""

    def __eq__(self, other: object) -> bool:
        return vars(self) == vars(other)

    def __hash__(self) -> int:
        return 0


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class _PartCode(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A part as LLVM's text, with what it calls."""

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        self.texts: list[str] = []
        self.callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)


class _KernelCode(codegen.JITCodeLibrary):  # type: ignore[misc]
    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        self.parts: list[_PartCode] = []
        self.enable_object_caching()

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _PartCode):
            super().add_linking_library(library)
        elif library not in self.parts:
            self.parts.append(library)
            for callee in library.callees:
                self.add_linking_library(callee)

    def finalize(self) -> None:
        modules = [binding.parse_assembly(text) for part in self.parts for text in part.texts]
        if modules:
            for module in modules[1:]:
                modules[0].link_in(module)
            names = [each.name for each in modules[0].functions if not each.is_declaration]
            self.add_llvm_module(modules[0])
            for name in names:  # so that one whose calls are all inlined is dropped
                self.get_function(name).linkage = "linkonce_odr"
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Once, where Numba does so three times. Lanes leave nothing to gain by unrolling loops."""
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.loop_unrolling = True, False
        passes = binding.create_pass_builder(self._codegen._tm, options)
        passes.getModulePassManager().run(self._final_module, passes)


class _KernelCompiler(_Compiler):
    def __init__(
        self, typing: Any, target: Any, _: Any, kinds: Any, result: Any, flags: Any, names: Any
    ) -> None:
        flags = _Flags(flags)
        flags.nrt = False
        code = _KernelCode(target.codegen(), "kernel")
        super().__init__(typing, target, code, kinds, result, flags, names)

    def compile_extra(self, function: Any) -> Any:
        _announce_once()
        _log.debug("Compiling %s.%s", function.__module__, function.__name__)
        with without_garbage_collection():
            return super().compile_extra(function)


@functools.cache
def _announce_once() -> None:
    _log.info("Compiling kernels for this machine. Later runs start at once.")


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, target: Any) -> Any:
        """Numba would first load all that it can compile, which takes longer than many a fit.

        A kernel calls nothing of Numba's runtime, so its machine code needs none of that.
        """
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target)


def compiled_kernel(function: Callable[..., Any], fused: bool, cache: bool) -> Any:
    """A Numba dispatcher, which compiles when it is first called."""
    options = {"fastmath": _FASTMATH[fused], "nogil": True, **_EVERYWHERE}
    dispatcher = numba.njit(pipeline_class=_KernelCompiler, **options)(function)
    if cache:
        dispatcher._cache = _Cache(function)
    return dispatcher


def compiled_part(function: Callable[..., Any], fused: bool, inline: bool) -> Any:
    """What compiled code calls in place of `function`."""
    target = registry.cpu_target
    options = {"fastmath": _FASTMATH[fused], "forceinline": inline, **_EVERYWHERE}
    flags = target.options.parse_as_flags(_Flags(), options)
    flags.nrt, flags.no_compile, flags.no_cpython_wrapper = False, True, True
    flags.enable_pyobject = flags.enable_looplift = False

    @functools.cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        contexts = target.typing_context, target.target_context
        with global_compiler_lock:
            code = _PartCode(target.target_context.codegen(), function.__name__)
            return compiler.compile_extra(
                *contexts, function, kinds, None, flags, {}, code, _Compiler
            )

    def define(_: Any, *kinds: Any) -> Any:
        result = compiled(kinds)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.active_code_library.add_linking_library(result.library)
            return context.call_internal(builder, result.fndesc, signature, values)

        return result.signature, lower

    # Numba reads the arguments from the signature, after a first one for its own context.
    own = inspect.signature(function)
    first = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_ONLY)
    define.__signature__ = own.replace(parameters=[first, *own.parameters.values()])  # type: ignore[attr-defined]
    define.__name__ = function.__name__
    return intrinsic(define)
