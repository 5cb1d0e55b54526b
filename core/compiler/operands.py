"""What the expressions of a kernel stand for while it is compiled, and the operations on them.

An operand is a `Value`, which only the running code knows, or any Python object, which is known now. Sizes
are known now, so arithmetic on them is done here, and a branch that they rule out is never compiled.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from .algebra import store
from .arrays import ArrayType, block, local
from .instructions import (
    INDEX,
    constant_table,
    variable,
)
from .kernels import Kernel
from .kinds import (
    BOOL,
    FLOAT,
    INT,
    LANES,
    Buffer,
    Buffers,
    Span,
)
from .lanes import address_type, doubles, first_lane, load, widen, widths
from .layouts import Layout
from .rules import KernelError, meaning
from .scalars import PLAIN, cast

_KINDS = {bool: BOOL, int: INT, float: FLOAT}
_OF_SPANS = (operator.add, operator.lshift, operator.rshift)
_WIDENING = (*PLAIN, LANES)


@dataclass(frozen=True, slots=True)
class Value:
    kind: Any
    code: Any


@dataclass(frozen=True, slots=True)
class _Method:
    record: Value
    name: str


def _is_span(operand: Any) -> bool:
    return isinstance(getattr(operand, "kind", None), Span)


def is_local(code: Any) -> bool:
    """Whether it points to a `local`, which stays in registers only if the kernels that get it are
    inlined."""
    return isinstance(code, ir.CastInstr) and isinstance(code.operands[0], ir.AllocaInstr)


class Operations:
    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def invoke(self, kernel: Kernel, arguments: list[Any]) -> Any:
        raise NotImplementedError

    def value(self, operand: Any, kind: Any = None) -> Value:
        """As running code has it, widened to `kind` if that is given."""
        if not isinstance(operand, Value):
            own = FLOAT if isinstance(operand, float) else _KINDS.get(type(operand))
            if own is None:
                raise KernelError(f"a {type(operand).__name__} is no value that running code can hold")
            operand = Value(own, PLAIN[own](operand))
        if operand.kind == LANES == (kind or LANES) or (isinstance(operand.kind, Span) and kind == LANES):
            return Value(LANES, widen(self.builder, operand.kind, operand.code))
        if kind in (None, operand.kind):
            return operand
        if self.common(operand.kind, kind) != kind:
            raise KernelError(f"a {operand.kind} cannot become a {kind}")
        if kind == LANES:
            return Value(kind, widen(self.builder, operand.kind, operand.code))
        return Value(kind, cast(self.builder, operand.code, operand.kind, kind))

    def common(self, first: Any, second: Any) -> Any:
        if first != second and not (first in _WIDENING and second in _WIDENING):
            raise KernelError(f"one name cannot be both a {first} and a {second}")
        return first if first == second else max(first, second, key=_WIDENING.index)

    def call(self, function: Any, *arguments: Any) -> Any:
        if isinstance(function, Kernel):
            return self.invoke(function, [*arguments])
        if isinstance(function, _Method):
            result = None
            for offset, layout, callee in function.record.kind.callees(function.name):
                result = self.invoke(callee, [Value(layout, self._at(function.record, offset)), *arguments])
            return result
        if function is len and isinstance(getattr(arguments[0], "kind", None), ArrayType):
            return arguments[0].kind.shape[0]
        if function is local:
            (size,), each = arguments, widths.lanes // widths.stored
            room = variable(self.builder, ir.Constant(ir.ArrayType(doubles(), size), None))
            return Value(
                ArrayType((size,), (each,), "", int(each > 1)), self.builder.bitcast(room, address_type())
            )
        if function is block:
            array, *place, rows, columns = arguments
            return Value(
                array.kind.viewed((rows, columns), array.kind.strides), self.place(array, tuple(place))[1]
            )
        if (
            function in _OF_SPANS
            and any(map(_is_span, arguments))
            and (moved := self._of_span(function, *arguments))
        ):
            return moved
        if not hasattr(function, "is_builtin") and not any(isinstance(each, Value) for each in arguments):
            return function(*arguments)
        values = [self.value(each) for each in arguments]
        kind, emit = meaning(function, *(each.kind for each in values))
        code = emit(self.builder, *(each.code for each in values))
        return tuple(map(Value, kind, code)) if isinstance(kind, tuple) else Value(kind, code)

    def _of_span(self, function: Any, left: Any, right: Any) -> Value | None:
        """A span moves by an integer. Shifted right, it stands for its first index."""
        span = next(each for each in (left, right) if _is_span(each))
        firsts = [Value(INT, each.code) if each is span else self.value(each) for each in (left, right)]
        if any(each.kind != INT for each in firsts):
            return None
        first = self.call(function, *firsts)
        step = span.kind.step << right if function is operator.lshift else span.kind.step
        return first if function is operator.rshift else Value(Span(step), first.code)

    def _at(self, record: Value, offset: int) -> Any:
        return self.builder.gep(record.code, [INDEX(offset)], inbounds=True) if offset else record.code

    def _field(self, record: Value, name: str) -> tuple[Any, Any]:
        if not isinstance(record.kind, Layout) or name not in record.kind.data:
            raise KernelError(
                f"{getattr(record.kind, 'owner', type(record.kind)).__name__} has no field {name}"
            )
        offset, kind = record.kind.data[name]
        return kind, self._at(record, offset)

    def attribute(self, owner: Any, name: str) -> Any:
        if not isinstance(owner, Value):
            return getattr(owner, name)
        kind = owner.kind
        if isinstance(kind, ArrayType) and name in ("T", "shape"):
            return kind.shape if name == "shape" else Value(kind.transposed, owner.code)
        if isinstance(kind, Buffers):
            return Value(Buffer(FLOAT, 2), self.builder.extract_value(owner.code, kind.names.index(name)))
        if isinstance(kind, Layout) and name in kind.methods:
            return _Method(owner, name)
        if isinstance(kind, Layout) and name in kind.constants:
            return kind.constants[name]
        kind, address = self._field(owner, name)
        if kind == INT:
            return Value(kind, first_lane(self.builder, self.builder.load(address)))
        return Value(kind, load(self.builder, address) if kind == LANES else address)

    def set_attribute(self, record: Value, name: str, operand: Any) -> None:
        kind, address = self._field(record, name)
        if kind == INT:
            operand = self.value(operand, kind)
        self.put(kind if isinstance(kind, ArrayType) else ArrayType(()), address, operand)

    def put(self, kind: Any, address: Any, operand: Any) -> None:
        value = self.value(operand)
        store(self.builder, kind, address, value.kind, value.code)

    def place(self, array: Value, index: Any) -> tuple[Any, Any]:
        """The type and the address of a part of an array. One number is an array with no axes."""
        indices = () if index == slice(None) else index if isinstance(index, tuple) else (index,)
        if not isinstance(array.kind, ArrayType) or len(indices) > len(array.kind.shape):
            raise KernelError(f"{array.kind} has no such part")
        at, kind = (
            [n if _is_span(n) else self.value(n, INT) for n in indices],
            array.kind,
        )
        apart = kind.apart + sum(
            getattr(n.kind, "step", 0) * stride for n, stride in zip(at, kind.strides, strict=False)
        )
        part = ArrayType(kind.shape[len(at) :], kind.strides[len(at) :], "", apart) if at else kind
        return part, kind.address(self.builder, array.code, [n.code for n in at])

    def item(self, owner: Any, index: Any) -> Any:
        if not isinstance(owner, Value):
            return self._pick(owner, index) if isinstance(index, Value) else owner[index]
        if isinstance(owner.kind, Layout):
            offset, layout = owner.kind.find(index)
            return Value(layout, self._at(owner, offset))
        if isinstance(owner.kind, Buffer):
            return self.call(operator.getitem, owner, *(index if isinstance(index, tuple) else [index]))
        kind, address = self.place(owner, index)
        return Value(kind, address) if kind.shape else Value(LANES, load(self.builder, address, kind.apart))

    def _pick(self, numbers: tuple[float, ...], index: Value) -> Value:
        constants = ir.Constant.literal_array([ir.DoubleType()(float(each)) for each in numbers])
        table = constant_table(self.builder, constants)
        return Value(FLOAT, self.builder.load(self.builder.gep(table, [INDEX(0), index.code])))

    def choose(self, test: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        """Only the operand that is chosen is worked out."""
        if not isinstance(test, Value):
            return yes() if test else no()
        builder, arms = self.builder, []
        blocks, after = [builder.append_basic_block() for _ in (yes, no)], builder.append_basic_block()
        builder.cbranch(self.call(bool, test).code, *blocks)
        for start, operand in zip(blocks, (yes, no), strict=True):
            builder.position_at_end(start)
            arms.append((self.value(operand()), builder.block))
        kind, ends = self.common(*(value.kind for value, _ in arms)), []
        for value, end in arms:
            builder.position_at_end(end)
            ends.append((self.value(value, kind).code, end))
            builder.branch(after)
        builder.position_at_end(after)
        merged = builder.phi(ends[0][0].type)
        for code, end in ends:
            merged.add_incoming(code, end)
        return Value(kind, merged)
