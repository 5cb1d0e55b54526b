"""What follows for a model from its equations alone."""

from typing import Any

import numpy as np

from ..simd import Fields, Kernel, Lanes, kernel
from ..spec.section import Floats
from .base import Model
from .codegen import System, generated
from .language import Tree, fold, nodes, parse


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
            ("time",) in nodes(t) for t in self.trees
        )

    def evaluate(self, x: Floats) -> Floats:
        """f at t = 0 in NumPy, for each column of x."""
        values = list(self.values.values())

        def leaf(kind: str, n: Any = 0) -> Any:
            if kind == "state":
                return np.roll(x, -n, 0) if self.is_lattice else x[n]
            return np.float64(values[n] if kind == "parameter" else n)

        with np.errstate(all="ignore"):
            sides = [
                np.broadcast_to(fold(t, leaf), x.shape if self.is_lattice else x.shape[1:])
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

    def _system(self, estimated: tuple[str, ...]) -> System:
        return System(
            self.trees, self.is_lattice, self.is_map, tuple(map(list(self.values).index, estimated))
        )

    def fields(self, dt: float, estimated: tuple[str, ...]) -> dict[str, Any]:
        system = self._system(estimated)
        kernels = {method: generated(system, method) for method in ("rate", "tangent")}
        clock = {"time": (), "tick": _tick} if self.is_timed else {}
        return {"parameters": np.array(list(self.values.values()), float), **kernels, **clock}

    def skew(self) -> Kernel:
        return generated(self._system(()), "skew")


@kernel
def _tick(model: Fields, time: Lanes) -> None:
    model.time = time
