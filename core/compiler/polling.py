"""A long loop looks at the interrupt after each turn, so that even one step of a run can be abandoned.

Each function returns a message, or null. An abandoned kernel returns through all its callers at once, and
leaves its record half changed. Only a loop with long turns looks, so the work is counted as it is emitted.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import llvmlite.binding
from llvmlite import ir

from ..interrupts import PULSE
from .callbacks import INTERRUPTED
from .instructions import INDEX, POINTER, Builder, Code, call_external

_LONG_TURN, _LONG_LOOP = 2**10, 2**20  # instructions
_USUAL_TURNS = 256  # of a loop whose length is not known while compiling
_SYMBOL = "twinrun_pulse"
llvmlite.binding.add_symbol(_SYMBOL, ctypes.addressof(PULSE))


@dataclass
class Polls:
    """Of one LLVM function, while it is written."""

    repeated: int = 0
    """The instructions that its loops and calls carry out, beyond those that stand in it."""
    may_end_early: bool = False
    seen: Code = None
    """The variable that holds the pulse as it last was."""
    rooms: list[Code] = field(default_factory=list)
    """The memory that it must free if it ends here."""
    shared_fault: Code = None
    """Where a piece of a loop, which returns nothing, leaves its message for the other pieces."""


def polls_of(function: ir.Function) -> Polls:
    return vars(function).setdefault("polls", Polls())


def work_of(function: ir.Function) -> int:
    """About how many instructions it carries out, as far as it is written."""
    return polls_of(function).repeated + sum(len(block.instructions) for block in function.blocks)


def pass_on(builder: Builder, fault: Code) -> None:
    """End the function if there is a message, as a call may give one."""
    polls = polls_of(builder.function)
    polls.may_end_early = True
    with builder.if_then(builder.icmp_unsigned("!=", fault, POINTER(None)), likely=False):
        for room in polls.rooms:
            call_external(builder, "free", ir.VoidType(), room)
        if polls.shared_fault is None:
            builder.ret(fault)
        else:
            builder.store_atomic(fault, polls.shared_fault, "monotonic", 8)
            builder.ret_void()


def _pulse(builder: Builder) -> Code:
    word = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(builder.module, INDEX, _SYMBOL)
    return builder.load_atomic(word, "monotonic", 8)


def _poll(builder: Builder) -> None:
    polls = polls_of(builder.function)
    if polls.seen is None:
        with builder.goto_entry_block():
            polls.seen = builder.alloca(INDEX)
            builder.store(_pulse(builder), polls.seen)
    now = _pulse(builder)
    with builder.if_then(builder.icmp_unsigned("!=", now, builder.load(polls.seen)), likely=False):
        builder.store(now, polls.seen)
        if polls.shared_fault is not None:  # only the kernel's own thread knows of its interrupt
            pass_on(builder, builder.load_atomic(polls.shared_fault, "monotonic", 8))
        pass_on(builder, call_external(builder, INTERRUPTED, POINTER))


@contextmanager
def repeated(builder: Builder, turns: int | None, may_poll: bool = True) -> Iterator[None]:
    """Around the turn of a loop that has at most so many."""
    before = work_of(builder.function)
    yield
    turn = work_of(builder.function) - before
    polls_of(builder.function).repeated += turn * max((_USUAL_TURNS if turns is None else turns) - 1, 0)
    is_long = turn >= _LONG_TURN and (turns is None or turns * turn >= _LONG_LOOP)
    if may_poll and is_long and not builder.block.is_terminated:
        _poll(builder)
