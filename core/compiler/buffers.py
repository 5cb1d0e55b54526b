"""NumPy's arrays as the arguments of a kernel."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from .lanes import address_type, emitting
from .layouts import Layout
from .operands import Value
from .scalars import INDEX
from .translation import Caller


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """At the start of a cache line, which vector instructions accept."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def _kind(example: Any) -> Any:
    if isinstance(example, tuple):
        return types.NamedUniTuple(_kind(example[0]), len(example), type(example))
    if isinstance(example, np.ndarray):
        return types.Array(types.float64 if example.dtype == float else types.intp, example.ndim, "C")
    return types.intp


def _held(kind: Any) -> ir.Type:
    if isinstance(kind, types.NamedUniTuple):
        return ir.ArrayType(_held(kind.dtype), kind.count)
    return ir.ArrayType(INDEX, 3) if isinstance(kind, types.Array) else INDEX


def _words(argument: Any) -> list[int]:
    if isinstance(argument, tuple):
        return [word for each in argument for word in _words(each)]
    if not isinstance(argument, np.ndarray):
        return [argument]
    if not argument.flags.c_contiguous or argument.itemsize != 8:
        raise TypeError("a kernel takes contiguous arrays of 8-byte numbers")
    return [argument.ctypes.data, len(argument), math.prod(argument.shape[1:])]


def packed(*arguments: Any) -> NDArray[np.int64]:
    """As an `entry` takes them. The arrays must outlive the call."""
    return np.array(_words(arguments), np.int64)


def entry(layout: Layout, name: str, examples: tuple[Any, ...]) -> str:
    """The LLVM code of `entry(packed(records, vectors, *others))`, for others that are like the `examples`.

    It calls this method of each record in turn, with its vector. Those two are aligned buffers.
    """
    module, kinds = ir.Module(), [types.float64[:, ::1]] * 2 + [*map(_kind, examples)]
    table = ir.LiteralStructType([*map(_held, kinds)])
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [table.as_pointer()]), "entry")
    builder = ir.IRBuilder(function.append_basic_block())
    caller, given = Caller(builder, {}), builder.load(function.args[0])
    values = [Value(kind, builder.extract_value(given, n)) for n, kind in enumerate(kinds)]
    with (
        emitting(layout.runs, layout.runs),
        cgutils.for_range(builder, builder.extract_value(given, [0, 1])) as turn,
    ):
        for n, kind in enumerate((layout, layout.data["flat"][1])):
            start, size = (builder.extract_value(given, [n, word]) for word in (0, 2))
            address = builder.add(start, builder.mul(turn.index, builder.mul(size, INDEX(8))))
            values[n] = Value(kind, builder.inttoptr(address, address_type()))
        caller.call(caller.attribute(values[0], name), *values[1:])
    builder.ret_void()
    return str(module)
