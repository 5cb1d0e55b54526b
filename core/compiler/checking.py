"""The checking mode, in which a kernel tests at run time what the compiler could not prove.

Each function returns a message, or null. So a fault ends the kernel at once, before it does any harm.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from llvmlite import ir

from .arrays import ArrayType
from .instructions import INDEX, POINTER, Builder, Code, constant_table, counting
from .lanes import widths

NO_FAULT = POINTER(None)

_is_on = os.environ.get("TWINRUN_CHECK_KERNELS", "") not in ("", "0")


def is_checking() -> bool:
    return _is_on


@contextmanager
def checking(is_on: bool = True) -> Iterator[None]:
    """Meanwhile, all threads of this process run their kernels in the checking mode, or all outside it."""
    global _is_on
    before, _is_on = _is_on, is_on
    try:
        yield
    finally:
        _is_on = before


def fail_if(builder: Builder, condition: Code, message: str) -> None:
    text = bytearray(message.encode() + b"\0")
    table = constant_table(builder, ir.Constant(ir.ArrayType(ir.IntType(8), len(text)), text))
    with builder.if_then(condition):
        builder.ret(table.bitcast(POINTER))


def is_outside(builder: Builder, index: Code, step: int, count: Code) -> Code:
    """Whether an index, which grows by `step` from lane to lane, leaves `range(count)` in any."""
    outside = builder.icmp_unsigned(">=", index, count)
    if not step:
        return outside
    last = builder.add(index, INDEX(step * (widths.lanes - 1)))
    return builder.or_(outside, builder.icmp_unsigned(">=", last, count))


def fail_if_overlapping(builder: Builder, kinds: list[ArrayType], pointers: list[Code], message: str) -> None:
    """For each entry of the first array, divide its distance from the second by that one's strides."""
    first, second = kinds
    if 0 in second.shape:
        return
    with ExitStack() as loops:
        indices = [loops.enter_context(counting(builder, INDEX(size))) for size in first.shape]
        entry, start = (
            builder.ptrtoint(each, INDEX)
            for each in (first.address(builder, pointers[0], indices), pointers[1])
        )
        rest = builder.sub(entry, start)
        is_inside = ir.IntType(1)(1)
        for stride, size in sorted(zip(second.strides, second.shape, strict=True), reverse=True):
            if size > 1:
                step = INDEX(8 * widths.stored * stride)
                is_inside = builder.and_(
                    is_inside, builder.icmp_unsigned("<", builder.udiv(rest, step), INDEX(size))
                )
                rest = builder.urem(rest, step)
        fail_if(builder, builder.and_(is_inside, builder.icmp_unsigned("==", rest, INDEX(0))), message)
