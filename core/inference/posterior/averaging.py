"""One run's arrays from the runs of many draws of a posterior. `meanings.py` says what becomes of each."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...compiler import Field
from ...diagnostics import VARIABLES
from ...diagnostics.errors.divergence import CAUSE
from ...diagnostics.predictions import back_tests, predicted
from ...diagnostics.series import SERIES
from ...diagnostics.uncertainty import second_pass
from ...diagnostics.uncertainty.spread import Spread
from ...diagnostics.variable import History
from ...engine.batch import Status
from ...engine.point import Point
from ...engine.program import Program
from ...engine.simulate import Arrays, Bound, blank
from ...errors import SpecError
from ...schema.section import Floats, Integers
from ...spec import pooling
from ...spec.experiment import Experiment
from ...spec.runner import Runner
from ...spec.space import Values
from ..measures import LIKELIHOODS
from .meanings import AT_THE_MEDIANS, COVARIANCES, SPREADS, WITH_MOMENTS
from .moments import Moments
from .predictive import back_tested, held_numbers, predictions
from .requests import PARTICLES, Request
from .thinning import nearest, thinned

_MOST_DRAWS, _USUAL_DRAWS, _FEWEST_DRAWS = 1000, 100, 16
_USUAL_SECONDS, _MOST_SECONDS = 10.0, 600.0  # as estimated, for more than the usual draws, and for those
_NUMBER_SECONDS, _VALUE_SECONDS, _SECOND_PASS_SECONDS = 3e-8, 1e-6, 3e-3
_BATCH_NUMBERS, _HELD_NUMBERS = 2**21, 2**25
_LOST_SHARE = 0.025  # of the draws. If more diverge, they could fill a whole tail of a 95% interval.


class _Average(NamedTuple):
    """Of one series."""

    arrays: Arrays
    """Without the axes (point, member). Those of time are not padded."""
    log_likelihoods: Floats
    """Of the draws."""


def _draw_count(programs: Iterable[Program], numbers: int, variables: Collection[str]) -> int:
    """From a program of each series, and the numbers that a run of one gives. No clock is read."""
    seconds, most = 0.0, _MOST_DRAWS
    for program in programs:
        run = program.step_seconds * int(program.saves[-1])
        seconds += run + _NUMBER_SECONDS * numbers + _SECOND_PASS_SECONDS * (second_pass.MEAN in variables)
        point = program.point
        each_time = _VALUE_SECONDS * point.observed + predicted.seconds(point.context)
        mixing = run + len(program.times) * each_time if _gives(program, predicted.NAMES, variables) else 0.0
        if _gives(program, back_tests.SCORES, variables):
            leads = point.diagnostics.leads
            each_origin = run * max(leads) / point.time.end + 5 * len(leads) * each_time
            mixing += run + len(program.data.measurements) * each_origin
        if mixing:
            seconds += mixing
            most = min(most, _HELD_NUMBERS // held_numbers(program))
    affordable = max(_USUAL_SECONDS / seconds, min(_MOST_SECONDS / seconds, _USUAL_DRAWS))
    return max(int(min(affordable, most)), _FEWEST_DRAWS)


def _gives(program: Program, names: Iterable[str], variables: Collection[str]) -> bool:
    return any(name in variables and name in program.recording.variables for name in names)


def _derived(names: Iterable[str], program: Program, fields: dict[Field, Floats]) -> Arrays:
    """From what one run would have recorded."""
    count = next(iter(fields.values())).shape[1]
    history = History(program.point.context, program.times[:count], np.array([count - 1]), fields, {})
    return {name: np.asarray(VARIABLES[name].compute(history))[0] for name in names}


class _Averager:
    """For the bases of `experiment.apart`: those of one pool, or a single one."""

    def __init__(self, runner: Runner, paths: list[str], variables: Collection[str]) -> None:
        self._runner = runner
        self._paths = paths
        self._variables = variables

    def programs(self, base: int, draws: Request) -> Bound:
        fixed = {} if draws.particles is None else {PARTICLES: draws.particles}
        return self._runner.programs_of_rows(base, fixed, self._paths, draws.values)

    def _run(self, bound: Bound, members: Integers, names: Collection[str]) -> Arrays:
        """Each array begins with the axis of runs. Nothing else is recorded."""
        lean = [(each.without({*each.recording.variables} - {*names}), rows) for each, rows in bound]
        arrays = self._runner.simulate(lean, [range(n, n + 1) for n in members.tolist()], names)
        return {name: values[:, 0] for name, values in arrays.items()}

    def average(self, base: int, draws: Request, batch: int) -> _Average:
        whole = self.programs(base, draws)
        program = whole[0][0]
        point = program.point
        moments = Moments(self._variables, point.context.knows_spread)
        likelihood = LIKELIHOODS[point.filter.is_gated]
        log_likelihoods, ends = np.empty((2, len(draws.members)))
        for first in range(0, len(ends), batch):
            some = slice(first, first + batch)
            bound = whole if batch >= len(ends) else self.programs(base, draws.take(some))
            runs = self._run(bound, draws.members[some], [*moments.needed, likelihood])
            moments.add(runs)
            log_likelihoods[some] = runs[likelihood]
            ends[some] = np.where(runs["status"] == Status.DIVERGED.value, runs["end_time"], np.inf)
        arrays = moments.averages()
        failing = int(ends.argsort(kind="stable")[int(_LOST_SHARE * len(ends))])
        times = int(program.times.searchsorted(ends[failing]))
        if times and point.context.knows_spread:
            spread = np.sqrt((arrays["estimate_std"][None, :times, : point.dim] ** 2).sum(axis=2))
            arrays |= _derived(SPREADS, program, {Spread.total: spread})
        if times and _gives(program, predicted.NAMES, self._variables):
            arrays |= _derived(predicted.NAMES, program, predictions(whole, draws.members, times))
        arrays["status"] = np.array(Status.FINISHED.value)
        arrays["end_time"] = np.array(min(ends[failing], program.times[-1]))
        if times < len(program.times):
            arrays = _until(arrays, times)
            one = draws.take(np.array([failing]))
            failed = self._run(self.programs(base, one), one.members, [CAUSE])
            arrays |= {name: values[0] for name, values in failed.items()}
        elif _gives(program, back_tests.SCORES, self._variables):
            arrays |= back_tested(whole, draws.members)
        return _Average(arrays, log_likelihoods)

    def at(self, bases: range, values: Values, member: int) -> Arrays:
        """Those variables that are not averaged, with the spec's own number of particles."""
        names = [name for name in AT_THE_MEDIANS if name in self._variables or name in LIKELIHOODS]
        bound = self._runner.programs([(base, values) for base in bases])
        return self._run(bound, np.full(len(bases), member), names)


def _until(arrays: Arrays, times: int) -> Arrays:
    """As in any run that diverges, what has no time is lost."""
    timed = [name for name in arrays if name in VARIABLES and "time" in VARIABLES[name].dims]
    return {name: arrays[name][:times] for name in timed}


@np.errstate(all="ignore")
def averaged(
    experiment: Experiment,
    draws: Request,
    times: Floats,
    sizes: Mapping[str, int],
    variables: Iterable[str],
    prepare: Callable[[Point], None] = lambda point: None,
    medians: Values | None = None,
) -> Arrays:
    """Each array begins with the axes (1, 1). The draws have equal weights, and by default give the medians.

    `times`, `sizes` and `variables` are the store's, and `prepare` is as in a `Runner`.
    """
    asked = list(variables)
    names = pooling.needed(asked) if experiment.pooled else asked
    sizes = {dim: size for dim, size in sizes.items() if dim != SERIES}
    further = [centre for name, centre in COVARIANCES.items() if name in names]
    runner = Runner(experiment.apart, times, sizes, prepare, further=further)
    paths = experiment.spaces[draws.base].paths
    averager = _Averager(runner, paths, {*names, "estimate_std"})
    bases = range(draws.base, experiment.apart.bases, experiment.bases)
    arrays = blank((len(bases), 1), names, sizes, Status.PENDING)

    numbers = sum(arrays[name][0].size for name in WITH_MOMENTS if name in names)
    few = draws.take(thinned(draws.values, _FEWEST_DRAWS))
    count = _draw_count((averager.programs(base, few)[0][0] for base in bases), numbers, names)
    chosen = draws.take(thinned(draws.values, count))
    log_likelihoods = np.zeros(len(chosen.members))
    for n, base in enumerate(bases):
        average = averager.average(base, chosen, max(_BATCH_NUMBERS // max(numbers, 1) // 8, 1) * 8)
        log_likelihoods += average.log_likelihoods
        for name, values in average.arrays.items():
            if name in arrays:
                arrays[name][(n, 0, *map(slice, values.shape))] = values

    # Between two peaks, or beside a bent ridge, the medians fit worse than any draw. One then stands in.
    medians = medians or dict(zip(paths, np.median(draws.values, axis=0).tolist(), strict=True))
    likelihood = LIKELIHOODS[experiment.apart.point(draws.base).filter.is_gated]
    central: Arrays = {likelihood: np.array(-math.inf)}
    with suppress(SpecError):
        central = averager.at(bases, medians, 0)
    if not central[likelihood].sum() >= np.fmin.reduce(log_likelihoods):
        row = nearest(draws.values)
        values = dict(zip(paths, draws.values[row].tolist(), strict=True))
        central = averager.at(bases, values, int(draws.members[row]))
    arrays |= {name: central[name][:, None] for name in AT_THE_MEDIANS if name in names}
    return pooling.pooled(arrays, asked, len(bases)) if experiment.pooled else arrays
