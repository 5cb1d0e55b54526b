"""Integrate some members at some points, and return the store's variables for them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .batch import Integers, Status, run_batch
from .limits import NONE
from .recording import Recording
from .simd import WIDTH
from .spec.experiment import Experiment
from .spec.point import Point
from .spec.section import Floats
from .survey import survey
from .variables import VARIABLES, History, stored

Arrays = dict[str, NDArray[Any]]

_BATCH_VALUES = 2**20  # doubles of working state; a batch this size stays in the CPU's caches

# For the free runs that a filter starts, so that they can be cancelled with the runs that need them.
_check: ContextVar[Callable[[], None]] = ContextVar("check")


def blank(shape: tuple[int, int], names: Iterable[str], sizes: Mapping[str, int], status: Status) -> Arrays:
    """The variables of (points, members) runs that have no results."""
    dims = {"end_time": (), **{name: VARIABLES[name].dims for name in names}}
    arrays: Arrays = {name: np.full((*shape, *(sizes[d] for d in own)), np.nan) for name, own in dims.items()}
    return arrays | {"status": np.full(shape, status, np.int8)}


def _batches(indices: list[int], members: int, size: int) -> Iterator[tuple[Integers, Integers]]:
    """The runs of these points as arrays of point and member indices, a batch at a time."""
    point, member = np.repeat(indices, members), np.tile(np.arange(members), len(indices))
    runs = max(1, _BATCH_VALUES // (size * WIDTH)) * WIDTH
    for first in range(0, len(point), runs):
        yield point[first : first + runs], member[first : first + runs]


def _starts(recordings: list[Recording], rows: Integers, members: Integers) -> Floats:
    layout = recordings[rows[0]].layout
    distinct, inverse = np.unique(rows, return_inverse=True)
    values = np.zeros((len(distinct), layout.size))
    for row, index in zip(values, distinct, strict=True):
        recordings[index].record.write(row)
    starts = values[inverse]
    starts[:, layout.positions("stream.member")] = members
    # A shared truth is the one that member 0 draws.
    own_truth = np.array([recordings[index].point.truth.per_member for index in distinct])[inverse]
    starts[:, layout.positions("true_stream.member")] = members * own_truth
    return starts


def _derive(name: str, history: History, diverged: NDArray[np.bool_]) -> Floats:
    """NaN after a run's end and, in a variable without time, for a run that diverged."""
    variable = VARIABLES[name]
    values = variable.compute(history) if variable.compute else history[variable.paths(history.point)[0]]
    if not variable.needs:  # a fact about the point, whatever became of the run
        return values
    void = np.arange(len(history.times)) > history.last[:, None] if "time" in variable.dims else diverged
    void = void.reshape(void.shape + (1,) * (len(variable.dims) + 1 - void.ndim))
    return np.where(void | np.isnan(values), np.nan, values)


@np.errstate(all="ignore")
def simulate(
    points: Sequence[Point],
    members: range,
    save: Sequence[str],
    variables: Iterable[str],
    times: Floats,
    sizes: Mapping[str, int],
    check: Callable[[], None] = lambda: None,
) -> Arrays:
    """Each of the `variables` begins with the axes (point, member), and is padded with NaN to `sizes`."""
    _check.set(check)
    arrays = blank((len(points), len(members)), variables, sizes, Status.PENDING)
    recordings = [Recording(point, stored(point, save)) for point in points]
    stop_below = np.array([point.time.stop_below or 0.0 for point in points])
    alike: dict[object, list[int]] = defaultdict(list)
    for index, (point, own) in enumerate(zip(points, recordings, strict=True)):
        times_key = point.time.dt, point.time.end, point.time.burn_in, point.diagnostics
        alike[own.layout, own.record.shared, own.names, times_key, id(point.feed)].append(index)

    for indices in alike.values():
        first = recordings[indices[0]]
        schedule = first.schedule(times)
        for rows, columns in _batches(indices, len(members), first.layout.size):
            starts = _starts(recordings, rows, columns + members.start)
            recorded, status, last = run_batch(schedule, starts, stop_below[rows], check)
            arrays["status"][rows, columns], arrays["end_time"][rows, columns] = status, times[last]
            diverged, reached = status == Status.DIVERGED, times[: len(schedule.saves)]
            parts = [slice(None)]
            if any(VARIABLES[name].pointwise for name in first.names):
                parts = [slice(*rows.searchsorted([index, index + 1])) for index in np.unique(rows)]
            for own in parts:
                history = History(
                    points[rows[own][0]], reached, (last - diverged)[own], first.split(recorded[own])
                )
                for name in filter(arrays.__contains__, first.names):
                    values = _derive(name, history, diverged[own])
                    arrays[name][(rows[own], columns[own], *map(slice, values.shape[1:]))] = values
    return arrays


def free_truths(spec: dict[str, Any], members: int) -> Floats:
    """The states that the truths of a one-point spec pass through, one in each row."""
    experiment = Experiment(spec | {"save": ["truth"]}, NONE)
    found, point = survey(experiment), experiment.point(0)
    arrays = simulate([point], range(members), ["truth"], ["truth"], found.times, found.sizes, _check.get())
    return arrays["truth"].reshape(-1, point.dim)
