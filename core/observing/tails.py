"""The noise's laws in NumPy, with the distribution functions that kernels do not need.

Each takes the signal h(x) and a `scale`, which is the stated standard deviation. `shape` is the law's own
number: Student's degrees, or the dispersion of counts.
"""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from ..schema.section import Floats

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class Tails:
    """This base class is Gaussian."""

    is_whole = False
    least = -math.inf
    """Of a measurement and of a signal."""

    def allows(self, signal: Floats) -> NDArray[np.bool_]:
        return np.isfinite(signal)

    def mean(self, signal: Floats, scale: Floats) -> Floats:
        return signal

    def signal(self, mean: Floats, scale: Floats) -> Floats:
        """The inverse of `mean`."""
        return mean

    def most(self, scale: Floats) -> Floats | float:
        """Of a signal."""
        return math.inf

    def variance(self, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return scale**2

    def cdf(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return scipy.special.ndtr((y - signal) / scale)

    def log_density(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return -(((y - signal) / scale) ** 2) / 2 - np.log(scale) - _LOG_ROOT_TWO_PI


GAUSSIAN = Tails()


class Student(Tails):
    def cdf(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return scipy.special.stdtr(shape, (y - signal) / (scale * np.sqrt(1 - 2 / shape)))

    def log_density(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        width = scale * np.sqrt(shape - 2)
        peak = -np.log(width) - scipy.special.betaln(0.5, shape / 2)
        return peak - (shape + 1) / 2 * np.log1p(((y - signal) / width) ** 2)


class Laplace(Tails):
    def cdf(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        beyond = np.exp(-math.sqrt(2) * np.abs(y - signal) / scale) / 2
        return np.where(y < signal, beyond, 1 - beyond)

    def log_density(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return -math.sqrt(2) * np.abs(y - signal) / scale - np.log(math.sqrt(2) * scale)


class Lognormal(Tails):
    least = 0.0

    def allows(self, signal: Floats) -> NDArray[np.bool_]:
        return np.isfinite(signal) & (signal > 0)

    def mean(self, signal: Floats, scale: Floats) -> Floats:
        return signal * np.exp(scale**2 / 2)

    def signal(self, mean: Floats, scale: Floats) -> Floats:
        return mean * np.exp(-(scale**2) / 2)

    def variance(self, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return self.mean(signal, scale) ** 2 * np.expm1(scale**2)

    def cdf(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return scipy.special.ndtr(np.log(np.maximum(y, 0) / signal) / scale)

    def log_density(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return super().log_density(np.log(y), np.log(signal), scale, shape) - np.log(y)


class Poisson(Tails):
    is_whole = True
    least = 0.0

    def variance(self, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return signal

    def cdf(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return scipy.special.gammaincc(y + 1, signal)

    def log_density(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return scipy.special.xlogy(y, signal) - signal - scipy.special.gammaln(y + 1)


class NegativeBinomial(Poisson):
    def variance(self, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return signal + signal**2 / shape

    def cdf(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return scipy.special.betainc(shape, y + 1, shape / (shape + signal))

    def log_density(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        ways = -scipy.special.betaln(shape, y + 1) - np.log(shape + y)
        return ways - shape * np.log1p(signal / shape) + scipy.special.xlogy(y, signal / (shape + signal))


def _chance(mean: Floats, trials: Floats) -> Floats:
    return np.minimum(mean / np.maximum(np.round(trials), 1), 1)


class Binomial(Poisson):
    """The scale is the number of trials, and the signal that times the probability."""

    def most(self, scale: Floats) -> Floats:
        return scale

    def variance(self, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        return signal * (1 - _chance(signal, scale))

    def cdf(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        failures = np.round(scale) - y
        return np.where(failures > 0, scipy.special.betainc(failures, y + 1, 1 - _chance(signal, scale)), 1.0)

    def log_density(self, y: Floats, signal: Floats, scale: Floats, shape: Floats) -> Floats:
        failures = np.round(scale) - y
        ways = -scipy.special.betaln(failures + 1, y + 1) - np.log(failures + y + 1)
        chance = _chance(signal, scale)
        density = ways + scipy.special.xlogy(y, chance) + scipy.special.xlog1py(failures, -chance)
        return np.where(failures < 0, -np.inf, density)


TAILS = {
    "gaussian": GAUSSIAN,
    "student": Student(),
    "laplace": Laplace(),
    "lognormal": Lognormal(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "binomial": Binomial(),
}
"""By the `kind` of a distribution."""
