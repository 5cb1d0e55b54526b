"""How uncertain a filter says it is."""

from functools import partial

import numpy as np

from ...compiler import PerRun, Size, Vector, kernel, splat, sqrt, zeros
from ..context import Context
from ..probe import Probe, Watched
from ..variable import MEASURED, SPREAD, Variable


class Spread(Probe):
    persistent = ("variances",)

    width: Size
    variances: Vector = zeros("width")
    total: PerRun = zeros()
    """The root of their sum over the model's components."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        return cls(width=context.setting.width)

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        """At a restart it has the earlier run's variances, which may rest on what that run last observed."""
        if run.first_tick == 0 or run.clock.tick > run.first_tick:
            run.filter.variances(run.state.filter, self.variances)
        total = splat(0.0)
        for i in range(run.state.dim):
            total += self.variances[i]
        self.total = sqrt(total)


_variable = partial(Variable, probes=(Spread,), needs=SPREAD)

VARIABLES = [
    _variable(
        "spread",
        "the error that the filter expects: the root of the trace of its covariance",
        ("time",),
        lambda history: history[Spread.total],
        fields=(Spread.total,),
        unasked=SPREAD,
    ),
    _variable(
        "mean_spread",
        "the time average of spread / sqrt(dim)",
        (),
        lambda history: history.late(Spread.total).mean(axis=1) / history.context.setting.dim**0.5,
        fields=(Spread.total,),
        unasked=SPREAD,
    ),
    _variable(
        "estimate_std",
        "the standard deviation that the filter gives each component",
        ("time", "component"),
        lambda history: np.sqrt(history[Spread.variances][..., : history.context.setting.dim]),
        fields=(Spread.variances,),
        unasked=MEASURED,
    ),
]
