"""Which parts each column needs, of a level, a slope and a cycle; and the scales of their noise."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...core.errors import SpecError
from ...core.observing.format import unit_seconds
from ...core.observing.table import FIELD, Table
from ...core.schema.section import Floats
from .cycles import Cycle, find_cycle

_MOST_PATHS = 12  # that a search fits well
_MOST_COLUMNS = 50  # that are looked at
_MOST_SERIES = 100
_MOST_ROWS = 2**20
_TRENDING = 0.7  # the correlation with time that calls for a slope
_TURN = 0.5  # radians of the fastest harmonic in one step of the integrator
_MOST_AHEAD = 1000  # gaps in the forecast


class Column(NamedTuple):
    name: str
    first: float
    spread: float
    """The standard deviation of its values."""
    change: float
    """The root mean square of the changes from one value to the next."""
    gap: float
    """The usual time between its values."""
    has_slope: bool
    cycle: Cycle | None
    is_constant: bool

    @property
    def paths(self) -> int:
        """How many of its numbers are fitted."""
        count = 3 if self.has_slope else 2
        if self.cycle:
            count += 1 if self.cycle.is_season else 3
        return count


class Structure(NamedTuple):
    columns: list[Column]
    left_out: list[str]
    dt: float
    end: float
    last: float
    """The model time of the last row."""


def usual_gap(series: Sequence[Floats]) -> float:
    """The median time between distinct times of the same series, or 1 if there is none."""
    gaps = np.concatenate([np.diff(times[-_MOST_ROWS:]) for times in series])
    gaps = gaps[gaps > 0]
    return float(np.median(gaps)) if len(gaps) else 1.0


def _known(table: Table, column: int) -> tuple[Floats, Floats]:
    """The times at which the column has a value, and those values."""
    values = table.values[:, column]
    known = ~np.isnan(values)
    return table.times[known], values[known]


def _is_trending(times: Floats, values: Floats) -> bool:
    if len(times) < 6 or not np.ptp(times) or not np.ptp(values):
        return False
    return bool(abs(np.corrcoef(times, values / np.abs(values).max())[0, 1]) > _TRENDING)


def _column(table: Table, column: int) -> Column | None:
    """None if it has no values. Of several series, the longest decides on the slope and the cycle."""
    parts = islice(table.parts.values(), _MOST_SERIES) if table.series else [table]
    series = [known for part in parts if len((known := _known(part, column))[0])]
    if not series:
        return None
    times, values = max(series, key=lambda known: len(known[0]))
    gap = usual_gap([each for each, _ in series])
    changes = np.concatenate([np.diff(each[-_MOST_ROWS:]) for _, each in series])
    first = float(values[0])
    change = float(np.sqrt(np.mean(changes**2))) if changes.any() else abs(first) / 10 or 1.0
    spread = float(np.concatenate([each - first for _, each in series]).std())
    unit = table.file_time.unit
    calendar = [unit_seconds(each) / unit_seconds(unit) for each in ("day", "week", "year")] if unit else []
    return Column(
        name=table.names[column],
        first=first,
        spread=max(spread, change),
        change=change,
        gap=gap,
        has_slope=_is_trending(times, values),
        cycle=find_cycle(times, values, gap, calendar),
        is_constant=not changes.any(),
    )


def _candidates(table: Table) -> Iterator[Column]:
    for n in range(min(len(table.names), _MOST_COLUMNS)):
        if n not in table.problems and n not in table.suspects and (column := _column(table, n)):
            yield column


def _chosen(table: Table) -> list[Column]:
    """The first that vary, as many as one search can fit."""
    found = list(_candidates(table))
    if not found:
        raise SpecError((FIELD, next(iter(table.problems.values()), "has no column with measurements")))
    chosen: list[Column] = []
    for column in [each for each in found if not each.is_constant] or found[:1]:
        if sum(each.paths for each in chosen) + column.paths > _MOST_PATHS:
            break
        chosen.append(column)
    return chosen


def _step(columns: list[Column], gap: float) -> float:
    """The gap, halved until the integrator follows every harmonic."""
    periods = [each.cycle.period / each.cycle.harmonics for each in columns if each.cycle]
    while gap * 2 * math.pi > _TURN * min(periods, default=math.inf):
        gap /= 2
    return gap


def structure(table: Table) -> Structure:
    columns = _chosen(table)
    last = float(table.times[-1])
    usual = min(each.gap for each in columns)
    # Rows that come in bursts would otherwise need countless steps between the bursts.
    gap = float(f"{max(usual, (last - table.times[0]) / len(table.times) / 10):.3g}")
    periods = [each.cycle.period for each in columns if each.cycle]
    ahead = min(max((last - table.times[0]) / 6, 3 * gap, *periods), _MOST_AHEAD * usual)
    used = {each.name for each in columns}
    return Structure(
        columns=columns,
        left_out=[name for name in table.names if name not in used],
        dt=_step(columns, gap),
        end=math.ceil((last + ahead) / gap) * gap,
        last=last,
    )
