"""Running a command in a folder, so that none of its processes outlives the call."""

import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ..interrupts import check_interrupt
from . import watchdog

_LOOK_SECONDS = 0.1
_OWN_GROUP = subprocess.CREATE_NEW_PROCESS_GROUP if sys.platform == "win32" else 0


def _start(
    arguments: Sequence[str], folder: Path, given: int, log: IO[bytes] | int
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        arguments,
        bufsize=0,
        cwd=folder,
        stdin=given,
        stdout=log,
        stderr=log,
        start_new_session=True,
        creationflags=_OWN_GROUP,
    )


class _Watchdog:
    """This process's end of the pipe to its watchdog, which acts when the pipe closes."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def tell(self, folder: Path, leader: int | None) -> None:
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                script = [sys.executable, "-P", watchdog.__file__]
                self._process = _start(script, Path(folder.anchor), subprocess.PIPE, subprocess.DEVNULL)
            assert self._process.stdin
            with suppress(OSError):  # it has just died, and the next call replaces it
                self._process.stdin.write(f"{json.dumps([str(folder), leader])}\n".encode())

    def disown(self) -> None:
        """In a forked child, which would otherwise keep the pipe open."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
        self._process, self._lock = None, threading.Lock()


_watchdog = _Watchdog()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_watchdog.disown)


@contextmanager
def watched(folder: Path) -> Iterator[None]:
    """If this process dies meanwhile, what it runs in the folder is ended, and the folder is removed."""
    _watchdog.tell(folder, 0)
    try:
        yield
    finally:
        _watchdog.tell(folder, None)


def _has_ended(process: subprocess.Popen[bytes], timeout: float | None) -> bool:
    """A thread waits, since `wait` with a timeout would notice the end up to 50 ms late."""
    deadline = time.monotonic() + (timeout or math.inf)
    ended = threading.Event()
    threading.Thread(
        target=lambda: (process.wait(), ended.set()), name="twinrun-program", daemon=True
    ).start()
    while not ended.wait(min(_LOOK_SECONDS, deadline - time.monotonic())):
        check_interrupt()
        if time.monotonic() >= deadline:
            return False
    return True


def _meaning(code: int) -> str | None:
    if code >= 0:
        return f"exited with the code {code}" if code else None
    names = {each.value: f" ({each.name})" for each in signal.Signals}
    return f"was ended by the signal {-code}{names.get(-code, '')}"


def run(arguments: Sequence[str], folder: Path, log: Path, timeout: float | None) -> str | None:
    """In a `watched` folder. The answer is what went wrong, if anything did."""
    try:
        with log.open("wb") as file:
            process = _start(arguments, folder, subprocess.DEVNULL, file)
    except OSError as error:
        return f"could not be started ({arguments[0]}: {error.strerror})"
    try:
        _watchdog.tell(folder, process.pid)
        if not _has_ended(process, timeout):
            return f"hung: it had not ended by its timeout of {timeout:g} s"
        return _meaning(process.returncode)
    finally:
        if process.returncode == 0:
            watchdog.end_group(process.pid)
        else:
            watchdog.end_family(process.pid)
            process.wait()
        _watchdog.tell(folder, 0)
