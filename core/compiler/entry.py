"""The function that Python calls: it runs a record's `advance` on each group of runs."""

from llvmlite import ir

from .buffers import joined, row_address, unpacked
from .instructions import INDEX, POINTER, counting
from .kinds import INT, Buffer, Buffers
from .lanes import address_type, emitting
from .layouts import Layout
from .operands import Value
from .translation import Caller


def data_names(layout: Layout) -> tuple[str, ...]:
    """The fields of the named tuple with which `advance` annotates its `data`."""
    return getattr(layout.methods["advance"].annotation("data"), "_fields", ())


def entry(layout: Layout) -> str:
    """The LLVM code of `entry(groups, outputs, tick, stops, positions, *data)`."""
    module, names = ir.Module(), data_names(layout)
    signature = ir.FunctionType(ir.VoidType(), [POINTER, POINTER, INDEX, *[POINTER] * (2 + len(names))])
    function = ir.Function(module, signature, "entry")
    builder = ir.IRBuilder(function.append_basic_block())
    groups, outputs, tick, *arrays = function.args
    stops, positions, *data = (unpacked(builder, each) for each in arrays)
    shared = [
        Value(INT, tick),
        Value(Buffer(INT, 1), stops),
        Value(Buffer(INT, 1), positions),
        Value(Buffers(names), joined(builder, ir.ArrayType(stops.type, len(data)), *data)),
    ]
    caller, count = Caller(builder, {}), builder.extract_value(unpacked(builder, groups), 1)
    with emitting(layout.runs, layout.runs), counting(builder, count) as group:
        record, saved = (
            builder.bitcast(row_address(builder, each, group), address_type()) for each in (groups, outputs)
        )
        advance = caller.attribute(Value(layout, record), "advance")
        caller.call(advance, Value(layout.data["flat"][1], saved), *shared)
    builder.ret_void()
    return str(module)
