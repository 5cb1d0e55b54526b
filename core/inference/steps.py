"""A strategy is a generator that pauses whenever it waits for runs. Each pause is one round of a search."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Steps: TypeAlias = Generator[None, None, T]
Wait: TypeAlias = Callable[[Steps[Any]], Any]


def together(strategies: Iterable[Steps[T]]) -> Steps[list[T]]:
    """They share their rounds, and always take their turns in the same order."""
    active, results = dict(enumerate(strategies)), {}
    try:
        while True:
            for n, strategy in list(active.items()):
                try:
                    next(strategy)
                except StopIteration as end:
                    results[n] = end.value
                    del active[n]
            if not active:
                return [results[n] for n in sorted(results)]
            yield
    finally:
        for strategy in active.values():
            strategy.close()


def blocking(function: Callable[[Wait], T]) -> Steps[T]:
    """A library's optimiser as a strategy. It hands its steps to `wait`, and gets what they return.

    It has a thread only for the sake of its stack, and never runs at the same time as its caller.
    """
    asked: queue.SimpleQueue[Any] = queue.SimpleQueue()
    answers: queue.SimpleQueue[tuple[Any] | None] = queue.SimpleQueue()

    def wait(steps: Steps[Any]) -> Any:
        asked.put(steps)
        if (answer := answers.get()) is None:
            raise GeneratorExit
        return answer[0]

    def run() -> None:
        try:
            asked.put((function(wait),))
        except BaseException as error:
            asked.put(error)

    threading.Thread(target=run, name="twinrun-optimiser", daemon=True).start()
    try:
        while isinstance(message := asked.get(), Generator):
            answers.put(((yield from message),))
    finally:
        answers.put(None)
    if isinstance(message, BaseException):
        raise message
    return message[0]
