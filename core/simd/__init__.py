"""Scalar-looking code that advances several runs at once, one in each SIMD lane.

Offsets, tiles and LLVM stay inside this folder.
"""

from .arrays import column, corner, gather, scatter, symmetric, upper
from .kernels import kernel, optional
from .lanes import WIDTH, anywhere, splat, sqrt, where, whole
from .records import Integer, PerRun, Record, Size, zeros
from .values import Array, Field, Lanes, Matrices, Matrix, Vector

__all__ = [
    "WIDTH", "Array", "Field", "Integer", "Lanes", "Matrices", "Matrix", "PerRun", "Record", "Size", "Vector",
    "anywhere", "column", "corner", "gather", "kernel", "optional", "scatter", "splat", "sqrt", "symmetric",
    "upper", "where", "whole", "zeros",
]  # fmt: skip
