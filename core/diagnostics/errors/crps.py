"""The continuous ranked probability score, which rewards an estimate that is both close and honest."""

import math
from functools import partial

from ...compiler import PerRun, kernel, splat, sqrt, where, zeros
from ...compiler.functions import erf, exp
from ...filters.ensemble_forecast import EnsembleForecast
from ...filters.states import EnsembleState
from ..context import Context
from ..probe import Probe, Watched
from ..uncertainty.spread import Spread
from ..variable import SPREAD, TWIN, Variable


class Crps(Probe):
    score: PerRun = zeros()

    @classmethod
    def of(cls, context: Context) -> Probe:
        return _OfEnsemble() if context.filter.uncertainty == EnsembleState.particles else cls()

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        """The closed form for a normal distribution, averaged over the components."""
        dim = run.state.dim
        total = splat(0.0)
        for i in range(dim):
            width = sqrt(2.0 * run[Spread].variances[i])
            z = run.difference[i] / width
            score = width * (z * erf(z) + (exp(-z * z) - math.sqrt(0.5)) / math.sqrt(math.pi))
            total += where(width > 0.0, score, abs(run.difference[i]))
        self.score = total / dim


class _OfEnsemble(Crps):
    @kernel
    def measure(self, run: Watched, step: int) -> None:
        """The particles' mean distance from the truth, less half that from each other."""
        forecast, state = run[EnsembleForecast], run.state[EnsembleState]
        dim = run.state.dim
        total = splat(0.0)
        count = forecast.count
        for i in range(dim):
            for n in range(count):
                own = forecast.anomaly(state, i, n)
                total += count * abs(own + run.difference[i])
                for other in range(n):
                    total -= abs(own - forecast.anomaly(state, i, other))
        self.score = total / (dim * count * count)


_variable = partial(Variable, fields=(Crps.score,), probes=(Spread, Crps), needs=TWIN & SPREAD)

VARIABLES = [
    _variable(
        "crps",
        "the continuous ranked probability score, averaged over components",
        ("time",),
        lambda history: history[Crps.score],
        brings=("mean_crps",),
    ),
    _variable(
        "mean_crps", "the time average of crps", (), lambda history: history.late(Crps.score).mean(axis=1)
    ),
]
