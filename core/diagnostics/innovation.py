"""Innovations: the latest, and sums over all after the burn-in, whichever times are saved."""

import math
from functools import partial

import numpy as np

from ..schema.section import Floats
from ..simd import Integer, PerRun, Size, Vector, kernel, where, zeros
from .context import Context
from .probe import Probe, Watched
from .variable import MEASURED, Condition, History, Variable


class Innovations(Probe):
    observed: Size
    burn_in: Integer
    """In steps."""
    latest: Vector = zeros("observed")
    step: Integer = -1
    """Of the latest."""
    squares: PerRun = zeros()
    count: PerRun = zeros()
    misfit: PerRun = zeros()
    log_det: PerRun = zeros()

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        kind = _Continuous if setting.timing == "continuous" else _Scored if context.scored else _Discrete
        # With no burn-in, a measurement at t = 0 counts.
        return kind(observed=setting.observed, burn_in=context.burn_in_steps or -1)

    @kernel
    def note(self, run: Watched, step: int) -> None:
        sensor = run.sensor
        for i in range(self.observed):
            self.latest[i] = where(sensor.present[i] > 0.0, sensor.innovation[i], math.nan)
        self.step = step
        if step > self.burn_in:
            self.squares += sensor.innovation @ sensor.innovation
            self.count += sensor.present @ sensor.present

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        if step != self.step:
            self.latest[:] = math.nan


class _Continuous(Innovations):
    @kernel
    def end_step(self, run: Watched, step: int) -> None:
        run.innovate(run.state)
        self.note(run, step + 1)


class _Discrete(Innovations):
    update = Innovations.note


class _Scored(Innovations):
    @kernel
    def update(self, run: Watched, step: int) -> None:
        self.note(run, step)
        if step > self.burn_in:
            misfit, log_det = run.filter.score()
            self.misfit += misfit
            self.log_det += log_det


def _log_likelihood(history: History) -> Floats:
    misfit, log_det, count = map(history.final, (Innovations.misfit, Innovations.log_det, Innovations.count))
    return -(misfit + log_det + count * math.log(2 * math.pi)) / 2


_SCORED = Condition("a discrete filter that knows its uncertainty", lambda context: context.scored)
_variable = partial(Variable, probes=(Innovations,))

VARIABLES = [
    _variable(
        "innovation",
        "y - Hx before the update; NaN where nothing was observed at that time",
        ("time", "observation"),
        lambda history: history[Innovations.latest],
        fields=(Innovations.latest,),
        unasked=MEASURED,
        brings=("innovation_rms", "normalised_innovation_squared", "log_likelihood"),
    ),
    _variable(
        "innovation_rms",
        "the root mean square of all innovations",
        (),
        lambda history: np.sqrt(history.final(Innovations.squares) / history.final(Innovations.count)),
        fields=(Innovations.squares, Innovations.count),
    ),
    _variable(
        "normalised_innovation_squared",
        "v' inverse(S) v per observed value; near 1 for a well-tuned filter",
        (),
        lambda history: history.final(Innovations.misfit) / history.final(Innovations.count),
        fields=(Innovations.misfit, Innovations.count),
        needs=_SCORED,
    ),
    _variable(
        "log_likelihood",
        "the sum of the Gaussian log densities of the innovations",
        (),
        _log_likelihood,
        fields=(Innovations.misfit, Innovations.log_det, Innovations.count),
        needs=_SCORED,
    ),
]
