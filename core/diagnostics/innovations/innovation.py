"""Innovations: the latest, and sums over all after the burn-in, whichever times are saved."""

import math
from functools import partial
from typing import TypeVar

import numpy as np

from ...compiler import Integer, Lanes, PerRun, Size, Vector, anywhere, kernel, sqrt, where, zeros
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe, Watched
from ..variable import MEASURED, Condition, History, Variable

Number = TypeVar("Number", float, Floats)

_LOG_TWO_PI = math.log(2 * math.pi)


class AfterBurnIn(Probe):
    burn_in: PerRun

    @classmethod
    def threshold(cls, context: Context) -> float:
        """With no burn-in, a measurement at t = 0 counts."""
        return context.burn_in * (1 + 1e-12) or -1.0

    @kernel
    def counts(self, time: Lanes) -> bool:
        return anywhere(time > self.burn_in)


class Innovations(AfterBurnIn):
    persistent = ("latest", "tick", "squares", "count", "misfit", "log_det", "worst", "worst_time")

    observed: Size
    latest: Vector = zeros("observed")
    tick: Integer = -1
    """Of the latest."""
    squares: PerRun = zeros()
    count: PerRun = zeros()
    misfit: PerRun = zeros()
    log_det: PerRun = zeros()
    worst: PerRun = zeros()
    """The most surprising observation, as so many standard deviations."""
    worst_time: PerRun = zeros()
    unforeseen: PerRun = zeros()
    """Of the `count`, the values that had an infinite variance, and so no innovation."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        sizes = {"observed": setting.observed, "burn_in": cls.threshold(context)}
        if context.filter.is_diffuse:
            return _Diffuse(**sizes, approximate=True)
        if context.scored:
            return _Scored(**sizes, approximate=context.filter.is_gaussian)
        return (_Continuous if setting.timing == "continuous" else _Discrete)(**sizes)

    @kernel
    def note(self, run: Watched, tick: int, time: Lanes) -> None:
        """Of several rows at one time, the last value in each column is kept."""
        sensor = run.sensor
        if tick != self.tick:
            self.latest[:] = math.nan
        for i in range(self.observed):
            self.latest[i] = where(sensor.present[i] > 0.0, sensor.innovation[i], self.latest[i])
        self.tick = tick
        if self.counts(time):
            self.squares += sensor.innovation @ sensor.innovation
            self.count += sensor.present @ sensor.present

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        if run.clock.tick != self.tick:
            self.latest[:] = math.nan


class _Continuous(Innovations):
    @kernel
    def end_step(self, run: Watched, step: int) -> None:
        run.innovate(run.state)
        self.note(run, run.clock.tick + 1, run.clock.now + run.clock.length)


class _Discrete(Innovations):
    @kernel
    def update(self, run: Watched, step: int) -> None:
        self.note(run, run.clock.tick, run.clock.now)


class _Scored(Innovations):
    approximate: Size

    @kernel
    def update(self, run: Watched, step: int) -> None:
        now, present = run.clock.now, run.sensor.present
        self.note(run, run.clock.tick, now)
        if self.counts(now):
            misfit, log_det = run.filter.score()
            self.misfit += misfit
            self.log_det += log_det
            if self.approximate:
                self.log_det += run.sensor.law.stretch(present)
            # For one value this is its own size. For many, it varies by less than 1 by chance.
            size = sqrt(misfit) - sqrt(present @ present - 1.0)
            self.worst_time = where(size > self.worst, now, self.worst_time)
            self.worst = where(size > self.worst, size, self.worst)


class _Diffuse(_Scored):
    score = _Scored.update

    @kernel
    def update(self, run: Watched, step: int) -> None:
        self.score(run, step)
        for i in range(self.observed):
            lacking = run.sensor.present[i] * (1.0 - run.filter.foresaw(i))
            self.latest[i] = where(lacking > 0.0, math.nan, self.latest[i])
            if self.counts(run.clock.now):
                self.unforeseen += lacking


SUMS = (Innovations.misfit, Innovations.log_det, Innovations.count)


def log_density(misfit: Number, log_det: Number, count: Number) -> Number:
    """Of all the observations, from their `SUMS`."""
    return -(misfit + log_det + count * _LOG_TWO_PI) / 2


def log_likelihood(history: History) -> Floats:
    return log_density(*map(history.final, SUMS))


def innovation_count(history: History) -> Floats:
    return history.final(Innovations.count) - history.totals[Innovations.unforeseen]


def _normalised(history: History) -> Floats:
    """A value that fixes a diffuse start has added 1 to the misfit."""
    misfit = history.final(Innovations.misfit)
    return (misfit - misfit.clip(0, history.totals[Innovations.unforeseen])) / innovation_count(history)


_SCORED = Condition(
    "a discrete filter that knows its uncertainty, or none on noisy data", lambda context: context.scored
)
_variable = partial(Variable, probes=(Innovations,), unasked=MEASURED)

VARIABLES = [
    _variable(
        "innovation",
        "y - h(x) before the update; NaN where nothing was observed at that time",
        ("time", "observation"),
        lambda history: history[Innovations.latest],
        fields=(Innovations.latest,),
        unasked=MEASURED & Condition("no ragged records", lambda context: not context.is_ragged),
        brings=(
            "innovation_rms",
            "normalised_innovation_squared",
            "log_likelihood",
            "outlier_size",
            "outlier_time",
        ),
    ),
    _variable(
        "innovation_rms",
        "the root mean square of all innovations",
        (),
        lambda history: np.sqrt(history.final(Innovations.squares) / innovation_count(history)),
        fields=(Innovations.squares, Innovations.count),
        totals=(Innovations.unforeseen,),
    ),
    _variable(
        "normalised_innovation_squared",
        "v' inverse(S) v per observed value; near 1 for a well-tuned filter",
        (),
        _normalised,
        fields=(Innovations.misfit, Innovations.count),
        totals=(Innovations.unforeseen,),
        needs=_SCORED,
    ),
    _variable(
        "log_likelihood",
        "the sum of the log densities of the observations, each given those before",
        (),
        log_likelihood,
        fields=SUMS,
        needs=_SCORED,
    ),
    _variable(
        "outlier_size",
        "the size of the most surprising observation, in standard deviations of a single value",
        (),
        lambda history: history.totals[Innovations.worst],
        totals=(Innovations.worst,),
        needs=_SCORED & MEASURED,
    ),
    _variable(
        "outlier_time",
        "the time of the most surprising observation",
        (),
        lambda history: history.totals[Innovations.worst_time],
        totals=(Innovations.worst_time,),
        needs=_SCORED & MEASURED,
    ),
]
