"""Scalar-looking code that advances several runs at once, one in each SIMD lane.

Offsets, tiles and LLVM stay inside this folder.
"""

from .arrays import Array, column, corner, symmetric, upper
from .kernels import kernel
from .lanes import WIDTH, Kernel, Lanes, anywhere, splat, sqrt, where, whole
from .records import Fields, Later, Record

__all__ = [
    "WIDTH", "Array", "Fields", "Kernel", "Lanes", "Later", "Record",
    "anywhere", "column", "corner", "kernel", "splat", "sqrt", "symmetric", "upper", "where", "whole",
]  # fmt: skip
