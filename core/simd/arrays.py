"""Vectors and matrices of lanes. A value is one pointer; its shape and strides are in its type.

Kernels index them as in NumPy: `a[i]`, `a[i, j]`, `a.T`, `a.shape`, `len(a)`. Nothing checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr, models, register_model

from .lanes import LANES, VECTOR, builtin, implements
from .values import Array, Matrix, Vector

POINTER = VECTOR.as_pointer()
INDEX = ir.IntType(64)

upper: Callable[[Matrix], Matrix] = builtin("upper")
"""The upper triangle of a square matrix, as the right side of @."""
column: Callable[[Vector], Matrix] = builtin("column")
"""A vector as a matrix of one column."""
symmetric: Callable[[Matrix], Matrix] = builtin("symmetric")
"""`symmetric(a)[:] = ...` computes one triangle, and mirrors it."""


def corner(a: Array, like: Array) -> Array:
    """The leading part of `a` that has the shape of `like`."""
    raise TypeError("corner runs only inside a kernel")


class Shaped(types.Type):
    """An array, or arithmetic on arrays that is yet to be carried out."""

    shape: tuple[int, ...]


class ArrayType(Shaped):
    mutable = True

    def __init__(self, shape: tuple[int, ...], strides: tuple[int, ...] = (), form: str = "") -> None:
        self.shape = shape
        self.strides = strides or tuple(math.prod(shape[n + 1 :]) for n in range(len(shape)))
        self.form = form
        super().__init__(f"Array{shape}{self.strides}{form}")

    @property
    def transposed(self) -> "ArrayType":
        return ArrayType(self.shape[::-1], self.strides[::-1])

    def part(self, indices: int) -> Any:
        """The type that remains after so many leading indices."""
        if indices == len(self.shape):
            return LANES
        return ArrayType(self.shape[indices:], self.strides[indices:])

    def address(self, builder: Any, pointer: Any, indices: Any) -> Any:
        for index, stride in zip(indices, self.strides, strict=False):
            pointer = builder.gep(pointer, [builder.mul(index, INDEX(stride))], inbounds=True)
        return pointer


register_model(ArrayType)(lambda manager, kind: models.PrimitiveModel(manager, kind, POINTER))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = ArrayType

    def resolve_T(self, array: ArrayType) -> Any:
        return array.transposed

    def resolve_shape(self, array: ArrayType) -> Any:
        return types.UniTuple(types.intp, len(array.shape))


lower_getattr(ArrayType, "T")(lambda context, builder, kind, pointer: pointer)


@lower_getattr(ArrayType, "shape")
def _shape(context: Any, builder: Any, kind: ArrayType, pointer: Any) -> Any:
    return ir.Constant.literal_array([INDEX(size) for size in kind.shape])


@implements(len, (ArrayType,))
def _length(array: ArrayType) -> Any:
    return types.intp, lambda context, builder, pointer: INDEX(array.shape[0])


def _same_pointer(context: Any, builder: Any, pointer: Any, *others: Any) -> Any:
    return pointer


@implements(upper, (ArrayType,))
def _upper(array: ArrayType) -> Any:
    return ArrayType(array.shape, array.strides, "upper"), _same_pointer


@implements(symmetric, (ArrayType,))
def _symmetric(array: ArrayType) -> Any:
    return ArrayType(array.shape, array.strides, "symmetric"), _same_pointer


@implements(column, (ArrayType,))
def _column(array: ArrayType) -> Any:
    return ArrayType((*array.shape, 1), (*array.strides, 1)), _same_pointer


@implements(corner, (ArrayType, ArrayType))
def _corner(array: ArrayType, like: ArrayType) -> Any:
    return ArrayType(like.shape, array.strides), _same_pointer


def locate(array: ArrayType, index: Any) -> tuple[Any, Any]:
    """The type of `array[index]`, and a function that emits its address."""
    kinds = [index] if isinstance(index, types.Integer) else list(index)

    def emit(context: Any, builder: Any, pointer: Any, at: Any) -> Any:
        single = kinds == [index]
        values = [at] if single else [builder.extract_value(at, n) for n in range(len(kinds))]
        cast = [context.cast(builder, v, k, types.intp) for v, k in zip(values, kinds, strict=True)]
        return array.address(builder, pointer, cast)

    return array.part(len(kinds)), emit


@implements(operator.getitem, (ArrayType, types.Integer), (ArrayType, types.BaseTuple))
def _item(array: ArrayType, index: Any) -> Any:
    kind, address = locate(array, index)
    if kind != LANES:
        return kind, address
    return kind, lambda context, builder, *values: builder.load(address(context, builder, *values))
