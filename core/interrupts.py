"""Long work looks up now and then, so that whoever asked for it can end it."""

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PULSE_SECONDS = 0.25

PULSE = ctypes.c_int64()
"""A coarse clock for compiled code, which calls `check_interrupt` whenever it sees this change."""


class _Thread(threading.local):
    check: Callable[[], None] | None = None


_thread = _Thread()


def check_interrupt() -> None:
    """It may raise, to abandon this thread's work."""
    if _thread.check:
        _thread.check()


def is_interruptible() -> bool:
    return _thread.check is not None


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Meanwhile this thread's work calls `check` several times a second, from inside a kernel too."""
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(_PULSE_SECONDS):
            PULSE.value = int(time.monotonic() / _PULSE_SECONDS)  # so that many threads beat as one

    threading.Thread(target=beat, name="twinrun-pulse", daemon=True).start()
    outer, _thread.check = _thread.check, check
    try:
        yield
    finally:
        _thread.check = outer
        ended.set()
