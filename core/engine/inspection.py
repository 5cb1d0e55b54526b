"""One step of the model alone in NumPy, to see what is wrong with it. States are the columns of x."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..equations.trees import OPERATIONS
from ..models.base import Model
from ..models.linear import Linear
from ..models.symbolic import Symbolic
from ..schema.section import Floats
from .integrators import INTEGRATORS
from .replay import Flags
from .sections import Time
from .stability import fastest_mode

_LARGEST_SPECTRUM = 200  # dimensions; the eigenvalues of more would take longer than the run
_MOST_EXAMINED = 4  # states on a grid
_NEARLY = 0.9  # of the limit of stability, since the rate that is found there is a little low
_OVERFLOWING = 1e70  # its fourth power nearly does
_LOST_GROWTH = 1e-9  # in one step, to rounding

# Where a function has no value, and where it has one but no slope.
_OUTSIDE: dict[str, Callable[..., Flags]] = {
    "sqrt": lambda x: x < 0,
    "pow": lambda x, y: ((x < 0) & (y % 1 > 0)) | ((x == 0) & (y < 0)),
    "reciprocal": lambda x: x == 0,
    "mod": lambda x, y: y == 0,
    **dict.fromkeys(("log", "log10"), lambda x: x <= 0),
    **dict.fromkeys(("asin", "acos"), lambda x: abs(x) > 1),
}
_EDGES: dict[str, Callable[..., Flags]] = {
    "sqrt": lambda x: x == 0,
    "pow": lambda x, y: (x == 0) & (y > 0) & (y < 1),
    **dict.fromkeys(("asin", "acos"), lambda x: abs(x) == 1),
}


class Step:
    """From the states x, each with its `known` time and inputs. `estimated` parameters come last in x."""

    def __init__(
        self, model: Model, time: Time, x: Floats, known: Floats, estimated: tuple[str, ...]
    ) -> None:
        self.model = model
        self.time = time
        self.x = x
        self.known = known
        self.estimated = estimated
        self.outside, self.on_edge = np.zeros((2, x.shape[1]), bool)
        """Whether a stage leaves the domain of a function, and whether one meets an infinite slope."""
        self.slope = self.end = x
        self.stages = [x]
        if isinstance(model, Symbolic):
            self._take(model)

    def _rate(self, model: Symbolic, x: Floats, reach: float) -> Floats:
        known = self.known + reach * np.eye(len(self.known), 1)
        outside = np.zeros_like(self.outside)

        def watched(name: str, *operands: Floats) -> Floats:
            for flags, tests in ((outside, _OUTSIDE), (self.on_edge, _EDGES)):
                if name in tests:
                    met = tests[name](*operands) & np.isfinite(operands[0])
                    flags |= np.atleast_2d(met).any(axis=tuple(range(max(met.ndim - 1, 1))))
            return OPERATIONS[name](*operands)

        operations = OPERATIONS | {name: partial(watched, name) for name in _OUTSIDE}
        rate = np.zeros_like(x)
        rate[: model.size] = model.evaluate(x, known, self.estimated, operations)
        self.outside |= outside & ~np.isfinite(rate).all(axis=0)
        return rate

    def _take(self, model: Symbolic) -> None:
        dt = self.time.dt
        slopes = [self._rate(model, self.x, 0.0)]
        weights = [1.0]
        if self.time.integrator == "rk4" and not model.is_map:
            weights = [1 / 6, 1 / 3, 1 / 3, 1 / 6]
            for reach in (dt / 2, dt / 2, dt):
                self.stages.append(self.x + reach * slopes[-1])
                slopes.append(self._rate(model, self.stages[-1], reach))
        self.slope = slopes[0]
        self.end = self.slope if model.is_map else self.x + dt * np.tensordot(weights, slopes, 1)

    def _amplifies(self, jacobians: Floats) -> Flags:
        """Whether a step makes some mode grow at more than twice the rate of any mode of the equations."""
        if not np.abs(jacobians).max() * self.time.dt < _OVERFLOWING:
            return np.zeros(jacobians.shape[:-2], bool)
        z = self.time.dt * np.linalg.eigvals(jacobians)
        factor = 1 + z if self.time.integrator == "euler" else np.polyval([1 / 24, 1 / 6, 1 / 2, 1, 1], z)
        return np.log(np.abs(factor).max(axis=-1)) > 2 * z.real.max(axis=-1).clip(min=0) + _LOST_GROWTH

    def _jacobian(self, model: Symbolic, x: Floats, known: Floats) -> Floats:
        """At one column."""
        shifts = 1e-6 * (np.abs(x) + 1e-3 * np.abs(x).max() + 1e-300) * np.eye(len(x), model.size)
        ahead, behind = (model.evaluate(x + s, known, self.estimated) for s in (shifts, -shifts))
        return (ahead - behind) / (2 * shifts.diagonal())

    def _outruns_the_step(self, model: Symbolic) -> Flags:
        """On a grid. Of many states only the largest are examined, and speak for the others."""
        limit = _NEARLY * INTEGRATORS[self.time.integrator].stability / self.time.dt
        found = np.zeros(self.x.shape[1], bool)
        largest = np.argsort(-np.abs(self.x).max(axis=0))
        for column in largest[:_MOST_EXAMINED]:
            rate, kind = fastest_mode(model, self.x[:, column], self.known[:, column], self.estimated)
            found[column] = kind != "growth" and rate > limit
        found[largest[_MOST_EXAMINED:]] = found.any()
        return found

    def is_unstable(self) -> Flags:
        """Whether growth from these states is the integrator's, and not the equations'."""
        model = self.model
        count = self.x.shape[1]
        if model.is_map or self.time.integrator == "stiff":
            return np.zeros(count, bool)
        if isinstance(model, Linear):
            return np.full(count, self._amplifies(model.matrices()).any())
        if not isinstance(model, Symbolic):
            return np.full(count, model.why_not_skew() is None)
        if model.domain:
            return self._outruns_the_step(model)
        length, speed, reached = (np.linalg.norm(each, axis=0) for each in (self.x, self.slope, self.end))
        outward = (self.x * self.slope).sum(axis=0) > 1e-9 * length * speed
        unstable = ~outward & ~(reached < 2 * length) & np.isfinite(speed)
        for column in np.flatnonzero(~unstable).tolist() if model.size <= _LARGEST_SPECTRUM else ():
            jacobians = (self._jacobian(model, x[:, [column]], self.known[:, column]) for x in self.stages)
            unstable[column] = any(map(self._amplifies, jacobians))
        return unstable
