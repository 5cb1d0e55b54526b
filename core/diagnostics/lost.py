"""Whether a run has lost the truth."""

import math

import numpy as np

from ..schema.section import Floats
from ..simd import PerRun, Size, Vector, kernel, zeros
from .context import Context
from .probe import Probe, Watched
from .variable import TWIN, History, Variable

_LOST_SHARE = 0.5


class Variability(Probe):
    """The truth's variance over the saved times so far, summed over components, by Welford's method."""

    dim: Size
    mean: Vector = zeros("dim")
    change: Vector = zeros("dim")
    count: PerRun = zeros()
    variance: PerRun = zeros()

    @classmethod
    def of(cls, context: Context) -> Probe:
        return cls(dim=context.setting.dim)

    @kernel
    def measure(self, run: Watched, step: int) -> None:
        self.count += 1.0
        share = 1.0 / self.count
        self.change[:] = run.state.truth - self.mean
        self.mean += share * self.change
        self.variance = (1.0 - share) * (self.variance + share * (self.change @ self.change))


def _lost(history: History) -> Floats:
    errors, finished = history.late(Watched.error), history.last == len(history.times) - 1
    worst = np.maximum(errors.mean(axis=1), errors[:, -math.ceil(errors.shape[1] / 10) :].mean(axis=1))
    return (worst > _LOST_SHARE * np.sqrt(history.final(Variability.variance))) & finished


VARIABLES = [
    Variable(
        "lost",
        "1 if the mean error, overall or in the last tenth, exceeds half the truth's own variation",
        (),
        _lost,
        fields=(Watched.error, Variability.variance),
        probes=(Variability,),
        needs=TWIN,
        unasked=TWIN,
    )
]
