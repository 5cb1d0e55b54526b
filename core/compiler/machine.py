"""The CPU that kernels are compiled for. numba's variables NUMBA_CPU_NAME and NUMBA_CPU_FEATURES can name
another."""

import llvmlite.binding as llvm
from numba.core import config
from numba.core.codegen import get_host_cpu_features

TRIPLE: str = llvm.get_process_triple()
CPU: str = getattr(config, "CPU_NAME", None) or llvm.get_host_cpu_name()
FEATURES: str = getattr(config, "CPU_FEATURES", None) or get_host_cpu_features()

WIDTH = 8 if "+avx512f" in FEATURES else 4
"""The doubles in one value, which fills one vector register where the CPU allows."""
REGISTERS = 32 if WIDTH == 8 else 16 if "+avx" in FEATURES or TRIPLE.startswith(("arm64", "aarch64")) else 8
"""How many such values its registers hold."""
