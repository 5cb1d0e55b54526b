"""The degrees of freedom for signal of each group: the sum of its entries on the diagonal of HK, for the gain
K (Cardinali et al. 2004). With independent noise an entry is the analysis's variance over the noise's."""

import math

from ...compiler import Matrix, PerRun, Size, Vector, column, kernel, where, whole, zeros
from ...compiler.records import layout_of
from ...filters.ensemble.cycle import EnsembleKalman
from ...filters.ensemble.enkf import EnsembleKalmanOptions
from ...filters.ensemble.influence import Influence, influence
from ...filters.particle.bootstrap import Bootstrap, Particle
from ...filters.particle.weights import weighted_covariance, weighted_mean
from ...filters.states import RootState
from ...filters.variational.analysis import HasFixedGain
from ..context import Context
from ..probe import Probe, Watched
from ..variable import Condition
from .innovations import GROUPED, NORMALISED, GroupInnovations, Normalised, assumed_root, of_groups


class Impact(Probe):
    persistent = ("total", "analyses")

    observed: Size
    groups: Size
    diagonal: Vector = zeros("observed")
    total: Vector = zeros("groups")
    analyses: PerRun = zeros()
    """The times at which any value was used."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        filter, setting, kind = context.filter, context.setting, impact_kind(context)
        observed, groups = setting.observed, len(context.groups.names)
        if isinstance(filter, EnsembleKalmanOptions):
            return EnsembleImpact(observed=observed, groups=groups, influence=influence(filter, setting))
        if kind is _OfRoot:
            directions = layout_of(filter.state(setting)).constants["directions"]
            return _OfRoot(observed=observed, groups=groups, directions=directions)
        if kind is _ByCorrections:
            return _ByCorrections(observed=observed, groups=groups, width=setting.width)
        assert kind
        return kind(observed=observed, groups=groups)

    def find_diagonal(self, run: Watched) -> None:
        """With zeros in the rows that were not used."""
        raise NotImplementedError

    @kernel
    def update(self, run: Watched, step: int) -> None:
        sensor = run.sensor
        if not run[GroupInnovations].counts(run.clock.now):
            return
        self.find_diagonal(run)
        for i in range(self.observed):
            group = whole(sensor.group[i])
            if group >= 0:
                self.total[group] += where(run.active > 0.0, self.diagonal[i], 0.0)
        if not (sensor.more or sensor.is_idle()):
            self.analyses += run.active


class EnsembleImpact(Impact):
    influence: Influence
    d: Vector = zeros("observed")
    moves: Vector = zeros("observed")
    """HK times the innovation, in standard deviations of the noise."""

    @kernel
    def find_diagonal(self, run: Watched) -> None:
        filter = run[EnsembleKalman]
        if filter.pool.waiting:
            self.diagonal[:] = 0.0
            return
        self.d[:] = filter.pool.innovation if filter.pool.observed else run.sensor.innovation
        filter.whiten(self.d)
        self.d *= 1.0 / math.sqrt(filter.count - 1)
        self.influence.find(run.sensor, filter.y, self.d, self.diagonal, self.moves)
        self.moves *= math.sqrt(filter.count - 1)


class _OfRoot(Impact):
    directions: Size
    seen: Matrix = zeros("observed", "directions")

    @kernel
    def find_diagonal(self, run: Watched) -> None:
        run.sensor.apply(run.state[RootState].root, self.seen)
        for i in range(self.observed):
            share = (self.seen[i] @ self.seen[i]) / run[Normalised].noise[i]
            self.diagonal[i] = where(run.sensor.present[i] > 0.0, share, 0.0)


class _OfParticles(Impact):
    @kernel
    def find_diagonal(self, run: Watched) -> None:
        filter = run[Bootstrap]
        for i in range(self.observed):
            row = filter.predicted[i]
            mean = weighted_mean(filter.weights, row)
            share = weighted_covariance(filter.weights, row, mean, row, mean) / run[Normalised].noise[i]
            self.diagonal[i] = where(run.sensor.present[i] > 0.0, share, 0.0)


class _OfFixedGain(Impact):
    @kernel
    def find_diagonal(self, run: Watched) -> None:
        run[HasFixedGain].influences(run.sensor, self.diagonal)


class _ByCorrections(Impact):
    """For noise that is correlated, or zero: what the filter makes of each unit innovation."""

    width: Size
    unit: Vector = zeros("observed")
    correction: Vector = zeros("width")
    seen: Vector = zeros("observed")

    @kernel
    def find_diagonal(self, run: Watched) -> None:
        sensor = run.sensor
        for i in range(self.observed):
            self.unit[i] = sensor.present[i]
            self.correction[:] = 0.0
            run.filter.correct(sensor, run.state.filter, self.unit, self.correction)
            sensor.apply(column(self.correction), column(self.seen))
            self.diagonal[i] = self.seen[i]
            self.unit[i] = 0.0


def impact_kind(context: Context) -> type[Impact] | None:
    filter, setting = context.filter, context.setting
    if not NORMALISED.holds(context):
        return None
    name, root = getattr(filter, "name", ""), assumed_root(context)
    if name in ("var3d", "optimal_interpolation"):
        return _OfFixedGain
    is_plain = root.ndim == 1 and root.all() and setting.least_std > 0
    if not is_plain:
        return _ByCorrections if filter.has_gain and filter.needs_observations else None
    if isinstance(filter, EnsembleKalmanOptions):
        return EnsembleImpact
    if isinstance(filter, Particle):
        return _OfParticles if setting.observations.distribution.kind == "gaussian" else None
    is_linearised = name != "unscented" or setting.observations.operator.is_linear
    return _OfRoot if filter.uncertainty == RootState.root and is_linearised else None


VARIABLES = [
    of_groups(
        "group_impact",
        "the degrees of freedom for signal that each group gives one analysis, on average",
        compute=lambda history: history.totals[Impact.total] / history.totals[Impact.analyses][:, None],
        totals=(Impact.total, Impact.analyses),
        probes=(GroupInnovations, Impact),
        needs=GROUPED & Condition("a filter whose gain is known", impact_kind),
    )
]
