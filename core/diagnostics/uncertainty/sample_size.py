"""How many particles a particle filter's estimate really rests on."""

from functools import partial

from ...compiler import PerRun, kernel, where, zeros
from ...filters.particle.ancestry import Paths
from ...filters.particle.bootstrap import Bootstrap, Particle
from ..context import Context
from ..innovations.innovation import AfterBurnIn
from ..probe import Probe, Watched
from ..states.smoothed import LAGGED
from ..variable import Condition, Variable

COLLAPSED = 2.0


class Collapses(AfterBurnIn):
    analyses: PerRun = zeros()
    count: PerRun = zeros()

    @classmethod
    def of(cls, context: Context) -> Probe:
        return cls(burn_in=cls.threshold(context))

    @kernel
    def update(self, run: Watched, step: int) -> None:
        if self.counts(run.clock.now):
            self.analyses += run.active
            self.count += where(run[Bootstrap].effective < COLLAPSED, run.active, 0.0)


_PARTICLE = Condition("the filter particle", lambda context: isinstance(context.filter, Particle))
_variable = partial(Variable, needs=_PARTICLE, unasked=_PARTICLE)

VARIABLES = [
    _variable(
        "effective_sample_size",
        "1 over the sum of the squared weights, at the latest analysis",
        ("time",),
        lambda history: history[Bootstrap.effective],
        fields=(Bootstrap.effective,),
    ),
    _variable(
        "collapsed_share",
        f"the share of the analyses after the burn-in whose effective sample size was below {COLLAPSED:g}",
        (),
        lambda history: history.totals[Collapses.count] / history.totals[Collapses.analyses],
        totals=(Collapses.count, Collapses.analyses),
        probes=(Collapses,),
    ),
    _variable(
        "fewest_ancestors",
        "the least effective number of particles that a smoothed state rests on",
        (),
        lambda history: history.totals[Paths.fewest],
        totals=(Paths.fewest,),
        needs=_PARTICLE & LAGGED,
    ),
]
