"""What another tool needs to be given the same problem: the observations, the forecasts and the particles."""

import math

import numpy as np

from ...compiler import Integer, Size, Vector, kernel, zeros
from ...filters.particle.bootstrap import Bootstrap
from ...filters.states import EnsembleState
from ...observing.sources import Simulated
from ...schema.section import Floats
from ..context import Context
from ..probe import JointState, Probe, Watched
from ..variable import AT_ONCE, TWIN, Condition, History, Variable


class Observed(Probe):
    """The simulated observations. This base class is for continuous ones, with the last step's noise."""

    observed: Size
    width: Size
    y: Vector = zeros("observed")
    padded: Vector = zeros("width")
    tick: Integer = -1

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        return (_Discrete if setting.timing == "discrete" else cls)(
            observed=setting.observed, width=setting.width
        )

    @kernel
    def note(self, run: Watched) -> None:
        run.sensor.signal(run.state.truth, self.padded, self.y)
        self.y += run[Simulated].noise
        self.tick = run.clock.tick

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        self.y[:] = math.nan
        if run.clock.tick > run.first_tick:
            self.note(run)


class _Discrete(Observed):
    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        self.note(run)

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        if run.clock.tick != self.tick:
            self.y[:] = math.nan


class Forecast(Probe):
    width: Size
    state: Vector = zeros("width")
    tick: Integer = -1

    @classmethod
    def of(cls, context: Context) -> Probe:
        return cls(width=context.setting.width)

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        """Of several updates at one time, before the first."""
        if run.clock.tick != self.tick:
            self.state[:] = run.state.filter.estimate
        self.tick = run.clock.tick

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        if run.clock.tick != self.tick:
            self.state[:] = math.nan


def _absolute(history: History, states: Floats) -> Floats:
    """Of (run, time, ..., component)."""
    states, truth = states[..., : history.context.setting.dim], history[JointState.truth]
    return (
        states + np.expand_dims(truth, tuple(range(2, states.ndim - 1)))
        if history.context.relative
        else states
    )


VARIABLES = [
    Variable(
        "observed",
        "the simulated observations y; NaN at a saved time that has none",
        ("time", "observation"),
        lambda history: history[Observed.y],
        fields=(Observed.y,),
        probes=(Observed,),
        needs=TWIN & AT_ONCE,
    ),
    Variable(
        "forecast",
        "the estimate just before the analysis; NaN at a saved time that has none",
        ("time", "component"),
        lambda history: _absolute(history, history[Forecast.state]),
        fields=(Forecast.state, JointState.truth),
        probes=(Forecast,),
        needs=Condition("discrete observations", lambda context: context.setting.timing == "discrete"),
    ),
    Variable(
        "particles",
        "the state of each particle",
        ("time", "particle", "component"),
        lambda history: _absolute(history, history[EnsembleState.particles].mT),
        fields=(EnsembleState.particles, JointState.truth),
        needs=Condition(
            "an ensemble or particle filter", lambda context: hasattr(context.filter, "particles")
        ),
        brings=("weights",),
    ),
    Variable(
        "weights",
        "the weights of the particles, which sum to 1",
        ("time", "particle"),
        lambda history: history[Bootstrap.weights],
        fields=(Bootstrap.weights,),
        needs=Condition(
            "the filter particle", lambda context: getattr(context.filter, "name", "") == "particle"
        ),
    ),
]
