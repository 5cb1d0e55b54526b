"""Groups of lanes on several cores at once. They share nothing, so no result depends on it."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar

_LEAST_SECONDS = 3e-4  # of work, for which it pays to wake a thread

_lent = ContextVar[tuple[ThreadPoolExecutor, int] | None]("lent", default=None)


@contextmanager
def on_cores(cores: int) -> Iterator[None]:
    """Meanwhile this thread's short runs may use so many. The further threads cannot be interrupted."""
    with ThreadPoolExecutor(max(cores - 1, 1), "twinrun-groups") as threads:
        token = _lent.set((threads, cores))
        try:
            yield
        finally:
            _lent.reset(token)


def share_out(advance: Callable[[slice], None], groups: int, seconds: float) -> None:
    """Advance all the groups, which would take one core about so many seconds."""
    threads, cores = _lent.get() or (None, 1)
    count = min(cores, groups, int(seconds / _LEAST_SECONDS))
    if threads is None or count < 2:
        advance(slice(None))
        return
    *others, own = itertools.starmap(slice, itertools.pairwise(groups * n // count for n in range(count + 1)))
    futures = [threads.submit(advance, part) for part in others]
    try:
        advance(own)
    finally:
        wait(futures)
    for future in futures:
        future.result()
