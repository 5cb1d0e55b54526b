"""The calls of a stepper or a program, as plain data, so that any process can make them."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .. import plugins
from ..errors import FunctionError
from ..programs.executable import Executable, Forecast
from ..schema.section import Floats


class Call(NamedTuple):
    """One state's way from `start` to `end`."""

    function: str
    start: float
    end: float
    dt: float | None
    """The step of a stepper. A program takes steps of its own, and has None."""
    parameters: tuple[tuple[str, float], ...]
    particle: int
    """Counting from 0. The truth has 0 too, as has the estimate of a filter without particles."""
    member: int
    is_truth: bool
    seed: int | None = None
    """Of the experiment, if a stepper takes an `rng`."""
    step: int = 0
    """With a seed: the number of the step, from t = 0."""

    def generator(self) -> np.random.Generator:
        whose = self.member, int(self.is_truth), self.particle, int(self.step < 0), abs(self.step)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=whose))

    @property
    def is_program(self) -> bool:
        return self.dt is None


class _Stepping(plugins.Function):
    @cached_property
    def needs_generator(self) -> bool:
        return bool(self.asks_for(("rng",), 3))


_function = lru_cache(maxsize=256)(_Stepping)


def step(call: Call, x: Floats) -> Floats:
    """Call a stepper, with one state or with many."""
    function = _function(call.function, tuple(name for name, _ in call.parameters))
    if call.seed is None and function.needs_generator:
        raise function.failure("takes the argument rng; set model.rng to true")
    asked = {} if call.seed is None else {"rng": call.generator()}
    given = function.call([value for _, value in call.parameters], call.start, x.copy(), call.dt, **asked)
    try:
        found = np.asarray(given, float) if given is not None else None
    except (TypeError, ValueError):
        found = None
    if found is None or (found.shape != x.shape and not (x.ndim == 1 and found.size == x.size)):
        what = f"a {type(given).__name__}" if found is None else f"the shape {found.shape}"
        raise function.failure(f"returned {what}; it must return the next state, of shape {x.shape}")
    return found.reshape(x.shape)


def make_call(call: Call, state: Floats) -> Floats:
    """The state at the call's end, in any process that has the function. It may raise a `FunctionError`."""
    if not call.is_program:
        return step(call, state)
    executable = plugins.loaded(call.function)
    if not isinstance(executable, Executable):
        raise FunctionError(f"{call.function} is no program here; install the same plug-in on every worker")
    particle = -1 if call.is_truth else call.particle
    return executable.forecast(
        Forecast(call.start, call.end, dict(call.parameters), particle, call.member), state
    )


class Caller:
    """All calls pass through one. This base class makes them in this thread, one after another."""

    is_slow = False
    """Whether they take so long that it is worth being told which to `expect`."""

    @property
    def is_quick(self) -> bool:
        """Whether they are known not to be."""
        return True

    @property
    def width(self) -> int:
        """So many calls should be asked for together, however large their states."""
        return 1

    def make(self, calls: Sequence[Call], states: Sequence[Floats]) -> Iterator[Floats]:
        """What `make_call` gives for each call and its state, in order."""
        return map(make_call, calls, states)

    def make_batch(self, call: Call, states: Floats, axis: int) -> Floats:
        """One call of a stepper, with many states along this axis."""
        (result,) = self.make([call], [states])
        return result

    def expect(self, calls: Sequence[Call], states: Sequence[Floats]) -> None:
        """These will be asked for after the next ones, and may be made beside them."""


class _Expecting(Caller):
    """It makes no call, but tells another caller to expect it."""

    def __init__(self, other: Caller) -> None:
        self._other = other

    def make(self, calls: Sequence[Call], states: Sequence[Floats]) -> Iterator[Floats]:
        self._other.expect(calls, states)
        return iter(states)


class _Thread(threading.local):
    caller = Caller()


_thread = _Thread()


def caller() -> Caller:
    """This thread's."""
    return _thread.caller


def make_calls(calls: Sequence[Call], states: Sequence[Floats]) -> Iterator[Floats]:
    return _thread.caller.make(calls, states)


@contextmanager
def calling_through(caller: Caller) -> Iterator[None]:
    outer, _thread.caller = _thread.caller, caller
    try:
        yield
    finally:
        _thread.caller = outer


def only_expecting() -> AbstractContextManager[None]:
    """Meanwhile each call gives its state back as it is, and this thread's caller is told to expect it."""
    return calling_through(_Expecting(_thread.caller))
