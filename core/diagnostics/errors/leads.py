"""The error of free forecasts from the estimate, by how far they look ahead.

A forecast starts from an analysis, its *origin*. On data every analysis is one. In a twin a long lead takes
one at random from each block of analyses, since evenly spaced origins could fall in step with a cycle of the
model. The size of the blocks follows from that lead alone, so no score depends on the other leads.
"""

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
    whole,
    zeros,
)
from ...compiler.draws import FORECAST_ORIGINS, Stream, pair
from ...compiler.functions import floor
from ...models.bounds import Bounds, bounds
from ...models.firing import Jump
from ...models.parameter_fields import with_parameter_fields
from ...schema.section import Floats
from ..context import Context
from ..innovations.innovation import AfterBurnIn
from ..probe import JointState, Probe, Watched
from ..variable import Condition, History, Variable

_BLOCKS_PER_LEAD = 16  # at most


class Launched(Record):
    slots: Size
    width: Size
    states: Matrix = zeros("slots", "width")


def _analyses_spanned(context: Context) -> Floats:
    """By each lead. On data, the most that the longest lead spans anywhere."""
    leads, dt = np.array(context.options.leads), context.setting.dt
    if context.measured_times is None:
        return np.ceil(leads / dt / max(context.interval, 1) - 1e-9)
    times = np.unique(context.measured_times)
    within = times.searchsorted(times + leads.max() + 1e-4 * dt, "right") - np.arange(len(times))
    # Rounded up, so that files of much the same kind share a kernel.
    return np.full(len(leads), 2 ** np.ceil(np.log2(within.max())))


def _block_sizes(context: Context) -> Floats:
    """For each lead, the number of analyses that share one origin: a power of two."""
    spanned = _analyses_spanned(context)
    if not context.twin:
        return np.ones_like(spanned)
    return 2 ** np.ceil(np.log2(np.maximum(spanned / _BLOCKS_PER_LEAD, 1)))


def _ring_size(context: Context) -> int:
    """Enough that a forecast has met its longest lead before its slot is taken again."""
    return math.ceil((_analyses_spanned(context) / _block_sizes(context)).max()) + 1


def _slots(context: Context) -> int:
    return len(np.unique(_block_sizes(context))) * _ring_size(context)


class Leads(AfterBurnIn):
    """Leads with the same size of block share their forecasts, which lie in one ring of slots."""

    needs_whole_run = True

    slots: Size
    ring_size: Size
    count: Size
    leads: Vector
    rings: Vector
    """Which ring each lead uses."""
    bounds: Bounds
    slack: PerRun
    starts: Vector
    needed: Vector = zeros("slots")
    """1 for each forecast that has a lead still to meet."""
    void: Vector = zeros("slots")
    """1 for each that began before a diffuse start was fixed, and so is not judged."""
    analyses: Integer = 0
    """Since the burn-in."""
    sums: Vector = zeros("count")
    counts_by_lead: Vector = zeros("count")

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        block_sizes, rings = np.unique(_block_sizes(context), return_inverse=True)
        slots = _slots(context)
        shared = {
            "burn_in": cls.threshold(context),
            "slots": slots,
            "ring_size": _ring_size(context),
            "count": len(rings),
            "leads": np.array(context.options.leads),
            "rings": rings.astype(float),
            "bounds": bounds(
                with_parameter_fields(setting.model, context.filter.estimated_fields).limits(
                    context.filter.estimated
                )
            ),
            "slack": 1e-5 * setting.dt,
            "starts": np.full(slots, -np.inf),
        }
        if not context.twin:
            return _AgainstData(**shared, observed=setting.observed, is_diffuse=context.filter.is_diffuse)
        interval = max(context.interval, 1)
        return _AgainstTruth(
            **shared, dim=setting.dim, interval=interval, block_sizes=block_sizes, stream=Stream()
        )

    @classmethod
    def carried(cls, context: Context) -> Record:
        return Launched(slots=_slots(context), width=context.setting.width)

    def judge(self, run: Watched, forecast: Vector) -> tuple[Lanes, Lanes]:
        """What a forecast adds to the sum and to the count."""
        raise NotImplementedError

    @kernel
    def rate(self, run: Watched, state: JointState, out: JointState) -> None:
        self.bounds.confine(state[Launched].states.T)
        for n in range(self.slots):
            if anywhere(self.needed[n] > 0.0):
                run.model.rate(state[Launched].states[n], out[Launched].states[n])

    @kernel
    def jump(self, run: Watched, event: Jump) -> None:
        event.move(run.state[Launched].states.T)

    @kernel
    def launch(self, run: Watched, slot: int) -> None:
        forecast = run.state[Launched].states[slot]
        forecast[:] = run.state.filter.estimate
        if len(run.state.truth) and run.relative:
            corner(forecast, run.state.truth)[:] = corner(forecast, run.state.truth) + run.state.truth
        self.starts[slot] = run.clock.now
        self.void[slot] = 0.0

    @kernel
    def collect(self, run: Watched) -> None:
        self.needed[:] = 0.0
        for lead in range(self.count):
            first = whole(self.rings[lead]) * self.ring_size
            for n in range(first, first + self.ring_size):
                left = self.leads[lead] - (run.clock.now - self.starts[n])
                if anywhere(left > self.slack):
                    self.needed[n] = 1.0
                elif anywhere(left >= -self.slack):
                    error, count = self.judge(run, run.state[Launched].states[n])
                    weight = run.active * (1.0 - self.void[n])
                    self.sums[lead] += where(weight > 0.0, error, 0.0)
                    self.counts_by_lead[lead] += weight * count


class _AgainstTruth(Leads):
    dim: Size
    interval: Integer
    block_sizes: Vector
    """Of each ring."""
    stream: Stream
    """The same for every seed and member, so that all runs are judged from the same origins."""
    error: Vector = zeros("dim")

    @kernel
    def judge(self, run: Watched, forecast: Vector) -> tuple[Lanes, Lanes]:
        self.error[:] = corner(forecast, self.error) - run.state.truth
        return sqrt((self.error @ self.error) / self.dim), splat(1.0)

    @kernel
    def begin_step(self, run: Watched, step: int) -> None:
        if step and step % self.interval == 0 and self.counts(run.clock.now):
            for ring in range(len(self.block_sizes)):
                size = whole(self.block_sizes[ring])
                block = self.analyses // size
                share, _ = pair(self.stream, FORECAST_ORIGINS, block, size, False)
                # The first analysis is always an origin, since a long lead may fit no later one.
                chosen = whole(floor(share * size)) if block else 0
                if self.analyses % size == chosen:
                    self.launch(run, ring * self.ring_size + block % self.ring_size)
            self.analyses += 1
        self.collect(run)


class _AgainstData(Leads):
    observed: Size
    is_diffuse: Size
    tick: Integer = -1
    """Of the latest origin."""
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
        """Several rows at one time make one origin, whose forecast starts after the last of them."""
        for i in range(self.observed if self.is_diffuse else 0):
            is_fixing = run.sensor.present[i] > run.filter.foresaw(i)
            for n in range(self.slots):
                self.void[n] = where(is_fixing, 1.0, self.void[n])
        if self.counts(run.clock.now):
            if run.clock.tick != self.tick:
                self.tick = run.clock.tick
                self.analyses += 1
            self.launch(run, self.analyses % self.ring_size)
        self.collect(run)


def _lead_rmse(history: History) -> Floats:
    mean = history.totals[Leads.sums] / history.totals[Leads.counts_by_lead]
    return mean if history.context.twin else np.sqrt(mean)


_ASKED = Condition("diagnostics.leads", lambda context: context.options.leads)

VARIABLES = [
    Variable(
        "lead_rmse",
        "the rmse of free forecasts from the analyses; on data, they are compared with the measurements",
        ("lead",),
        _lead_rmse,
        totals=(Leads.sums, Leads.counts_by_lead),
        probes=(Leads,),
        needs=_ASKED,
        unasked=_ASKED,
    )
]
