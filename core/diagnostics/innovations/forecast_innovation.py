"""How well a continuous filter predicts measurements that it has not seen.

Its own innovation cannot tell: it follows the line towards the next measurement, so a high gain makes the
innovation small by chasing the noise. Here the model runs freely from the estimate at each measurement to
the next. Columns that are measured at different times each have their own such forecast.
"""

import numpy as np

from ...compiler import Integer, Matrix, PerRun, Record, Size, Vector, kernel, whole, zeros
from ...models.firing import Jump
from ...observing.sources import Lines
from ..context import Context
from ..probe import JointState, Probe, Watched
from ..variable import MEASURED, Condition, Variable


class Forecasts(Record):
    schedules: Size
    width: Size
    states: Matrix = zeros("schedules", "width")


class ForecastInnovations(Probe):
    observed: Size
    schedules: Size
    schedule: Vector
    """Of each row of H."""
    burn_in: Integer
    predicted: Matrix = zeros("observed", "schedules")
    squares: PerRun = zeros()
    count: PerRun = zeros()

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        return cls(
            observed=setting.observed,
            schedules=max(context.schedules) + 1,
            schedule=np.array(context.schedules),
            burn_in=context.burn_in_steps,
        )

    @classmethod
    def carried(cls, context: Context) -> Record:
        return Forecasts(schedules=max(context.schedules) + 1, width=context.setting.width)

    @kernel
    def start(self, run: Watched) -> None:
        for n in range(self.schedules):
            run.state[Forecasts].states[n] = run.state.filter.estimate

    @kernel
    def begin_step(self, run: Watched, step: int) -> None:
        lines = run[Lines]
        states = run.state[Forecasts].states
        if lines.arrived:
            for n in range(self.schedules):
                run.sensor.predict(states[n], self.predicted.T[n])
            for i in range(self.observed):
                if whole(lines.is_new[i]):
                    n = whole(self.schedule[i])
                    states[n] = run.state.filter.estimate
                    if step > self.burn_in:
                        innovation = run.sensor.angles.shortest(i, lines.newest[i] - self.predicted[i, n])
                        self.squares += innovation * innovation
                        self.count += 1.0

    @kernel
    def jump(self, run: Watched, event: Jump) -> None:
        event.move(run.state[Forecasts].states.T)

    @kernel
    def rate(self, run: Watched, state: JointState, out: JointState) -> None:
        for n in range(self.schedules):
            run.model.rate(state[Forecasts].states[n], out[Forecasts].states[n])


_CONTINUOUS = Condition("a continuous filter", lambda context: context.setting.timing == "continuous")

VARIABLES = [
    Variable(
        "forecast_innovation_rms",
        "the root mean square error of free forecasts from each measurement's time to the next",
        (),
        lambda h: np.sqrt(h.totals[ForecastInnovations.squares] / h.totals[ForecastInnovations.count]),
        totals=(ForecastInnovations.squares, ForecastInnovations.count),
        probes=(ForecastInnovations,),
        needs=MEASURED & _CONTINUOUS,
        unasked=MEASURED,
    )
]
