"""The seconds that the operations of a point's kernel take, for one run of a full group of lanes.

The constants fit what `benchmarks/estimates.py` measures.
"""

import math
import re
from functools import cached_property

from ..compiler import WIDTH
from ..compiler.layouts import Layout
from ..diagnostics.probe import JointState
from ..models.symbolic import Symbolic
from .point import Point

# For a whole vector of lanes.
_SWEEP = 8e-10
_PRODUCT = 1.8e-10
_DRAW = 2.7e-8
_LOOP = 1.2e-9
_CACHE_BYTES = 2**19
_UNCACHED = 0.3  # how much slower a sweep is for each doubling of the state beyond the cache

# For each lane.
_FUNCTION = 1e-8  # of the C library
CALL = 4e-5  # of a short function in Python

_FUNCTION_CALLS = re.compile(
    r"\b(?:a?sinh?|a?cosh?|a?tan[h2]?|exp|log|log10|erf|pow)\s*\(|\*\*\s*(?!\d+(?![\d.]))"
)
_PROGRAM = 5e-3  # the least that a call takes, with its folder and its files
_STAGES = {"rk4": 4, "euler": 1, "map": 1, "stiff": 1}
_STIFF_ATTEMPTS = 3  # in one step; in truth the equations decide


class Prices:
    def __init__(self, point: Point, layout: Layout) -> None:
        self.point = point
        self.is_single_run = layout.runs == 1
        self.state = layout.find(JointState)[1].size
        """The numbers that the integrator advances."""
        self.stages = _STAGES[point.setting.stepping]
        is_narrow = self.is_single_run and not point.filter.fills_lanes(point.setting)
        lanes = min(self.state, 2) if is_narrow else WIDTH
        excess = max(32 * self.state * layout.runs / _CACHE_BYTES, 1)
        self.sweep = _SWEEP * (1 + _UNCACHED * math.log2(excess)) / lanes
        """For each entry of an array that is gone through once."""
        self.product = _PRODUCT / lanes
        """For each multiplication in a product of matrices."""
        self.draw = _DRAW / lanes
        """A random number, or a logarithm."""
        self.loop = _LOOP / layout.runs
        """Starting a short loop, or waiting for a division."""

    def orthonormalising(self, rows: float, columns: float) -> float:
        each = 2 * self.product if self.is_single_run and columns > 24 else self.sweep
        return rows * columns**2 * each + columns * min(columns, 12) * self.loop

    def cholesky(self, size: float) -> float:
        return size**3 / 6 * self.sweep + size * (2 + size / 4) * self.loop

    def solving(self, size: float, columns: float) -> float:
        """With a triangular matrix."""
        return size**2 / 2 * (columns * self.sweep + self.loop / 4)

    def inverse_root(self, size: float) -> float:
        return 12 * size**3 * self.product + 15 * size**2 * self.sweep + 10 * self.loop

    @cached_property
    def _functions(self) -> float:
        """Those that the model's equations call, at one state."""
        model = self.point.model
        if not isinstance(model, Symbolic):
            return 0.0
        texts = " ".join([*model.sides.values(), *dict(model.scope.definitions).values()])
        return len(_FUNCTION_CALLS.findall(texts)) * model.size / len(model.sides) * _FUNCTION

    def rates(self, columns: float, tangent: bool = False) -> float:
        """Of the model at so many states, or at one with its tangent in so many directions."""
        model, dim = self.point.model, self.point.dim
        if model.is_program:
            return columns * (_PROGRAM + dim * _FUNCTION) * (2 if tangent else 1)
        if model.name == "stepper":
            return (CALL + columns * dim * _FUNCTION) * (3 if tangent else 1)
        each = model.terms * (self.product if model.is_linear else self.sweep / 2)
        if model.name == "euler2d" and tangent:
            return 3 * each + columns * dim**2 * self.product
        if self.point.setting.stepping != "stiff":
            return columns * each + (min(columns, 3) if tangent else columns) * self._functions
        each += self._functions
        attempt = (dim + 6) * each + self.cholesky(dim) + 12 * self.solving(dim, 1) + 100 * dim * self.sweep
        return _STIFF_ATTEMPTS * attempt * (dim + 2 if tangent else columns)

    def step(self, columns: float, tangent: bool = False) -> float:
        """Of the integrator."""
        combining = columns * self.point.setting.width * self.sweep
        return self.stages * (self.rates(columns, tangent) + combining)

    @property
    def noise_terms(self) -> int:
        """The draws that each component's model noise takes in one step."""
        return 3 if self.point.setting.stepping == "rk4" else 1

    @property
    def noise(self) -> float:
        """Adding one step's model noise to one state."""
        width = self.point.setting.width
        doubling = 30 * width**3 * self.product if self.point.setting.stepping == "stiff" else 0.0
        return self.noise_terms * width * (self.draw + (3 + self.stages) * self.sweep) + doubling

    @cached_property
    def observing(self) -> float:
        """Applying H to one state."""
        point, operator = self.point, self.point.observations.operator
        is_product = (
            operator.kind in ("fourier", "matrix", "random", "switching") and not operator.has_network
        )
        return operator.terms(point.dim) * (self.product if is_product else self.sweep)
