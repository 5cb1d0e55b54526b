"""What each filter adds to a run, beyond carrying its state through the integrator's steps."""

import math
from typing import NamedTuple

from ..filters.assumptions import CarriesCovariance
from ..filters.continuous.luenberger import Luenberger
from ..filters.continuous.riccati import Riccati
from ..filters.continuous.tangent_splitting import TangentSplitting
from ..filters.ensemble.enkf import Enkf, EnsembleKalmanOptions
from ..filters.ensemble.iterative_enkf import IterativeEnkf
from ..filters.ensemble.neighbour_score import GIVEN
from ..filters.ensemble.user_analysis import Analysis
from ..filters.kalman.extended import Kalman
from ..filters.kalman.root_noise import adds_without_matrix
from ..filters.kalman.unscented import Unscented
from ..filters.particle.bootstrap import Particle
from ..filters.setting import Setting
from ..filters.variational.baselines import OptimalInterpolation
from ..filters.variational.var3d import Var3d
from ..filters.variational.var4d import Var4d
from .prices import CALL, Prices

_ENSEMBLE_ITERATIONS, _VARIATIONAL_ITERATIONS = 3, 5  # usually, until Gauss-Newton has converged
_REACH = 7.3  # radii, across which a local analysis takes its observations
_CONJUGATE_GRADIENTS = 100  # iterations, usually
_SERIES_TERMS = 40  # usually
_SMOOTHING = 3  # sweeps for each halving of the state, to apply a smooth covariance


class FilterCost(NamedTuple):
    """In seconds."""

    step: float = 0.0
    analysis: float = 0.0
    """For a continuous filter, at each stage."""
    adapting: float = 0.0
    """Whenever H changes."""
    smoothing: float = 0.0
    """In the whole run."""


def _revisions(setting: Setting) -> float:
    """How often a saved state is gone over by a smoother that looks back only when it releases one."""
    lag, cycles, kept = setting.smoother_sizes
    return kept * (1 + (cycles - lag) * min(kept / lag, 1)) if kept else 0


def _root_smoothing(setting: Setting, prices: Prices, directions: int) -> float:
    back = 1.5 * directions**3 * prices.product + 4 * directions**2 * prices.sweep + 5 * prices.loop
    learning = 3 * setting.observed * directions**2 * prices.sweep if setting.smoother_sizes.kept else 0
    return _revisions(setting) * back + setting.smoother_sizes.cycles * learning


def _potter(setting: Setting, prices: Prices, directions: int) -> float:
    each = 1.5 * prices.product if directions >= 24 else prices.sweep
    return setting.observed * (3 * setting.width * directions * each + 6 * prices.loop + prices.draw)


def _root_noise(setting: Setting, prices: Prices, directions: int) -> float:
    stacked = directions + prices.noise_terms * setting.width
    projecting = setting.width * stacked * directions * prices.product if directions < setting.width else 0
    terms = prices.noise_terms * (prices.rates(setting.width, tangent=True) + setting.width**2 * prices.sweep)
    return terms + projecting + prices.orthonormalising(stacked, directions)


def _kalman(filter: Kalman, setting: Setting, prices: Prices) -> FilterCost:
    width, directions = setting.width, filter.tracked(setting)
    noise = _root_noise(setting, prices, directions)
    if adds_without_matrix(setting, directions):
        noise = 4 * prices.orthonormalising(width, directions)
    if not filter.reads_matrix(setting):
        turning = (width + 4 * setting.observed) * directions**2 * prices.product
        return FilterCost(
            step=noise if filter.assumes_noise(setting) else 0,
            analysis=directions * prices.observing + turning + setting.observed * 6 * prices.loop,
            smoothing=_root_smoothing(setting, prices, directions),
        )
    return FilterCost(
        step=noise if filter.assumes_noise(setting) else 0,
        analysis=_potter(setting, prices, directions),
        adapting=2 * setting.observed * width * prices.sweep,
        smoothing=_root_smoothing(setting, prices, directions),
    )


def _unscented(filter: Unscented, setting: Setting, prices: Prices) -> FilterCost:
    width, noisy = setting.width, filter.assumes_noise(setting)
    directions = width * (3 if noisy else 2)
    update = (width + setting.observed / 2) * setting.observed * 3 * directions * prices.sweep
    return FilterCost(
        step=_root_noise(setting, prices, width) if noisy else 0,
        analysis=update + prices.orthonormalising(directions, width) + directions * prices.observing,
        smoothing=_root_smoothing(setting, prices, directions),
    )


def _ensemble_step(filter: CarriesCovariance, setting: Setting, prices: Prices, count: int) -> float:
    noise = prices.noise if filter.assumes_noise(setting) else 0
    return count * noise + setting.width * (2 * count * prices.sweep + prices.loop)


def _domains(filter: EnsembleKalmanOptions, setting: Setting) -> tuple[int, float]:
    """The number of analyses at each time, and the observations of each."""
    if not filter.localization_radius:
        return 1, setting.observed
    if vicinity := filter.vicinity(setting):
        return vicinity.analyses, max(vicinity.usual, 4)
    share = _REACH * filter.localization_radius / setting.model.ring.sites
    return setting.width, min(max(share * setting.observed, 4), setting.observed)


def _around_analysis(filter: EnsembleKalmanOptions, setting: Setting, prices: Prices) -> float:
    """Observing, scoring and stirring an ensemble."""
    count, width, observed = filter.particles, setting.width, setting.observed
    size = min(count, observed)
    seconds = count * (prices.observing + (4 * width + 5 * observed) * prices.sweep)
    if filter.searches(setting):
        size = min(GIVEN + 1, observed)
        search = 4 * _domains(filter, setting)[1] * prices.loop
        seconds += observed * (
            search + size**2 * (count * prices.product + 2 * prices.loop) + prices.cholesky(size)
        )
    else:
        seconds += count * observed * size * prices.product + prices.cholesky(size)
    if filter.rotate:
        mixing = count**2 * (prices.draw + 2 * width * prices.product)
        seconds += prices.orthonormalising(count, count) + mixing
    return seconds


def _by_series(filter: Enkf, setting: Setting, prices: Prices) -> float:
    """What a small patch of a grid takes in place of a root."""
    vicinity = filter.vicinity(setting)
    if (
        not (vicinity and vicinity.components)
        or filter.lag
        or filter.estimate
        or filter.inflation == "adaptive"
    ):
        return math.inf
    return _SERIES_TERMS * (vicinity.components + 1) * filter.particles**2 * prices.product


def _enkf(filter: Enkf, setting: Setting, prices: Prices) -> FilterCost:
    count, width = filter.particles, setting.width
    parts, near = _domains(filter, setting)
    size = min(count, near)
    transform = near * count * (size * prices.product + 2 * prices.sweep)
    if filter.update == "sqrt":
        transform += min(prices.inverse_root(size), _by_series(filter, setting, prices))
    if filter.update != "sqrt" or near <= count:
        transform += prices.cholesky(size) + 2 * prices.solving(size, count)
    if filter.inflation == "adaptive":
        transform += 4 * prices.cholesky(size) + prices.solving(size, size)
    draws = count * setting.observed * prices.draw if filter.update == "perturbed" else 0
    increment = width * count * (count if near > count else 2 * near) * prices.product
    if filter.update == "serial":
        transform = 0.0
        increment = (width + setting.observed / 2) * near * (2 * count * prices.sweep + 4 * prices.loop)
    if filter.inflation == "local":
        transform += 4 * near * prices.loop
    revision = increment * (3 if filter.rotate else 1) + width * (2 * count * prices.sweep + prices.loop)
    lag, cycles, kept = setting.smoother_sizes
    return FilterCost(
        step=_ensemble_step(filter, setting, prices, count),
        analysis=_around_analysis(filter, setting, prices) + parts * transform + draws + increment,
        smoothing=kept * (cycles - lag / 2) * revision,
    )


def _iterative_enkf(filter: IterativeEnkf, setting: Setting, prices: Prices, steps: float) -> FilterCost:
    count, width = filter.particles, setting.width
    parts, near = _domains(filter, setting)
    lag, cycles, _ = setting.smoother_sizes
    window = lag * (1 - lag / (2 * max(cycles, lag)))
    blocks = 1 + lag if filter.assumes_noise(setting) else 1
    hessian = count**2 * ((2 * near + count) * prices.product + 8 * prices.sweep)
    improving = hessian + prices.inverse_root(count)
    composing = blocks * width * count * (count * prices.product + 3 * prices.sweep)
    iteration = parts * improving + composing + window * steps * prices.step(count) + count * prices.observing
    once = _around_analysis(filter, setting, prices) + steps * prices.step(count)
    return FilterCost(
        step=_ensemble_step(filter, setting, prices, count),
        analysis=once + min(filter.iterations, _ENSEMBLE_ITERATIONS) * iteration,
    )


def _var4d(filter: Var4d, setting: Setting, prices: Prices, steps: float) -> FilterCost:
    width, lag = setting.width, setting.smoother_sizes.lag
    shift = min(filter.shift or lag, lag)
    fitted = (shift + 1) / 2  # observations, on average
    rerun = (lag - shift + fitted) * steps * prices.step(width + 1, tangent=True)
    fitting = width * prices.observing + width**2 * (setting.observed * prices.product / 2 + 3 * prices.sweep)
    iteration = rerun + fitted * fitting + prices.cholesky(width) + 6 * width**2 * prices.sweep
    once = _potter(setting, prices, width) + prices.solving(width, width) + 1.5 * rerun
    return FilterCost(analysis=once + min(filter.iterations, _VARIATIONAL_ITERATIONS) * iteration)


def _particle(filter: Particle, setting: Setting, prices: Prices) -> FilterCost:
    count, width = filter.particles, setting.width
    misfit = prices.observing + 2 * (width + 2 * setting.observed) * prices.sweep
    weighing = misfit + prices.draw + prices.loop
    jitter = width * (1.5 * width * prices.sweep + prices.draw) if filter.jitter_in(setting) else 0
    resampling = width * prices.loop / 4 + 2 * prices.loop + jitter
    share = min(setting.observed / 12, 1)  # of the analyses that resample; more values make weights less even
    return FilterCost(
        step=_ensemble_step(filter, setting, prices, count),
        analysis=count * (weighing + share * resampling),
        smoothing=_revisions(setting) * count * prices.loop / 2,
    )


def _fixed_gain(setting: Setting, prices: Prices, full: bool) -> FilterCost:
    """`full` says whether the background covariance is."""
    dim, observed = setting.dim, setting.observed
    products = observed * dim * (observed / 2 + (dim if full else 1)) * prices.product
    solving = prices.cholesky(observed) + 2 * prices.solving(observed, dim)
    return FilterCost(
        analysis=observed * dim * prices.sweep + prices.solving(observed, 1), adapting=products + solving
    )


def _least_squares(setting: Setting, prices: Prices, smooth: bool) -> FilterCost:
    is_solved = setting.timing == "discrete" and (smooth or not setting.observations.operator.is_orthonormal)
    iterations = min(setting.observed, _CONJUGATE_GRADIENTS) if is_solved else 0.5
    sweeps = 8 + (_SMOOTHING * math.log2(setting.dim) if smooth else 0)
    return FilterCost(analysis=iterations * (2 * prices.observing + sweeps * setting.dim * prices.sweep))


def _riccati(setting: Setting, prices: Prices) -> FilterCost:
    width, observed = setting.width, setting.observed
    return FilterCost(
        step=prices.cholesky(width),
        analysis=width**2 * (1.5 * observed * prices.product + 2 * prices.sweep),
        adapting=2 * observed * width * prices.sweep,
    )


def _splitting(filter: TangentSplitting, setting: Setting, prices: Prices) -> FilterCost:
    directions = filter.tracked(setting)
    factor = setting.dim * directions**2 / 2 * prices.product + prices.cholesky(directions)
    seen = directions * prices.observing + prices.orthonormalising(setting.observed, directions)
    return FilterCost(step=prices.orthonormalising(setting.dim, directions), analysis=factor + seen)


def filter_cost(prices: Prices, steps: float) -> FilterCost:
    """With so many steps from one observation to the next."""
    filter, setting = prices.point.filter, prices.point.setting
    match filter:
        case Kalman():
            return _kalman(filter, setting, prices)
        case Unscented():
            return _unscented(filter, setting, prices)
        case Enkf():
            return _enkf(filter, setting, prices)
        case IterativeEnkf():
            return _iterative_enkf(filter, setting, prices, steps)
        case Var4d():
            return _var4d(filter, setting, prices, steps)
        case Particle():
            return _particle(filter, setting, prices)
        case Var3d() if filter.is_matrix_free(setting):
            return _least_squares(setting, prices, smooth=not filter.has_diagonal_background)
        case Luenberger() if setting.has_adjoint and not filter.reads_matrix(setting):
            return _least_squares(setting, prices, smooth=False)
        case Var3d() if filter.reads_matrix(setting):
            return _fixed_gain(setting, prices, full=not filter.has_diagonal_background)
        case OptimalInterpolation():
            return _fixed_gain(setting, prices, full=True)
        case Riccati():
            return _riccati(setting, prices)
        case TangentSplitting():
            return _splitting(filter, setting, prices)
        case Analysis():
            return FilterCost(_ensemble_step(filter, setting, prices, filter.particles), CALL)
        case _:
            columns = setting.dim if filter.reads_matrix(setting) else 2
            return FilterCost(analysis=setting.observed * columns * prices.sweep)
