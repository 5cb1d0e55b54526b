"""The Dask task of a live filter. It is given all that the filter knows, so any worker can do it."""

import io
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from ..core.compiler.compiling import NotCompiledError, without_compiling
from ..core.errors import TwinrunError
from ..core.live import saving
from ..core.live.entries import taking
from ..core.live.filter import LiveFilter
from ..core.live.point import checked
from ..core.schema.section import Floats
from ..core.spec.limits import Limits
from .attempts import attempt
from .compiler import compile_apart, is_large

T = TypeVar("T")


class Stored(NamedTuple):
    """A filter as a service keeps it."""

    spec: dict[str, Any]
    snapshot: bytes | None
    """The filter as it was once saved. None stands for its start."""
    rows: Floats
    """Those that it has taken since."""

    def restored(self, limits: Limits) -> LiveFilter:
        if self.snapshot is None:
            live = LiveFilter(self.spec, limits)
        else:
            live = saving.load(io.BytesIO(self.snapshot), "the filter's snapshot", limits)
        for _ in taking(live, self.rows):
            pass
        return live


class Done(NamedTuple, Generic[T]):
    answer: T
    seconds: float
    """Of CPU time, for the work itself."""
    snapshot: bytes | None


def snapshot_of(live: LiveFilter) -> bytes:
    saving.save(live, file := io.BytesIO())
    return file.getvalue()


def _compiled_and_restored(stored: Stored, limits: Limits) -> LiveFilter:
    try:
        with without_compiling():
            return stored.restored(limits)
    except NotCompiledError:
        if is_large(checked(stored.spec, limits).point):
            compile_apart(partial(LiveFilter, stored.spec, limits), limits.compile_seconds)
    return stored.restored(limits)


def run_live(
    job: str, stored: Stored, work: Callable[[LiveFilter], T], saves: bool, limits: Limits
) -> Done[T] | TwinrunError:
    """A refusal is returned, since Dask would log it as a fault."""
    with attempt(job, may_put_off=False):
        try:
            live = _compiled_and_restored(stored, limits)
            started = time.thread_time()
            answer = work(live)
            return Done(answer, time.thread_time() - started, snapshot_of(live) if saves else None)
        except TwinrunError as error:
            return error
