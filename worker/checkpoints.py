"""A long block says how far it is, and keeps what it has done, so that a later try can go on from there."""

import hashlib
import logging
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..core.compiler.fingerprint import fingerprint
from ..core.compiler.layouts import Layout
from ..core.engine.batch import Status, Underway
from ..core.engine.preview import PREVIEWED, plot_stride, plotted, so_far
from ..core.engine.program import Program
from ..core.engine.simulate import Arrays, Keeper
from ..core.engine.state import State
from ..core.engine.tiles.ensemble import TiledEnsemble
from ..core.models.calls import caller
from ..core.schema.section import Floats, Integers
from ..core.version import VERSION
from .attempts import present_attempt
from .store.checkpoints import HEAD, PREVIEW, Checkpoint
from .store.errors import StoreError
from .store.metadata import Block
from .store.reading import Store
from .store.streams import Streams
from .store.writing import require_same

log = logging.getLogger("twinrun")

_REPORT_SECONDS = 0.5
_FIRST_SECONDS = 3.0  # so that plots soon have something to show; the time between checkpoints then doubles
_LONGEST_SECONDS = 50.0
_RARER, _FAR_RARER = 100, 10  # than a checkpoint takes: if the longest time allows it, and in any case
_PREVIEWED_RUNS = 30
_COUNTS = ("status", "last", "live", "held")


@lru_cache(maxsize=8)
def _kernel_of(layout: Layout) -> str:
    """It takes longer than the rest of a small checkpoint."""
    return fingerprint(layout, False)


class Checkpoints(Keeper):
    """`report` gets the runs done, counting parts of runs, and how many of those an earlier try did.

    While the model's calls are slow, or the ensemble has tiles, every cycle is a checkpoint. Runs that are a
    `part` of the block have checkpoints only then; until they have one, `earlier` may say how far they are.
    """

    def __init__(
        self,
        store: Store,
        block: Block,
        every: float,
        report: Callable[[float, float], None],
        writing: Callable[[], AbstractContextManager[None]],
        patiently: Callable[[Callable[[], None]], None] = lambda write: write(),
        part: str = "",
        earlier: Callable[[Program], Underway | None] = lambda program: None,
    ) -> None:
        self._earlier = earlier
        self._batch: Underway | None = None
        """The head's, if its runs go on alone."""
        self._attempt = present_attempt()
        self._named: TiledEnsemble | None = None
        """The ensemble of which the head names a generation."""
        self._cycle_end = math.inf
        """The tick at which the present slice's cycle ends."""
        self.streams = Streams(store, block, patiently)
        self._store, self._block, self._every = store, block, every
        self._report, self._writing = report, writing
        self._files = Checkpoint(store, block, part)
        self._owner = hashlib.sha256(f"{VERSION} {store.attributes()['spec']}".encode()).hexdigest()
        self._wait = min(_FIRST_SECONDS, every)
        self._due = self._next_report = 0.0
        """They count from the first slice, since compiling comes before that."""
        self._inherited = 0.0
        self._head: Arrays = {}
        self._is_kept = np.zeros((len(block.points), len(block.members)), bool)
        self._results: list[str] = []
        """The pieces with runs that have ended."""
        self._series: list[str] = []
        """Those with what the batch at `_places` has recorded, up to its saved time `_saved`."""
        self._places, self._saved = np.zeros((2, 0), np.intp), 0
        self._parts: list[str] = []
        """The files of the head's state, if it is large."""
        self._is_used = False

    @property
    def is_slow(self) -> bool:
        return self.ensemble is not None or caller().is_slow

    def restore(self, arrays: Arrays) -> None:
        self._is_kept = np.zeros(arrays["status"].shape, bool)
        if (head := self._files.read(HEAD)) is None:
            return
        self._is_used = True
        if head["owner"] != self._owner:
            return
        self._head = head
        for name in head["results"].tolist():
            if piece := self._files.read(name):
                points, members = piece.pop("places")
                for variable, values in piece.items():
                    arrays[variable][points, members] = values
                self._is_kept[points, members] = True
                self._results.append(name)
        self._inherited = float(self._is_kept.sum())

    def underway(self, program: Program, places: Integers, start: Callable[[], State]) -> Underway:
        head = self._head
        if not (
            head and np.array_equal(head["places"], places) and head["kernel"] == _kernel_of(program.layout)
        ):
            return self._earlier(program) or Underway.of(program, start())
        self._head = {}
        return self._taken_up(program, places, head) or Underway.of(program, start())

    def alone(self, place: tuple[int, int], program: Program) -> Underway | None:
        """The run at this place as the restored head has it, if it does."""
        head = self._head
        if not head or head["kernel"] != _kernel_of(program.layout):
            return None
        points, members = head["places"]
        for run in np.flatnonzero((points == place[0]) & (members == place[1])):
            self._batch = self._batch or self._taken_up(program, head["places"], dict(head))
            if self._batch and run in self._batch.live:
                return self._batch.alone(program, int(run))
        return None

    def _taken_up(self, program: Program, places: Integers, head: Arrays) -> Underway | None:
        """None if something that the head names is lost."""
        self._parts = [*filter(None, head["parts"].tolist())]
        if (state := self._files.state_in(head, program.layout)) is None:
            return None
        found = Underway.of(program, state, len(head["status"]))
        for name in head["series"].tolist():
            if (piece := self._files.read(name)) is None:
                return None
            count = piece["recorded"].shape[1]
            found.recorded[:, found.saved : found.saved + count] = piece["recorded"]
            found.saved += count
        if self._store.streamed and not self.streams.take_up(head):
            return None
        if self.ensemble and not self.ensemble.take_up(str(head["generation"])):
            return None
        self._named = self.ensemble
        found.status, found.last, found.live, found.held = (head[name] for name in _COUNTS)
        found.totals[found.status != Status.FINISHED] = head["totals"]
        self._series, self._places, self._saved = head["series"].tolist(), places, found.saved
        self._inherited += found.runs_done
        return found

    def put(self, name: str, index: int, values: Floats) -> None:
        self.streams.put(name, index, values)

    def stop(self, underway: Underway) -> float:
        point = underway.program.point
        may_be_slow = self.is_slow or (point.is_called and not caller().is_quick)
        self._cycle_end = point.timeline.cycle_end(underway.state.tick) if may_be_slow else math.inf
        return self._cycle_end

    def look(self, arrays: Arrays, places: Integers, underway: Underway) -> None:
        now = time.monotonic()
        if not self._due:
            self._due, self._next_report = now + self._wait, now + (0 if self._inherited else _REPORT_SECONDS)
        if now >= self._next_report:
            self._report(
                int((arrays["status"] != Status.PENDING).sum()) + underway.runs_done, self._inherited
            )
            self._next_report = now + _REPORT_SECONDS
        is_slow = self.is_slow
        is_due = now >= self._due and (is_slow or not self._files.part)
        if is_due or (is_slow and (underway.state.tick >= self._cycle_end or self._ended(arrays).any())):
            try:
                with self._writing():
                    self._write(arrays, places, underway, previews=is_due and not self._files.part)
            except StoreError as error:  # the runs can go on without it
                log.warning("no checkpoint in %s: %s", self._store.location, error)
        if is_due:
            took = time.monotonic() - now
            self._wait = min(2 * self._wait, self._every)
            self._due = now + took + max(self._wait, min(_RARER * took, _LONGEST_SECONDS), _FAR_RARER * took)

    def _ended(self, arrays: Arrays) -> NDArray[np.bool_]:
        """The runs that have, and are in no piece yet."""
        return (arrays["status"] != Status.PENDING) & ~self._is_kept

    def _write(self, arrays: Arrays, places: Integers, underway: Underway, previews: bool) -> None:
        require_same(self._store)
        self._is_used = True
        if len((ended := np.array(np.nonzero(self._ended(arrays)))).T):
            piece = {name: values[*ended] for name, values in arrays.items()}
            self._results.append(self._files.add_piece(piece | {"places": ended}))
            self._is_kept[*ended] = True
        outdated = []
        if not np.array_equal(places, self._places):
            outdated, self._series, self._places, self._saved = self._series, [], places, 0
        if underway.saved > self._saved:
            recorded = underway.recorded[:, self._saved : underway.saved]
            self._series.append(self._files.add_piece({"recorded": recorded}))
            self._saved = underway.saved
        head = {name: getattr(underway, name) for name in _COUNTS}
        head["totals"] = underway.totals[underway.status != Status.FINISHED]  # of the runs that ended early
        head |= {
            "owner": self._owner,
            "kernel": _kernel_of(underway.program.layout),
            "places": places,
        }
        head |= {"results": np.array(self._results, str), "series": np.array(self._series, str)}
        head |= self.streams.kept() | {"generation": self.ensemble.generation if self.ensemble else ""}
        head |= self._files.add_state(underway.state)
        self._files.write(HEAD, head)
        outdated, self._parts = outdated + self._parts, [*filter(None, head["parts"].tolist())]
        if self._attempt:
            self._attempt.note_checkpoint()
        self._name(self.ensemble)
        if previews and not self._store.specified.series:
            self._files.write(PREVIEW, self._preview(arrays, places, underway))
        self._files.discard(*outdated)
        if not self._store.files.exists("zarr.json"):  # the store was deleted meanwhile
            self.remove()
            self._store.files.prune()

    def _name(self, ensemble: TiledEnsemble | None) -> None:
        """The head names its present generation. Those that earlier heads named may go."""
        if self._named and self._named is not ensemble:
            self._named.keep("")
        if ensemble:
            ensemble.keep(ensemble.generation)
        self._named = ensemble

    def _preview(self, arrays: Arrays, places: Integers, underway: Underway) -> Arrays:
        """Each array is named by its run's point and member, and its variable."""
        stride = plot_stride(self._store.sizes["time"])
        runs = {
            (row, column): {name: arrays[name][row, column, ::stride] for name in PREVIEWED if name in arrays}
            for row, column in np.argwhere(self._is_kept)[:_PREVIEWED_RUNS].tolist()
        }
        for run, (row, column) in enumerate(places.T[: _PREVIEWED_RUNS - len(runs)].tolist()):
            runs[row, column] = so_far(underway, run, stride)
        points = {row: self._store.specified.point(self._block.points[row]) for row, _ in runs}
        return {
            f"{self._block.points[row]}/{self._block.members[column]}/{name}": plotted(
                name, values, points[row]
            )
            for (row, column), variables in runs.items()
            for name, values in variables.items()
        }

    def remove(self) -> None:
        """What is left, the end of the experiment removes."""
        if self._is_used:
            with suppress(StoreError):
                self._files.remove()
                self._name(None)
