"""Forecasts from every origin, scored against the measurements that came later.

The runs are made once more. After each time with a measurement a copy goes on without any, so it has all
that the filter does between analyses: model noise, draws, events and inflation.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..diagnostics.innovations.innovation import AfterBurnIn
from ..diagnostics.predictions import back_tests, predicted
from ..diagnostics.variable import QUANTILES
from ..interrupts import check_interrupt
from ..observing.measurements import filled
from ..observing.mixtures import Mixture
from ..observing.tails import GAUSSIAN
from ..schema.section import Floats, Integers
from .foresight import Foresight, on_nearest_turn
from .point import Point
from .program import Program
from .state import State

_NO_POSITIONS = np.zeros(0, np.intp)
_SLICE_SECONDS = 0.05  # as estimated, between two looks at the interrupt
_INTERVAL = QUANTILES[0], QUANTILES[-1]


class _Pairs(NamedTuple):
    """Each has an entry for each forecast that can be judged, in the order of their origins."""

    origin: Integers
    """The last row of the measurements that the forecast knows."""
    target: Integers
    """The row that it foretells."""
    lead: Integers

    def take(self, chosen: slice | Integers) -> "_Pairs":
        return _Pairs(*(each[chosen] for each in self))


def _pairs(point: Point, ticks: Floats) -> _Pairs:
    """`ticks` are those of the rows that have a value."""
    table, slack = point.tables.measured.table, 1e-5 * point.time.dt
    times = table.times[filled(table, point.tables.columns)]
    is_last = np.append(ticks[1:] != ticks[:-1], True)
    origins = np.flatnonzero(is_last & (times > AfterBurnIn.threshold(point.context)))
    ends = (times[origins, None] + point.diagnostics.leads).ravel()
    times = times[times <= point.time.end + slack]
    first = times.searchsorted(ends - slack)
    counts = times.searchsorted(ends + slack, "right") - first
    which = np.arange(len(ends)).repeat(counts)
    origin, lead = np.divmod(which, len(point.diagnostics.leads))
    within = np.arange(len(which)) - (counts.cumsum() - counts)[which]
    return _Pairs(origins[origin], first[which] + within, lead)


def _scores(mixture: Mixture, values: Floats) -> Floats:
    """In the order of `back_tests.SCORES`."""
    low, high = mixture.quantiles(_INTERVAL).T
    is_within = np.where(np.isnan(low), np.nan, (low <= values) & (values <= high))
    return np.array([mixture.crps(values), mixture.log_density(values), is_within])


def _of_persistence(point: Point, values: Floats, pairs: _Pairs, lead: int) -> Floats:
    """Its forecast is a Gaussian around each column's latest value. The variance is that of its own errors at
    this lead, in hindsight, as in the naive method of Hyndman & Athanasopoulos (2021)."""
    own = pairs.take(np.flatnonzero(pairs.lead == lead))
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    latest = np.take_along_axis(values, np.maximum.accumulate(rows)[own.origin], 0)
    errors = on_nearest_turn(values[own.target], latest, point) - latest
    is_known = ~np.isnan(errors)
    stds = np.sqrt(np.nansum(errors**2, axis=0) / is_known.sum(axis=0))
    stds, errors = np.broadcast_to(stds, errors.shape)[is_known], errors[is_known]
    if not len(errors):
        return np.full(len(back_tests.OF_PERSISTENCE), np.nan)
    mixture = Mixture.of(GAUSSIAN, 1.0, np.zeros((len(errors), 1)), stds[:, None])
    scores = _scores(mixture, errors)
    if point.observations.distribution.counts:  # so that it is a probability, as the filter's is
        chances = mixture.cdf(0.5 - np.abs(errors)) - mixture.cdf(-0.5 - np.abs(errors))
        scores[1] = np.where(chances > 0, np.log(chances), scores[1])
    return np.append(np.sqrt(np.mean(errors**2)), scores.mean(axis=1))


def forecasts(program: Program, state: State, size: int) -> Iterator[tuple[_Pairs, Mixture]]:
    """About so many pairs at a time, with what the runs foresaw for them. It uses their fresh state up."""
    program = program.without(predicted.NAMES)
    point, rows = program.point, program.data.measurements[:-1]
    foresight, pairs = Foresight(point), _pairs(point, rows[:, 0])
    ticks = rows[:, 0].astype(np.intp)
    nothing_more = program.data._replace(measurements=program.data.measurements[-1:])
    stride = max(int(_SLICE_SECONDS / (program.step_seconds * state.runs)), 1)

    def approach(runs: State, tick: int, is_blind: bool) -> None:
        check_interrupt()
        while tick - runs.tick > stride and not program.point.has_program:  # whose forecasts must not be cut
            program.advance(runs, runs.tick + stride, nothing_more if is_blind else None)
            check_interrupt()

    starts = np.flatnonzero(np.diff(pairs.origin, prepend=-1)).tolist()
    seen, done = [], 0
    for first, last in zip(starts, [*starts[1:], len(pairs.origin)], strict=False):
        origin = int(ticks[pairs.origin[first]])
        approach(state, origin, False)
        program.advance(state, origin)
        free, ahead = state.copy(), {}
        for tick in sorted({*ticks[pairs.target[first:last]].tolist()}):
            approach(free, tick, True)
            _, ahead[tick] = foresight.advance(free, np.array([tick]), _NO_POSITIONS, nothing_more)
        seen += [ahead[tick] for tick in ticks[pairs.target[first:last]].tolist()]
        if len(seen) >= size or last == len(pairs.origin):
            some = pairs.take(slice(done, last))
            stds = rows[some.target, -point.observed :]
            yield some, foresight.mixture(state, np.concatenate(seen, axis=1), stds)
            seen, done = [], last


def mean_scores(program: Program, runs: int, foreseen: Iterable[tuple[_Pairs, Mixture]]) -> dict[str, Floats]:
    """Of the `forecasts` of so many runs. Each has the axes (run, lead)."""
    point, rows = program.point, program.data.measurements
    observed = point.observed
    sums = np.zeros((len(back_tests.SCORES), runs, len(point.diagnostics.leads)))
    counts = np.zeros(sums.shape[1:])
    for some, mixture in foreseen:
        means = mixture.mean.reshape(runs, -1, observed)
        values = np.broadcast_to(rows[some.target, 1 : 1 + observed], means.shape)
        is_undetermined = np.isnan(means) & point.filter.is_diffuse
        judged = np.flatnonzero(~np.isnan(values) & ~is_undetermined)
        values = on_nearest_turn(values, np.nan_to_num(means), point).ravel()[judged]
        run, pair, _ = np.unravel_index(judged, means.shape)
        # One by one, so that no sum depends on how many are scored at once.
        for total, scores in zip(sums, _scores(mixture.take(judged), values), strict=True):
            np.add.at(total, (run, some.lead[pair]), scores)
        np.add.at(counts, (run, some.lead[pair]), 1)
    return dict(zip(back_tests.SCORES, sums / counts, strict=True))


def _without_filter(point: Point, values: Floats, pairs: _Pairs) -> Floats:
    """The scores of persistence, and then the number of origins. Each has a column for each lead."""
    leads = range(len(point.diagnostics.leads))
    origins = [len(np.unique(pairs.origin[pairs.lead == lead])) for lead in leads]
    return np.column_stack([[_of_persistence(point, values, pairs, lead) for lead in leads], origins]).T


def back_test(program: Program, state: State) -> dict[str, Floats]:
    """Of fresh runs, whose state it uses up. Each variable has the axes (run, lead).

    A forecast that a diffuse start leaves open counts neither for the filter nor for persistence.
    """
    point, rows, runs = program.point, program.data.measurements[:-1], state.runs
    pairs, values = _pairs(point, rows[:, 0]), rows[:, 1 : 1 + point.observed]
    made: list[NDArray[np.bool_]] = []

    def noted() -> Iterator[tuple[_Pairs, Mixture]]:
        for some, mixture in forecasts(program, state, Foresight(point).most_times(state)):
            if point.filter.is_diffuse:
                means = mixture.mean.reshape(runs, -1, point.observed)
                made.append(np.asarray(~np.isnan(means + values[some.target]).all(axis=2)))
            yield some, mixture

    found = mean_scores(program, runs, noted()) if back_tests.SCORES[0] in program.recording.variables else {}
    if made:
        kinds, of_runs = np.unique(np.hstack(made), axis=0, return_inverse=True)
        each = [_without_filter(point, values, pairs.take(np.flatnonzero(kind))) for kind in kinds]
    else:
        each, of_runs = [_without_filter(point, values, pairs)], np.zeros(runs, np.intp)
    others = np.stack(each, axis=1)[:, of_runs.ravel()]
    return found | dict(zip((*back_tests.OF_PERSISTENCE, back_tests.ORIGINS), others, strict=True))
