"""One live filter of a service: what can be asked of it."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, NamedTuple, cast

import numpy as np

from ...core.errors import SpecError, TwinrunError
from ...core.live.columns import Columns
from ...core.live.entries import TIME
from ...core.live.filter import columns_of
from ...core.live.forecast import forecast
from ...core.live.point import LivePoint, checked
from ...core.live.readings import Series
from ...core.live.records import RecordColumns
from ...core.observing.format import Format
from ...core.schema.section import Floats
from ...core.spec.limits import NONE, Limits
from ...worker.live import snapshot_of
from .documents import FilterStatus, FilterSummary, Forecast
from .engine import Engine
from .folder import Folder, state_bytes
from .rows import Sent
from .times import doubt_of_first
from .workers import Workers

Reader = Callable[[IO[bytes], Columns, Format, Limits], Sent]

_FORECAST_TIMES = 100  # at most, by default
_LISTS = ("estimate", "estimate_std", "innovation")
_JSON_GROWTH = 4  # from an array to Python's numbers


class _Ready(NamedTuple):
    columns: Columns
    format: Format
    engine: Engine


def _listed(values: Floats) -> Any:
    """JSON has null for what is not finite."""
    is_finite = np.isfinite(values)
    return (values if is_finite.all() else np.where(is_finite, values, np.array(None))).tolist()


class Hosted:
    """Any thread may use it. `on_use` is told after each use, when its memory may have changed."""

    def __init__(
        self, id: str, folder: Folder, workers: Workers, limits: Limits, on_use: Callable[["Hosted"], None]
    ) -> None:
        self.id, self.folder = id, folder
        self._workers, self._limits, self._on_use = workers, limits, on_use
        self._lock = threading.Lock()
        self._ready: _Ready | None = None

    @property
    def nbytes(self) -> int:
        return self.folder.nbytes + (ready.engine.nbytes if (ready := self._ready) else 0)

    def let_go(self) -> bool:
        """Of its memory, unless it is at work."""
        if not self._lock.acquire(blocking=False):
            return False
        self._ready = None
        self._lock.release()
        return self.folder.let_go()

    def prepare(self, point: LivePoint, engine: Engine) -> _Ready:
        self._ready = _Ready(columns_of(point), point.observations.format, engine)
        return self._ready

    @contextmanager
    def reading(self) -> Iterator[Folder]:
        """It does not wait for an update."""
        try:
            self.folder.require()
            yield self.folder
        finally:
            self._on_use(self)

    @contextmanager
    def _working(self) -> Iterator[_Ready]:
        with self.reading() as folder, self._lock:
            if not (ready := self._ready):
                point = checked(folder.about.spec, NONE).point
                ready = self.prepare(point, Engine(point, self._workers, self._limits))
            yield ready

    def status(self, components: int | None = None) -> FilterStatus:
        """With only so many `components` of each list, if that is given."""
        with self.reading() as folder:
            last, about = folder.last, folder.about
        state = {
            name: _listed(values[0, :components] if name in _LISTS else values[0])
            for name, values in last.states.items()
        }
        estimated = cast(list[str], about.labels.get("parameter", []))
        return {
            "id": self.id,
            "name": about.name,
            "created": about.created,
            "time": state["time"],
            "measurements": last.measurements,
            "warnings": [*last.warnings],
            "estimate": state["estimate"],
            "std": state.get("estimate_std"),
            "log_likelihood": state.get("log_likelihood"),
            "innovation": state["innovation"],
            "parameters": dict(zip(estimated, state.get("parameters", []), strict=False)),
            "parameters_std": dict(zip(estimated, state.get("parameters_std", []), strict=False)),
        }

    def summary(self) -> FilterSummary:
        """Also of one that cannot be read, so that a list shows what to delete."""
        try:
            status = self.status(components=0)
        except TwinrunError as error:
            unknown = {"name": "", "created": "", "time": None, "measurements": None}
            status = {"id": self.id, **unknown, "warnings": [str(error)]}
        return cast(FilterSummary, {key: status[key] for key in FilterSummary.__annotations__})

    def measure(self, read: Reader, body: IO[bytes]) -> tuple[FilterStatus, list[str]]:
        """Take the rows that are new. The answer is the status after them, and the reader's notes."""
        with self._working() as ready:
            rows, notes = read(body, ready.columns, ready.format, self._limits)
            if len(rows) and len(rows := self.folder.new_among(rows)):
                count = (
                    len(np.unique(rows[:, TIME])) if isinstance(ready.columns, RecordColumns) else len(rows)
                )
                size = count * state_bytes(self.folder.last)
                self._limits.enforce("estimates_bytes", size, "", "send fewer rows at once")
                if not self.folder.last.states["time"].item():
                    notes += filter(None, [doubt_of_first(rows.item(0, TIME), ready.format)])
                ready.engine.take(self.folder, rows)
            return self.status(), notes

    def _forecast_times(self, until: float, every: float | None) -> list[float]:
        """By default they are whole steps, so that they do not change the forecast at `until`."""
        last, dt = self.folder.last, self.folder.about.spec["time"]["dt"]
        start = last.states["time"].item()
        if (steps := (until - start) / dt) > self._limits.update_steps:
            raise SpecError(("until", self._limits.refusal("update_steps", min(steps, 1e18))))
        if every is None:
            start = math.floor(start / dt + 1e-6) * dt
        gap = every or math.ceil(max(steps / _FORECAST_TIMES, 1)) * dt
        count = min(max((until - start) / gap - 1e-6, 0), 1e15)
        size = _JSON_GROWTH * count * state_bytes(last)
        self._limits.enforce("estimates_bytes", size, "every", "ask for fewer times")
        return [*(start + gap * np.arange(1, math.ceil(count))).tolist(), until]

    def forecast(self, until: float, every: float | None, inputs: Mapping[str, object] | None) -> Forecast:
        with self._working() as ready:
            times = self._forecast_times(until, every)
            series = ready.engine.ask(self.folder, partial(forecast, times=times, inputs=inputs), len(times))
        variables = {name: _listed(values) for name, values in series.variables.items()}
        return cast(Forecast, {"time": series.times.tolist(), **variables})

    def look_ahead(self, span: float) -> Series:
        """A forecast over so much time, with the inputs as they are."""
        with self._working() as ready:
            times = self._forecast_times(self.folder.last.states["time"].item() + span, None)
            return ready.engine.ask(self.folder, partial(forecast, times=times), len(times))

    def saved(self) -> bytes:
        """As `Filter.save` writes it."""
        with self._working() as ready:
            return ready.engine.ask(self.folder, snapshot_of, 1)
