"""The values that `filter.gate` left out."""

import math
from functools import partial

import numpy as np

from ...compiler import Integer, PerRun, Size, Vector, kernel, where, zeros
from ...compiler.logarithm import log
from ...filters.gate import Screening
from ..context import Context
from ..probe import Probe, Watched
from ..variable import MEASURED, Condition, Variable
from .innovation import SUMS, AfterBurnIn, Innovations, log_likelihood


class Gated(AfterBurnIn):
    persistent = ("latest", "tick", "count", "first", "last", "at_edge")

    observed: Size
    latest: Vector = zeros("observed")
    tick: Integer = -1
    count: PerRun = zeros()
    first: PerRun = zeros()
    last: PerRun = zeros()
    at_edge: PerRun = zeros()
    """The sum of the log densities that they would have had at the gate's edge."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        return cls(observed=context.setting.observed, burn_in=cls.threshold(context))

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        if run.clock.tick != self.tick:
            self.latest[:] = math.nan

    @kernel
    def update(self, run: Watched, step: int) -> None:
        gate = run[Screening]
        now = run.clock.now
        self.measure(run, step)
        self.tick = run.clock.tick
        for i in range(self.observed):
            out = (abs(gate.sizes[i]) > 0.0) & (run.active > 0.0)
            self.latest[i] = where(out, gate.sizes[i], self.latest[i])
            self.first = where(out & (self.count <= 0.0), now, self.first)
            self.last = where(out, now, self.last)
            self.count += where(out, 1.0, 0.0)
            if self.counts(now):
                density = gate.limit * gate.limit + log(2.0 * math.pi * gate.variances[i])
                self.at_edge -= where(out, 0.5 * density, 0.0)


GATED = Condition("filter.gate", lambda context: context.filter.is_gated)
_variable = partial(Variable, probes=(Gated,), needs=GATED, unasked=GATED)

VARIABLES = [
    _variable(
        "gated",
        "how many values the gate left out",
        (),
        lambda history: history.totals[Gated.count],
        totals=(Gated.count,),
    ),
    *(
        _variable(
            f"{field.name}_gated_time",
            f"the {field.name} time at which the gate left a value out",
            (),
            lambda h, field=field: np.where(h.totals[Gated.count] > 0, h.totals[field], np.nan),
            totals=(Gated.count, field),
        )
        for field in (Gated.first, Gated.last)
    ),
    _variable(
        "gated_innovation",
        "the innovation of each value that the gate left out, in standard deviations; otherwise NaN",
        ("time", "observation"),
        lambda history: history[Gated.latest],
        fields=(Gated.latest,),
        unasked=MEASURED,
    ),
    _variable(
        "censored_log_likelihood",
        "log_likelihood, with each gated value counted as if it lay at the gate's edge",
        (),
        lambda history: log_likelihood(history) + history.totals[Gated.at_edge],
        fields=SUMS,
        totals=(Gated.at_edge,),
        probes=(Innovations, Gated),
        unasked=MEASURED,
    ),
]
