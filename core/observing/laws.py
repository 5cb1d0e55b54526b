"""The distribution of an observation y, given what the operator predicts for it, inside a kernel."""

import math

from ..compiler import Lanes, PerRun, Record, Size, Vector, kernel, optional, splat, sqrt, where, zeros
from ..compiler.draws import OBSERVATION_MIXING, OBSERVATION_NOISE, ROW, Stream, pair
from ..compiler.functions import exp, expm1, floor, lgamma
from ..compiler.logarithm import log
from ..compiler.variates import binomial, gamma, poisson

_LOG_TWO_PI = math.log(2 * math.pi)
_TINY = 1e-300  # stands for a prediction of zero or less, so that a likelihood stays a number
_LEAST_COUNT = 0.1  # that a Gaussian filter expects; with none it would take the observation for exact
_SLACK = 1e-9  # by which rounding may take a probability past 0 or 1


class Law(Record):
    """This base class is Gaussian. The log density is -(deviance + log_scale + ln 2 pi) / 2."""

    observed: Size
    stds: Vector
    """As the spec or the data state them. Those of a binomial are its trials."""
    measured: Vector = zeros("observed")
    """y, unless the noise is simulated and only adds to the signal."""

    @kernel
    def noise(self, stream: Stream, count: int, i: int, signal: Lanes) -> Lanes:
        """Draw row i of observation number `count`, and return it less the signal."""
        normal, _ = pair(stream, OBSERVATION_NOISE, count, i * ROW, True)
        return self.stds[i] * normal

    @kernel
    def deviance(self, i: int, predicted: Lanes, residual: Lanes) -> Lanes:
        """Twice the log density that a perfect prediction would have more. It is about 1 on average."""
        z = residual / self.stds[i]
        return z * z

    @kernel
    def log_scale(self, i: int) -> Lanes:
        """The logarithm of the variance of the Gaussian that is as dense at a perfect prediction."""
        return 2.0 * log(self.stds[i])

    @optional
    def approximate(self, innovation: Vector, present: Vector) -> None:
        """For a Gaussian filter: make the innovation's mean zero, and work out `std`."""

    @kernel
    def std(self, i: int) -> Lanes:
        """Of the innovation's noise, as a Gaussian filter takes it."""
        return self.stds[i]

    @kernel
    def stretch(self, present: Vector) -> Lanes:
        """What `approximate` takes from ln det S by shrinking the innovations."""
        return splat(0.0)


class Student(Law):
    degrees: PerRun

    @kernel
    def noise(self, stream: Stream, count: int, i: int, signal: Lanes) -> Lanes:
        """Bailey's (1994) polar method: a Gaussian pair keeps its angle, and gets another radius."""
        a, b = pair(stream, OBSERVATION_NOISE, count, i * ROW, True)
        square = a * a + b * b
        return self.stds[i] * a * sqrt((self.degrees - 2.0) * expm1(square / self.degrees) / square)

    @kernel
    def deviance(self, i: int, predicted: Lanes, residual: Lanes) -> Lanes:
        z = residual / self.stds[i]
        return (self.degrees + 1.0) * log(1.0 + z * z / (self.degrees - 2.0))

    @kernel
    def log_scale(self, i: int) -> Lanes:
        half = 0.5 * self.degrees
        return log((half - 1.0) * self.stds[i] * self.stds[i]) + 2.0 * (lgamma(half) - lgamma(half + 0.5))


class Laplace(Law):
    @kernel
    def noise(self, stream: Stream, count: int, i: int, signal: Lanes) -> Lanes:
        size, side = pair(stream, OBSERVATION_NOISE, count, i * ROW, False)
        return self.stds[i] * log(size) * where(side < 0.5, math.sqrt(0.5), -math.sqrt(0.5))

    @kernel
    def deviance(self, i: int, predicted: Lanes, residual: Lanes) -> Lanes:
        return math.sqrt(8.0) * abs(residual) / self.stds[i]

    @kernel
    def log_scale(self, i: int) -> Lanes:
        return log(self.stds[i] * self.stds[i] / math.pi)


@kernel
def _log_ratio(measured: Lanes, predicted: Lanes) -> Lanes:
    return where(measured > 0.0, log(measured) - log(where(predicted < _TINY, _TINY, predicted)), 0.0)


class _Relative(Law):
    """The noise's size follows the signal."""

    assumed: Vector = zeros("observed")

    @kernel
    def std(self, i: int) -> Lanes:
        return self.assumed[i]


class Lognormal(_Relative):
    @kernel
    def noise(self, stream: Stream, count: int, i: int, signal: Lanes) -> Lanes:
        normal, _ = pair(stream, OBSERVATION_NOISE, count, i * ROW, True)
        self.measured[i] = signal * exp(self.stds[i] * normal)
        return self.measured[i] - signal

    @kernel
    def deviance(self, i: int, predicted: Lanes, residual: Lanes) -> Lanes:
        z = _log_ratio(self.measured[i], predicted) / self.stds[i]
        return z * z

    @kernel
    def log_scale(self, i: int) -> Lanes:
        return 2.0 * log(self.stds[i] * self.measured[i])

    @kernel
    def approximate(self, innovation: Vector, present: Vector) -> None:
        """The mean of y is exp(s^2 / 2) times its median, so the filter is given y over that."""
        for i in range(self.observed):
            variance = self.stds[i] * self.stds[i]
            y = self.measured[i]
            predicted = y - innovation[i]
            self.assumed[i] = where(predicted > 0.0, predicted, abs(y)) * sqrt(expm1(variance))
            innovation[i] += present[i] * y * expm1(-0.5 * variance)

    @kernel
    def stretch(self, present: Vector) -> Lanes:
        return (present * self.stds) @ self.stds


class Poisson(_Relative):
    @kernel
    def variance(self, mean: Lanes) -> Lanes:
        return mean

    @kernel
    def noise(self, stream: Stream, count: int, i: int, signal: Lanes) -> Lanes:
        self.measured[i] = poisson(stream, OBSERVATION_NOISE, count, i * ROW, signal)
        return self.measured[i] - signal

    @kernel
    def deviance(self, i: int, predicted: Lanes, residual: Lanes) -> Lanes:
        y = self.measured[i]
        return 2.0 * (y * _log_ratio(y, predicted) - y + where(predicted < 0.0, 0.0, predicted))

    @kernel
    def log_scale(self, i: int) -> Lanes:
        y = self.measured[i]
        return 2.0 * (lgamma(y + 1.0) + y - y * _log_ratio(y, splat(1.0))) - _LOG_TWO_PI

    @kernel
    def approximate(self, innovation: Vector, present: Vector) -> None:
        for i in range(self.observed):
            mean = self.measured[i] - innovation[i]
            self.assumed[i] = sqrt(self.variance(where(mean > _LEAST_COUNT, mean, _LEAST_COUNT)))


class NegativeBinomial(Poisson):
    dispersion: PerRun

    @kernel
    def variance(self, mean: Lanes) -> Lanes:
        return mean + mean * mean / self.dispersion

    @kernel
    def noise(self, stream: Stream, count: int, i: int, signal: Lanes) -> Lanes:
        """A Poisson count whose mean is itself drawn."""
        mean = signal * gamma(stream, OBSERVATION_MIXING, count, i * ROW, self.dispersion) / self.dispersion
        self.measured[i] = poisson(stream, OBSERVATION_NOISE, count, i * ROW, mean)
        return self.measured[i] - signal

    @kernel
    def deviance(self, i: int, predicted: Lanes, residual: Lanes) -> Lanes:
        y = self.measured[i]
        k = self.dispersion
        mean = where(predicted < 0.0, 0.0, predicted)
        return 2.0 * (y * _log_ratio(y, mean) - (y + k) * log((y + k) / (mean + k)))

    @kernel
    def log_scale(self, i: int) -> Lanes:
        y = self.measured[i]
        k = self.dispersion
        ways = lgamma(y + k) - lgamma(k) - lgamma(y + 1.0)
        return 2.0 * (k * log(1.0 + y / k) - y * _log_ratio(y, y + k) - ways) - _LOG_TWO_PI


class Binomial(_Relative):
    """The sensor predicts the mean: the trials times the probability."""

    @kernel
    def probability(self, i: int, mean: Lanes) -> Lanes:
        """NaN if it is none."""
        p = where(self.stds[i] > 0.0, mean / self.stds[i], 0.0 * self.stds[i])
        return where(abs(p - 0.5) <= 0.5 + _SLACK, where(p < 0.0, 0.0, where(p > 1.0, 1.0, p)), math.nan)

    @kernel
    def noise(self, stream: Stream, count: int, i: int, signal: Lanes) -> Lanes:
        p = self.probability(i, signal)
        trials = floor(self.stds[i] + 0.5)
        self.measured[i] = binomial(stream, OBSERVATION_NOISE, count, i * ROW, trials, p)
        return self.measured[i] - signal + 0.0 * p

    @kernel
    def deviance(self, i: int, predicted: Lanes, residual: Lanes) -> Lanes:
        """More successes than trials are as unlikely as a count whose mean is zero."""
        y = self.measured[i]
        n = self.stds[i]
        mean = n * self.probability(i, predicted)
        possible = y * _log_ratio(y, mean) + (n - y) * _log_ratio(n - y, n - mean)
        return 2.0 * where(y > n, (n - y - 1.0) * math.log(_TINY), possible) + 0.0 * mean

    @kernel
    def log_scale(self, i: int) -> Lanes:
        y = self.measured[i]
        n = where(y > self.stds[i], y, self.stds[i])
        ways = lgamma(n + 1.0) - lgamma(y + 1.0) - lgamma(n - y + 1.0)
        return -2.0 * (ways + y * _log_ratio(y, n) + (n - y) * _log_ratio(n - y, n)) - _LOG_TWO_PI

    @kernel
    def approximate(self, innovation: Vector, present: Vector) -> None:
        for i in range(self.observed):
            successes = self.measured[i] - innovation[i]
            failures = self.stds[i] - successes
            successes = where(successes > _LEAST_COUNT, successes, _LEAST_COUNT)
            failures = where(failures > _LEAST_COUNT, failures, _LEAST_COUNT)
            self.assumed[i] = sqrt(successes * failures / (successes + failures))
