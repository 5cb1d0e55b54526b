"""Errors that point at the caller's line."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ..core.errors import TwinrunError

P = ParamSpec("P")
T = TypeVar("T")


def brief(function: Callable[P, T]) -> Callable[P, T]:
    """An error that twinrun raises on purpose leaves without twinrun's own frames, which would bury it."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        __tracebackhide__ = True  # for IPython and pytest
        try:
            return function(*arguments, **keywords)
        except (TwinrunError, KeyboardInterrupt) as error:
            error.__suppress_context__ = True
            error.with_traceback(None)
            raise

    return call
