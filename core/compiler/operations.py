"""Conversions, operators and built-in functions, on the operands of one function that is being compiled."""

import operator
from collections.abc import Callable

from .checking import fail_if, is_outside
from .effects import Effects
from .errors import KernelError
from .expressions import Expression
from .instructions import INDEX, Builder, Code
from .kinds import BOOL, FLOAT, INT, LANES, MASK, Kind, Span
from .lanes import is_uniform, lanes_differ, whole, widen, widths
from .linear import ZERO, Linear, Symbol
from .operands import Operand, Pending, Value, View
from .regions import Region
from .rules import meaning
from .scalars import PLAIN, cast

_KINDS: dict[type, Kind] = {bool: BOOL, int: INT}
_WIDENING = (*PLAIN, LANES)
_DIVISIONS = (operator.floordiv, operator.mod)
_SHIFTS = (operator.lshift, operator.rshift)


def step_of(value: Value) -> int:
    """By how much an integer grows from one lane to the next."""
    return value.kind.step if isinstance(value.kind, Span) else 0


def _factors(function: object, values: list[Value]) -> tuple[int, ...] | None:
    """If the result is a linear combination of the arguments, their factors."""
    if function is operator.add or function is operator.sub:
        return 1, 1 if function is operator.add else -1
    if function is operator.neg:
        return (-1,)
    first, last = values[0].linear, values[-1].linear
    if function is operator.mul and not (first.terms and last.terms):
        return (0, first.constant) if last.terms else (last.constant, 0)
    if function is operator.lshift and not last.terms:
        return 1 << last.constant, 0
    return None


class Operations:
    def __init__(self, builder: Builder, is_checking: bool) -> None:
        self.builder = builder
        self.is_checking = is_checking
        self.effects = Effects()

    def value(self, operand: Operand, kind: Kind | None = None) -> Value:
        """The operand as running code has it, widened to `kind` if that is given."""
        if not isinstance(operand, Value):
            operand = self._literal(operand)
        own = operand.kind
        if ((own is LANES or own is MASK) and kind in (None, own)) or (
            isinstance(own, Span) and kind is LANES
        ):
            return Value(kind or own, widen(self.builder, own, operand.code))
        if kind is None or kind == own:
            return operand
        if own not in _WIDENING or kind not in _WIDENING[_WIDENING.index(own) :]:
            advice = "; start it with splat" if own is LANES and kind is FLOAT else ""
            raise KernelError(f"{own} cannot become {kind}{advice}")
        if kind is LANES:
            return Value(kind, widen(self.builder, own, operand.code))
        return Value(kind, cast(self.builder, operand.code, own, kind))

    def _literal(self, operand: Operand) -> Value:
        kind = FLOAT if isinstance(operand, float) else _KINDS.get(type(operand))
        if kind is None:
            raise KernelError(f"a {type(operand).__name__} is no value that running code can hold")
        if kind is INT and not -(2**63) <= operand < 2**63:
            raise KernelError(f"{operand} does not fit in 64 bits")
        return Value(kind, PLAIN[kind](operand), Linear(int(operand)) if kind is INT else ZERO)

    def check(self, fault: Code, message: str) -> None:
        fail_if(self.builder, fault, f"{self.effects.location}: {message}")

    def check_range(self, index: Value, count: int) -> None:
        """Refuse an index that certainly leaves `range(count)`. The checking mode tests any other."""
        self.effects.index(index.linear, count)
        if self.is_checking and index.linear.terms:
            outside = is_outside(self.builder, index.code, step_of(index), INDEX(count))
            self.check(outside, f"an index is outside range({count})")

    def arrays_in(self, value: Value) -> tuple[tuple[Region, bool], ...]:
        """The regions that are read when the value is used, each with whether that is element for element."""
        if isinstance(value, View):
            return ((value.region, True),)
        if not isinstance(value, Pending):
            return ()
        if value.epoch != self.effects.epoch:
            raise KernelError(
                "an array expression is worked out where it is used, and a store or a loop has come since"
                " this one was made; store it in an array at once"
            )
        return value.operands

    def apply(self, function: Callable[..., object], *arguments: Operand) -> Operand:
        """A function that `rules.py` gives a meaning."""
        values = [self.value(each) for each in arguments]
        self._check_arguments(function, values)
        if all(each.kind is INT or isinstance(each.kind, Span) for each in values) and values:
            return self._of_integers(function, values)
        kind, emit = meaning(function, *(each.kind for each in values))
        arrays = [array for each in values for array in self.arrays_in(each)]
        code = emit(self.builder, *(each.code for each in values))
        if isinstance(kind, Expression):
            operands = tuple(
                (region, is_elementwise and bool(kind.combine)) for region, is_elementwise in arrays
            )
            return Pending(kind, code, operands, self.effects.epoch)
        for region, _ in arrays:
            (self.effects.read if kind else self.effects.store)(region)
        if isinstance(kind, tuple):
            return tuple(map(Value, kind, code))
        return Value(kind, code) if kind else None

    def _check_arguments(self, function: object, values: list[Value]) -> None:
        if function in _DIVISIONS and values[1].kind in (INT, BOOL):
            divisor = self.value(values[1], INT)
            if divisor.linear == ZERO:
                raise KernelError("this divides by zero")
            if self.is_checking and divisor.linear.terms:
                self.check(self.builder.icmp_signed("==", divisor.code, INDEX(0)), "this divides by zero")
        elif function in _SHIFTS and values[1].kind is INT:
            self.check_range(values[1], 64)
        elif function is whole and values[0].kind is LANES:
            if widths.lanes != widths.stored and not is_uniform(values[0].code):
                raise KernelError("the number that whole takes must be the same in all turns of across")
            if self.is_checking:
                self.check(lanes_differ(self.builder, values[0].code), "the runs do not share this number")

    def _of_integers(self, function: Callable[..., object], values: list[Value]) -> Value:
        """The index of `across` is held as that of its first lane, which serves for what is linear in it."""
        factors = _factors(function, values)
        kind, emit = meaning(function, *(INT if factors else each.kind for each in values))
        assert isinstance(kind, Kind)
        code = emit(self.builder, *(each.code for each in values))
        if not factors:
            bounds = tuple(each.linear for each in values)
            known = Symbol(bounds if function is max else (), bounds if function is min else ())
            return Value(kind, code, known.linear if kind is INT else None)
        linear = ZERO
        step = 0
        for value, factor in zip(values, factors, strict=True):
            linear = linear.plus(value.linear, factor)
            step += factor * step_of(value)
        return Value(Span(step) if step else INT, code, linear)

    def truth(self, operand: Operand) -> Value | bool:
        if not isinstance(operand, Value):
            return bool(operand)
        if operand.kind is MASK or operand.kind is LANES:
            raise KernelError("runs cannot branch apart; use where")
        return self.apply(bool, operand)

    def choose(self, test: Value | bool, yes: Callable[[], Operand], no: Callable[[], Operand]) -> Operand:
        """Only the operand that is chosen is worked out."""
        if not isinstance(test, Value):
            return yes() if test else no()
        builder = self.builder
        *starts, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(test.code, *starts)
        arms: list[tuple[Value, Code]] = []
        for start, operand in zip(starts, (yes, no), strict=True):
            builder.position_at_end(start)
            with self.effects.certain_for():
                arms.append((self.value(operand()), builder.block))
        if any(isinstance(value, View | Pending) for value, _ in arms):
            raise KernelError("an array or a record cannot be chosen at run time; use if and else")
        kinds = [value.kind for value, _ in arms]
        kind = max(kinds, key=lambda each: _WIDENING.index(each) if each in _WIDENING else 0)
        ends = []
        for value, end in arms:
            builder.position_at_end(end)
            ends.append((self.value(value, kind).code, end))
            builder.branch(after)
        builder.position_at_end(after)
        merged = builder.phi(ends[0][0].type)
        for code, end in ends:
            merged.add_incoming(code, end)
        return Value(kind, merged)
