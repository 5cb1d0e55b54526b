"""Cut a long loop into pieces, which spare cores may take.

Each piece stores to places of its own, and the pieces are the same whoever takes them. So no result depends
on the number of cores. One kernel at a time posts its pieces on the process's board; any other does its own.

ARM may reorder plain loads and stores, so every read of the board acquires and every write releases. A helper
that claims a piece thus sees all that the owner stored before it posted, and an owner that has counted every
piece as done sees all that the helpers stored.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import llvmlite.binding
import numpy as np
from llvmlite import ir

from . import machine
from .buffers import joined
from .instructions import (
    INDEX,
    POINTER,
    Builder,
    Code,
    begun,
    call_external,
    counting,
    variable,
)
from .lanes import address_type
from .polling import pass_on, polls_of, repeated, work_of

WORTH_SHARING = 2**15
"""The fewest numbers that a loop must go through, since handing over a piece takes about a microsecond."""
PIECES = 16

_SYMBOL = "twinrun_board"
_LINE = 16
# Passing a cache line between cores can take 0.3 microseconds, so what is posted together lies in one.
_HELPERS, _OWNED, _UNCLAIMED, _HELPED = range(0, 4 * _LINE, _LINE)
_TOP, _JOB = _UNCLAIMED + 1, _UNCLAIMED + 2
_BOARD = np.zeros(5 * _LINE, np.int64)
llvmlite.binding.add_symbol(_SYMBOL, _BOARD.ctypes.data + -_BOARD.ctypes.data % (8 * _LINE))

_PIECE = ir.FunctionType(ir.VoidType(), [POINTER, INDEX, POINTER.as_pointer()])
"""It takes what it captured, its number, and the cell for its thread's `own_copy`, or null if none helps."""
_SPINS = 2000
_ONE = INDEX(1)
_C_INT = ir.IntType(32)


def _allocated(builder: Builder, size: int) -> Code:
    return call_external(builder, "malloc", POINTER, INDEX(8 * size + 64))


def _aligned(builder: Builder, raw: Code) -> Code:
    aligned = builder.and_(builder.add(builder.ptrtoint(raw, INDEX), INDEX(63)), INDEX(-64))
    return builder.inttoptr(aligned, address_type())


@contextmanager
def room(builder: Builder, size: int) -> Iterator[Code]:
    """For so many doubles. Not on the stack, where it might not fit, and LLVM would take long to analyse
    it."""
    raw = _allocated(builder, size)
    rooms = polls_of(builder.function).rooms
    rooms.append(raw)
    yield _aligned(builder, raw)
    call_external(builder, "free", ir.VoidType(), rooms.pop())


def own_copy(builder: Builder, workspace: Code, size: int) -> Code:
    """In a piece: its thread's copy of so many doubles, which serves all pieces that it takes of this loop.
    A thread that nobody helps needs no copy."""
    cell = builder.function.args[2]
    own = variable(builder, workspace)
    with builder.if_then(builder.icmp_unsigned("!=", cell, cell.type(None))):
        with builder.if_then(builder.icmp_unsigned("==", builder.load(cell), POINTER(None))):
            builder.store(_allocated(builder, size), cell)
            ends = (
                builder.bitcast(end, POINTER) for end in (_aligned(builder, builder.load(cell)), workspace)
            )
            call_external(builder, "memcpy", POINTER, *ends, INDEX(8 * size))
        builder.store(_aligned(builder, builder.load(cell)), own)
    return builder.load(own)


class _Board:
    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        module = builder.module
        self.start = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, INDEX, _SYMBOL)

    def at(self, word: int) -> Code:
        return self.builder.gep(self.start, [INDEX(word)])

    def read(self, word: int) -> Code:
        return self.builder.load_atomic(self.at(word), "acquire", 8)

    def write(self, word: int, value: Code) -> None:
        self.builder.store_atomic(value, self.at(word), "release", 8)

    def change(self, word: int, operation: str, value: Code) -> Code:
        """It gives what the word was before."""
        return self.builder.atomic_rmw(operation, self.at(word), value, "acq_rel")

    def is_positive(self, value: Code) -> Code:
        return self.builder.icmp_signed(">", value, INDEX(0))

    @contextmanager
    def repeating(self, test: Callable[[], Code]) -> Iterator[None]:
        builder = self.builder
        start, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(start)
        builder.position_at_end(start)
        builder.cbranch(test(), body, after)
        builder.position_at_end(body)
        yield
        builder.branch(start)
        builder.position_at_end(after)

    @contextmanager
    def claiming(self) -> Iterator[tuple[Code, Code]]:
        """While pieces are left. It gives the cells of this thread's count of them, and its `own_copy`."""
        builder = self.builder
        taken = variable(builder, INDEX(0))
        copy = variable(builder, POINTER(None))
        with self.repeating(lambda: self.is_positive(self.change(_UNCLAIMED, "sub", _ONE))):
            yield taken, copy
            builder.store(builder.add(builder.load(taken), _ONE), taken)
        call_external(builder, "free", ir.VoidType(), builder.load(copy))

    def give_way(self) -> None:
        call_external(self.builder, "SwitchToThread" if machine.IS_WINDOWS else "sched_yield", _C_INT)

    def sleep(self) -> None:
        if machine.IS_WINDOWS:
            call_external(self.builder, "Sleep", ir.VoidType(), _C_INT(1))  # milliseconds
        else:
            call_external(self.builder, "usleep", _C_INT, _C_INT(50))


def _poster(module: ir.Module) -> ir.Function:
    """`post(piece, captured, count)`. The owner takes pieces from the first, and helpers from the last, so
    that each core tends to come back to the rows that are in its cache."""
    if "post" in module.globals:
        return module.globals["post"]
    kind = ir.FunctionType(ir.VoidType(), [_PIECE.as_pointer(), POINTER, INDEX])
    function = ir.Function(module, kind, "post")
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    board = _Board(builder)
    (piece, captured, count) = function.args
    with builder.if_then(board.is_positive(board.read(_HELPERS))):
        is_free = builder.not_(board.is_positive(board.change(_OWNED, "xchg", _ONE)))
        with builder.if_then(is_free):
            board.write(_JOB, builder.ptrtoint(piece, INDEX))
            board.write(_JOB + 1, builder.ptrtoint(captured, INDEX))
            done = builder.add(board.read(_HELPED), count)
            for word in (_TOP, _UNCLAIMED):
                board.write(word, count)
            with board.claiming() as (taken, copy):
                builder.call(piece, [captured, builder.load(taken), copy])
            helped = builder.sub(done, builder.load(taken))
            with board.repeating(lambda: builder.icmp_signed("<", board.read(_HELPED), helped)):
                board.give_way()
            board.write(_OWNED, INDEX(0))
            builder.ret_void()
    with counting(builder, count) as turn:
        builder.call(piece, [captured, turn, POINTER.as_pointer()(None)])
    builder.ret_void()
    return function


def helper_code() -> str:
    """The LLVM code of `entry(wanted)`, which takes pieces until that word is zero. When idle, it sleeps."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INDEX.as_pointer()]), "entry")
    builder = ir.IRBuilder(function.append_basic_block())
    board = _Board(builder)
    idle = variable(builder, INDEX(0))
    board.change(_HELPERS, "add", _ONE)
    with board.repeating(lambda: board.is_positive(builder.load_atomic(function.args[0], "acquire", 8))):
        with builder.if_then(board.is_positive(board.read(_UNCLAIMED))):
            with board.claiming() as (taken, copy):
                piece = builder.inttoptr(board.read(_JOB), _PIECE.as_pointer())
                captured = builder.inttoptr(board.read(_JOB + 1), POINTER)
                builder.call(piece, [captured, builder.sub(board.change(_TOP, "sub", _ONE), _ONE), copy])
            board.change(_HELPED, "add", builder.load(taken))
            builder.store(INDEX(0), idle)
        builder.store(builder.add(builder.load(idle), INDEX(1)), idle)
        with builder.if_else(builder.icmp_signed(">", builder.load(idle), INDEX(_SPINS))) as (long, short):
            with long:
                board.sleep()
            with short:
                board.give_way()
    board.change(_HELPERS, "sub", _ONE)
    builder.ret_void()
    return str(module)


def _mapped(tree: Code, change: Callable[[Code], Code]) -> Code:
    """With each value of the running code changed."""
    if isinstance(tree, ir.Instruction | ir.Argument):
        return change(tree)
    if isinstance(tree, tuple):
        return tuple(_mapped(each, change) for each in tree)
    return tree


@contextmanager
def pieces(builder: Builder, count: int, *captured: Code) -> Iterator[tuple[Code, ...]]:
    """Yield the builder of a piece's code, its number, and what stands for each of `captured` there."""
    module = builder.module
    values = []
    _mapped(captured, values.append)
    kind = ir.LiteralStructType([POINTER, *(each.type for each in values)])
    function = ir.Function(module, _PIECE, module.get_unique_name(f"{builder.function.name}.piece"))
    function.linkage = "internal"
    inner = begun(function)
    fault = polls_of(function).shared_fault = inner.bitcast(function.args[0], POINTER.as_pointer())
    with inner.if_then(inner.icmp_unsigned("!=", inner.load_atomic(fault, "monotonic", 8), POINTER(None))):
        inner.ret_void()
    given = inner.load(inner.bitcast(function.args[0], kind.as_pointer()))
    numbers = itertools.count(1)
    with repeated(inner, count):
        yield inner, function.args[1], *_mapped(captured, lambda _: inner.extract_value(given, next(numbers)))
    inner.ret_void()
    held = variable(builder, joined(builder, kind, POINTER(None), *values))
    builder.call(_poster(module), [function, builder.bitcast(held, POINTER), INDEX(count)])
    polls_of(builder.function).repeated += work_of(function)
    if polls_of(function).may_end_early:
        pass_on(builder, builder.load(builder.bitcast(held, POINTER.as_pointer())))


def part(builder: Builder, size: int, number: Code, count: int) -> tuple[Code, Code]:
    """Where one of `count` nearly equal parts of a range begins and ends."""
    first, last = (builder.mul(builder.add(number, INDEX(n)), INDEX(size)) for n in (0, 1))
    return builder.udiv(first, INDEX(count)), builder.udiv(last, INDEX(count))
