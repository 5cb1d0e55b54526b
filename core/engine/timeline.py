"""A point's times in steps: its spin-up, its observations, its saved times and its end."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..filters.setting import Timing
from ..observing import survey
from ..observing.record_rows import VALUE
from ..observing.schedule import schedule
from ..observing.table import Table
from ..observing.time_grid import TimeGrid, grid, is_between
from ..schema.section import Floats, Integers, steps_in
from .agenda import Agenda
from .origin import Origin, continued_grid
from .sections import Time

_DEFAULT_SAVES = 1000


@dataclass(frozen=True, eq=False)
class Timeline:
    time: Time
    spinup: float
    interval: float | None
    """Between simulated observations."""
    window: float | None
    is_map: bool
    needs_whole_steps: bool
    takes_discrete: bool
    """Whether the filter can take observations at separate times."""
    table: Table | None
    plan: Table | None
    """The records at whose times a twin observes."""
    input_table: Table | None
    switch_times: Callable[[], Floats]
    """Gives those at which the equations jump. That needs valid equations, which the other times do not."""
    agenda: Callable[[], Agenda | None]
    origin: Origin | None

    @property
    def first_step(self) -> int:
        """0, unless the point is restarted."""
        return self.origin.step(self.time.dt) if self.origin else 0

    @property
    def first_tick(self) -> int:
        return self.first_step + self.origin.cut_count(self.time.dt) if self.origin else 0

    @property
    def timing(self) -> Timing:
        measured = (self.table or self.plan) is not None and self.takes_discrete
        return "discrete" if self.interval_steps or measured else "continuous"

    @property
    def irregular(self) -> bool:
        """Whether the saved times are those of the measurements."""
        return self.table is not None and self.timing == "discrete" and not self.time.save_every

    @property
    def _cutting(self) -> tuple[Table, ...]:
        """The tables whose rows the steps must meet."""
        tables = (self.table or self.plan) if self.timing == "discrete" else None, self.input_table
        return () if self.needs_whole_steps else tuple(dict.fromkeys(filter(None, tables)))

    @cached_property
    def _ends_between(self) -> bool:
        if self.table is None or self.needs_whole_steps:
            return False
        return bool(is_between(np.array(self.time.end), self.time.dt))

    @property
    def steps(self) -> int:
        """Of `dt`. With data the last may be cut short."""
        ratio = self.time.end / self.time.dt
        if self.table is not None and not self.needs_whole_steps and ratio < 2**53:
            return math.ceil(ratio) if self._ends_between else max(round(ratio), 1)
        return steps_in(self.time.end, self.time.dt, "time.end")

    @cached_property
    def _switches(self) -> bytes:
        agenda = None if self.needs_whole_steps else self.agenda()
        return np.append(self.switch_times(), agenda.cuts if agenda else []).tobytes()

    @property
    def cuts(self) -> int:
        """At most this many steps are cut in two."""
        rows = sum(survey.rows_between(table, self.time.dt) for table in self._cutting)
        switches = len(grid(self.time.dt, switches=self._switches).cuts) if self._switches else 0
        earlier = self.first_tick - self.first_step
        return earlier + rows + switches + (1 if self._ends_between else 0)

    @cached_property
    def grid(self) -> TimeGrid:
        own = grid(self.time.dt, self._cutting, self.time.end if self._ends_between else 0.0, self._switches)
        return continued_grid(self.origin, own) if self.origin else own

    @property
    def spinup_cuts(self) -> int:
        return self.grid.early if self._switches and self.spinup else 0

    @property
    def interval_steps(self) -> int:
        """The steps between observations, or 0 if they are continuous. A map has no such thing."""
        return round(self.interval / self.time.dt) if self.interval else int(self.is_map)

    @property
    def window_steps(self) -> int:
        return steps_in(self.window, self.time.dt, "observations.window") if self.window else 0

    @property
    def cycle_steps(self) -> int:
        """The steps between the analyses of a twin that has no `plan`."""
        return self.window_steps or self.interval_steps

    @cached_property
    def _row_ticks(self) -> Integers:
        rows = self.table or self.plan
        return self.grid.ticks(rows.times if rows else np.zeros(0))

    def cycle_end(self, tick: int) -> float:
        """The next tick with an observation, or the end of the spin-up. It is infinite if none."""
        if tick < 0:
            return 0
        if self.table or self.plan:
            later = self._row_ticks[self._row_ticks.searchsorted(tick, "right") :]
            return int(later[0]) if len(later) else math.inf
        if not (every := self.interval_steps):
            return math.inf
        grid = self.grid
        step = tick - int(grid.table[1:, 0].searchsorted(tick, "right")) + grid.early - grid.forgotten
        return int(grid.ticks(np.array([(step // every + 1) * every * self.time.dt]))[0])

    @property
    def spinup_steps(self) -> int:
        return steps_in(self.spinup, self.time.dt, "truth.spinup")

    @property
    def stride(self) -> int:
        """The steps between saved times."""
        if self.time.save_every:
            return steps_in(self.time.save_every, self.time.dt, "time.save_every")
        if self.interval or self.window:
            return min(self.cycle_steps, self.steps)
        if self.plan and (period := schedule(self.plan, (VALUE,), self.time.dt, 0).period):
            return min(period, self.steps)
        is_program = self.is_map and not self.needs_whole_steps  # for which each saved time costs calls
        least = self.steps / (len(np.unique(self.plan.times)) if self.plan and is_program else _DEFAULT_SAVES)
        decade = 10 ** max(0, math.floor(math.log10(least)))
        return next(n * decade for n in (1, 2, 5, 10) if n * decade >= least)
