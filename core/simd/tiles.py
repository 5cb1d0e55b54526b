"""Loops that evaluate an array expression tile by tile, with a product's sums held in registers.

Each sum runs in index order whatever the tile, so results do not depend on the tile's shape.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .arrays import ArrayType, Shaped
from .lanes import VECTOR, WIDTH, add, sealed, widen
from .scalars import INDEX

_UNROLLED = 32  # the longest dot product that is written out in full
_CHAINS = 4  # independent sums in a dot product, which hide the latency of an addition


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
def _loop(builder: Any, count: Any, step: int = 1) -> Iterator[Any]:
    """A loop that LLVM leaves rolled: unrolled tiles would overflow the instruction cache."""
    with cgutils.for_range(builder, count) as loop:
        yield builder.mul(loop.index, INDEX(step))
        body = builder.block
    module = builder.module
    rolled = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    identity = module.add_metadata([ir.MetaDataString(module, body.parent.name + body.name)])
    identity.operands = (identity, rolled)
    body.terminator.set_metadata("llvm.loop", identity)


def _spans(builder: Any, size: int, span: int) -> Iterator[list[Any]]:
    """Yield the indices of one span from inside a loop over the whole spans, then of the rest."""
    whole = size // span
    if whole > 1:
        with _loop(builder, INDEX(whole), span) as first:
            yield [builder.add(first, INDEX(n)) for n in range(span)]
    elif whole:
        yield [INDEX(n) for n in range(span)]
    if size % span:
        yield [INDEX(n) for n in range(whole * span, size)]


def _has_product(kind: Any) -> bool:
    return isinstance(kind, Expression) and (not kind.combine or any(map(_has_product, kind.operands)))


def _registers(context: Any) -> int:
    """How many lanes values the CPU's vector registers hold."""
    triple, _, features = context.codegen().magic_tuple()
    if "+avx512f" in features:
        return 32 * 8 // max(WIDTH, 8)
    return (16 * 4 if "+avx" in features or triple.startswith(("arm64", "aarch64")) else 32) // WIDTH


def _tile_shape(rows: int, columns: int, registers: int) -> tuple[int, int]:
    """The tile that needs the fewest cycles, counting loads and the wait for too few sums."""

    def cycles(shape: tuple[int, int]) -> float:
        heights = [min(shape[0], rows - r) for r in range(0, min(rows, 64), shape[0])]
        widths = [min(shape[1], columns - c) for c in range(0, min(columns, 64), shape[1])]
        spent = sum(max(h * w, 8) + (h + w) / 2 for h in heights for w in widths)
        return spent / (sum(heights) * sum(widths))

    shapes = itertools.product(range(1, min(rows, 12) + 1), range(1, min(columns, 12) + 1))
    return min((s for s in shapes if s[0] * s[1] + s[1] + 1 <= registers), key=cycles)


def _product(builder: Any, kinds: Any, pointers: Any, rows: list[Any], columns: list[Any]) -> Any:
    left, right = kinds
    zero = ir.Constant(VECTOR, None)
    sums = [[cgutils.alloca_once_value(builder, zero) for _ in columns] for _ in rows]

    def accumulate(k: Any, skip: int) -> None:
        factors = [builder.load(right.address(builder, pointers[1], (k, c))) for c in columns[skip:]]
        for r, cells in zip(rows, sums, strict=True):
            a = builder.load(left.address(builder, pointers[0], (r, k)))
            for b, cell in zip(factors, cells[skip:], strict=True):
                builder.store(add(builder, builder.load(cell), builder.fmul(a, b)), cell)

    with _loop(builder, columns[0] if right.form == "upper" else INDEX(right.shape[0])) as k:
        accumulate(k, 0)
    if right.form == "upper":
        for n, k in enumerate(columns):
            accumulate(k, n)
    return [builder.load(cell) for cells in sums for cell in cells]


def _tile(context: Any, builder: Any, kind: Any, value: Any, rows: Any, columns: Any) -> list[Any]:
    if isinstance(kind, ArrayType):
        return [builder.load(kind.address(builder, value, (r, c))) for r in rows for c in columns]
    if not isinstance(kind, Expression):
        return [sealed(builder, widen(context, builder, kind, value))] * (len(rows) * len(columns))
    if kind.combine is None:
        return _product(builder, kind.operands, value, rows, columns)
    # Products go first, so that no other value occupies a register during their loops.
    order = sorted(range(len(value)), key=lambda n: not _has_product(kind.operands[n]))
    tiles = {n: _tile(context, builder, kind.operands[n], value[n], rows, columns) for n in order}
    return [kind.combine(builder, *cell) for cell in zip(*(tiles[n] for n in sorted(tiles)), strict=True)]


def assign(context: Any, builder: Any, target: ArrayType, pointer: Any, kind: Any, value: Any) -> None:
    """Emit `target[:] = value`."""
    rows, columns = (*target.shape, 1)[:2]
    mirrored = target.form == "symmetric"
    if _has_product(kind):
        height, width = _tile_shape(rows, columns, _registers(context))
    elif columns > 1:
        height, width = 1, columns if columns <= 12 else 4
    else:
        height, width = rows if rows <= 20 else 4, 1
    for across in _spans(builder, columns, width):
        for down in _spans(builder, rows, height):
            needed = builder.icmp_signed("<=", down[0], across[-1]) if mirrored else cgutils.true_bit
            with builder.if_then(needed):
                cells = _tile(context, builder, kind, value, down, across)
                for cell, at in zip(cells, itertools.product(down, across), strict=True):
                    for place in (at, at[::-1]) if mirrored else (at,):
                        builder.store(cell, target.address(builder, pointer, place))


def dot(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Emit the inner product of two vectors."""
    size = kinds[0].shape[0]
    zero = ir.Constant(VECTOR, -0.0)  # adding -0 changes nothing, so LLVM drops it
    sums = [cgutils.alloca_once_value(builder, zero) for _ in range(_CHAINS if size > 8 else 2)]
    for span in _spans(builder, size, size if size <= _UNROLLED else _CHAINS):
        a, b = (_tile(context, builder, *pair, span, [INDEX(0)]) for pair in zip(kinds, values, strict=True))
        for x, y, cell in zip(a, b, itertools.cycle(sums)):
            builder.store(add(builder, builder.load(cell), builder.fmul(x, y)), cell)
    parts = [builder.load(cell) for cell in sums]
    while len(parts) > 1:
        parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]
