"""The Python functions that a run was given, on a cluster in other processes. No service sends any."""

import pickle
from collections.abc import Callable
from contextvars import ContextVar
from functools import lru_cache
from typing import TypeVar

from ..core import plugins
from ..core.errors import FunctionError

T = TypeVar("T")

PICKLED: ContextVar[bytes] = ContextVar("pickled", default=b"")
"""Those of this thread's task."""

_unpickled = lru_cache(maxsize=4)(pickle.loads)


def with_functions(functions: bytes, task: Callable[..., T], *arguments: object) -> T:
    try:
        plugins.GIVEN.update(_unpickled(functions))
    except Exception as error:
        remedy = "install what it imports on the workers, or define it in the notebook or script"
        raise FunctionError(f"a worker cannot load the function ({error!r}); {remedy}") from None
    token = PICKLED.set(functions)
    try:
        return task(*arguments)
    finally:
        PICKLED.reset(token)
