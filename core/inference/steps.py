"""A strategy is a generator that pauses whenever it waits for runs. Each pause is one round of a search."""

from collections.abc import Generator, Iterable
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Steps: TypeAlias = Generator[None, None, T]


def together(strategies: Iterable[Steps[T]]) -> Steps[list[T]]:
    """They share their rounds, and always take their turns in the same order."""
    active = dict(enumerate(strategies))
    results = {}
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
