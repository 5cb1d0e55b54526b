"""Arithmetic on arrays that is yet to be carried out, and the loops that both layouts use for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .arrays import Shaped
from .scalars import INDEX


class Expression(Shaped):
    """`combine` applied to each element of the operands, or their matrix product if it is None."""

    def __init__(
        self, combine: Callable[..., Any] | None, operands: tuple[Any, ...], shape: tuple[int, ...]
    ) -> None:
        self.combine = combine
        self.operands = operands
        self.shape = shape
        super().__init__(f"{combine.__name__ if combine else 'product'}{operands}")


@contextmanager
def loop(builder: Any, count: Any, step: int = 1) -> Iterator[Any]:
    """A loop that LLVM leaves rolled: unrolled tiles would overflow the instruction cache."""
    with cgutils.for_range(builder, count) as turn:
        yield builder.mul(turn.index, INDEX(step))
        body = builder.block
    module = builder.module
    rolled = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    identity = module.add_metadata([ir.MetaDataString(module, body.parent.name + body.name)])
    identity.operands = (identity, rolled)
    body.terminator.set_metadata("llvm.loop", identity)


def spans(builder: Any, size: int, span: int) -> Iterator[list[Any]]:
    """Yield the indices of one span from inside a loop over the whole spans, then of the rest."""
    whole = size // span
    if whole > 1:
        with loop(builder, INDEX(whole), span) as first:
            yield [builder.add(first, INDEX(n)) for n in range(span)]
    elif whole:
        yield [INDEX(n) for n in range(span)]
    if size % span:
        yield [INDEX(n) for n in range(whole * span, size)]


def has_product(kind: Any) -> bool:
    return isinstance(kind, Expression) and (not kind.combine or any(map(has_product, kind.operands)))
