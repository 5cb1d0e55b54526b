"""How well H sees each Lyapunov vector, apart from what it sees of the faster ones: Frank & Zhuk (2018)."""

from functools import partial

import numpy as np

from ...compiler import PerRun, Size, Vector, kernel, zeros
from ...observing.observed_basis import ObservedBasis, needs_matrix, observed_basis
from ...observing.sensor import Sensor
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe, Watched
from ..variable import AT_ONCE, History, Variable
from .spectrum import Lyapunov, LyapunovBasis, first_averaged


class Detectability(Probe):
    directions: Size
    seen: ObservedBasis
    sums: Vector = zeros("directions")
    count: PerRun = zeros()

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting, k = context.setting, context.exponents
        kind = _Continuous if setting.timing == "continuous" else _Discrete
        seen = observed_basis(
            setting.observations.operator, setting.width, setting.observed, k, setting.has_adjoint
        )
        return kind(directions=k, seen=seen)

    @classmethod
    def reads_matrix(cls, context: Context) -> bool:
        return needs_matrix(context.setting.observations.operator, context.setting.has_adjoint)

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.seen.adapt(sensor)

    @kernel
    def sample(self, run: Watched, step: int) -> None:
        self.seen.factorise(run.sensor, run.state[LyapunovBasis].vectors)
        for j in range(self.directions):
            self.sums[j] += self.seen.r[j, j]
        self.count += 1.0


class _Continuous(Detectability):
    @kernel
    def end_step(self, run: Watched, step: int) -> None:
        if (step + 1) % run[Lyapunov].renewal_steps == 0:
            self.sample(run, step)


class _Discrete(Detectability):
    update = Detectability.sample


_FIELDS = Detectability.sums, Detectability.count


def _average(history: History) -> Floats:
    sums, count = (history.final(field) - history[field][:, first_averaged(history)] for field in _FIELDS)
    return sums / count[:, None]


def _by_interval(history: History) -> Floats:
    sums, count = (np.diff(history[field], axis=1, prepend=0) for field in _FIELDS)
    return sums / count[..., None]


_variable = partial(
    Variable,
    fields=_FIELDS,
    probes=(Lyapunov, Detectability),
    needs=AT_ONCE,
    directions=lambda context: context.exponents,
)

VARIABLES = [
    _variable(
        "detectability",
        "the time average of each diagonal entry of the R factor of H'HQ",
        ("direction",),
        _average,
    ),
    _variable(
        "detectability_history",
        "detectability, averaged only since the previous saved time",
        ("time", "direction"),
        _by_interval,
    ),
]
