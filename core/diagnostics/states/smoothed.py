"""The smoothed state. It comes late, so each saved time records that of an earlier one."""

import math
from functools import partial

import numpy as np

from ...compiler import Field, Integer, Matrix, PerRun, Size, Vector, corner, kernel, sqrt, zeros
from ...filters.smoothing import Smoother
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe, Watched
from ..variable import MEASURED, TWIN, Condition, History, Variable


class Smoothed(Probe):
    kept: Size
    true_dim: Size
    width: Size
    mean: Vector = zeros("width")
    variance: Vector = zeros("width")
    error: PerRun = zeros()
    truths: Matrix = zeros("kept", "true_dim")
    errors: Vector = zeros("kept")
    judged: Integer = 0
    """The saved times whose error is known."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        return cls(
            kept=setting.smoother_sizes.kept, true_dim=setting.dim if context.twin else 0, width=setting.width
        )

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        smoother = run[Smoother]
        state = run.state.filter
        slot = smoother.saved % self.kept
        self.mean[:] = smoother.means[slot]
        self.variance[:] = smoother.variances[slot]
        self.error = self.errors[slot]
        smoother.saved += 1
        smoother.born[slot] = smoother.seen
        smoother.ticks[slot] = run.clock.tick
        if self.true_dim:
            self.truths[slot] = run.state.truth
        if smoother.seen < smoother.cycles:
            smoother.means[slot], smoother.variances[slot], self.errors[slot] = math.nan, math.nan, math.nan
            run.filter.remember(slot, state)
        else:
            smoother.means[slot] = state.estimate
            run.filter.variances(state, smoother.variances[slot])
            smoother.oldest = smoother.saved
        self.update(run, step)

    @kernel
    def update(self, run: Watched, step: int) -> None:
        smoother = run[Smoother]
        if not self.true_dim:
            return
        for n in range(self.judged, smoother.oldest):
            truth = self.truths[n % self.kept]
            truth -= corner(smoother.means[n % self.kept], truth)
            self.errors[n % self.kept] = sqrt(truth @ truth)
        self.judged = smoother.oldest


def _in_time(history: History, late: Field, waiting: Field) -> Floats:
    """The last ones are still in the ring when a run ends."""
    if not history.totals:  # one time, of a variable that streams
        return history[late]
    ring = history.totals[waiting].copy()
    count = len(history.times)
    ring[history.last < count - 1] = np.nan
    kept = ring.shape[1]
    return np.concatenate(
        [history[late][:, kept:], ring[:, np.arange(max(count - kept, 0), count) % kept]], axis=1
    )


def _state(history: History) -> Floats:
    setting = history.context.setting
    states = _in_time(history, Smoothed.mean, Smoother.means)[..., : setting.dim]
    limits = setting.model.limits()
    return states if limits is None else states.clip(*limits)


def _rmse(history: History) -> Floats:
    errors = _in_time(history, Smoothed.error, Smoothed.errors)[:, history.first_late :]
    known = ~np.isnan(errors)
    return np.where(known, errors, 0.0).sum(axis=1) / known.sum(axis=1) / history.context.setting.dim**0.5


LAGGED = Condition("filter.lag", lambda context: context.setting.smoother_sizes.kept)
_variable = partial(Variable, probes=(Smoothed,), needs=LAGGED, unasked=MEASURED)

VARIABLES = [
    _variable(
        "smoothed",
        "the smoothed estimate, which also uses the later observations within filter.lag",
        ("time", "component"),
        _state,
        fields=(Smoothed.mean,),
        totals=(Smoother.means,),
        pointwise=Condition("model.bounds", lambda context: context.setting.model.limits() is not None),
    ),
    _variable(
        "smoothed_std",
        "the standard deviation that the smoother gives each component",
        ("time", "component"),
        lambda h: np.sqrt(_in_time(h, Smoothed.variance, Smoother.variances)[..., : h.context.setting.dim]),
        fields=(Smoothed.variance,),
        totals=(Smoother.variances,),
    ),
    _variable(
        "smoothed_rmse",
        "as rmse, for the smoothed state",
        (),
        _rmse,
        fields=(Smoothed.error,),
        totals=(Smoothed.errors,),
        needs=TWIN & LAGGED,
        unasked=TWIN,
    ),
]
