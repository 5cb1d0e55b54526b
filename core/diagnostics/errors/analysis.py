"""The error just before and just after every analysis, whichever times are saved."""

from functools import partial

import numpy as np

from ...compiler import Field, Integer, Lanes, PerRun, kernel, sqrt, where, zeros
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe, Watched
from ..variable import TWIN, Condition, History, Variable


class Cycles(Probe):
    """Sums of the error over the analyses after a given step. A continuous filter has none."""

    burn_in: Integer
    halfway: Integer
    forecast: PerRun = zeros()
    analysis: PerRun = zeros()
    late: PerRun = zeros()
    """Of the analyses after `halfway`."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        kind = _Discrete if context.has_analyses else cls
        return kind(burn_in=context.burn_in_steps, halfway=_halfway(context))


@kernel
def _error(run: Watched) -> Lanes:
    return where(run.active > 0.0, sqrt(run.difference @ run.difference), 0.0)


class _Discrete(Cycles):
    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        if step > self.burn_in:
            self.forecast += _error(run)

    @kernel
    def update(self, run: Watched, step: int) -> None:
        if step > self.burn_in:
            error = _error(run)
            self.analysis += error
            if step > self.halfway:
                self.late += error


def _halfway(context: Context) -> int:
    return (context.burn_in_steps + context.steps) // 2


def _analysed(context: Context) -> bool:
    until = context.analyses_until
    return context.has_analyses and bool(until(context.steps) > until(context.burn_in_steps))


def _average(history: History, total: Field, after: int) -> Floats:
    """A run that stopped early keeps its last error."""
    context = history.context
    ends = np.round(history.times[history.last] / context.setting.dt)
    first, last = context.analyses_until(after), context.analyses_until(context.steps)
    missed = last - np.maximum(context.analyses_until(ends), first)
    return (
        (history.totals[total] + missed * history.final(Watched.error))
        / (last - first)
        / context.setting.dim**0.5
    )


def _late(history: History) -> Floats:
    context = history.context
    if _analysed(context) and context.analyses_until(context.steps) > context.analyses_until(
        _halfway(context)
    ):
        return _average(history, Cycles.late, _halfway(context))
    errors = history.late(Watched.error)
    return errors[:, errors.shape[1] // 2 :].mean(axis=1) / context.setting.dim**0.5


ANALYSED = TWIN & Condition("a discrete observation after the burn-in", _analysed)
_variable = partial(
    Variable, dims=(), fields=(Watched.error,), probes=(Cycles,), needs=ANALYSED, unasked=TWIN
)

VARIABLES = [
    _variable(
        "analysis_rmse",
        "the average of error / sqrt(dim) just after every analysis past the burn-in",
        compute=lambda history: _average(history, Cycles.analysis, history.context.burn_in_steps),
        totals=(Cycles.analysis,),
    ),
    _variable(
        "forecast_rmse",
        "the average of error / sqrt(dim) just before every analysis past the burn-in",
        compute=lambda history: _average(history, Cycles.forecast, history.context.burn_in_steps),
        totals=(Cycles.forecast,),
    ),
    _variable(
        "late_rmse",
        "analysis_rmse, or else rmse, over the second half of the time after the burn-in",
        compute=_late,
        totals=(Cycles.late,),
        needs=TWIN,
    ),
]
