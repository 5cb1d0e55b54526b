"""A progress bar: on standard error, or in a notebook's cell."""

import datetime
import html
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from ..service.documents import ACTIVE, ExperimentStatus

_COMPILING_SECONDS, _WAITING_SECONDS = 0.5, 2.0  # anything shorter is not worth a word
_REDRAW_SECONDS = 0.2


class Show(Protocol):
    def __call__(self, status: ExperimentStatus, compiling: bool = False, /) -> None: ...


def printable(text: str) -> str:
    """Control characters in a name must not reach the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _done(status: ExperimentStatus) -> float:
    """In runs. An earlier service gives no `progress`."""
    return max(status.get("progress", 0) * status["runs_total"], status["runs_done"])


def _runs(status: ExperimentStatus) -> str:
    """A search mostly ends long before its budget does, so its share of that says nothing."""
    done, total = status["runs_done"], status["runs_total"]
    if status.get("open_ended"):
        return f"{done:,} runs so far, of at most {total:,}"
    return f"{done}/{total} runs {_done(status) / total:.0%}"


def _left(status: ExperimentStatus) -> str:
    seconds = status.get("seconds_left")
    return "" if seconds is None else f"about {datetime.timedelta(seconds=math.ceil(seconds))} left"


class _Notes:
    def __init__(self) -> None:
        self.started = self._idle = time.monotonic()

    def of(self, status: ExperimentStatus, compiling: bool) -> str:
        now = time.monotonic()
        self._idle = self._idle if compiling else now
        if (waiting := status.get("waiting")) and now > self.started + _WAITING_SECONDS:
            return f"waiting: {printable(waiting)}"
        return (
            "compiling, once for this model, filter and size" if now > self._idle + _COMPILING_SECONDS else ""
        )


@contextmanager
def _in_terminal() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    name = TextColumn("{task.description}", markup=False)
    columns = (
        name,
        BarColumn(),
        TextColumn("{task.fields[runs]}"),
        TimeElapsedColumn(),
        TextColumn("{task.fields[left]}"),
    )
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=5)
    task = bar.add_task("", total=None, runs="", left="")
    notes = _Notes()
    told = {""}

    def show(status: ExperimentStatus, compiling: bool = False) -> None:
        if (note := notes.of(status, compiling)) not in told:
            bar.console.print(note, markup=False, highlight=False, soft_wrap=True)
            told.add(note)
        bar.tasks[0].total = None if status.get("open_ended") else status["runs_total"]  # None pulses
        bar.update(
            task,
            description=printable(status["name"]),
            completed=_done(status),
            runs=_runs(status),
            left=_left(status),
        )

    with bar:
        yield show


@contextmanager
def _in_notebook() -> Iterator[Show]:
    """A display that is replaced, which needs no widgets."""
    display: Any = sys.modules["IPython.display"]
    handle = display.DisplayHandle()
    notes = _Notes()
    drawn = 0.0

    def show(status: ExperimentStatus, compiling: bool = False) -> None:
        nonlocal drawn
        done = status["runs_done"]
        total = status["runs_total"]
        note = notes.of(status, compiling) or _left(status)
        now = time.monotonic()
        if now > drawn + _REDRAW_SECONDS or status["state"] not in ACTIVE:
            runs, share = f"{done:,} of {total:,} runs", f' value="{_done(status):.12g}" max="{total}"'
            if status.get("open_ended"):
                runs, share = _runs(status), ""
            text = f"{status['name']}: {runs}, {now - notes.started:.0f} s{'; ' if note else ''}{note}"
            bar = f"<progress{share}></progress> {html.escape(text)}"
            (handle.update if drawn else handle.display)({"text/html": bar, "text/plain": text}, raw=True)
            drawn = now

    yield show


@contextmanager
def progress_bar(visible: bool) -> Iterator[Show]:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if not visible:
        yield lambda *status: None
        return
    with _in_notebook() if hasattr(shell, "kernel") else _in_terminal() as show:
        yield show
