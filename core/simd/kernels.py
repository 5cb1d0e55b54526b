"""`@kernel`: a function that numba compiles for the types it is called with, inside another kernel.

With `njit`, each function of a call tree is optimised and turned into machine code again at every
level above it. Here that happens once, at the top, which halves the time to compile.
"""

import dis
import linecache
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target

from .lanes import builtin, implements

F = TypeVar("F", bound=Callable[..., object])


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


# These serve features of numba that no kernel uses.
_SKIPPED = {
    "with_lifting", "inline_closure_likes", "Rewrite dynamic raises", "make_function_op_code_to_jit_function",
    "inline_inlinables", "find_literally", "literal_unroll", "LiteralPropagation", "inline_overloads",
    "dump_parfor_diagnostics",
}  # fmt: skip


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _SKIPPED]
        return [pipeline]


def _flags() -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.error_model, flags.nrt = "numpy", False
    return flags


def _explained(error: NumbaError, function: Callable[..., object]) -> TypeError:
    """numba would wrap its own error again in each kernel that leads here, and bury the line at fault."""
    lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith("Failed in")]
    cause = lines[1].strip(" >") + " is not defined" if lines[0].startswith("No implementation") else lines[0]
    file, places = function.__code__.co_filename, re.findall(r'File ".*", line (\d+)', str(error))
    line = int(places[0]) if places else function.__code__.co_firstlineno
    place = f"{Path(file).name}:{line}: `{linecache.getline(file, line).strip()}`"
    return TypeError(
        f"{place} does not compile: {cause[:200]}; docs/architecture.md has the rules of kernels"
    )


def kernel(function: F) -> F:
    """Mark a function, or a method of a record, that runs on lanes."""
    stub = builtin(f"{function.__module__}.{function.__qualname__}")

    @cache
    def specialise(*kinds: Any) -> Any:
        target: Any = cpu_target.target_context
        library = _Unfinished(target.codegen(), stub.__name__)
        try:
            built: Any = compiler.compile_extra(
                cpu_target.typing_context, target, function, kinds, None, _flags(), {}, library, _Compiler
            )
        except NumbaError as error:
            raise _explained(error, function) from None

        def emit(context: Any, builder: Any, *values: Any) -> Any:
            context.add_linking_libs([library])
            return context.call_internal(builder, built.fndesc, built.signature, values)

        return built.signature.return_type, emit

    stub.specialise = implements(stub, (types.Type,) * function.__code__.co_argcount)(specialise)
    stub.is_optional = False
    return stub


def optional(method: F) -> F:
    """Mark a method of a record that does nothing, and costs nothing, unless a subclass replaces it."""
    if any(step.opname.startswith(("LOAD_FAST", "LOAD_GLOBAL")) for step in dis.get_instructions(method)):
        raise TypeError(f"{method.__qualname__} has a body, which would never run; mark it @kernel")
    stub: Any = kernel(method)
    stub.is_optional = True
    return stub
