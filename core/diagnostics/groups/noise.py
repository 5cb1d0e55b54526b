"""The noise of each group, as Desroziers et al. (2005) estimate it.

If a filter's gain is right, an observation's difference from the forecast times that from the analysis has
the noise's variance as its mean.
"""

import numpy as np
import scipy

from ...compiler import Integer, Matrix, Size, Vector, kernel, sqrt, where, whole, zeros
from ...filters.assumptions import AssumesNoise
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe, Watched
from ..variable import AT_ONCE, Condition, History
from .impact import EnsembleImpact, impact_kind
from .innovations import GROUPED, GroupInnovations, Normalised, of_groups

_STRETCHES = 32


class Desroziers(Probe):
    """Its sums are kept for successive stretches of the run, whose scatter gives the estimate's own error.
    Whenever all are full, each two become one."""

    persistent = ("counts", "products", "stretch", "length", "filled")

    observed: Size
    groups: Size
    pooled: Size
    counts: Matrix = zeros(_STRETCHES, "groups")
    products: Matrix = zeros(_STRETCHES, "groups")
    stretch: Integer = 0
    length: Integer = 1
    """Of a stretch, in observed times."""
    filled: Integer = 0
    forecast: Vector = zeros("observed")
    """h of the estimate before the analysis."""
    moves: Vector = zeros("observed")
    """What the analysis added to that."""
    waiting: Vector = zeros("observed")
    """The sum of each row's innovations that have yet to be analysed."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        setting = context.setting
        kind = cls if AT_ONCE.holds(context) else _InWindow
        return kind(observed=setting.observed, groups=len(context.groups.names), pooled=setting.pooled)

    @kernel
    def before_update(self, run: Watched, step: int) -> None:
        run.sensor.predict(run.state.filter.estimate, self.forecast)

    @kernel
    def find_moves(self, run: Watched) -> None:
        run.sensor.predict(run.state.filter.estimate, self.moves)
        self.moves -= self.forecast
        run.sensor.angles.wrap(self.moves)

    @kernel
    def update(self, run: Watched, step: int) -> None:
        scored, sensor = run[GroupInnovations], run.sensor
        if not scored.counts(run.clock.now):
            return
        self.find_moves(run)
        for i in range(self.observed):
            group = whole(sensor.group[i])
            if group >= 0:
                used = scored.weights[i] * sensor.present[i]
                innovation = where(used > 0.0, scored.innovation[i], 0.0)
                waiting = self.waiting[i] + innovation
                explained = where(abs(waiting) > 0.0, self.moves[i] * waiting, 0.0)
                self.counts[self.stretch, group] += used
                self.products[self.stretch, group] += innovation * innovation - explained
                self.waiting[i] = waiting if self.pooled and sensor.more else 0.0
        if not sensor.more:
            self.end_time()

    @kernel
    def end_time(self) -> None:
        self.filled += 1
        if self.filled == self.length:
            self.filled = 0
            self.stretch += 1
        if self.stretch == _STRETCHES:
            _join_pairs(self.counts)
            _join_pairs(self.products)
            self.stretch = _STRETCHES // 2
            self.length *= 2


class _InWindow(Desroziers):
    """The state at an observation's own time is gone, so the analysis there follows from the ensemble's
    predictions. `EnsembleImpact` must come first."""

    @kernel
    def find_moves(self, run: Watched) -> None:
        for i in range(self.observed):
            self.moves[i] = run[EnsembleImpact].moves[i] * sqrt(run[Normalised].noise[i])


@kernel
def _join_pairs(sums: Matrix) -> None:
    for n in range(_STRETCHES):
        for group in range(sums.shape[1]):
            sums[n, group] = sums[2 * n, group] + sums[2 * n + 1, group] if 2 * n < _STRETCHES else 0.0


def variance_and_uncertainty(counts: Floats, products: Floats) -> tuple[Floats, Floats]:
    """From sums whose last two axes are the stretch and the group. The second is the half-width of the 95%
    interval, by the method of batch means."""
    count = sum(np.moveaxis(counts, -2, 0), np.zeros(1))  # in an order that no number of runs can change
    variance = sum(np.moveaxis(products, -2, 0), np.zeros(1)) / count
    residuals = products - variance[..., None, :] * counts
    scatter = sum(np.moveaxis(residuals**2, -2, 0), np.zeros(1))
    filled = (counts > 0).sum(axis=-2)
    return variance, scipy.special.stdtrit(filled - 1, 0.975) * np.sqrt(
        scatter * filled / (filled - 1)
    ) / count


def _estimates(history: History) -> tuple[Floats, Floats]:
    return variance_and_uncertainty(history.totals[Desroziers.counts], history.totals[Desroziers.products])


WEIGHS_NOISE = Condition(
    "a discrete filter that weighs observations by their noise",
    lambda context: context.setting.timing == "discrete" and isinstance(context.filter, AssumesNoise),
)
_KNOWS_MOVES = Condition(
    "with a window, enkf and independent noise",
    lambda c: AT_ONCE.holds(c) or impact_kind(c) is EnsembleImpact,
)

VARIABLES = [
    of_groups(
        name,
        description,
        compute=lambda history, n=n: history.once(_estimates)[n],
        totals=(Desroziers.counts, Desroziers.products),
        probes=(GroupInnovations, Desroziers),
        needs=GROUPED & WEIGHS_NOISE & _KNOWS_MOVES,
    )
    for n, (name, description) in enumerate(
        [
            ("group_noise_variance", "Desroziers's estimate of the variance of each used group's noise"),
            (
                "group_noise_variance_uncertainty",
                "the half-width of a 95% interval for group_noise_variance, from this run alone",
            ),
        ]
    )
]
