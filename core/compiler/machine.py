"""The CPU that kernels are compiled for.

TWINRUN_CPU_NAME and TWINRUN_CPU_FEATURES name another than this machine's, in LLVM's words. TWINRUN_LANES
asks for 4 or 8 lanes on any CPU; LLVM splits a vector that is too long for the registers.
"""

import os

import llvmlite.binding as llvm


def _host_features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot ask every system
        return ""


def _width() -> int:
    asked = os.environ.get("TWINRUN_LANES")
    if not asked:
        return 8 if "+avx512f" in FEATURES else 4
    if asked not in ("4", "8"):
        raise ValueError(f"TWINRUN_LANES is {asked!r}; use 4 or 8")
    return int(asked)


TRIPLE: str = llvm.get_process_triple()
IS_WINDOWS = "windows" in TRIPLE
CPU: str = os.environ.get("TWINRUN_CPU_NAME") or llvm.get_host_cpu_name()
FEATURES: str = os.environ.get("TWINRUN_CPU_FEATURES") or _host_features()

WIDTH = _width()
"""The doubles in one value, which fills one vector register where the CPU allows."""
REGISTERS = 32 if WIDTH == 8 else 16 if "+avx" in FEATURES or TRIPLE.startswith(("arm64", "aarch64")) else 8
"""How many such values its registers hold."""
