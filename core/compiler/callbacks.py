"""Calling Python from a kernel, with its arrays as NumPy's."""

import ctypes
import threading
from collections.abc import Callable
from functools import lru_cache

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from ..interrupts import check_interrupt
from .arrays import ArrayType
from .errors import KernelError
from .instructions import (
    Builder,
    Code,
    call_external,
    reserve,
)
from .kinds import (
    IntType,
    Kind,
)
from .lanes import widths
from .rules import Meaning, builtin, implements

_SYMBOL = "twinrun_call_back"
INTERRUPTED = "twinrun_interrupted"
"""The function that gives a kernel a message, if it must end."""
_ABANDONED = ctypes.create_string_buffer(b"the kernel was abandoned")
_WORD = ir.IntType(64)
_MOST_ARRAYS = 10

call_back: Callable[..., None] = builtin("call_back")
"""`call_back(number, *arrays)` calls `HANDLERS[number]`. It gets each array as (lane, row, column), to
change."""
HANDLERS: dict[int, Callable[..., None]] = {}


@implements(call_back, *((IntType, *[ArrayType] * count) for count in range(1, _MOST_ARRAYS + 1)))
def _(number: Kind, *arrays: ArrayType) -> Meaning | None:
    if any(len(array.shape) > 2 for array in arrays):
        raise KernelError("call_back takes vectors and matrices")

    def emit(builder: Builder, handler: Code, *pointers: Code) -> None:
        words = []
        for array, pointer in zip(arrays, pointers, strict=True):
            sizes = widths.stored, *(*array.shape, 1)[:2], *(*array.strides, 0)[:2]
            words += [builder.ptrtoint(pointer, _WORD), *map(_WORD, sizes)]
        table = reserve(builder, _WORD, len(words))
        for n, word in enumerate(words):
            builder.store(word, builder.gep(table, [_WORD(n)]))
        call_external(builder, _SYMBOL, ir.VoidType(), handler, table, _WORD(len(words)))

    return None, emit


@lru_cache(maxsize=1024)
def _views(table: bytes) -> list[NDArray[np.float64]]:
    """A view is only an address and a shape, so it serves whenever those are the same."""
    views = []
    for address, lanes, rows, columns, down, across in np.frombuffer(table, np.int64).reshape(-1, 6).tolist():
        size = 8 * lanes * (max(rows - 1, 0) * down + max(columns - 1, 0) * across + 1)
        memory = memoryview((ctypes.c_char * size).from_address(address))
        views.append(
            np.ndarray((lanes, rows, columns), float, memory, 0, (8, 8 * lanes * down, 8 * lanes * across))
        )
    return views


class _Thread(threading.local):
    error: BaseException | None = None


_thread = _Thread()


@ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)
def _dispatch(number: int, table: int, words: int) -> None:
    """An exception cannot pass through compiled code. So it waits, and the kernel runs on with no more
    calls."""
    try:
        if _thread.error is None:
            check_interrupt()
            HANDLERS[number](*_views(ctypes.string_at(table, 8 * words)))
    except BaseException as error:
        _thread.error = error


@ctypes.CFUNCTYPE(ctypes.c_void_p)
def _interrupted() -> int | None:
    try:
        if _thread.error is None:
            return check_interrupt()
    except BaseException as error:
        _thread.error = error
    return ctypes.addressof(_ABANDONED)


llvmlite.binding.add_symbol(_SYMBOL, ctypes.cast(_dispatch, ctypes.c_void_p).value)
llvmlite.binding.add_symbol(INTERRUPTED, ctypes.cast(_interrupted, ctypes.c_void_p).value)


def raise_waiting() -> None:
    """After a kernel: what a handler raised meanwhile, or `check_interrupt`."""
    error, _thread.error = _thread.error, None
    if error:
        raise error
