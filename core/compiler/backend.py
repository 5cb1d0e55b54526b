"""From LLVM code to machine code.

LLVM takes one module at a time in a process. So this file also runs as a script, and imports nothing of
twinrun's: a second kernel is compiled beside the first, in a process that starts in a tenth of a second.
"""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress

import llvmlite.binding as llvm

_MAY_CALL_C = {
    "memcpy", "memmove", "memset", "floor", "pow", "exp", "exp2", "log", "log2", "log10",
    "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh",
}  # fmt: skip
_busy = threading.Lock()


def target(cpu: str, features: str, effort: int = 2) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    own = llvm.Target.from_triple(llvm.get_process_triple())
    placing = "static" if own.name.startswith("x86") else "default"
    return own.create_target_machine(cpu, features, effort, placing, "jitdefault", jit=True)


def _external_symbols(module: llvm.ModuleRef) -> list[str]:
    """Those that the module declares, and the C functions that LLVM may call for its intrinsics."""
    names = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
    intrinsics = {name.split(".")[1] for name in names if name.startswith("llvm.")}
    return sorted({name for name in names if not name.startswith("llvm.")} | (intrinsics & _MAY_CALL_C))


def _here(code: str, cpu: str, features: str, level: str) -> bytes:
    """A kernel is vectorised and tiled already, so LLVM is asked for neither."""
    machine = target(cpu, features, 1 if level == "0" else 2)
    module = llvm.parse_assembly(code, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=int(level))
    options.loop_vectorization = options.slp_vectorization = options.loop_interleaving = False
    options.loop_unrolling = level != "1"
    passes = llvm.create_pass_builder(machine, options)
    if level == "0":
        manager = llvm.create_new_module_pass_manager()
        manager.add_sroa_pass()
        manager.add_simplify_cfg_pass()
    else:
        manager = passes.getModulePassManager()
    manager.run(module, passes)
    return " ".join(_external_symbols(module)).encode() + b"\n" + machine.emit_object(module)


def _apart(code: str, cpu: str, features: str, level: str, check: Callable[[], None]) -> bytes | None:
    """None if no process could do it."""
    command = [sys.executable, "-P", __file__, cpu, features, level]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with suppress(OSError), tempfile.TemporaryFile() as request, tempfile.TemporaryFile() as answer:
        request.write(code.encode())
        request.seek(0)
        child = subprocess.Popen(
            command, stdin=request, stdout=answer, stderr=subprocess.PIPE, env=env, start_new_session=True
        )
        with child:
            try:
                while child.returncode is None:
                    check()
                    with suppress(subprocess.TimeoutExpired):
                        child.communicate(timeout=0.1)
            finally:
                child.kill()
        answer.seek(0)
        return None if child.returncode else answer.read()
    return None


def machine_code(
    code: str,
    cpu: str,
    features: str,
    level: int,
    apart: bool = False,
    check: Callable[[], None] = lambda: None,
) -> bytes:
    """A line of external symbols, and then an object file.

    `level` is that of the optimiser. At 0 it only moves variables to registers, in a third of the time of 1.
    LLVM can be ended only if it works `apart`, in another process: by `check`, which may raise.
    """
    if (apart or _busy.locked()) and (made := _apart(code, cpu, features, str(level), check)):
        return made
    with _busy:
        return _here(code, cpu, features, str(level))


if __name__ == "__main__":
    sys.stdout.buffer.write(_here(sys.stdin.buffer.read().decode(), *sys.argv[1:]))
