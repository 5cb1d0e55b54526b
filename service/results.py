"""An experiment's statistics: from the ledger where it has them, and otherwise from the store."""

from collections.abc import Iterator
from dataclasses import dataclass

from pydantic_core import from_json

from ..worker.store import Store
from .documents import ACTIVE, ExperimentStatus, PointStatistics, Statistics
from .ledger import COMPARISON, Ledger
from .statistics.comparison import Comparison
from .statistics.page import Query, compared, computed, is_complete, page, ranked

_PIECE = 1024


@dataclass(frozen=True)
class Results:
    status: ExperimentStatus
    store: Store
    ledger: Ledger

    def _kept(self, indices: range) -> list[bytes]:
        return [] if self.status["state"] in ACTIVE else self.ledger.statistics(self.status["id"], indices)

    def _comparison(self) -> Comparison | None:
        kept = self._kept(COMPARISON)
        return from_json(kept[0]) if kept else compared(self.store)

    def _unranked(self, indices: range, query: Query) -> Iterator[PointStatistics]:
        default = self.store.experiment.tolerances
        for first in range(0, len(indices), _PIECE):
            piece = indices[first : first + _PIECE]
            documents = self._kept(piece) if list(query.tolerances or default) == default else []
            if len(documents) == len(piece):
                yield from map(from_json, documents)
            else:
                yield from computed(self.store, Query(query.tolerances, None, piece.start, len(piece)))

    def unranked(self, query: Query) -> Iterator[PointStatistics]:
        return self._unranked(query.indices(self.store.experiment.count), query)

    def points(self, query: Query) -> Iterator[PointStatistics]:
        return ranked(self.unranked(query), self._comparison())

    def statistics(self, query: Query) -> Statistics:
        complete = self.status["runs_done"] == self.status["runs_total"]
        if complete and self.status["state"] != "succeeded":  # damaged blocks may be being computed again
            complete = is_complete(self.store)
        return page(self.store, query, complete, self.unranked(query), self._comparison())
