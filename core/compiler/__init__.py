"""Scalar-looking code that fills the SIMD lanes: with several runs, or with the arrays of one.

Offsets, tiles and LLVM stay inside this folder.
"""

from .arrays import (
    across,
    as_matrix,
    block,
    column,
    corner,
    disjoint,
    exclusive,
    gather,
    local,
    parallel,
    scatter,
    symmetric,
    unrolled,
    widely,
)
from .kernels import kernel, optional
from .lanes import WIDTH, anywhere, single_run, splat, sqrt, where, whole
from .records import Integer, PerRun, Record, Size, zeros
from .values import Array, Field, Lanes, Matrices, Matrix, Vector

__all__ = [
    "WIDTH",
    "Array",
    "Field",
    "Integer",
    "Lanes",
    "Matrices",
    "Matrix",
    "PerRun",
    "Record",
    "Size",
    "Vector",
    "across",
    "anywhere",
    "as_matrix",
    "block",
    "column",
    "corner",
    "disjoint",
    "exclusive",
    "gather",
    "kernel",
    "local",
    "optional",
    "parallel",
    "scatter",
    "single_run",
    "splat",
    "sqrt",
    "symmetric",
    "unrolled",
    "where",
    "whole",
    "widely",
    "zeros",
]  # fmt: skip
