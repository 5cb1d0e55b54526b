"""The error and the spread within each region, summed after the burn-in."""

from functools import partial

import numpy as np

from ...compiler import (
    Field,
    Integer,
    Matrix,
    PerRun,
    Size,
    Vector,
    across,
    anywhere,
    kernel,
    splat,
    sqrt,
    where,
    whole,
    zeros,
)
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe, Watched
from ..regions import stretches
from ..uncertainty.spread import Spread
from ..variable import SPREAD, TWIN, Condition, History, Variable
from .analysis import ANALYSED


class Regions(Probe):
    """For each score it holds the sum, and the latest value, with which a run that stops early goes on."""

    count: Size
    stretches: Matrix
    """A row for each stretch of components: its region, its first, and the one after its last."""
    sizes: Vector
    burn_in: PerRun
    burn_in_steps: Integer
    twin: Size
    means: Vector = zeros("count")
    times: PerRun = zeros()
    analyses: PerRun = zeros()
    """These two count what is in the sums."""
    error: Vector = zeros("count")
    last_error: Vector = zeros("count")
    forecast: Vector = zeros("count")
    analysis: Vector = zeros("count")
    spread: Vector = zeros("count")
    last_spread: Vector = zeros("count")

    @classmethod
    def of(cls, context: Context) -> Probe:
        found = stretches(context.regions, context.setting.model)
        return cls(
            count=len(found),
            stretches=np.concatenate([np.insert(each, 0, n, axis=1) for n, each in enumerate(found)]),
            sizes=np.array([np.diff(each).sum() for each in found]),
            burn_in=context.burn_in * (1 + 1e-12),
            burn_in_steps=context.burn_in_steps,
            twin=context.twin,
        )

    @kernel
    def find_roots(self, values: Vector, squared: bool) -> None:
        """`means` become the root of each region's mean of the values, or of their squares."""
        self.means[:] = 0.0
        for n in range(len(self.stretches)):
            total = splat(0.0)
            for i in across(whole(self.stretches[n, 1]), whole(self.stretches[n, 2])):
                total += values[i] * values[i] if squared else values[i]
            self.means[whole(self.stretches[n, 0])] += total
        for region in range(self.count):
            self.means[region] = sqrt(self.means[region] / self.sizes[region])

    @kernel
    def add(self, run: Watched, sums: Vector) -> None:
        for region in range(self.count):
            sums[region] += where(run.active > 0.0, self.means[region], 0.0)

    @kernel
    def note(self, run: Watched, sums: Vector, latest: Vector) -> None:
        for region in range(self.count):
            latest[region] = where(run.active > 0.0, self.means[region], latest[region])
        if anywhere(run.clock.now > self.burn_in):
            self.add(run, sums)

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        self.times += where(run.clock.now > self.burn_in, run.active, 0.0)
        if self.twin:
            self.find_roots(run.difference, True)
            self.note(run, self.error, self.last_error)

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        if self.twin and step > self.burn_in_steps:
            self.find_roots(run.difference, True)
            self.add(run, self.forecast)

    @kernel
    def update(self, run: Watched, step: int) -> None:
        if self.twin and step > self.burn_in_steps:
            self.find_roots(run.difference, True)
            self.add(run, self.analysis)
            self.analyses += run.active


class _RegionSpread(Probe):
    @classmethod
    def of(cls, context: Context) -> Probe:
        return cls()

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        regions = run[Regions]
        regions.find_roots(run[Spread].variances, False)
        regions.note(run, regions.spread, regions.last_spread)


def _average(history: History, total: Field, last: Field, count: Field, wanted: int) -> Floats:
    missed = wanted - history.totals[count][:, None]
    return (history.totals[total] + missed * history.totals[last]) / wanted


def _over_times(history: History, total: Field, last: Field) -> Floats:
    return _average(history, total, last, Regions.times, len(history.times) - history.first_late)


def _over_analyses(history: History, total: Field) -> Floats:
    context = history.context
    wanted = int(context.analyses_until(context.steps) - context.analyses_until(context.burn_in_steps))
    return _average(history, total, Regions.last_error, Regions.analyses, wanted)


REGIONS = Condition("diagnostics.regions or several fields", lambda context: context.regions)
_variable = partial(Variable, dims=("region",), probes=(Regions,), unasked=REGIONS)

VARIABLES = [
    *(
        _variable(
            f"region_{total.name}_rmse",
            f"{total.name}_rmse within each region",
            compute=partial(_over_analyses, total=total),
            totals=(total, Regions.last_error, Regions.analyses),
            needs=REGIONS & ANALYSED,
        )
        for total in (Regions.analysis, Regions.forecast)
    ),
    _variable(
        "region_rmse",
        "rmse within each region",
        compute=lambda history: _over_times(history, Regions.error, Regions.last_error),
        totals=(Regions.error, Regions.last_error, Regions.times),
        needs=REGIONS & TWIN,
    ),
    _variable(
        "region_spread",
        "mean_spread within each region",
        compute=lambda history: _over_times(history, Regions.spread, Regions.last_spread),
        totals=(Regions.spread, Regions.last_spread, Regions.times),
        probes=(Spread, Regions, _RegionSpread),
        needs=REGIONS & SPREAD,
    ),
]
