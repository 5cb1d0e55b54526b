"""Short sequences of LLVM instructions that the rest of the compiler shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from llvmlite import ir

# llvmlite declares no types.
Builder: TypeAlias = Any
Code: TypeAlias = Any
"""An LLVM value, or the tuple of those that an array expression is made of."""

INDEX = ir.IntType(64)
POINTER = ir.IntType(8).as_pointer()
TRUE = ir.IntType(1)(1)


def begun(function: ir.Function) -> Builder:
    """At the second block of a new function. The first is kept for variables."""
    builder = ir.IRBuilder(function.append_basic_block())
    builder.branch(second := function.append_basic_block())
    builder.position_at_end(second)
    return builder


def reserve(builder: Builder, kind: ir.Type, count: int | None = None) -> Code:
    """Room on the stack. It is taken in the function's first block, where LLVM can move it to registers."""
    with builder.goto_entry_block():
        return builder.alloca(kind, count)


def variable(builder: Builder, start: Code) -> Code:
    """The address of a variable, which is set to `start` here."""
    address = reserve(builder, start.type)
    builder.store(start, address)
    return address


def call_external(builder: Builder, name: str, result: ir.Type, *arguments: Code) -> Code:
    """Call one of LLVM's intrinsics, or a function of the process."""
    function = builder.module.globals.get(name)
    if function is None:
        function = ir.Function(
            builder.module, ir.FunctionType(result, [each.type for each in arguments]), name
        )
    return builder.call(function, arguments)


@contextmanager
def counting(builder: Builder, count: Code) -> Iterator[Code]:
    """A loop over `range(count)`. It yields the index."""
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INDEX)
    index.add_incoming(INDEX(0), before)
    builder.cbranch(builder.icmp_signed("<", index, count), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, INDEX(1), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


def constant_table(builder: Builder, entries: ir.Constant) -> Code:
    table: Code = ir.GlobalVariable(builder.module, entries.type, builder.module.get_unique_name("table"))
    table.linkage = "internal"
    table.global_constant = True
    table.initializer = entries
    return table
