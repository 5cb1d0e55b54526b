"""Loops that evaluate an array expression tile by tile, with a product's sums held in registers.

Each sum runs in index order whatever the tile, so results do not depend on the tile's shape.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
from llvmlite import ir

from .arrays import ArrayType, Shaped
from .expressions import Expression, has_product, loop, spans
from .instructions import (
    INDEX,
    Builder,
    Code,
    variable,
)
from .kinds import Kind
from .lanes import add, doubles, load, save, sealed, widen
from .machine import REGISTERS

_UNROLLED = 32  # the longest dot product that is written out in full
CHAINS = 4
"""Independent sums in a dot product, which hide the latency of an addition. They take the terms in turn, so
a product of over 8 terms keeps its bits if so many zeros in a row are left out."""


@cache
def tile_shape(rows: int, columns: int, room: int) -> tuple[int, int]:
    """The tile that needs the fewest cycles, counting loads and the wait for too few sums."""

    def cycles(shape: tuple[int, int]) -> float:
        heights = [min(shape[0], rows - r) for r in range(0, min(rows, 64), shape[0])]
        widths = [min(shape[1], columns - c) for c in range(0, min(columns, 64), shape[1])]
        spent = sum(max(h * w, 8) + (h + w) / 2 for h in heights for w in widths)
        return spent / (sum(heights) * sum(widths))

    shapes = itertools.product(range(1, min(rows, 12) + 1), range(1, min(columns, 12) + 1))
    return min((s for s in shapes if s[0] * s[1] + s[1] + 1 <= room), key=cycles)


def product(
    builder: Builder, kinds: Sequence[ArrayType], pointers: Code, rows: list[Code], columns: list[Code]
) -> Code:
    left, right = kinds
    zero = ir.Constant(doubles(), None)
    sums = [[variable(builder, zero) for _ in columns] for _ in rows]
    with loop(builder, INDEX(right.shape[0])) as k:
        factors = [load(builder, right.address(builder, pointers[1], (k, c)), right.apart) for c in columns]
        for r, cells in zip(rows, sums, strict=True):
            a = load(builder, left.address(builder, pointers[0], (r, k)), left.apart)
            for b, cell in zip(factors, cells, strict=True):
                builder.store(add(builder, builder.load(cell), builder.fmul(a, b)), cell)
    return [builder.load(cell) for cells in sums for cell in cells]


def tile(
    builder: Builder,
    kind: Kind,
    value: Code,
    rows: list[Code],
    columns: list[Code],
    multiply: Callable[..., list[Code]] | None = None,
) -> list[Code]:
    """`multiply(kind, value, rows)` may give the tiles of products."""
    if isinstance(kind, ArrayType):
        return [
            load(builder, kind.address(builder, value, (r, c)), kind.apart) for r in rows for c in columns
        ]
    if not isinstance(kind, Expression):
        return [sealed(builder, widen(builder, kind, value))] * (len(rows) * len(columns))
    if kind.combine is None:
        return (
            multiply(kind, value, rows) if multiply else product(builder, kind.operands, value, rows, columns)
        )
    # Products go first, so that no other value occupies a register during their loops.
    order = sorted(range(len(value)), key=lambda n: not has_product(kind.operands[n]))
    tiles = {n: tile(builder, kind.operands[n], value[n], rows, columns, multiply) for n in order}
    return [kind.combine(builder, *cell) for cell in zip(*(tiles[n] for n in sorted(tiles)), strict=True)]


def _tiles(builder: Builder, rows: int, columns: int, kind: Kind) -> Iterator[tuple[list[Code], list[Code]]]:
    if has_product(kind):
        height, width = tile_shape(rows, columns, REGISTERS)
    elif columns > 1:
        height, width = 1, columns if columns <= 12 else 4
    else:
        height, width = rows if rows <= 20 else 4, 1
    for across in spans(builder, columns, width):
        for down in spans(builder, rows, height):
            yield down, across


def _upper_tiles(builder: Builder, size: int) -> Iterator[tuple[list[Code], list[Code]]]:
    """Those above the diagonal, and the square ones on it."""
    height = 4 if REGISTERS > 16 else 2
    for across in spans(builder, size, 4):
        with loop(builder, builder.udiv(across[0], INDEX(height)), height) as first:
            yield [builder.add(first, INDEX(n)) for n in range(height)], across
        yield across, across


def assign(builder: Builder, target: ArrayType, pointer: Code, kind: Kind, value: Code) -> None:
    """Emit `target[:] = value`."""
    rows, columns = (*target.shape, 1)[:2]
    mirrored = target.form == "symmetric"
    for down, across in _upper_tiles(builder, rows) if mirrored else _tiles(builder, rows, columns, kind):
        cells = tile(builder, kind, value, down, across)
        for cell, (i, j) in zip(cells, np.ndindex(len(down), len(across)), strict=True):
            if i <= j or down is not across:  # LLVM drops the sums that are not stored
                at = down[i], across[j]
                for place in (at, at[::-1]) if mirrored else (at,):
                    save(builder, cell, target.address(builder, pointer, place), target.apart)


def dot(builder: Builder, kinds: Sequence[Shaped], values: Code) -> Code:
    """Emit the inner product of two vectors."""
    size = kinds[0].shape[0]
    zero = ir.Constant(doubles(), -0.0)  # adding -0 changes nothing, so LLVM drops it
    sums = [variable(builder, zero) for _ in range(CHAINS if size > 8 else 2)]
    for span in spans(builder, size, size if size <= _UNROLLED else CHAINS):
        a, b = (tile(builder, *pair, span, [INDEX(0)]) for pair in zip(kinds, values, strict=True))
        for x, y, cell in zip(a, b, itertools.cycle(sums)):
            builder.store(add(builder, builder.load(cell), builder.fmul(x, y)), cell)
    parts = [builder.load(cell) for cell in sums]
    while len(parts) > 1:
        parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]
