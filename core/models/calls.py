"""The calls of a stepper or a program, as plain data, so that any process can make them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import plugins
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


Caller = Callable[[Sequence[Call], Sequence[Floats]], Sequence[Floats]]
"""Gives what `make_call` would for each call and its state, in order."""


class _Thread(threading.local):
    caller: Caller | None = None


_thread = _Thread()
_function = lru_cache(maxsize=256)(plugins.Function)


def step(call: Call, x: Floats) -> Floats:
    """Call a stepper, with one state or with many."""
    function = _function(call.function, tuple(name for name, _ in call.parameters))
    given = function.call([value for _, value in call.parameters], call.start, x.copy(), call.dt)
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
    return step(call, state)


def make_calls(calls: Sequence[Call], states: Sequence[Floats]) -> Sequence[Floats]:
    """All calls on single states pass through here. Only a stepper's batches do not."""
    if _thread.caller:
        return _thread.caller(calls, states)
    return [*map(make_call, calls, states)]


@contextmanager
def calling_through(caller: Caller | None) -> Iterator[None]:
    """Meanwhile this thread's `make_calls` leaves its work to `caller`."""
    outer, _thread.caller = _thread.caller, caller
    try:
        yield
    finally:
        _thread.caller = outer
