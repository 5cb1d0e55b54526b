"""Straight lines between the points of a table that is part of the compiled code."""

from collections.abc import Callable, Sequence

from llvmlite import ir

from .instructions import Builder, Code, constant_table
from .kinds import LANES, SCALARS
from .lanes import doubles, lanewise, widths, words
from .rules import builtin
from .values import Lanes

_DOUBLE, _LANE, _WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


def _entries(builder: Builder, name: str, numbers: Sequence[float], indices: Code) -> Code:
    """Emit each lane's entry. A module holds the numbers once."""
    tables = vars(builder.module).setdefault("lookup_tables", {})
    if name not in tables:
        tables[name] = constant_table(builder, ir.Constant.literal_array([*map(_DOUBLE, numbers)]))
    found = ir.Constant(doubles(), None)
    for lane in map(_LANE, range(widths.lanes)):
        address = builder.gep(tables[name], [_WORD(0), builder.extract_element(indices, lane)])
        found = builder.insert_element(found, builder.load(address), lane)
    return found


def lookup(
    name: str, places: Sequence[float], values: Sequence[float], slopes: Sequence[float]
) -> Callable[[Lanes], Lanes]:
    """The function values[n] + slopes[n] (x - places[n]), where n counts the later places up to x.

    Places ascend, and x is held between the first and the last. `name` must tell the table from all others.
    """

    def emit(builder: Builder, x: Code) -> Code:
        def same(number: float) -> Code:
            return ir.Constant(words() if isinstance(number, int) else doubles(), [number] * widths.lanes)

        index, count = same(0), len(places)
        while count > 1:
            probe = builder.add(index, same(count // 2))
            is_past = builder.fcmp_ordered("<=", _entries(builder, f"{name} places", places, probe), x)
            index = builder.select(is_past, probe, index)
            count -= count // 2
        for sign, end in (("<", same(float(places[0]))), (">", same(float(places[-1])))):
            x = builder.select(builder.fcmp_ordered(sign, x, end), end, x)
        beyond = builder.fsub(x, _entries(builder, f"{name} places", places, index))
        rise = builder.fmul(_entries(builder, f"{name} slopes", slopes, index), beyond)
        return builder.fadd(rise, _entries(builder, f"{name} values", values, index))

    function = builtin(name)
    lanewise(function, LANES, emit, (SCALARS,))
    return function
