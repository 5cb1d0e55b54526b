"""Windows neither replaces nor removes a file that is open, nor opens one that is being replaced."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_PATIENCE_SECONDS = 5 if os.name == "nt" else 0


def when_closed(
    action: Callable[_Arguments, _Result], *arguments: _Arguments.args, **options: _Arguments.kwargs
) -> _Result:
    """Try again for a while, since a reader or a virus scanner soon lets go."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return action(*arguments, **options)
        time.sleep(0.01)
    return action(*arguments, **options)
