"""What a task learns from the other workers. Every wait can be cancelled, and none is for a frozen worker."""

import asyncio
import concurrent.futures
import time
from collections.abc import Callable, Coroutine, Sequence
from typing import NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

from distributed import Worker
from distributed.protocol.pickle import dumps
from distributed.utils_comm import gather_from_workers

from ..core.interrupts import check_interrupt
from . import control

T = TypeVar("T")

LOOK_SECONDS = 0.1
_ROSTER_SECONDS = 2.0
_ROSTERS_A_SECOND = 20  # at most, that all workers together ask of the scheduler


class Roster(NamedTuple):
    """What `control.roster` said, and until when that will do."""

    threads: dict[str, int]
    silent: dict[str, list[str]]
    expires: float


_rosters: WeakKeyDictionary[Worker, Roster] = WeakKeyDictionary()


def awaited(
    worker: Worker, work: Coroutine[object, object, T], is_hopeless: Callable[[], bool] = lambda: False
) -> T | None:
    """Do the work in the worker's event loop. None once it is hopeless."""
    future = asyncio.run_coroutine_threadsafe(work, worker.loop.asyncio_loop)  # type: ignore
    try:
        while not concurrent.futures.wait([future], LOOK_SECONDS).done:
            check_interrupt()
            if is_hopeless():
                return None
        return future.result()
    except (OSError, concurrent.futures.CancelledError):  # the scheduler has gone
        raise control.StoppedError from None
    finally:
        future.cancel()


def roster(worker: Worker) -> Roster:
    if worker not in _rosters or time.monotonic() > _rosters[worker].expires:
        asking = worker.scheduler.run_function(function=dumps(control.roster), args=dumps(()), wait=True)
        threads, silent = (awaited(worker, asking) or {})["result"]
        lasts = max(_ROSTER_SECONDS, len(threads) / _ROSTERS_A_SECOND)
        _rosters[worker] = Roster(threads, silent, time.monotonic() + lasts)
    return _rosters[worker]


def threads(worker: Worker) -> int:
    """Of the whole cluster."""
    return sum(roster(worker).threads.values())


def fetch(worker: Worker, keys: Sequence[str], patience: float) -> dict[str, object]:
    """Dask's data, straight from the workers that hold them. Any that are lost are left out, and so are those
    of a worker that is still silent after `patience` seconds.

    A client's `gather` would wait for a frozen worker, and turn to the scheduler after a dead one.
    """
    found = {key: worker.data[key] for key in keys if key in worker.data}
    lacking = [key for key in keys if key not in found]
    due = time.monotonic() + patience
    avoided: set[str] = set()

    def frozen() -> set[str]:
        return set(roster(worker).silent) if time.monotonic() > due else set()

    async def gathered() -> dict[str, object]:
        holders = cast(dict[str, list[str]], await worker.scheduler.who_has(keys=lacking))
        others = {key: set(addresses) - avoided for key, addresses in holders.items()}
        return (await gather_from_workers(others, worker.rpc))[0]  # type: ignore

    while lacking:
        if (more := awaited(worker, gathered(), lambda: not frozen() <= avoided)) is not None:
            return found | more
        avoided.update(frozen())
    return found
