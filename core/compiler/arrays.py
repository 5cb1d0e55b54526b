"""Vectors and matrices of lanes. A value is one pointer; its shape and strides are in its type.

Kernels index them as in NumPy: `a[i]`, `a[i, j]`, `a.T`, `a.shape`, `len(a)`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from llvmlite import ir

from .errors import KernelError
from .instructions import (
    INDEX,
    Builder,
    Code,
)
from .kinds import (
    LANES,
    SCALARS,
    Kind,
    LanesType,
)
from .lanes import broadened, call_llvm, doubles, widen, widths, words
from .rules import Meaning, builtin, implements
from .values import Array, Lanes, Matrix, Scalar, Vector

_Held = TypeVar("_Held")

column: Callable[[Vector], Matrix] = builtin("column")
"""A vector as a matrix of one column."""
symmetric: Callable[[Matrix], Matrix] = builtin("symmetric")
"""`symmetric(a)[:] = ...` computes about one triangle, and mirrors it."""
gather: Callable[[Vector, Lanes], Lanes] = builtin("gather")
"""Each lane's entry at its own index."""
scatter: Callable[[Vector, Lanes, Scalar], None] = builtin("scatter")
"""Store a value at each lane's own index."""


def as_matrix(a: Vector | Matrix) -> Matrix:
    """A vector as one column, or a matrix as it is."""
    raise TypeError("as_matrix runs only inside a kernel")


def corner(a: Array, like: Array) -> Array:
    """The leading part of `a` that has the shape of `like`."""
    raise TypeError("corner runs only inside a kernel")


def block(a: Matrix, row: int, column: int, rows: int, columns: int) -> Matrix:
    """The part of `a` that begins there. Its size must be known as the kernel compiles."""
    raise TypeError("block runs only inside a kernel")


def disjoint(a: Array, b: Array) -> tuple[Array, Array]:
    """The same arrays, with the promise that they share no entry. The checking mode tests it."""
    raise TypeError("disjoint runs only inside a kernel")


def exclusive(a: _Held) -> _Held:
    """The same array or record, with the promise that each turn of a loop touches entries of its own."""
    raise TypeError("exclusive runs only inside a kernel")


def across(first: int, last: int | None = None, /) -> range:
    """As `range`, for a loop whose turns are independent. With one run, they then share the lanes.

    No turn may store where another reads or stores. A number from before the loop may only be added to.
    """
    raise TypeError("across runs only inside a kernel")


def widely(count: int, /) -> range:
    """As `across`, with more turns at once than a register holds. That hides the waits in a long chain of
    arithmetic."""
    raise TypeError("widely runs only inside a kernel")


def unrolled(*limits: int) -> tuple[int, ...]:
    """As `range`, for a short loop that is written out, so that its index is known as the kernel compiles."""
    return tuple(range(*limits))


def parallel(count: int, size: int, workspace: object = None, /) -> range:
    """As `range`, for a loop whose turns are independent and go through about `size` numbers each.

    With one large run, spare cores share them. Each turn may store only to places of its own, and to the
    record that the name `workspace` stands for, of which each core has a copy. No name from before the loop
    may change. A `size` of 0 makes the turns run in order, and they may then depend on each other.
    """
    raise TypeError("parallel runs only inside a kernel")


def local(size: int) -> Vector:
    """A short vector of zeros that can stay in registers. In an `across` loop each turn has its own."""
    raise TypeError("local runs only inside a kernel")


class Shaped(Kind):
    """An array, or arithmetic on arrays that is yet to be carried out."""

    shape: tuple[int, ...] = ()


@dataclass(frozen=True, repr=False)
class ArrayType(Shaped):
    shape: tuple[int, ...] = ()
    strides: tuple[int, ...] = ()
    """By default, the rows follow each other without gaps."""
    form: str = ""
    apart: int = 0
    """Inside an `across` loop: from an entry in one lane to the same in the next."""

    def __post_init__(self) -> None:
        if not self.strides:
            strides = tuple(math.prod(self.shape[n + 1 :]) for n in range(len(self.shape)))
            object.__setattr__(self, "strides", strides)

    def __repr__(self) -> str:
        return f"array of shape {self.shape}" if self.shape else "number"

    def viewed(self, shape: tuple[int, ...], strides: tuple[int, ...], form: str = "") -> "ArrayType":
        return ArrayType(shape, strides, form, self.apart)

    @property
    def transposed(self) -> "ArrayType":
        return self.viewed(self.shape[::-1], self.strides[::-1])

    def address(self, builder: Builder, pointer: Code, indices: Code) -> Code:
        known = 0
        for index, stride in zip(indices, self.strides, strict=False):
            if isinstance(index, ir.Constant):
                known += index.constant * stride
            else:
                offset = builder.mul(index, INDEX(stride), flags=["nsw"]) if stride != 1 else index
                pointer = builder.gep(pointer, [offset], inbounds=True)
        return builder.gep(pointer, [INDEX(known)], inbounds=True) if known else pointer


@implements(gather, (ArrayType, LanesType))
def _gather(array: ArrayType, kind: Kind) -> Meaning | None:
    def emit(builder: Builder, pointer: Code, indices: Code) -> Code:
        result = ir.Constant(doubles(), None)
        for lane, address in _in_each_lane(builder, array, pointer, indices):
            result = builder.insert_element(result, builder.load(address), lane)
        return result

    return (LANES, emit) if len(array.shape) == 1 else None


@implements(scatter, (ArrayType, LanesType, SCALARS))
def _scatter(array: ArrayType, _: Kind, kind: Kind) -> Meaning | None:
    def emit(builder: Builder, pointer: Code, indices: Code, value: Code) -> None:
        values = widen(builder, kind, value)
        for lane, address in _in_each_lane(builder, array, pointer, indices):
            builder.store(builder.extract_element(values, lane), address)

    return (None, emit) if len(array.shape) == 1 else None


def _in_each_lane(
    builder: Builder, array: ArrayType, pointer: Code, indices: Code
) -> Iterator[tuple[Code, Code]]:
    """An index that is outside the vector, or NaN, stands for one of its ends."""
    if not array.shape[0]:
        raise KernelError("the vector is empty")
    indices = broadened(builder, indices)
    for limit, name in ((0.0, "maxnum"), (array.shape[0] - 1.0, "minnum")):
        indices = call_llvm(builder, name, indices, ir.Constant(doubles(), limit))
    whole = builder.fptosi(indices, words())
    for lane in map(ir.IntType(32), range(widths.lanes)):
        entry = array.address(builder, pointer, [builder.extract_element(whole, lane)])
        yield (
            lane,
            builder.gep(
                builder.bitcast(entry, ir.DoubleType().as_pointer()),
                [lane if widths.stored > 1 else INDEX(lane.constant * array.apart)],
            ),
        )
