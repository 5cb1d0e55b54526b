"""Scalar-looking code that advances several runs at once, one in each SIMD lane.

Offsets, tiles and LLVM stay inside this folder.
"""

from .arrays import Array, column, upper
from .kernels import kernel
from .lanes import WIDTH, Kernel, Lanes, splat, sqrt, where
from .records import Fields, Record

__all__ = [
    "WIDTH", "Array", "Fields", "Kernel", "Lanes", "Record",
    "column", "kernel", "splat", "sqrt", "upper", "where",
]  # fmt: skip
