"""Follow some of a spec's numbers through ordinary NumPy code, and then repeat its arithmetic for others.

A `Traced` stands in for a float or an array. It notes each operation on a `Tape`, and each decision that the
code takes on it. Replaying the tape gives the bits that the code would, for all numbers that lead to the same
decisions. An operation that the tape does not know raises `UntraceableError`, so nothing is lost in silence.

On the tape every array has one more axis, the last, with an entry for each set of numbers. An array whose
entries are all one number is *uniform*, and stands there as that number.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, NDArray

_Array = NDArray[Any]

# Each with what gives the same bits on Python's floats, in a tenth of the time.
_ELEMENTWISE: dict[Callable[..., Any], Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.absolute: abs,
    np.sqrt: math.sqrt,
    np.power: np.power,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.isnan: math.isnan,
    np.isfinite: math.isfinite,
    np.where: lambda test, yes, no: yes if test else no,
}


class UntraceableError(TypeError):
    """The code did something with a traced number that cannot be repeated for others."""


class _Step(NamedTuple):
    result: int
    function: Callable[..., _Array]
    operands: tuple[int, ...]


class Tape:
    """Its values are numbered: first the given numbers, and then constants and results as they occur."""

    def __init__(self, numbers: Sequence[float]) -> None:
        self.numbers = [Traced(self, n, np.float64(number), True) for n, number in enumerate(numbers)]
        self.largest = 1
        """The size of the largest array that a replay makes for each set of numbers."""
        self._values: list[_Array | None] = [None] * len(numbers)
        self._known: dict[Hashable, int] = {}
        self._steps: list[_Step] = []
        self._decisions: dict[int, bool] = {}

    def _place(self, operand: "Traced | ArrayLike") -> int:
        if isinstance(operand, Traced):
            return operand.place
        constant = np.array(operand)
        key = constant.dtype, constant.shape, constant.tobytes()
        if key not in self._known:
            self._known[key] = len(self._values)
            self._values.append(constant[..., None] if constant.ndim else constant)
        return self._known[key]

    def note(
        self,
        value: ArrayLike,
        function: Callable[..., _Array],
        *operands: "Traced | ArrayLike",
        uniform: bool = False,
    ) -> "Traced":
        """`value` is the result for the present numbers, and `function` gives it for many at once."""
        places = tuple(map(self._place, operands))
        if (function, places) not in self._known:
            self._known[function, places] = len(self._values)
            self._steps.append(_Step(len(self._values), function, places))
            self._values.append(None)
        self.largest = max(self.largest, 1 if uniform else np.size(value))
        return Traced(self, self._known[function, places], np.asarray(value), uniform)

    def decide(self, test: "Traced") -> bool:
        self._decisions[test.place] = bool(test.value)
        return self._decisions[test.place]

    def replay(self, outputs: Sequence["Traced"] = ()) -> "Replay":
        """Of the decisions so far, and of whatever leads to these outputs."""
        places = [output.place for output in outputs]
        needed, steps = {*places, *self._decisions}, []
        for step in reversed(self._steps):
            if step.result in needed:
                needed.update(step.operands)
                steps.append(step)
        outcomes = np.array([*self._decisions.values()], bool)[:, None]
        return Replay(self._values.copy(), steps[::-1], [*self._decisions], outcomes, places)


@dataclass(frozen=True)
class Replay:
    constants: list[_Array | None]
    steps: list[_Step]
    decisions: list[int]
    outcomes: NDArray[np.bool_]
    outputs: list[int]

    def __call__(self, numbers: _Array) -> tuple[NDArray[np.bool_], list[_Array]]:
        """For each row of numbers: whether it leads to the same decisions, and the outputs.

        Where it does not, NumPy may warn of what the code would never have done.
        """
        values = cast(list[_Array], self.constants.copy())
        values[: numbers.shape[1]] = numbers.T.copy()
        for result, function, operands in self.steps:
            values[result] = function(*[values[n] for n in operands])
        decided = np.array([values[n] for n in self.decisions], bool).reshape(-1, len(numbers))
        return np.logical_and.reduce(decided == self.outcomes), [values[n] for n in self.outputs]

    @cached_property
    def _on_floats(self) -> tuple[list[Any], list[_Step], list[bool]] | None:
        """The constants, steps and outcomes, if no step needs an array."""
        used = [each for step in self.steps for n in step.operands if (each := self.constants[n]) is not None]
        if any(step.function not in _ELEMENTWISE for step in self.steps) or any(each.ndim for each in used):
            return None
        constants = [each if each is None or each.ndim else each.item() for each in self.constants]
        steps = [step._replace(function=_ELEMENTWISE[step.function]) for step in self.steps]
        return constants, steps, self.outcomes.ravel().tolist()

    def for_one(self, numbers: list[float]) -> Sequence[float] | _Array | None:
        """The entries of all outputs, for one row of numbers; None if that leads to other decisions."""
        if self._on_floats is None:
            with np.errstate(all="ignore"):
                (alike,), outputs = self(np.array([numbers]))
            return np.concatenate([np.zeros(0), *outputs], axis=None) if alike else None
        constants, steps, outcomes = self._on_floats
        values: list[Any] = numbers + constants[len(numbers) :]
        try:
            for result, function, operands in steps:
                values[result] = function(*[values[n] for n in operands])
        except (ArithmeticError, ValueError):  # where NumPy would go on with NaN, to some other decision
            return None
        alike = [bool(values[n]) for n in self.decisions] == outcomes
        return [values[n] for n in self.outputs] if alike else None


def _flat(x: _Array) -> _Array:
    return x.reshape(-1, x.shape[-1])


def _sum(x: _Array) -> _Array:
    """NumPy adds in pairs only along an axis that is contiguous."""
    return np.ascontiguousarray(_flat(x).T).sum(axis=1)


def _reduction(ufunc: np.ufunc) -> Callable[[_Array], _Array]:
    return lambda x: ufunc.reduce(_flat(x))


def _append(first: _Array, second: _Array) -> _Array:
    joined = np.empty((len(first) + len(second), max(first.shape[-1], second.shape[-1])))
    joined[: len(first)] = first
    joined[len(first) :] = second
    return joined


def _rows(x: _Array, places: _Array) -> _Array:
    """On the tape, an array of places has the last axis too."""
    return x[places[..., 0] if places.ndim else places]


def _diagonal(x: _Array) -> _Array:
    matrices = np.zeros((len(x), *x.shape))
    matrices[range(len(x)), range(len(x))] = x
    return matrices


@cache
def _stacking(shape: tuple[int, ...]) -> Callable[..., _Array]:
    def stack(*parts: _Array) -> _Array:
        stacked = np.empty((*shape, max(part.shape[-1] for part in parts if part.ndim)))
        for n, part in enumerate(parts):
            stacked[n] = part
        return stacked

    return stack


_REDUCTIONS: dict[Callable[..., Any], Callable[[_Array], _Array]] = {
    np.any: _reduction(np.logical_or),
    np.all: _reduction(np.logical_and),
    np.min: _reduction(np.minimum),
    np.max: _reduction(np.maximum),
    np.ptp: lambda x: np.ptp(_flat(x), axis=0),
    np.sum: _sum,
}
_OF_VECTORS: dict[Callable[..., Any], Callable[..., _Array]] = {
    np.append: _append,
    np.diag: _diagonal,
    np.sort: partial(np.sort, axis=0),
}


def _written_out(operand: "Traced | ArrayLike") -> "Traced | ArrayLike":
    """With all its entries on the tape."""
    if not (isinstance(operand, Traced) and operand.is_uniform and operand.ndim):
        return operand
    return operand.tape.note(operand.value, np.multiply, operand, np.ones(operand.shape, operand.dtype))


def _present(operand: "Traced | ArrayLike") -> ArrayLike:
    return operand.value if isinstance(operand, Traced) else operand


class Traced(NDArrayOperatorsMixin):
    def __init__(self, tape: Tape, place: int, value: _Array | np.float64, is_uniform: bool) -> None:
        self.tape = tape
        self.place = place
        self.value = value
        self.is_uniform = is_uniform or not value.ndim
        self.shape = value.shape
        self.ndim = value.ndim
        self.size = value.size
        self.dtype = value.dtype

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: object) -> "Traced":
        if ufunc not in _ELEMENTWISE or method != "__call__" or options:
            raise UntraceableError(ufunc.__name__)
        return self._elementwise(ufunc, operands)

    def _elementwise(self, function: Callable[..., _Array], operands: Sequence[Any]) -> "Traced":
        value = function(*map(_present, operands))
        if all(each.is_uniform if isinstance(each, Traced) else not np.ndim(each) for each in operands):
            return self.tape.note(value, function, *operands, uniform=True)
        return self.tape.note(value, function, *map(_written_out, operands))

    def __array_function__(
        self, function: Callable[..., Any], types: object, operands: tuple[Any, ...], options: dict[str, Any]
    ) -> "Traced":
        present = [*map(_present, operands)]
        if function is np.where and len(operands) == 3:
            return self._elementwise(np.where, operands)
        if function in _REDUCTIONS and len(operands) == 1 and not options:
            repeated = _REDUCTIONS[function]
        elif function in _OF_VECTORS and all(np.ndim(each) == 1 for each in present) and not options:
            repeated = _OF_VECTORS[function]
        else:
            raise UntraceableError(function.__name__)
        if self.is_uniform and self.size and function in (np.min, np.max, np.sort):
            return self._as(function(*present))
        if self.is_uniform and self.size and function in (np.any, np.all):
            return self._as(self.value.flat[0]) != 0
        return self.tape.note(function(*present), repeated, *map(_written_out, operands))

    def _as(self, value: ArrayLike) -> "Traced":
        """The same uniform number, in another shape."""
        return Traced(self.tape, self.place, np.asarray(value), True)

    def __pow__(self, exponent: object) -> "Traced":  # type: ignore
        """NumPy squares an array by multiplying. The C library's power of a float may round otherwise."""
        if not (self.ndim and isinstance(exponent, int) and exponent == 2):
            raise UntraceableError("**")
        return self * self

    def __eq__(self, other: object) -> "Traced":  # type: ignore
        """An option may be a number or a word."""
        return NotImplemented if isinstance(other, str | list | None) else np.equal(self, other)  # type: ignore

    def __ne__(self, other: object) -> "Traced":  # type: ignore
        return NotImplemented if isinstance(other, str | list | None) else np.not_equal(self, other)  # type: ignore

    def __getitem__(self, index: object) -> "Traced":
        if not isinstance(index, int | slice):
            raise UntraceableError("an index that is no integer or slice")
        value = np.asarray(self.value)[index]
        if self.is_uniform:
            return self._as(value)
        places = np.arange(len(self))[index]
        return self.tape.note(value, _rows, self, places)

    def __len__(self) -> int:
        return len(self.value)  # type: ignore

    def __iter__(self) -> Iterator["Traced"]:
        return (self[n] for n in range(len(self)))

    def __bool__(self) -> bool:
        return self.tape.decide(self)

    def __format__(self, specification: str) -> str:
        """A message may name the number, but no code can read it back."""
        return "?"

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise UntraceableError("a plain number was needed")

    __array__ = __float__ = __int__ = __index__ = __hash__ = __round__ = __repr__ = _refuse  # type: ignore

    def any(self) -> "Traced":
        return cast(Traced, np.any(self))

    def all(self) -> "Traced":
        return cast(Traced, np.all(self))

    def min(self) -> "Traced":
        return cast(Traced, np.min(self))

    def max(self) -> "Traced":
        return cast(Traced, np.max(self))

    def sum(self) -> "Traced":
        return cast(Traced, np.sum(self))


def floats(values: Any) -> _Array:
    """As `np.array(values, float)`, for nested lists in which some numbers may be traced."""
    if isinstance(values, Traced):
        return cast(_Array, values)
    try:
        return np.array(values, float)
    except UntraceableError:
        parts = [floats(each) for each in values]
    tape = next(part.tape for part in parts if isinstance(part, Traced))
    stacked = np.array([*map(_present, parts)], float)
    return cast(_Array, tape.note(stacked, _stacking(stacked.shape), *map(_written_out, parts)))


def through(
    function: Callable[..., ArrayLike],
    *operands: "float | _Array",
    is_zero_for_all: Callable[..., bool] = lambda *operands: False,
) -> _Array:
    """`function(*operands)`, for any pure function of arrays of floats whose result has one shape.

    A replay calls it once for each set of numbers, so it must not raise. It is spared that if
    `is_zero_for_all`, which is given the operands with a last axis of those sets.
    """
    value = np.asarray(function(*map(_present, operands)))
    traced = [n for n, each in enumerate(operands) if isinstance(each, Traced)]
    if not traced:
        return value

    def repeated(*arrays: _Array) -> _Array:
        results = np.zeros((*value.shape, max(each.shape[-1] for each in arrays)), value.dtype)
        stacked = dict(zip(traced, arrays, strict=True))
        if results.shape[-1] > 2 and is_zero_for_all(
            *(stacked[n] if n in stacked else np.expand_dims(each, -1) for n, each in enumerate(operands))
        ):
            return results
        for row in range(results.shape[-1]):
            given = {n: each[..., row % each.shape[-1]] for n, each in stacked.items()}
            results[..., row] = function(*(given.get(n, each) for n, each in enumerate(operands)))
        return results

    tape = cast(Traced, operands[traced[0]]).tape
    return cast(_Array, tape.note(value, repeated, *(_written_out(operands[n]) for n in traced)))


def full(size: int, value: float) -> _Array:
    """As `np.full`, for a number that may be traced."""
    if isinstance(value, Traced):
        return cast(_Array, Traced(value.tape, value.place, np.full(size, value.value), True))
    return np.full(size, value, float)
