"""Where the truth falls within the forecast. For a filter whose spread is right, every place is as likely."""

import math

from ...compiler import (
    Integer,
    Lanes,
    Size,
    Vector,
    across,
    gather,
    kernel,
    parallel,
    scatter,
    splat,
    sqrt,
    where,
    zeros,
)
from ...compiler.functions import erf
from ...compiler.records import layout_of
from ...filters.ensemble.tiled import Tiled
from ...filters.ensemble_forecast import EnsembleForecast
from ...filters.states import EnsembleState
from ..context import Context
from ..probe import Probe, Watched
from ..variable import SPREAD, Condition, Variable
from .analysis import ANALYSED

_GAUSSIAN_BINS = 10
ENSEMBLE = Condition("an ensemble filter", lambda c: c.filter.uncertainty == EnsembleState.particles)


def bins(context: Context) -> int:
    state = context.filter.state(context.setting)
    return layout_of(state).constants["count"] + 1 if ENSEMBLE.holds(context) else _GAUSSIAN_BINS


class Ranks(Probe):
    bins: Size
    width: Size
    burn_in: Integer
    counts: Vector = zeros("bins")
    variances: Vector = zeros("width")

    @classmethod
    def of(cls, context: Context) -> Probe:
        kind = _OfTiles if context.setting.is_tiled else _OfEnsemble if ENSEMBLE.holds(context) else cls
        return kind(bins=bins(context), width=context.setting.width, burn_in=context.burn_in_steps)

    @kernel
    def count(self, rank: Lanes, weight: Lanes) -> None:
        scatter(self.counts, rank, gather(self.counts, rank) + where(rank >= 0.0, weight, 0.0))

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        """The bins are equally likely parts of the filter's normal distribution."""
        if step > self.burn_in:
            run.filter.variances(run.state.filter, self.variances)
            for i in range(run.state.dim):
                share = 0.5 - 0.5 * erf(math.sqrt(0.5) * run.difference[i] / sqrt(self.variances[i]))
                self.count(share * self.bins, run.active)


class _OfEnsemble(Ranks):
    ranks: Vector = zeros("width")

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        """The rank is the number of particles below the truth."""
        if step > self.burn_in:
            forecast, state = run[EnsembleForecast], run.state[EnsembleState]
            for i in parallel(run.state.dim, forecast.count):
                rank = splat(0.0)
                truth = -run.difference[i]
                for n in across(forecast.count):
                    rank += where(forecast.anomaly(state, i, n) < truth, 1.0, 0.0)
                self.ranks[i] = rank
            for i in range(run.state.dim):
                self.count(self.ranks[i], run.active)


class _OfTiles(_OfEnsemble):
    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        if step > self.burn_in:
            run[Tiled].ranks(run.difference, self.ranks)
            for i in range(run.state.dim):
                self.count(self.ranks[i], run.active)


VARIABLES = [
    Variable(
        "rank_histogram",
        "how often 0, 1, 2, ... forecast particles lay below the truth; for a Gaussian filter, how often "
        "the truth lay in each decile",
        ("rank",),
        lambda history: history.totals[Ranks.counts],
        totals=(Ranks.counts,),
        probes=(Ranks,),
        needs=ANALYSED & SPREAD,
        unasked=ENSEMBLE,
        ranks=bins,
    )
]
