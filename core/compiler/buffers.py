"""NumPy's arrays as the arguments of a kernel.

Python takes about a microsecond to give an array's address. So compiled code gets the array object itself,
and reads the fields that NumPy's C interface documents for `PyArrayObject`.
"""

import ctypes
import math

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from .instructions import INDEX, POINTER, Builder, Code
from .paging import paged_zeros

_DATA, _AXES, _SHAPE, _STRIDES = range(object.__basicsize__, object.__basicsize__ + 32, 8)


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """An array that begins a cache line, as vector instructions need."""
    if (paged := paged_zeros(math.prod(shape))) is not None:
        return paged.reshape(shape)
    raw = np.zeros(math.prod(shape) + 8)
    return np.ndarray(shape, float, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64)


def _field(builder: Builder, array: Code, offset: int, kind: ir.Type) -> Code:
    return builder.load(builder.bitcast(builder.gep(array, [INDEX(offset)]), kind.as_pointer()))


def row_address(builder: Builder, array: Code, row: Code) -> Code:
    stride = builder.load(_field(builder, array, _STRIDES, INDEX.as_pointer()))
    return builder.gep(_field(builder, array, _DATA, POINTER), [builder.mul(row, stride)])


def unpacked(builder: Builder, array: Code) -> Code:
    """A `Buffer` as running code holds it: its address, its rows and its columns."""
    shape = _field(builder, array, _SHAPE, INDEX.as_pointer())
    has_columns = builder.icmp_signed(">", _field(builder, array, _AXES, ir.IntType(32)), ir.IntType(32)(1))
    last = builder.load(builder.gep(shape, [builder.zext(has_columns, INDEX)]))
    words = (
        _field(builder, array, _DATA, INDEX),
        builder.load(shape),
        builder.select(has_columns, last, INDEX(1)),
    )
    return joined(builder, ir.ArrayType(INDEX, 3), *words)


def joined(builder: Builder, kind: ir.Type, *parts: Code) -> Code:
    """An LLVM array or structure."""
    whole = ir.Constant(kind, None)
    for n, part in enumerate(parts):
        whole = builder.insert_value(whole, part, n)
    return whole
