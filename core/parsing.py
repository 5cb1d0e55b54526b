"""Python 3.11's parser can fail while another thread parses too. NumPy parses the header of each `.npy`."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")

_TRIES = 5


def despite_threads(read: Callable[[], T]) -> T:
    """What `read` gives. A lock would not do, since any library may parse."""
    for _ in range(_TRIES - 1):
        with suppress(SystemError):
            return read()
    return read()
