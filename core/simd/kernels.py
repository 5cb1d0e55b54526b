"""`@kernel`: a function that numba compiles for the types it is called with, inside another kernel.

With `njit`, each function of a call tree is optimised and turned into machine code again at every
level above it. Here that happens once, at the top, which halves the time to compile.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from .lanes import builtin, implements

F = TypeVar("F", bound=Callable[..., object])


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _flags() -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.error_model, flags.nrt = "numpy", False
    return flags


def kernel(function: F) -> F:
    """Mark a function, or a method of a record, that runs on lanes."""
    stub = builtin(f"{function.__module__}.{function.__qualname__}")

    @cache
    def specialise(*kinds: Any) -> Any:
        target: Any = cpu_target.target_context
        library = _Unfinished(target.codegen(), stub.__name__)
        built: Any = compiler.compile_extra(
            cpu_target.typing_context, target, function, kinds, None, _flags(), {}, library
        )

        def emit(context: Any, builder: Any, *values: Any) -> Any:
            context.add_linking_libs([library])
            return context.call_internal(builder, built.fndesc, built.signature, values)

        return built.signature.return_type, emit

    stub.specialise = implements(stub, (types.Type,) * function.__code__.co_argcount)(specialise)
    stub.is_optional = False
    return stub


def optional(method: F) -> F:
    """Mark a method of a record that does nothing, and costs nothing, unless a subclass replaces it."""
    stub: Any = kernel(method)
    stub.is_optional = True
    return stub
