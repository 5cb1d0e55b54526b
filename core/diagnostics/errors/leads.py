"""The error of free forecasts from the estimate, by how far they look ahead."""

import math

import numpy as np

from ...compiler import (
    Integer,
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    corner,
    kernel,
    splat,
    sqrt,
    where,
    zeros,
)
from ...models.bounds import Bounds, bounds
from ...schema.section import Floats
from ..context import Context
from ..innovations.innovation import AfterBurnIn
from ..probe import JointState, Probe, Watched
from ..variable import Condition, History, Variable

_MOST_AT_ONCE = 16


class Launched(Record):
    slots: Size
    width: Size
    states: Matrix = zeros("slots", "width")


def _slots(context: Context) -> int:
    steps = max(context.options.leads) / context.setting.dt
    return min(math.ceil(steps / (max(context.interval, 1) if context.twin else 1) - 1e-9) + 1, _MOST_AT_ONCE)


class Leads(AfterBurnIn):
    slots: Size
    count: Size
    leads: Vector
    bounds: Bounds
    spacing: PerRun
    """The least time between two launches, so that a slot is free again in time."""
    last_launch: PerRun
    slack: PerRun
    starts: Vector
    launched: Integer = 0
    sums: Vector = zeros("count")
    counts_by_lead: Vector = zeros("count")

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        leads = np.array(context.options.leads)
        slots = _slots(context)
        shared = {
            "burn_in": cls.threshold(context),
            "slots": slots,
            "count": len(leads),
            "leads": leads,
            "bounds": bounds(setting.model.limits(context.filter.estimated)),
            "spacing": leads.max() / max(slots - 1, 1),
            "last_launch": (context.steps - 1 if context.twin else context.steps) * setting.dt - leads.max(),
            "slack": 1e-5 * setting.dt,
            "starts": np.full(slots, -np.inf),
        }
        if context.twin:
            return _AgainstTruth(**shared, dim=setting.dim, interval=max(context.interval, 1))
        return _AgainstData(**shared, observed=setting.observed)

    @classmethod
    def carried(cls, context: Context) -> Record:
        return Launched(slots=_slots(context), width=context.setting.width)

    def judge(self, run: Watched, forecast: Vector) -> tuple[Lanes, Lanes]:
        """What a forecast adds to the sum and to the count."""
        raise NotImplementedError

    @kernel
    def rate(self, run: Watched, state: JointState, out: JointState) -> None:
        self.bounds.confine(state[Launched].states.T)
        for n in range(min(self.launched, self.slots)):
            run.model.rate(state[Launched].states[n], out[Launched].states[n])

    @kernel
    def launch(self, run: Watched) -> None:
        now = run.clock.now
        slot = self.launched % self.slots
        latest = self.starts[(self.launched - 1) % self.slots]
        if self.counts(now) and anywhere(
            (now + self.slack >= latest + self.spacing) & (now <= self.last_launch + self.slack)
        ):
            forecast = run.state[Launched].states[slot]
            forecast[:] = run.state.filter.estimate
            if len(run.state.truth) and run.relative:
                corner(forecast, run.state.truth)[:] = corner(forecast, run.state.truth) + run.state.truth
            self.starts[slot] = now
            self.launched += 1

    @kernel
    def collect(self, run: Watched) -> None:
        for n in range(self.slots):
            for lead in range(self.count):
                if anywhere(abs(run.clock.now - self.starts[n] - self.leads[lead]) <= self.slack):
                    error, count = self.judge(run, run.state[Launched].states[n])
                    self.sums[lead] += where(run.active > 0.0, error, 0.0)
                    self.counts_by_lead[lead] += run.active * count


class _AgainstTruth(Leads):
    dim: Size
    interval: Integer
    error: Vector = zeros("dim")

    @kernel
    def judge(self, run: Watched, forecast: Vector) -> tuple[Lanes, Lanes]:
        self.error[:] = corner(forecast, self.error) - run.state.truth
        return sqrt((self.error @ self.error) / self.dim), splat(1.0)

    @kernel
    def begin_step(self, run: Watched, step: int) -> None:
        if step and step % self.interval == 0:
            self.launch(run)
        self.collect(run)


class _AgainstData(Leads):
    observed: Size
    error: Vector = zeros("observed")

    @kernel
    def judge(self, run: Watched, forecast: Vector) -> tuple[Lanes, Lanes]:
        sensor = run.sensor
        sensor.predict(forecast, self.error)
        for i in range(self.observed):
            error = sensor.angles.shortest(i, sensor.law.measured[i] - self.error[i])
            self.error[i] = where(sensor.present[i] > 0.0, error, 0.0)
        return self.error @ self.error, sensor.present @ sensor.present

    @kernel
    def update(self, run: Watched, step: int) -> None:
        self.launch(run)
        self.collect(run)


def _lead_rmse(history: History) -> Floats:
    mean = history.totals[Leads.sums] / history.totals[Leads.counts_by_lead]
    return mean if history.context.twin else np.sqrt(mean)


_ASKED = Condition("diagnostics.leads", lambda context: context.options.leads)

VARIABLES = [
    Variable(
        "lead_rmse",
        "as rmse, for free forecasts from the analyses; on data, against the measurements that far ahead",
        ("lead",),
        _lead_rmse,
        totals=(Leads.sums, Leads.counts_by_lead),
        probes=(Leads,),
        needs=_ASKED,
        unasked=_ASKED,
    )
]
