"""Integrate some members at some points, and return the store's variables for them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.layouts import Layout
from ..compiler.records import shared_by
from ..diagnostics import VARIABLES, stored
from ..diagnostics.errors.divergence import CAUSE
from ..diagnostics.variable import History
from ..schema.section import Floats
from .batch import Batch, Schedule, Status, run_batch
from .causes import causes
from .climate import climate, free_runs
from .driver import Integers
from .point import Point
from .recording import Recording, starting_values

Arrays = dict[str, NDArray[Any]]

_BATCH_VALUES = 2**20  # doubles of working state; a batch this size stays in the CPU's caches
_RECORDED_VALUES = 2**23


def blank(shape: tuple[int, int], names: Iterable[str], sizes: Mapping[str, int], status: Status) -> Arrays:
    """The variables of (points, members) runs that have no results."""
    dims = {"end_time": (), **{name: VARIABLES[name].dims for name in names}}
    arrays: Arrays = {
        name: np.full((*shape, *(sizes[d] for d in rest)), np.nan) for name, rest in dims.items()
    }
    return arrays | {"status": np.full(shape, status, np.int8)}


def _batches(
    indices: list[int], members: Integers, schedule: Schedule
) -> Iterator[tuple[Integers, Integers]]:
    """The runs of these points as arrays of point and member indices, a batch at a time."""
    point = np.repeat(indices, members[indices])
    member = np.arange(len(point)) - point.searchsorted(point)
    width = schedule.layout.runs
    runs = max(1, _BATCH_VALUES // (schedule.layout.size * width)) * width
    recordable = max(_RECORDED_VALUES // (len(schedule.saves) * len(schedule.positions)), 1)
    runs = min(runs, recordable // width * width or recordable)
    for first in range(0, len(point), runs):
        yield point[first : first + runs], member[first : first + runs]


def layouts(point: Point, save: Sequence[str]) -> list[Layout]:
    """Of the kernels that a point needs."""
    free = free_runs(point)
    return [
        Recording(point, stored(point.context, save)).layout,
        *([Recording(free, ("truth",)).layout] if free else []),
    ]


def _derive(name: str, history: History, diverged: NDArray[np.bool_]) -> Floats:
    """NaN after a run's end and, in a variable without time, for a run that diverged."""
    variable = VARIABLES[name]
    values = np.asarray(variable.compute(history))
    if not variable.fields + variable.totals:  # a fact about the point, whatever became of the run
        return values
    void = np.arange(len(history.times)) > history.last[:, None] if "time" in variable.dims else diverged
    void = void.reshape(void.shape + (1,) * (len(variable.dims) + 1 - void.ndim))
    return np.where(void | np.isnan(values), np.nan, values)


@np.errstate(all="ignore")
def simulate(
    points: Sequence[Point],
    members: range | Sequence[range],
    save: Sequence[str],
    variables: Iterable[str],
    times: Floats,
    sizes: Mapping[str, int],
    check: Callable[[], None] = lambda: None,
) -> Arrays:
    """Each of the `variables` begins with the axes (point, member), and is padded with NaN to `sizes`.

    `members` are those of every point, or of each.
    """
    each = [members] * len(points) if isinstance(members, range) else members
    firsts, counts = np.array([(numbers.start, len(numbers)) for numbers in each]).T
    arrays = blank((len(points), int(counts.max())), variables, sizes, Status.PENDING)
    recordings = [Recording(point, stored(point.context, save), climate(point, check)) for point in points]
    stop_below = np.array([point.time.stop_below or 0.0 for point in points])
    alike: dict[object, list[int]] = defaultdict(list)
    for index, (point, recording) in enumerate(zip(points, recordings, strict=True)):
        times_key = point.time.dt, point.time.end, point.time.burn_in, repr(point.diagnostics)
        alike[
            recording.layout, shared_by(recording.run), recording.names, times_key, *map(id, point.data)
        ].append(index)

    for indices in alike.values():
        first = recordings[indices[0]]
        reached = times[times <= first.point.time.end * (1 + 1e-12)]
        schedule = first.schedule(first.point.grid.ticks(reached))
        for rows, columns in _batches(indices, counts, schedule):
            starts = starting_values(recordings, rows, columns + firsts[rows])
            batch = run_batch(schedule, starts, stop_below[rows], check)
            arrays["status"][rows, columns], arrays["end_time"][rows, columns] = (
                batch.status,
                times[batch.last],
            )
            diverged = batch.status == Status.DIVERGED
            parts = [slice(None)]
            if any(VARIABLES[name].pointwise for name in first.names):
                parts = [slice(*rows.searchsorted([index, index + 1])) for index in np.unique(rows)]
            for part in parts:
                history = first.history(
                    points[rows[part][0]], reached, Batch._make(field[part] for field in batch)
                )
                for name in filter(arrays.__contains__, first.names):
                    values = _derive(name, history, diverged[part])
                    arrays[name][(rows[part], columns[part], *map(slice, values.shape[1:]))] = values
            if CAUSE in arrays and diverged.any():
                failed, ends = (
                    [recordings[row] for row in rows[diverged]],
                    schedule.saves[batch.last[diverged]],
                )
                found = causes(failed, schedule, starts[diverged], ends, check)
                arrays[CAUSE][rows[diverged], columns[diverged]] = found
    return arrays
