"""Integrate some members at some points, and return the store's variables for them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..diagnostics import VARIABLES, dims_of
from ..diagnostics.errors.divergence import CAUSE, Cause
from ..diagnostics.predictions import back_tests
from ..diagnostics.states.restart import RESTART
from ..diagnostics.uncertainty.second_pass import MEAN
from ..diagnostics.variable import History
from ..interrupts import check_interrupt
from ..schema.section import Floats, Integers
from .back_testing import back_test
from .batch import Batch, Status, Underway, batch_size
from .causes import causes
from .point import Point
from .program import Program
from .restarting import EarlierRuns, take_over
from .second_pass import second_pass
from .state import State
from .streaming import pass_on
from .tiles.ensemble import TiledEnsemble

Arrays = dict[str, NDArray[Any]]
Bound = Sequence[tuple[Program, Sequence[int]]]
"""Programs, each with the point that each of its rows is."""

_REPLAYED_RECORD = 2**24  # numbers at most, since finding why a run diverged takes some six copies


def blank(shape: tuple[int, int], names: Iterable[str], sizes: Mapping[str, int], status: Status) -> Arrays:
    """The variables of (points, members) runs that have no results."""
    dims = {"end_time": (), **{name: dims_of(name, sizes) for name in names}}
    arrays: Arrays = {
        name: np.full((*shape, *(sizes[d] for d in rest)), np.nan) for name, rest in dims.items()
    }
    return arrays | {"status": np.full(shape, status.value, np.int8)}


class Keeper:
    """It may keep the work so far, and take up an earlier try's. This base class does neither.

    `places` has two rows: the point and the member of each run of a batch, as indices into the `arrays`.
    """

    ensemble: TiledEnsemble | None = None
    """Of the run that is under way, if it has tiles."""

    def restore(self, arrays: Arrays) -> None:
        """Fill in the runs that have ended."""

    def underway(self, program: Program, places: Integers, start: Callable[[], State]) -> Underway:
        return Underway.of(program, start())

    def look(self, arrays: Arrays, places: Integers, underway: Underway) -> None:
        """Before each slice."""

    def stop(self, underway: Underway) -> float:
        """The tick by which the next slice must end."""
        return math.inf

    def put(self, name: str, index: int, values: Floats) -> None:
        """The `Sink` of any variables that stream."""


class _Runs(NamedTuple):
    """Of like programs. Each array has an entry for each run, and the runs of a point lie together."""

    programs: Sequence[Program]
    earlier: Sequence[EarlierRuns]
    """For each point, if they are restarted."""
    program: Integers
    row: Integers
    """Of its program's numbers."""
    member: Integers
    point: Integers
    column: Integers
    """With `point`, its place in the results."""

    def take(self, runs: slice | NDArray[np.bool_]) -> "_Runs":
        return _Runs(self.programs, self.earlier, *(each[runs] for each in self[2:]))  # type: ignore

    def start(self) -> State:
        parts = _stretches(self.program) if len(self.programs) > 1 else [slice(0, None)]
        state = State.joined(
            [
                self.programs[int(self.program[part.start])].start(self.member[part], self.row[part])
                for part in parts
            ]
        )
        if self.earlier:
            self.programs[0].advance(state, 0)
            take_over(state, self.programs[0].point, [self.earlier[point] for point in self.point])
        return state

    def by_point(self) -> Iterator[tuple[slice, Program, Point]]:
        for part in _stretches(self.point):
            program = self.programs[int(self.program[part.start])]
            yield part, program, program.point_at(int(self.row[part.start]))

    def one_by_one(self) -> Iterator[tuple[Program, Point, int, tuple[int, int]]]:
        """Each with its member, and its place in the results."""
        for part, program, point in self.by_point():
            for n in range(part.start, part.stop):
                yield program, point, int(self.member[n]), (int(self.point[n]), int(self.column[n]))


def _stretches(values: Integers) -> list[slice]:
    """Of equal values."""
    starts = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()]
    return [*map(slice, starts, [*starts[1:], len(values)])]


def _runs(bound: Bound, members: Sequence[range], earlier: Sequence[EarlierRuns]) -> _Runs:
    rows = (
        (n, row, members[point].start, point, len(members[point]))
        for n, (_, points) in enumerate(bound)
        for row, point in enumerate(points)
    )
    table = np.array([*rows])
    counts = table[:, -1]
    program, row, first, point, _ = table.repeat(counts, axis=0).T
    column = np.arange(len(point)) - (counts.cumsum() - counts).repeat(counts)
    return _Runs([program for program, _ in bound], earlier, program, row, first + column, point, column)


def _derive(name: str, history: History, diverged: NDArray[np.bool_]) -> Floats:
    """NaN after a run's end and, in a variable without time, for a run that diverged."""
    variable = VARIABLES[name]
    values = np.asarray(variable.compute(history))
    if not variable.fields + variable.totals:  # a fact about the point, whatever became of the run
        return values
    void = np.arange(len(history.times)) > history.last[:, None] if "time" in variable.dims else diverged
    void = void.reshape(void.shape + (1,) * (len(variable.dims) + 1 - void.ndim))
    return np.where(void | np.isnan(values), np.nan, values)


def _finished(runs: _Runs, arrays: Arrays, keeper: Keeper) -> Batch:
    first = runs.programs[0]
    places = np.array([runs.point, runs.column])
    underway = keeper.underway(first, places, runs.start)
    streamed = first.recording.streamed
    point = next(runs.by_point())[2] if streamed else first.point

    def stream() -> None:
        pass_on(streamed, point.context, underway.state, underway.saved - 1, len(first.saves), keeper.put)

    return underway.finish(
        partial(keeper.look, arrays, places, underway), stream, partial(keeper.stop, underway)
    )


def _run(runs: _Runs, arrays: Arrays, keeper: Keeper) -> None:
    """One batch."""
    first = runs.programs[0]
    batch = _finished(runs, arrays, keeper)
    diverged = batch.status == Status.DIVERGED.value
    arrays["status"][runs.point, runs.column] = batch.status
    arrays["end_time"][runs.point, runs.column] = first.times[batch.last]

    def derive(names: list[str], part: slice, point: Point) -> None:
        history = batch.history(first, point, part)
        for name in names:
            check_interrupt()
            values = _derive(name, history, diverged[part])
            arrays[name][(runs.point[part], runs.column[part], *map(slice, values.shape[1:]))] = values

    wanted = [name for name in first.recording.variables if name in arrays and name != RESTART]
    pointwise = [name for name in wanted if VARIABLES[name].is_pointwise(first.point.context)]
    derive([name for name in wanted if name not in pointwise], slice(None), first.point)
    if pointwise:
        for part, _, point in runs.by_point():
            derive(pointwise, part, point)
    if RESTART in arrays and (saving := first.recording.saving):
        own = np.where(diverged[:, None], np.nan, batch.totals[:, -len(saving.positions) :])
        arrays[RESTART][runs.point, runs.column, : len(saving.head)] = saving.head
        arrays[RESTART][runs.point, runs.column, len(saving.head) : saving.size] = own
    if CAUSE in arrays and first.point.has_program:
        arrays[CAUSE][runs.point[diverged], runs.column[diverged]] = Cause.WITH_A_PROGRAM
    elif CAUSE in arrays and (first.layout.size > _REPLAYED_RECORD or first.recording.tiles):
        arrays[CAUSE][runs.point[diverged], runs.column[diverged]] = Cause.NOT_SOUGHT
    elif CAUSE in arrays and diverged.any():
        failed = runs.take(diverged)
        ends = first.saves[batch.last[diverged]]
        arrays[CAUSE][failed.point, failed.column] = causes([*failed.by_point()], failed.start(), ends)
    if back_tests.ORIGINS in wanted and not diverged.all():
        sound = runs.take(~diverged)
        for name, values in back_test(first, sound.start()).items():
            arrays[name][sound.point, sound.column] = values
    if MEAN in wanted and "parameters" in wanted and not diverged.all():
        second_pass(runs.take(~diverged).one_by_one(), arrays)


@np.errstate(all="ignore")
def simulate(
    bound: Bound,
    members: Sequence[range],
    variables: Iterable[str],
    sizes: Mapping[str, int],
    earlier: Sequence[EarlierRuns] = (),
    keeper: Keeper | None = None,
    tiled: Callable[[int, int], TiledEnsemble] | None = None,
) -> Arrays:
    """Each variable begins with the axes (point, member), and is padded with NaN to `sizes`.

    If the programs have tiles, `tiled` gives the ensemble of a point and a member.
    """
    arrays = blank((len(members), max(map(len, members))), variables, sizes, Status.PENDING)
    keeper = keeper or Keeper()
    keeper.restore(arrays)
    alike: dict[object, list[tuple[Program, Sequence[int]]]] = defaultdict(list)
    for program, points in bound:
        if unwanted := [name for name in program.recording.gathered if name not in arrays]:
            program = program.without(unwanted)
        alike[program.likeness].append((program, points))
    for group in alike.values():
        runs = _runs(group, members, earlier)
        runs = runs.take(arrays["status"][runs.point, runs.column] == Status.PENDING.value)
        size = batch_size(runs.programs[0])
        for first in range(0, len(runs.point), size):
            batch = runs.take(slice(first, first + size))
            has_tiles = tiled and batch.programs[0].recording.tiles
            keeper.ensemble = (
                tiled(int(batch.point[0]), int(batch.member[0])) if tiled and has_tiles else None
            )
            with keeper.ensemble.in_use() if keeper.ensemble else nullcontext():
                _run(batch, arrays, keeper)
    return arrays
