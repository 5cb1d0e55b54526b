"""When a task ends early, or makes room for others. That goes by the time that it has taken.

A task begins in one of its worker's threads. If another job waits there, it soon gives way: it goes on beside
the threads. A worker has a place for one long task for each thread. A task that turns out long when those are
taken is put off, and the service then queues its job's tasks as long ones. A task with subtasks is
long from the first, and always beside the threads.
"""

import logging
import math
import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import cloudpickle
from distributed import Reschedule, Status, get_worker, secede

from ..core.caching import forget, used_by
from ..core.compiler.compiling import is_compiling
from ..core.errors import FunctionError
from ..core.interrupts import interruptible
from . import control

_LOOK_SECONDS = 0.1
_GIVE_WAY_SECONDS = 3.0  # more than an ordinary block takes
_LONG_SECONDS, _EXPECTED_LONG_SECONDS = 8.0, 1.0  # of work, without compiling
_LONGEST_GAP = 1.0  # between looks; in a longer one the process may have been suspended
_KEPT_SECONDS = 4.0  # that a job's data wait for its next task
_COMPILING_ASIDE = 4  # for each thread; such tasks hold little memory

_lock = threading.Lock()
_attempts: set["Attempt"] = set()
_last_ended: dict[str, float] = {}
"""When each job's latest task did."""


class PutOffError(Exception):
    """The task is long, and its worker has no place for another such."""


class _PutOff(BaseException):
    """On its way out of the task, where no handler of errors must take it."""


def _worth_logging(record: logging.LogRecord) -> bool:
    """The service deals with these errors; Dask would also log all of their tracebacks."""
    return not any(f"{error.__name__}(" in record.getMessage() for error in (FunctionError, PutOffError))


logging.getLogger("distributed.worker").addFilter(_worth_logging)


class Attempt:
    def __init__(self, job: str, long_seconds: float | None) -> None:
        self.job = job
        self.worker = get_worker()
        self.long_seconds = long_seconds
        """After which it needs a long place. None if it needs none."""
        self.is_long = self.is_aside = False
        self._task = self.worker.state.tasks[self.worker.get_current_task()]
        self._is_queued_as_long = control.LONG in (self._task.resource_restrictions or ())
        self.is_subtask = control.SUBTASK in (self._task.resource_restrictions or ())
        self.is_driving = False
        """Whether it has subtasks."""
        self.patience = 0.0
        """The seconds for which they may keep a worker silent, by holding the GIL."""
        self.thread = threading.current_thread()
        self.at_end = ExitStack()
        self._started = self._looked = time.monotonic()
        self._worked = 0.0
        self._stalled = -math.inf
        self._is_spared = False

    def begin(self) -> None:
        if self._is_queued_as_long:
            self._give_way()
            while self.long_seconds and not self._takes_long_place():
                self._require_wanted()
                time.sleep(_LOOK_SECONDS)
        elif self.long_seconds and any(each.is_long and each.job == self.job for each in self._neighbours()):
            self.long_seconds = _LOOK_SECONDS
        self._require_wanted()
        self._looked = time.monotonic()

    def check(self) -> None:
        now = time.monotonic()
        if now > self._looked + control.SILENT_SECONDS / 2:
            self._stalled = now
        self._require_wanted()
        if now < self._looked + _LOOK_SECONDS:
            return
        compiles = is_compiling(threading.current_thread())
        self._worked += 0.0 if compiles else min(now - self._looked, _LONGEST_GAP)
        self._looked = now
        if self.long_seconds and self._worked > self.long_seconds and not self._takes_long_place():
            raise _PutOff
        has_had_turn = self.is_long or now > self._started + _GIVE_WAY_SECONDS
        if has_had_turn and not self.is_aside and self._is_in_the_way() and self._has_room_aside(compiles):
            self._give_way()

    def step_aside(self) -> None:
        """Before it waits for subtasks, which may need its thread."""
        self.is_driving = True
        self._require_wanted()
        if self.long_seconds and not self._takes_long_place():
            raise _PutOff
        if not self.is_aside:
            self._give_way()
        control.report_driving(self.job, self.patience, has_advanced=False)

    def offer_long_place(self) -> None:
        """For a task that can go on later from what it has saved. It is put off if another job's waits."""
        queued = (
            task
            for task in list(self.worker.state.tasks.values())
            if task.state == "constrained" and control.LONG in (task.resource_restrictions or ())
        )
        begun = (each._task for each in self._neighbours() if each._is_queued_as_long and not each.is_long)
        if self.is_long and any(self.job not in str(task.key) for task in (*queued, *begun)):
            raise _PutOff

    def note_checkpoint(self) -> None:
        if self.is_driving:
            control.report_driving(self.job, self.patience, has_advanced=True)

    def _require_wanted(self) -> None:
        """Dask cancels the tasks of a service that has died, but would let them run on.

        The service also cancels those of a worker that has stalled. Such a one goes on: if it caused the
        stall, by holding the GIL, no later try would get further. With subtasks it ends, since the
        service knows how long they may stall, and two tries would write over each other's checkpoints.
        """
        if self._task.state == "cancelled" and self.is_driving:
            raise control.StoppedError
        if self._task.state == "cancelled" and not self._is_spared:
            if time.monotonic() > self._stalled + control.SILENT_SECONDS:
                raise control.StoppedError
            self._is_spared = True
        if self.worker.status in (Status.closing, Status.closed):
            raise control.StoppedError
        control.check(self.job)

    def _neighbours(self) -> list["Attempt"]:
        return [each for each in list(_attempts) if each.worker is self.worker]

    def _takes_long_place(self) -> bool:
        with _lock:
            taken = sum(each.is_long for each in self._neighbours())
            self.is_long = self.is_long or taken < self.worker.state.nthreads
        return self.is_long

    def _is_in_the_way(self) -> bool:
        """A subtask keeps its resource, so no other could start in its place."""
        return any(
            task.state in ("ready", "constrained")
            and self.job not in str(task.key)
            and not (self.is_subtask and control.SUBTASK in (task.resource_restrictions or ()))
            for task in list(self.worker.state.tasks.values())
        )

    def _has_room_aside(self, compiles: bool) -> bool:
        """So that the memory in use stays bounded. Without room, it soon ends or turns out long."""
        aside = sum(each.is_aside and each._is_on_trial for each in self._neighbours())
        room = self.worker.state.nthreads * (_COMPILING_ASIDE if compiles else 1)
        return not self._is_on_trial or aside < room

    @property
    def _is_on_trial(self) -> bool:
        return bool(self.long_seconds) and not (self.is_long or self._is_queued_as_long)

    def _give_way(self) -> None:
        self.is_aside = True
        secede()


def present_attempt() -> Attempt | None:
    """That of this thread's task."""
    return next((each for each in list(_attempts) if each.thread is threading.current_thread()), None)


def _forget_if_idle(job: str, since: float) -> None:
    """A worker is not told when an experiment has finished, or is deleted after that."""
    if _last_ended.get(job) == since:
        del _last_ended[job]
        if all(each.job != job for each in list(_attempts)):
            forget(job)


@contextmanager
def _sendable_errors() -> Iterator[None]:
    try:
        yield
    except control.StoppedError:  # Dask forgets the task, unless it is wanted again by now
        raise Reschedule from None
    except _PutOff:
        raise PutOffError from None
    except RecursionError as error:  # Dask cannot send so deep a traceback, and would never answer
        error.__traceback__ = None
        raise RecursionError(*error.args) from None  # anew, or contextlib restores the traceback
    except FunctionError as error:
        try:
            pickle.loads(cloudpickle.dumps(error.__cause__))
        except Exception:  # Dask could not send it, but the message has its traceback
            error.__cause__ = error.__context__ = None
        raise


@contextmanager
def attempt(job: str, *, seems_long: bool = False, may_put_off: bool = True) -> Iterator[Attempt]:
    """Around a task. If it `seems_long` by its estimate, less time must pass to prove it so."""
    own = Attempt(job, (_EXPECTED_LONG_SECONDS if seems_long else _LONG_SECONDS) if may_put_off else None)
    _attempts.add(own)
    try:
        with _sendable_errors(), used_by(job), interruptible(own.check), own.at_end:
            own.begin()
            yield own
    finally:
        _attempts.remove(own)
        _last_ended[job] = ended = time.monotonic()
        own.worker.loop.add_callback(own.worker.loop.call_later, _KEPT_SECONDS, _forget_if_idle, job, ended)
