"""One filter's arithmetic. Light work is done in the caller's thread, and all else on a worker.

Which is which goes by measured time: work that should be light is begun here, and given up if it takes long.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from ...core.compiler.compiling import NotCompiledError, without_compiling
from ...core.errors import SpecError
from ...core.interrupts import interruptible
from ...core.live.entries import Entry, first_entry, take_rows
from ...core.live.filter import LiveFilter
from ...core.live.point import LivePoint
from ...core.schema.section import Floats
from ...core.spec.limits import NONE, Limits
from ...worker.compiler import is_large
from ...worker.live import Stored, snapshot_of
from .folder import Folder
from .workers import Workers

T = TypeVar("T")

# All are CPU time.
_LIGHT_SECONDS, _LONGEST_SECONDS = 0.02, 0.2  # as expected, and as it turns out
_LOADING_SECONDS = 2.0
_ROW_SECONDS = 1e-5  # the least
_UNSAVED_SECONDS, _UNSAVED_ROWS = 0.1, 200

_LIGHT_BYTES = 2**22  # of one state
_OVERHEAD_BYTES = 2**16  # of a filter's Python objects


class _HeavyError(BaseException):
    """No handler of errors must take it on its way out of the work."""


@contextmanager
def _within(seconds: float) -> Iterator[None]:
    deadline = time.thread_time() + seconds

    def check() -> None:
        if time.thread_time() > deadline:
            raise _HeavyError

    with without_compiling(), interruptible(check):
        yield


def limits_once_accepted(limits: Limits) -> Limits:
    """A filter outlives the limits under which its spec was accepted."""
    return NONE.model_copy(update=limits.model_dump(include={"update_steps", "compile_seconds"}))


def _begin(limits: Limits, live: LiveFilter) -> Entry:
    limits.enforce("filter_bytes", live.nbytes, "filter", "use a smaller model or fewer particles")
    return first_entry(live)


def _take(limits: Limits, rows: Floats, live: LiveFilter) -> Entry:
    """Rows that were taken before are not held to today's limits, but these are."""
    before, live.limits_of_growth = live.point.depth, limits
    entry = take_rows(live, rows)
    if live.point.depth > before:
        limits.enforce("filter_bytes", live.nbytes, "", "send fewer records for one analysis")
    return entry


class Engine:
    """For one thread at a time."""

    def __init__(self, point: LivePoint, workers: Workers, limits: Limits) -> None:
        self._workers, self._limits = workers, limits
        self._live: LiveFilter | None = None
        self._row_seconds = _ROW_SECONDS
        self._unsaved_rows = 0
        self._has_asked_for_kernels = False
        # A plug-in's code must not be able to end the API's process.
        calls_out = point.model.name in ("stepper", "program") or point.filter.name == "analysis"
        self._is_for_workers = calls_out or is_large(point)

    @property
    def nbytes(self) -> int:
        return _OVERHEAD_BYTES + (self._live.nbytes if self._live else 0)

    def _load(self, stored: Stored) -> LiveFilter:
        limits = limits_once_accepted(self._limits).model_copy(update={"block_bytes": _LIGHT_BYTES})
        try:
            with _within(_LOADING_SECONDS):
                self._live = stored.restored(limits)
        except (SpecError, _HeavyError) as error:
            self._is_for_workers = isinstance(error, SpecError) or not len(stored.rows)
            raise _HeavyError from None
        self._unsaved_rows = len(stored.rows)
        return self._live

    def begin(self, start: Stored) -> Entry:
        """The first entry of a filter that has no folder yet."""
        if not self._is_for_workers:
            with suppress(_HeavyError, NotCompiledError):
                return _begin(self._limits, self._load(start))
        return self._workers.run(lambda: start, partial(_begin, self._limits), False, lambda: None).answer

    def _here(self, folder: Folder, rows: int) -> LiveFilter:
        """The filter, if so many rows promise to be light."""
        if self._is_for_workers or rows * self._row_seconds > _LIGHT_SECONDS:
            raise _HeavyError
        try:
            return self._live or self._load(folder.stored())
        except NotCompiledError:  # the workers have a cache of their own
            if not self._has_asked_for_kernels:
                self._has_asked_for_kernels = self._workers.compile_here(folder.about.spec)
            raise _HeavyError from None

    def ask(self, folder: Folder, question: Callable[[LiveFilter], T], rows: int) -> T:
        """`question` leaves the filter as it is, and costs about as much as so many rows."""
        with suppress(_HeavyError):
            live = self._here(folder, rows)
            with _within(_LONGEST_SECONDS):
                return question(live)
        return self._workers.run(folder.stored, question, False, folder.require).answer

    def take(self, folder: Folder, rows: Floats) -> None:
        """All of the rows are taken and in the folder, or else none."""
        with suppress(_HeavyError, NotCompiledError):
            return self._take_here(folder, rows)
        done = self._workers.run(folder.stored, partial(_take, self._limits, rows), True, folder.require)
        self._row_seconds = max(done.seconds / len(rows), _ROW_SECONDS)
        folder.append(done.answer)
        self._live = None
        assert done.snapshot
        return folder.keep_snapshot(done.snapshot)

    def _take_here(self, folder: Folder, rows: Floats) -> None:
        live = self._here(folder, len(rows)).copy()
        with _within(_LONGEST_SECONDS):
            started = time.thread_time()
            entry = _take(self._limits, rows, live)
            self._row_seconds = max((time.thread_time() - started) / len(rows), _ROW_SECONDS)
        self._live = None  # if the disk fails, only the folder knows whether it has the entry
        folder.append(entry)
        self._live = live
        self._unsaved_rows += len(rows)
        if self._unsaved_rows > min(_UNSAVED_ROWS, _UNSAVED_SECONDS / self._row_seconds):
            self._unsaved_rows = 0
            folder.keep_snapshot(snapshot_of(live))
