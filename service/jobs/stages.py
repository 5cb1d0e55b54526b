"""The order of a job's work. A stage begins when the one before has ended."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

from ...worker.store.metadata import CHECKPOINTS
from ..results.statistics.comparison import COMPARISON
from ..results.statistics.outcomes import groups
from .search import SearchRounds
from .storage import Prepared
from .work import LocalTask, Work

_SUMMARISED_MEMBERS = 8  # with fewer, a point's statistics are larger than its runs
_SUMMARISED_VALUES = 2**19  # in the series of one task's points, which pass through the service's memory


class Stages:
    """One pass over the whole store, which computes whatever is not intact."""

    def __init__(self, prepare: Callable[[], Prepared], summarised: bool, compile_seconds: int) -> None:
        self.keeps_checkpoints = False
        """Whether runs have failed that may go on from theirs."""
        self.prepared: Prepared | None = None
        self.search: SearchRounds | None = None
        self._prepare = prepare
        self._summarised = summarised
        self._compile_seconds = compile_seconds

    def _make_ready(self) -> None:
        self.prepared = self._prepare()

    def __iter__(self) -> Iterator[Iterable[Work]]:
        yield [LocalTask(self._make_ready)]
        assert self.prepared
        store = self.prepared.store
        if store.is_search:
            self.search = search = SearchRounds(self.prepared, self._compile_seconds)
            while not search.finished:
                yield [LocalTask(search.advance)]
                yield search.tasks
        else:
            yield store.blocks()
            if self._summarised:
                yield _summaries(self.prepared)
        yield [LocalTask(store.files.sweep)]
        if not self.keeps_checkpoints:
            yield [LocalTask(partial(store.files.remove, CHECKPOINTS))]


def _summaries(prepared: Prepared) -> Iterable[Work]:
    store = prepared.store
    values = store.sizes["time"] * store.block_shape[0] * (1 + prepared.tolerances)
    worthwhile = store.sizes["member"] >= _SUMMARISED_MEMBERS and values <= _SUMMARISED_VALUES
    return chain([COMPARISON], groups(store, range(store.sizes["point"] if worthwhile else 0)))
