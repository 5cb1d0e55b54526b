"""Array arithmetic in the single-run layout: the lanes hold neighbouring entries of a row.

A product is worked out for a few columns at a time, and its right side is first copied into a panel that
stays in the cache. That is how BLAS does it. Doing it here keeps the order of each sum, so that no result
depends on a library's threads.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import cast

from llvmlite import ir

from . import tiles
from .arrays import ArrayType, Shaped
from .expressions import Expression, has_product, loop, only_in, spans
from .instructions import (
    INDEX,
    TRUE,
    Builder,
    Code,
    variable,
)
from .kinds import Kind
from .lanes import WIDTH, add, doubles, emitting, has_free_lanes, load, save, single_run, summed
from .machine import REGISTERS
from .sharing import PIECES, WORTH_SHARING, pieces, room

_CACHED_VALUES = 2**12  # a right side that spans no more is used where it lies
_PACKED_ROWS = 16  # of a product; with fewer, a panel is not worth making
_PIECE_ROWS = 256  # of a long product, whose left side then stays in the second cache
_PRODUCT_SPEED = 6  # its multiply-adds in the time that one entry of a sum takes
_CHAINS = 4
_WRITTEN_OUT = 8  # strips
_TILE = 4


def _mapped(kind: Kind, change: Callable[[ArrayType], ArrayType]) -> Kind:
    """With each array that is used entry by entry changed."""
    if isinstance(kind, ArrayType):
        return change(kind)
    if isinstance(kind, Expression) and kind.combine:
        operands = tuple(_mapped(each, change) for each in kind.operands)
        return Expression(
            kind.combine, operands, next(each.shape for each in operands if isinstance(each, Shaped))
        )
    return kind


def _flipped(array: ArrayType) -> ArrayType:
    """The transpose. A vector becomes a row."""
    shape, strides = (*array.shape, 1)[:2], (*array.strides, 1)[:2]
    return ArrayType(shape[::-1], strides[::-1])


def _transposed(kind: Kind, value: Code) -> tuple[Kind, Code]:
    if isinstance(kind, ArrayType):
        return _flipped(kind), value
    if not isinstance(kind, Expression):
        return kind, value
    kinds, values = zip(*map(_transposed, kind.operands, value), strict=True)
    order = 1 if kind.combine else -1
    return Expression(kind.combine, kinds[::order], (*kind.shape, 1)[:2][::-1]), values[::order]


def _spread(array: ArrayType) -> ArrayType:
    return ArrayType(array.shape, array.strides, array.form, array.strides[-1])


def _products(kind: Kind, value: Code) -> Iterator[tuple[Expression, Code]]:
    if isinstance(kind, Expression) and kind.combine:
        for pair in zip(kind.operands, value, strict=True):
            yield from _products(*pair)
    elif isinstance(kind, Expression):
        yield kind, value


class _Strip:
    """Some columns of an expression: a few vectors side by side, from column `first`."""

    def __init__(self, builder: Builder, first: Code, vectors: int, lanes: int) -> None:
        self.builder = builder
        self.first = first
        self.lanes = lanes
        self.offsets = [INDEX(n * lanes) for n in range(vectors)]
        self.columns = [builder.add(first, offset) for offset in self.offsets]
        self.panels: dict[int, tuple[ArrayType, Code]] = {}
        """For each product's operands: its right side from `first` on."""

    def prepare(self, product: Expression, pointers: Code, stack: ExitStack) -> None:
        builder = self.builder
        right = product.operands[1]
        depth = INDEX(right.shape[0])
        width = self.lanes * len(self.offsets)
        source = _spread(right)
        start = right.address(builder, pointers[1], (INDEX(0), self.first))
        is_far = right.strides[1] > 1 or right.strides[0] * right.shape[0] > _CACHED_VALUES
        if not (is_far and product.shape[0] >= _PACKED_ROWS // min(right.strides[1], 4)):
            self.panels[id(pointers)] = source, start
            return
        panel = _spread(ArrayType((right.shape[0], width)))
        packed = stack.enter_context(room(builder, right.shape[0] * width))
        with loop(builder, depth) as k:
            for offset in self.offsets:
                values = load(builder, source.address(builder, start, (k, offset)), source.apart)
                save(builder, values, panel.address(builder, packed, (k, offset)), 1)
        self.panels[id(pointers)] = panel, packed

    def _product(self, kind: Expression, pointers: Code, rows: list[Code]) -> list[Code]:
        panel, start = self.panels[id(pointers)]
        return tiles.product(
            self.builder, (kind.operands[0], panel), (pointers[0], start), rows, self.offsets
        )

    def values(self, kind: Kind, value: Code, rows: list[Code]) -> list[Code]:
        return tiles.tile(self.builder, _mapped(kind, _spread), value, rows, self.columns, self._product)


def _strips(
    builder: Builder, columns: int, vectors: int, number: Code = None, is_short: bool = False
) -> Iterator[_Strip]:
    """Whole strips from inside a loop, then the whole vectors that are left, and then one that is not full.

    With a `number`, only that strip. All that is left counts as one. If the work on a strip `is_short`, a
    few are written out.
    """
    width = vectors * WIDTH
    whole, rest = divmod(columns, width)
    with emitting(WIDTH):
        if whole and number is not None:
            with builder.if_then(builder.icmp_signed("<", number, INDEX(whole))):
                yield _Strip(builder, builder.mul(number, INDEX(width)), vectors, WIDTH)
        elif whole > (_WRITTEN_OUT if is_short else 1):
            with loop(builder, INDEX(whole), width) as first:
                yield _Strip(builder, first, vectors, WIDTH)
        else:
            for n in range(whole):
                yield _Strip(builder, INDEX(n * width), vectors, WIDTH)
    with only_in(builder, number, whole):
        if rest >= WIDTH:
            with emitting(WIDTH):
                yield _Strip(builder, INDEX(columns - rest), rest // WIDTH, WIDTH)
        if last := rest % WIDTH:
            with emitting(last):
                yield _Strip(builder, INDEX(columns - last), 1, last)


def _lanes_of(builder: Builder, cells: list[Code]) -> Iterator[Code]:
    """A small matrix transposed in registers: for each lane, a vector of its values in these."""
    for lane in range(cells[0].type.count):
        vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(cells)), None)
        for n, cell in enumerate(cells):
            vector = builder.insert_element(vector, builder.extract_element(cell, INDEX(lane)), INDEX(n))
        yield vector


def _write(
    target: ArrayType, pointer: Code, kind: Kind, value: Code, strip: _Strip, rows: list[Code]
) -> None:
    """Of a symmetric target, a strip has the square on the diagonal, and mirrors what is above that."""
    builder = strip.builder
    mirrored = target.form == "symmetric"
    last = builder.add(strip.columns[-1], INDEX(strip.lanes - 1))
    with builder.if_then(builder.icmp_signed("<=", rows[0], last) if mirrored else TRUE):
        cells = strip.values(kind, value, rows)
        for cell, at in zip(cells, itertools.product(rows, strip.columns), strict=True):
            save(builder, cell, target.address(builder, pointer, at), target.strides[1])
        if not mirrored:
            return
        with builder.if_then(builder.icmp_signed("<", rows[0], strip.first)), emitting(len(rows)):
            for n, column in enumerate(strip.columns):
                for lane, vector in enumerate(_lanes_of(builder, cells[n :: len(strip.columns)])):
                    at = builder.add(column, INDEX(lane)), rows[0]
                    save(builder, vector, target.address(builder, pointer, at), target.strides[1])


def _by_rows(builder: Builder, target: ArrayType, pointer: Code, kind: Kind, value: Code) -> None:
    """A matrix times a vector, as the inner products of its rows."""

    def inner(product: Expression, pointers: Code, rows: list[Code]) -> list[Code]:
        left, right = product.operands
        row = ArrayType(left.shape[1:], left.strides[1:])
        vector = ArrayType(right.shape[:1], right.strides[:1])
        return [
            dot(builder, (row, vector), (left.address(builder, pointers[0], (r,)), pointers[1])) for r in rows
        ]

    with loop(builder, INDEX(target.shape[0])) as row:
        (cell,) = tiles.tile(builder, kind, value, [row], [INDEX(0)], inner)
        save(builder, cell, target.address(builder, pointer, (row,)))


def _is_transposition(target: ArrayType, kind: Kind) -> bool:
    """Whether it is a copy of whole tiles, whose rows are columns of the source."""
    if not (isinstance(kind, ArrayType) and len(target.shape) == 2) or target.form:
        return False
    is_small = math.prod(target.shape) < WORTH_SHARING
    return is_small and target.strides[1] == kind.strides[0] == 1 and not any(n % _TILE for n in target.shape)


def _transpose(builder: Builder, target: ArrayType, pointer: Code, source: ArrayType, start: Code) -> None:
    """Tiles of four by four. A load can fill half a register, so only pairs need to be shuffled."""

    def shuffled(a: Code, b: Code, *lanes: int) -> Code:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), _TILE), lanes))

    height, width = (2 * _TILE if n % (2 * _TILE) == 0 else _TILE for n in target.shape)
    rows, columns = target.shape
    with (
        loop(builder, INDEX(rows // height), height) as row,
        loop(builder, INDEX(columns // width), width) as column,
    ):
        origin, corner = (
            source.address(builder, start, (row, column)),
            target.address(builder, pointer, (row, column)),
        )
        for i, j in itertools.product(range(0, height, 2), range(0, width, _TILE)):
            with emitting(2):
                a, b, c, d = (
                    load(builder, source.address(builder, origin, (INDEX(i), INDEX(j + n))), 1)
                    for n in range(_TILE)
                )
            even, odd = shuffled(a, c, 0, 1, 2, 3), shuffled(b, d, 0, 1, 2, 3)
            with emitting(_TILE):
                for n in (0, 1):
                    place = target.address(builder, corner, (INDEX(i + n), INDEX(j)))
                    save(builder, shuffled(even, odd, n, 4 + n, 2 + n, 6 + n), place, 1)


def assign(builder: Builder, target: ArrayType, pointer: Code, kind: Kind, value: Code) -> None:
    """Emit `target[:] = value`, in either layout."""
    rows, columns = (*target.shape, 1)[:2]
    if not has_free_lanes() or max(rows, columns) < WIDTH or not rows * columns:
        return tiles.assign(builder, target, pointer, kind, value)
    if _is_transposition(target, kind):
        return _transpose(builder, target, pointer, cast(ArrayType, kind), value)
    products = [product for product, _ in _products(kind, value)]
    if columns == 1 and any(
        each.operands[0].strides[0] > 1 and each.operands[0].shape[1] >= WIDTH for each in products
    ):
        return (_by_rows if single_run() else tiles.assign)(builder, target, pointer, kind, value)
    if not target.form and rows >= WIDTH and (columns < WIDTH or target.strides[0] < target.strides[1]):
        target = _flipped(target)
        kind, value = _transposed(kind, value)
        rows, columns = columns, rows
    depth = max((each.operands[1].shape[0] for each in products), default=0)
    is_long = rows * columns * max(depth // min(_PRODUCT_SPEED, rows), 1) >= WORTH_SHARING
    (_multiply if products else _combine)(builder, target, pointer, kind, value, is_long)
    if target.form == "symmetric" and not single_run():
        _mirror(builder, target, pointer)
    return None


def _mirror(builder: Builder, target: ArrayType, pointer: Code) -> None:
    """Copy the upper triangle to the lower, as the side-by-side layout does even beside the diagonal."""
    with loop(builder, INDEX(target.shape[0])) as row, loop(builder, row) as column:
        entry = load(builder, target.address(builder, pointer, (column, row)))
        save(builder, entry, target.address(builder, pointer, (row, column)))


def _combine(
    builder: Builder, target: ArrayType, pointer: Code, kind: Kind, value: Code, is_long: bool
) -> None:
    """Entry by entry. A long row is shared out by its strips."""
    rows, columns = (*target.shape, 1)[:2]
    parts = PIECES if is_long else 1
    vectors = 2
    with _shared(builder, parts, pointer, value) as (builder, number, pointer, value):
        if is_long and rows == 1:
            for (n,) in spans(builder, -(-columns // (vectors * WIDTH)), 1, number, parts):
                for strip in _strips(builder, columns, vectors, n):
                    _write(target, pointer, kind, value, strip, [INDEX(0)])
            return
        for down in spans(builder, rows, 1, number, parts):
            for strip in _strips(builder, columns, vectors):
                _write(target, pointer, kind, value, strip, down)


def _multiply(
    builder: Builder, target: ArrayType, pointer: Code, kind: Kind, value: Code, is_long: bool
) -> None:
    """A piece is one strip of some of the rows."""
    rows, columns = (*target.shape, 1)[:2]
    vectors = tiles.tile_shape(rows, max(columns // WIDTH, 1), REGISTERS)[1]
    strips = -(-columns // (vectors * WIDTH))
    parts = -(-rows // _PIECE_ROWS) if is_long else 1
    with _shared(builder, strips * parts if is_long else 1, pointer, value) as (
        builder,
        number,
        pointer,
        value,
    ):
        across, down = (
            (None, None)
            if number is None
            else (builder.urem(number, INDEX(strips)), builder.udiv(number, INDEX(strips)))
        )
        for strip in _strips(builder, columns, vectors, across):
            with ExitStack() as stack:
                for pair in _products(kind, value):
                    strip.prepare(*pair, stack)
                height = max(min((REGISTERS - 1) // len(strip.offsets) - 1, 8), 1)
                if target.form == "symmetric":  # no tile may reach from one strip's square into the next
                    height = math.gcd(height, WIDTH) if height < 4 else 4
                for tile in spans(builder, rows, height, down, parts):
                    _write(target, pointer, kind, value, strip, tile)


def _shared(builder: Builder, count: int, *captured: Code) -> AbstractContextManager[tuple[Code, ...]]:
    return pieces(builder, count, *captured) if count > 1 else nullcontext((builder, None, *captured))


def dot(builder: Builder, kinds: Sequence[Shaped], values: Code) -> Code:
    """Emit the inner product of two vectors, in either layout."""
    size = kinds[0].shape[0]
    if not single_run() or size < WIDTH or any(map(has_product, kinds)):
        return tiles.dot(builder, kinds, values)
    rows = [_transposed(*pair) for pair in zip(kinds, values, strict=True)]
    sums: dict[tuple[int, int], Code] = {}
    chains = _CHAINS if size >= 4 * _CHAINS * WIDTH else 2
    for lanes, count in ((WIDTH, min(chains, size // WIDTH)), (size % WIDTH, min(size % WIDTH, 1))):
        with emitting(lanes or 1):
            sums |= {(lanes, n): variable(builder, ir.Constant(doubles(), -0.0)) for n in range(count)}
    for strip in _strips(builder, size, chains, is_short=True):
        a, b = (strip.values(*row, [INDEX(0)]) for row in rows)
        for n, (x, y) in enumerate(zip(a, b, strict=True)):
            cell = sums[strip.lanes, n]
            builder.store(add(builder, builder.load(cell), builder.fmul(x, y)), cell)
    whole, *others = [builder.load(cell) for (lanes, _), cell in sums.items() if lanes == WIDTH]
    total = summed(builder, functools.reduce(builder.fadd, others, whole))
    return (
        builder.fadd(total, summed(builder, builder.load(sums[size % WIDTH, 0]))) if size % WIDTH else total
    )
