"""Integrate some members at some points, and return the store's variables for them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .batch import Integers, Schedule, Status, run_batch
from .driver import describe
from .simd import WIDTH, Record
from .spec.point import Point
from .spec.section import Floats
from .survey import step_seconds, supplies
from .variables import VARIABLES, History

Arrays = dict[str, NDArray[Any]]

_BATCH_VALUES = 2**20  # doubles of working state; a batch this size stays in the CPU's caches


def blank(shape: tuple[int, int], save: Sequence[str], sizes: Mapping[str, int], status: Status) -> Arrays:
    """The variables of (points, members) runs that have no results."""
    dims = {"error": ("time",), "end_time": (), **{name: VARIABLES[name].dims for name in save}}
    arrays: Arrays = {name: np.full((*shape, *(sizes[d] for d in own)), np.nan) for name, own in dims.items()}
    return arrays | {"status": np.full(shape, status, np.int8)}


def _schedule(point: Point, record: Record, paths: list[str], times: Floats) -> Schedule:
    saves = np.arange(0, point.time.steps + 1, point.stride)
    if saves[-1] < point.time.steps and np.isclose(point.time.end, times[-1], rtol=1e-12, atol=0):
        saves = np.append(saves, point.time.steps)
    picks = np.concatenate([record.layout.positions(path).ravel() for path in paths])
    return Schedule(record.layout, point.spinup_steps, saves, picks, step_seconds(point, record.layout))


def _batches(indices: list[int], members: int, size: int) -> Iterator[tuple[Integers, Integers]]:
    """The runs of these points as arrays of point and member indices, a batch at a time."""
    point, member = np.repeat(indices, members), np.tile(np.arange(members), len(indices))
    runs = max(1, _BATCH_VALUES // (size * WIDTH)) * WIDTH
    for first in range(0, len(point), runs):
        yield point[first : first + runs], member[first : first + runs]


def _starts(points: Sequence[Point], records: list[Record], rows: Integers, members: Integers) -> Floats:
    layout = records[rows[0]].layout
    distinct, inverse = np.unique(rows, return_inverse=True)
    values = np.zeros((len(distinct), layout.size))
    for row, index in zip(values, distinct, strict=True):
        records[index].write(row)
    starts = values[inverse]
    starts[:, layout.positions("stream.member")] = members
    # A shared truth is the one that member 0 draws.
    own_truth = np.array([points[index].truth.per_member for index in distinct])[inverse]
    starts[:, layout.positions("true_stream.member")] = members * own_truth
    return starts


def _derive(history: History, names: list[str], arrays: Arrays, point: int, members: Integers) -> None:
    for name in names:
        variable = VARIABLES[name]
        with np.errstate(all="ignore"):
            values = variable.compute(history) if variable.compute else history[variable.needs[-1]]
        arrays[name][(point, members, *map(slice, values.shape[1:]))] = values


def simulate(
    points: Sequence[Point],
    members: range,
    save: Sequence[str],
    times: Floats,
    sizes: Mapping[str, int],
    check: Callable[[], None] = lambda: None,
) -> Arrays:
    """Each array begins with the axes (point, member), and is padded with NaN to `sizes`."""
    arrays = blank((len(points), len(members)), save, sizes, Status.PENDING)
    records = [describe(point) for point in points]
    stop_below = np.array([point.time.stop_below or 0.0 for point in points])
    alike: dict[object, list[int]] = defaultdict(list)
    for index, (point, record) in enumerate(zip(points, records, strict=True)):
        alike[record.layout, record.shared, point.time.steps, point.stride].append(index)

    for indices in alike.values():
        layout = records[indices[0]].layout
        names = [name for name in save if supplies(layout, name)]
        paths = list(dict.fromkeys(["error", *(path for name in names for path in VARIABLES[name].needs)]))
        shapes = [layout.positions(path).shape for path in paths]
        schedule = _schedule(points[indices[0]], records[indices[0]], paths, times)
        count = len(schedule.saves)
        for rows, columns in _batches(indices, len(members), layout.size):
            starts = _starts(points, records, rows, columns + members.start)
            recorded, status, last = run_batch(schedule, starts, stop_below[rows], check)
            arrays["error"][rows, columns, :count] = recorded[:, :, 0]
            arrays["status"][rows, columns] = status
            arrays["end_time"][rows, columns] = times[last]
            for index in np.unique(rows) if names else ():
                own = slice(*rows.searchsorted([index, index + 1]))
                parts = np.split(
                    recorded[own], np.cumsum([np.prod(s, dtype=int) for s in shapes])[:-1], axis=2
                )
                fields = {
                    p: part.reshape(-1, count, *s) for p, part, s in zip(paths, parts, shapes, strict=True)
                }
                valid = last[own] - (status[own] == Status.DIVERGED)
                _derive(
                    History(points[index], times[:count], valid, fields), names, arrays, index, columns[own]
                )
    return arrays
