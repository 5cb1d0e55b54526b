"""An experiment's statistics: from the ledger where it has them, and otherwise from the store."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import IO, Any

from pydantic_core import from_json

from ...core.errors import SpecError
from ...core.spec.limits import NONE, Limits
from ...core.spec.sizing import sizing
from ...worker.store.reading import Store
from ..documents import ACTIVE, Answer, ExperimentStatus, PointStatistics, Rows
from ..scratch import scratch
from .advice.answer import with_advice
from .advice_runs import is_advice
from .best import best_point
from .memory import Demand, demand, parameter_letters
from .statistics.comparison import COMPARISON, Comparison
from .statistics.curves import expanded
from .statistics.encoding import as_json
from .statistics.outcomes import groups
from .statistics.page import Query, compact, compared, is_complete, lazy_page, ranked
from .statistics.scores import trial_order
from .statistics.table import as_csv, rows

_PIECE_POINTS = 1024
_PIECE_VALUES = 2**19
_PART_SECONDS = 5.0
_SORTED_POINTS = 20_000


@dataclass(frozen=True)
class Results:
    """For one request."""

    status: ExperimentStatus
    shared: Store
    """As the service keeps it between requests."""
    kept: Callable[[range], list[bytes]] = lambda indices: []
    """Gives the statistics of some points, or of their `COMPARISON`, if the ledger has them."""
    limits: Limits = NONE

    @classmethod
    def of_store(cls, store: Store) -> "Results":
        """One that no service knows of."""
        warnings: list[str] = []
        with suppress(SpecError):  # as for a function that this process lacks
            warnings += sizing(store.specified).warnings.values()
        status: ExperimentStatus = {
            "id": "",
            "name": store.spec["name"],
            "state": "running",
            "runs_total": 0,
            "runs_done": 0,
            "progress": 0.0,
            "seconds_left": None,
            "error": None,
            "warnings": warnings,
            "created": "",
            "finished": None,
        }
        return cls(status, store)

    @cached_property
    def demand(self) -> Demand:
        return demand(self.shared)

    @cached_property
    def store(self) -> Store:
        """An open store holds its times, measurements and spec, so a large one is open only while in use."""
        return self.shared if self.demand.stays_open else replace(self.shared)

    def _kept(self, indices: range) -> list[bytes]:
        """Earlier releases kept scores of advice too."""
        is_stale = self.status["state"] in ACTIVE or is_advice(self.store.experiment)
        return [] if is_stale else self.kept(indices)

    def comparison(self) -> Comparison | None:
        return self._comparison

    @cached_property
    def _comparison(self) -> Comparison | None:
        if kept := self._kept(COMPARISON):
            return from_json(kept[0])
        if self.store.experiment.count > 1:
            self.demand.check_statistics(self.limits)
        return compared(self.store)

    @cached_property
    def _parameter_values(self) -> int:
        return parameter_letters(self.store.experiment) // 4

    def _document_values(self, query: Query) -> int:
        tolerances = len(query.tolerances or self.store.experiment.tolerances)
        return self.demand.extent.document_values(tolerances) + self._parameter_values

    def _unranked(self, indices: range, query: Query) -> Iterator[PointStatistics]:
        default = self.store.experiment.tolerances
        fitting = _PIECE_VALUES // self._document_values(query)
        step = min(fitting, _PIECE_POINTS) or _PIECE_POINTS
        from_ledger = fitting and list(query.tolerances or default) == default
        for first in range(0, len(indices), step):
            piece = indices[first : first + step]
            documents = self._kept(piece) if from_ledger else []
            if len(documents) == len(piece):
                yield from map(from_json, documents)
            else:
                self.demand.check_statistics(self.limits)
                yield from compact(self.store, Query(query.tolerances, None, piece.start, len(piece)))

    def unranked(self, query: Query) -> Iterator[PointStatistics]:
        """Those that are worked out now have curves in place of lists."""
        return self._unranked(query.indices(self.store.experiment.count), query)

    def _write_rows(self, file: IO[bytes], query: Query, comparison: Comparison | None, done: int) -> int:
        """Those after the first `done` points, for a few seconds. The answer is how many are done then."""
        deadline = time.monotonic() + _PART_SECONDS
        for group in groups(self.store, query.indices(self.store.experiment.count)[done:]):
            points = map(partial(expanded, times=slice(0)), self._unranked(group, query))
            for text in as_csv(ranked(points, comparison), header=not done):
                file.write(text.encode())
            done += len(group)
            if time.monotonic() > deadline:
                break
        return done

    def table(self, query: Query) -> Iterator[IO[bytes]]:
        """As CSV, in one scratch file after another. Between them, no large store is open."""
        total = len(query.indices(self.demand.extent.sizes["point"]))
        comparison = replace(self).comparison()
        done = 0
        while done < total:
            file = scratch()
            done = replace(self)._write_rows(file, query, comparison, done)
            yield file

    def statistics(self, query: Query) -> Iterator[bytes]:
        """As JSON. The page has fewer points than were asked for if they would pass `page_values`."""
        most = max(self.limits.page_values // self._document_values(query), 1)
        if len(query.indices(self.store.experiment.count)) > most:
            query = replace(query, limit=most)
        page = lazy_page(
            self.store,
            query,
            self._is_complete,
            self.unranked(query),
            self.comparison(),
            partial(self._one, query),
        )
        return as_json(self._with_advice(page))

    def _with_advice(self, page: dict[str, object]) -> dict[str, object]:
        if is_advice(self.store.experiment):
            self.demand.check_advice(self.limits)
        return with_advice(self.store, page)

    @property
    def _is_complete(self) -> bool:
        complete = self.status["runs_done"] == self.status["runs_total"]
        # Unless it has succeeded, damaged blocks may be being computed again.
        return complete and (self.status["state"] == "succeeded" or is_complete(self.store))

    def _one(self, query: Query, index: int) -> PointStatistics:
        return expanded(next(self._unranked(range(index, index + 1), query)), slice(0))

    def answer(self) -> Answer:
        from .plots import telling

        document: Any = lazy_page(
            self.store, Query(limit=0), self._is_complete, (), self.comparison(), partial(self._one, Query())
        )
        document = self._with_advice(document)
        answer: Answer = {
            "answer": document["answer"],
            "plots": telling(self.store),
            "best_point": best_point(self.store, self.comparison()),
            "search": document.get("search", []),
        }
        if "advice" in document:
            answer["advice"] = document["advice"]
        return answer

    def rows(self, query: Query, sort: str | None, descending: bool) -> Rows:
        """By rank unless another column is named. Points that lack its value come last.

        What a search only tried follows its winners, and has no warnings.
        """
        comparison = self.comparison()
        count = self.store.experiment.count
        bases = self.store.experiment.bases

        def flat(points: Iterable[PointStatistics]) -> Iterator[dict[str, Any]]:
            return (
                next(rows(point)) | {"warnings": point["warnings"] if point["point"] < bases else []}
                for point in ranked(points, comparison)
            )

        keys: list[Any] = [*range(count)]
        if sort in (None, "rank") and comparison and count == bases:
            keys = comparison["rank"]
        elif sort in (None, "rank") and comparison:
            keys = comparison["rank"] + [
                None if n is None else bases + 1 + n for n in trial_order(self.store)
            ]
        elif sort not in (None, "rank", "point"):
            if count > _SORTED_POINTS:
                raise SpecError(
                    ("sort", f"with over {_SORTED_POINTS:,} points, sort by rank or point, or use the CSV")
                )
            keys = [
                row.get(sort)
                for row in flat(map(partial(expanded, times=slice(0)), self._unranked(range(count), query)))
            ]
        known = [n for n in range(count) if keys[n] is not None]
        known.sort(
            key=lambda n: (0, keys[n]) if isinstance(keys[n], int | float) else (1, str(keys[n])),
            reverse=descending,
        )
        order = (known + [n for n in range(count) if keys[n] is None])[query.offset :][: query.limit]
        return {
            "rows": [*flat(self._one(query, n) for n in order)],
            "parameters": [*self.store.experiment.parameters(0)],
            "ranked_by": comparison["ranked_by"] if comparison else None,
            "total": count,
        }
