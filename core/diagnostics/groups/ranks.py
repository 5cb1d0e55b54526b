"""Where each group's values fall among those that the filter expects, noise included (Hamill 2001)."""

import math

from ...compiler import (
    Lanes,
    Matrix,
    Size,
    Vector,
    across,
    gather,
    kernel,
    scatter,
    splat,
    sqrt,
    where,
    whole,
    zeros,
)
from ...compiler.draws import RANK_NOISE, draw_row
from ...compiler.functions import erf
from ...filters.ensemble.cycle import EnsembleKalman
from ...observing.sources import Source
from ..context import Context
from ..errors.rank_histogram import ENSEMBLE, bins
from ..probe import Probe, Watched
from ..variable import Condition
from .innovations import GROUPED, NORMALISED, GroupInnovations, Normalised, of_groups


class GroupRanks(Probe):
    persistent = ("counts",)

    groups: Size
    bins: Size
    counts: Matrix = zeros("groups", "bins")

    @classmethod
    def of(cls, context: Context) -> Probe:
        groups, count = len(context.groups.names), bins(context)
        if ENSEMBLE.holds(context):
            return _OfEnsemble(groups=groups, bins=count, particles=count - 1)
        return cls(groups=groups, bins=count)

    @kernel
    def rank(self, run: Watched, i: int) -> Lanes:
        """The bins are equally likely parts of the filter's normal distribution."""
        scored = run[Normalised]
        return self.bins * (
            0.5 + 0.5 * erf(math.sqrt(0.5) * scored.innovation[i] / sqrt(scored.variances[i]))
        )

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        scored = run[GroupInnovations]
        for i in range(scored.observed):
            group = whole(run.sensor.group[i])
            if group >= 0 and scored.counts(run.clock.now):
                rank, counts = self.rank(run, i), self.counts[group]
                scatter(counts, rank, gather(counts, rank) + where(rank >= 0.0, scored.weights[i], 0.0))


class _OfEnsemble(GroupRanks):
    particles: Size
    draws: Vector = zeros("particles")

    @kernel
    def rank(self, run: Watched, i: int) -> Lanes:
        """The number of particles that predict less, each with a draw of the noise."""
        scored, predicted = run[Normalised], run[EnsembleKalman].y[i]
        draw_row(run.stream, RANK_NOISE, run[Source].count, i, self.draws, True)
        std, innovation = sqrt(scored.noise[i]), scored.innovation[i]
        rank = splat(0.0)
        for n in across(self.particles):
            rank += where(predicted[n] + std * self.draws[n] < innovation, 1.0, 0.0)
        return rank


_GAUSSIAN = Condition("Gaussian noise", lambda c: c.setting.observations.distribution.kind == "gaussian")

VARIABLES = [
    of_groups(
        "group_rank_histogram",
        "the rank histogram of each group's observed values among the forecast's, with noise added to those",
        dims=("group", "rank"),
        compute=lambda history: history.totals[GroupRanks.counts],
        totals=(GroupRanks.counts,),
        probes=(GroupInnovations, GroupRanks),
        needs=GROUPED & NORMALISED & _GAUSSIAN,
        ranks=bins,
    )
]
