"""What follows for a model from its equations alone."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np

from ..equations.codegen import generated
from ..equations.derivation import is_dense
from ..equations.jumps import Jump, jumps
from ..equations.language import OPERATIONS, System, Tree, depends_on, fold, is_affine, parse
from ..schema.section import Floats
from ..simd import Lanes, Matrix, PerRun, Size, Vector, kernel, zeros
from .base import Dynamics, Model


class Symbolic(Model):
    """A subclass gives `sides`, `values` and, unless it is a lattice, `variables`."""

    @property
    def sides(self) -> dict[str, str]:
        """The right-hand sides, each under the field that an error in it should name."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        return len(self.variables)

    @property
    def is_lattice(self) -> bool:
        return not self.variables

    @property
    def trees(self) -> tuple[Tree, ...]:
        variables, parameters = self.variables, tuple(self.values)
        return tuple(parse(text, variables, parameters, field) for field, text in self.sides.items())

    @property
    def is_timed(self) -> bool:
        return any("t" in text for text in self.sides.values()) and any(
            depends_on(t, "time") for t in self.trees
        )

    @property
    def is_affine(self) -> bool:
        return all(map(is_affine, self.trees))

    @property
    def constant_matrix(self) -> Floats | None:
        if not all(is_affine(tree, constant=True) for tree in self.trees):
            return None
        matrix = self.evaluate(np.eye(self.size)) - self.evaluate(np.zeros((self.size, 1)))
        return matrix if np.isfinite(matrix).all() else None

    @property
    def jumps(self) -> tuple[Jump, ...]:
        return () if self.is_map else jumps(self.trees, tuple(self.values.values()), self.is_lattice)

    def evaluate(
        self,
        x: Floats,
        time: Floats | float = 0.0,
        estimated: tuple[str, ...] = (),
        operations: Mapping[str, Callable[..., Floats]] = OPERATIONS,
    ) -> Floats:
        """f in NumPy, for each column of x. The `estimated` parameters follow the variables in x."""
        x, guesses = x[: self.size], dict(zip(estimated, x[self.size :], strict=True))
        values = [guesses.get(name, np.float64(value)) for name, value in self.values.items()]

        def leaf(kind: str, n: Any = 0) -> Any:
            if kind == "state":
                return np.roll(x, -n, 0) if self.is_lattice else x[n]
            return values[n] if kind == "parameter" else np.float64(time if kind == "time" else n)

        with np.errstate(all="ignore"):
            sides = [
                np.broadcast_to(fold(t, leaf, operations), x.shape if self.is_lattice else x.shape[1:])
                for t in self.trees
            ]
        return sides[0] if self.is_lattice else np.array(sides)

    def why_not_skew(self) -> str | None:
        if self.is_map or self.is_timed:
            return "is a map" if self.is_map else "depends on time"
        x = np.sin(np.arange(1, 4 * self.size + 1) ** 2).reshape(-1, 4)  # states in general position
        back, origin, f, twice = (self.evaluate(factor * x) for factor in (-1, 0, 1, 2))
        slack = 1e-10 * np.abs(f).sum()
        if origin.any() or not np.abs((x * f).sum(0)).max() <= slack:
            return "does not conserve the length of x"
        return None if np.abs(twice - 3 * f - back).max() <= slack else "is not quadratic in x"

    @property
    def coupling(self) -> float:
        units, total = np.eye(self.size), 0.0
        alone = self.evaluate(units)
        for n in range(1 if self.is_lattice else self.size):
            # For a quadratic f, this is Df(e) - Df(0).
            slopes = self.evaluate(units + units[:, [n]]) - alone - alone[:, [n]]
            total += ((slopes - slopes.T) ** 2).sum() / 9
        return float(total * (self.size if self.is_lattice else 1)) ** 0.5

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        places = tuple(map(list(self.values).index, estimated))
        kind = _generated_class(System(self.trees, self.is_lattice, self.is_map, places), self.is_timed, skew)
        width = self.size + len(estimated) if kind.is_dense else 0
        return kind(parameters=np.array(list(self.values.values()), float), dense=width)


class _Autonomous(Dynamics):
    is_dense: ClassVar[bool]
    parameters: Vector
    dense: Size
    """The size of x if `tangent` stores the Jacobian, and otherwise 0."""
    jacobian: Matrix = zeros("dense", "dense")


class _Timed(_Autonomous):
    time: PerRun = zeros()

    @kernel
    def set_time(self, time: Lanes) -> None:
        self.time = time


@cache
def _generated_class(system: System, timed: bool, skew: bool) -> type[_Autonomous]:
    methods = {name: generated(system, name) for name in ["rate", "tangent"] + ["skew"] * skew}
    members = {**methods, "is_dense": is_dense(system)}
    return type("Generated", (_Timed if timed else _Autonomous,), members)  # type: ignore
