"""The size of the noise, inside a kernel, where an expression gives it: a standard deviation, or trials."""

import math

from ..compiler import Lanes, PerRun, Record, Size, Vector, kernel, optional, where, whole, zeros
from ..models.base import Dynamics
from ..models.clock import Clock


class Formula(Record):
    """This base class leaves the sizes as the spec or the data state them."""

    active: Size = 0

    @optional
    def set_time(self, clock: Clock) -> None:
        """Before each observation."""

    @optional
    def evaluate(self, x: Vector, sizes: Vector) -> None:
        """Give each row that has an expression its size at the filter's state x; NaN if it is impossible."""

    @optional
    def evaluate_truth(self, truth: Vector, sizes: Vector) -> None:
        """The same for the truth."""

    @optional
    def require(self, values: Vector, present: Vector) -> None:
        """Note a failure if a row that is present has no finite value."""

    @optional
    def require_number(self, misfit: Lanes) -> None:
        """Or if this is NaN."""

    @optional
    def require_enough(self, measured: Vector, sizes: Vector, present: Vector) -> None:
        """Or if a count exceeds trials that are known. Only a live filter's data are not checked before."""

    @optional
    def follow(self, estimate: Vector, sizes: Vector, present: Vector) -> None:
        """Evaluate it at the forecast. After a failure the estimate becomes NaN, which ends the run."""

    @optional
    def end_if_failed(self, estimate: Vector) -> None:
        """As at the end of `follow`."""


class Evaluated(Formula):
    count: Size
    function: Dynamics
    true_function: Dynamics
    which: Vector
    """For each row: the entry of `values` that it takes, or -1."""
    is_trials: Size
    is_known_trials: Size
    is_needed_at_forecast: Size
    """A particle filter needs it only at its particles."""
    values: Vector = zeros("count")
    failed: PerRun = zeros()

    @kernel
    def set_time(self, clock: Clock) -> None:
        self.function.set_time(clock.now, clock)
        self.true_function.set_time(clock.now, clock)

    @kernel
    def hand_out(self, sizes: Vector) -> None:
        for i in range(len(sizes)):
            n = whole(self.which[i])
            if n >= 0:
                value = self.values[n]
                if self.is_trials:
                    sizes[i] = where(value < 0.0, 0.0, value)
                else:
                    sizes[i] = where((value > 0.0) & (value < math.inf), value, math.nan)

    @kernel
    def evaluate(self, x: Vector, sizes: Vector) -> None:
        self.function.rate(x, self.values)
        self.hand_out(sizes)

    @kernel
    def evaluate_truth(self, truth: Vector, sizes: Vector) -> None:
        self.true_function.rate(truth, self.values)
        self.hand_out(sizes)

    @kernel
    def require(self, values: Vector, present: Vector) -> None:
        for i in range(len(values)):
            fails = where(abs(values[i]) < math.inf, 0.0, present[i])
            self.failed = where(fails > 0.0, 1.0, self.failed)

    @kernel
    def require_number(self, misfit: Lanes) -> None:
        self.failed = where(misfit <= math.inf, self.failed, 1.0)

    @kernel
    def require_enough(self, measured: Vector, sizes: Vector, present: Vector) -> None:
        for i in range(len(sizes) if self.is_known_trials else 0):
            self.failed = where(present[i] * (measured[i] - sizes[i]) > 0.5, 1.0, self.failed)

    @kernel
    def follow(self, estimate: Vector, sizes: Vector, present: Vector) -> None:
        self.evaluate(estimate, sizes)
        if self.is_needed_at_forecast:
            self.require(sizes, present)
        for i in range(len(sizes)):
            sizes[i] = where(sizes[i] < math.inf, sizes[i], 1.0)
        self.end_if_failed(estimate)

    @kernel
    def end_if_failed(self, estimate: Vector) -> None:
        estimate *= where(self.failed > 0.0, math.nan, 1.0)
