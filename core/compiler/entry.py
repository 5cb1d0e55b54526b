"""The function that Python calls: it runs a record's `advance` on each group of runs."""

from llvmlite import ir

from .buffers import joined, row_address, unpacked
from .calls import Caller, Program
from .checking import NO_FAULT
from .instructions import INDEX, POINTER, begun, counting
from .kinds import INT, Buffer, Buffers, Output
from .lanes import address_type, emitting, keeping_order
from .layouts import Layout
from .operands import Value, View
from .polling import repeated
from .regions import Region, Root
from .translation import translate


def data_names(layout: Layout) -> tuple[str, ...]:
    """The fields of the named tuple with which `advance` annotates its `data`."""
    return getattr(layout.methods["advance"].annotation("data"), "_fields", ())


def entry(layout: Layout, is_checking: bool) -> str:
    """The LLVM code of `entry(groups, outputs, tick, stops, positions, *data)`. It returns any fault."""
    module = ir.Module()
    names = data_names(layout)
    signature = ir.FunctionType(POINTER, [POINTER, POINTER, INDEX, *[POINTER] * (2 + len(names))])
    function = ir.Function(module, signature, "entry")
    builder = begun(function)
    groups, outputs, tick, *arrays = function.args
    stops, positions, *data = (unpacked(builder, each) for each in arrays)
    shared = [
        Value(INT, tick),
        Value(Buffer(INT, 1), stops),
        Value(Buffer(INT, 1), positions),
        Value(Buffers(names), joined(builder, ir.ArrayType(stops.type, len(data)), *data)),
    ]
    room = builder.extract_value(unpacked(builder, outputs), 2)
    caller = Caller(builder, Program(is_checking, translate))
    count = builder.extract_value(unpacked(builder, groups), 1)
    with (
        emitting(layout.runs, layout.runs),
        keeping_order(layout.keeps_order),
        counting(builder, count) as group,
        repeated(builder, None),
    ):
        record, saved = (
            builder.bitcast(row_address(builder, each, group), address_type()) for each in (groups, outputs)
        )
        run = View(layout, record, Region.whole(Root(), (layout.size,)))
        output = joined(builder, ir.LiteralStructType([address_type(), INDEX]), saved, room)
        saving = View(Output(), output, Region.whole(Root(), Output.shape))
        caller.call(caller.attribute(run, "advance"), saving, *shared)
    builder.ret(NO_FAULT)
    return str(module)
