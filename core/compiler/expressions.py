"""Arithmetic on arrays that is yet to be carried out, and the loops that both layouts use for it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from .arrays import Shaped
from .instructions import (
    INDEX,
    Builder,
    Code,
    counting,
)
from .kinds import Kind
from .polling import repeated
from .sharing import part


@dataclass(frozen=True, repr=False)
class Expression(Shaped):
    """`combine` applied to each element of the operands, or their matrix product if it is None."""

    combine: Callable[..., Code] | None
    operands: tuple[Any, ...]
    """Their types, which for a product are two `ArrayType`s."""
    shape: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return f"array expression of shape {self.shape}"


@contextmanager
def loop(builder: Builder, count: Code, step: int = 1) -> Iterator[Code]:
    """A loop that LLVM leaves rolled: unrolled tiles would overflow the instruction cache."""
    with counting(builder, count) as turn:
        with repeated(builder, count.constant if isinstance(count, ir.Constant) else None, may_poll=False):
            yield builder.mul(turn, INDEX(step))
        body = builder.block
    module = builder.module
    rolled = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    identity = module.add_metadata([ir.MetaDataString(module, body.parent.name + body.name)])
    identity.operands = (identity, rolled)
    body.terminator.set_metadata("llvm.loop", identity)


def only_in(builder: Builder, number: Code, wanted: int) -> AbstractContextManager[object]:
    """Around the code of one part, if there are parts."""
    return (
        nullcontext() if number is None else builder.if_then(builder.icmp_signed("==", number, INDEX(wanted)))
    )


def spans(
    builder: Builder, size: int, span: int, number: Code = None, parts: int = 1
) -> Iterator[list[Code]]:
    """Yield the indices of one span from inside a loop over the whole spans, then of the rest.

    They may be only those of the part with this `number`.
    """
    whole = size // span
    if parts > 1:
        start, end = part(builder, whole, number, parts)
        with loop(builder, builder.sub(end, start), span) as offset:
            first = builder.add(builder.mul(start, INDEX(span)), offset)
            yield [builder.add(first, INDEX(n)) for n in range(span)]
    elif whole > 1:
        with loop(builder, INDEX(whole), span) as first:
            yield [builder.add(first, INDEX(n)) for n in range(span)]
    elif whole:
        yield [INDEX(n) for n in range(span)]
    if size % span:
        with only_in(builder, number if parts > 1 else None, parts - 1):
            yield [INDEX(n) for n in range(whole * span, size)]


def has_product(kind: Kind) -> bool:
    return isinstance(kind, Expression) and (not kind.combine or any(map(has_product, kind.operands)))
