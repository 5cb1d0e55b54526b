"""A running task has functions called side by side on the cluster, as Dask tasks of their own.

Arguments and results are Dask data that go from worker to worker, and the scheduler sees only their keys. A
subtask fetches its arguments itself. If it depended on them, Dask would put it on the worker that has them.
"""

import hashlib
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import Generic, TypeVar, cast

from distributed import Client, Future, get_worker

from ..core.caching import cached
from ..core.errors import ExperimentError
from ..core.interrupts import check_interrupt
from . import control, peers
from .attempts import Attempt, attempt, present_attempt
from .functions import PICKLED, with_functions

T = TypeVar("T")

_DEPTH = 2  # unfinished subtasks for each thread, so that a worker always has its next one
_TRIES = 8
_FULL = 0.7  # of a worker's memory limit; at 0.8 Dask pauses it
_FETCHED = 8  # results at once


@dataclass(frozen=True)
class Subtask(Generic[T]):
    """The function is a module's own. It may be called more than once, and must not change its arguments."""

    function: Callable[..., T]
    arguments: tuple[object, ...]
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Subtasks of one job that have the same name at the same time are done once."""
    memory: int = 0
    """The bytes that it needs, if they are many."""

    def __call__(self) -> T:
        return self.function(*self.arguments)


class _LostError(Exception):
    """The worker with a subtask's arguments has died, or is frozen."""


def _fetched(key: str, patience: float) -> object:
    if (found := peers.fetch(get_worker(), [key], patience).get(key)) is None:
        raise _LostError
    return found


@cached(4, len)
def _pickled_functions(key: str) -> bytes:
    return cast(bytes, _fetched(key, control.SILENT_SECONDS))


def _do(key: bytes, job: str, functions: bytes | None, patience: float) -> tuple[object] | None:
    """None if its arguments are lost. Keys come as bytes, which Dask cannot take for dependencies."""
    with attempt(job, may_put_off=False), suppress(_LostError):
        subtask = cast(Subtask[object], _fetched(key.decode(), patience))
        result = with_functions(_pickled_functions(functions.decode()), subtask) if functions else subtask()
        return (result,)
    return None


@dataclass(eq=False)
class _Sent(Generic[T]):
    subtask: Subtask[T]
    arguments: Future | None = None
    """It keeps them on this worker."""
    tries: list[Future] = field(default_factory=list)
    """Those that may yet answer. A silent worker's is among them: the subtask itself may hold the GIL."""
    count: int = 0
    """Of all its tries."""
    since: float = 0.0
    """When the latest was sent."""
    workers: list[str] | None = None
    """If only these may take that one. Dask would steal it for any other, were the restriction loose."""

    @property
    def answer(self) -> Future | None:
        return next((each for each in self.tries if each.status in ("finished", "error")), None)

    def release(self) -> None:
        for future in (*self.tries, self.arguments):
            if future:
                future.release()


@contextmanager
def _reaching_scheduler(client: Client) -> Iterator[None]:
    """Without it the task ends, and the service sends it again."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) or client.status != "running":
            raise control.StoppedError from None
        raise


class _Sender:
    """One attempt's connection to the scheduler. When that ends, Dask cancels the subtasks."""

    def __init__(self, own: Attempt) -> None:
        self._own, self._job, self._worker = own, own.job, own.worker
        self._changed = threading.Event()
        try:  # the worker's own client would become the default one of a user's process
            self._client = Client(
                self._worker.scheduler.address,
                loop=self._worker.loop,
                security=self._worker.security,
                set_as_default=False,
            )
        except OSError:
            raise control.StoppedError from None
        own.at_end.callback(self._close)
        self._functions: Future | None = None
        if pickled := PICKLED.get():
            key = f"functions-{self._job}-{hashlib.sha256(pickled).hexdigest()[:32]}"
            self._functions = self._scatter({key: pickled})[key]

    def _close(self) -> None:
        _senders.pop(threading.get_ident(), None)
        with suppress(Exception):
            self._client.close(timeout=2)

    def _scatter(self, data: dict[str, object]) -> dict[str, Future]:
        """From a task, Dask leaves them on its worker."""
        with _reaching_scheduler(self._client):
            return cast(dict[str, Future], self._client.scatter(data))

    async def _watch(self, future: Future) -> None:
        """A callback would take a thread, and two more turns of the loop."""
        await future._state.wait()  # type: ignore
        self._changed.set()

    def _elsewhere(self, memory: int) -> list[str] | None:
        """The other workers, if this one has no room for a subtask beside the task that sends it."""
        limit = self._worker.memory_manager.memory_limit
        if not (memory and limit) or self._worker.monitor.get_process_memory() + memory < _FULL * limit:
            return None
        threads = peers.roster(self._worker).threads
        return [
            address for address in threads if threads[address] and address != self._worker.address
        ] or None

    def _send(self, batch: Sequence[_Sent[T]]) -> None:
        if not batch:
            return
        if any(each.count >= _TRIES for each in batch):
            raise ExperimentError(
                f"a call was lost between the workers {_TRIES} times; check that they can reach each other"
            )
        names = [f"{self._job}-{each.subtask.name}" for each in batch]
        held = [f"arguments-{name}" for name in names]
        arguments = self._scatter({key: each.subtask for key, each in zip(held, batch, strict=True)})
        keys = [
            f"{each.subtask.function.__name__.strip('_')}-{each.count}-{name}"
            for name, each in zip(names, batch, strict=True)
        ]
        workers = self._elsewhere(max(each.subtask.memory for each in batch))
        with _reaching_scheduler(self._client):
            futures = self._client.map(
                _do,
                [key.encode() for key in held],
                key=keys,
                workers=workers,
                resources={control.SUBTASK: 1},
                priority=control.SUBTASK_PRIORITY,
                job=self._job,
                functions=self._functions and str(self._functions.key).encode(),
                patience=self._own.patience,
            )
        for each, key, future in zip(batch, held, futures, strict=True):
            each.arguments = arguments[key]
            each.tries.append(future)
            each.count += 1
            each.workers = workers
            each.since = time.monotonic()
            self._worker.loop.add_callback(self._watch, future)

    def _is_stranded(self, sent: _Sent[T], stuck: set[str]) -> bool:
        sent.tries = [each for each in sent.tries if each.status != "cancelled"]
        if sent.workers and not any(map(peers.roster(self._worker).threads.get, sent.workers)):
            return True
        patience = self._own.patience + control.SILENT_SECONDS * (2 ** (sent.count - 1) - 1)
        is_overdue = time.monotonic() > sent.since + patience
        return not sent.tries or (is_overdue and all(each.key in stuck for each in sent.tries))

    def _take(self, waiting: deque[_Sent[T]]) -> Iterator[T]:
        """The results that are next, if they have come."""
        answers = [*takewhile(bool, (each.answer for each in islice(waiting, _FETCHED)))]
        keys = [str(each.key) for each in answers if each]
        found = peers.fetch(self._worker, keys, self._own.patience)
        for key in keys:
            if (done := found.pop(key, None)) is None:
                lost = [each for each in waiting[0].tries if each.key == key and each.status != "error"]
                waiting[0].tries = [each for each in waiting[0].tries if each not in lost]
                self._changed.set()
                return
            waiting.popleft().release()
            self._changed.set()
            yield cast(tuple[T], done)[0]

    def results(self, subtasks: Iterator[Subtask[T]]) -> Generator[T]:
        waiting: deque[_Sent[T]] = deque()
        try:
            while True:
                check_interrupt()
                self._changed.clear()
                roster = peers.roster(self._worker)
                stuck = {key for keys in roster.silent.values() for key in keys}
                answers = [each.answer for each in waiting]
                for answer in answers:
                    if answer and answer.status == "error":
                        answer.result()
                unfinished = [each for each, answer in zip(waiting, answers, strict=True) if not answer]
                room = _DEPTH * max(sum(roster.threads.values()), 1) - len(unfinished)
                new = [*map(_Sent, islice(subtasks, max(room, 0)))]
                waiting.extend(new)
                self._send([each for each in unfinished if self._is_stranded(each, stuck)] + new)
                if not waiting:
                    return
                yield from self._take(waiting)
                self._changed.wait(peers.LOOK_SECONDS)
        finally:
            for each in waiting:
                each.release()


_senders: dict[int, _Sender] = {}
"""By the thread of their task."""


def results_of(subtasks: Iterable[Subtask[T]]) -> Generator[T]:
    """In their order, computed on the cluster.

    Results wait on the workers until they are asked for. What a dead or frozen worker had is done again
    elsewhere. The first error is raised here; that cancels the rest, as does closing the generator. Outside
    a task, or within a subtask, the calls are made in this thread.
    """
    own = present_attempt()
    if own is None or own.is_subtask:
        yield from (subtask() for subtask in subtasks)
        return
    if threading.get_ident() not in _senders:
        own.step_aside()
        _senders[threading.get_ident()] = _Sender(own)
    yield from _senders[threading.get_ident()].results(iter(subtasks))
