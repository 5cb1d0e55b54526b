"""What follows for a model from its equations alone."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import chain, islice
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..equations.draws import ARGUMENTS, averaged, draws_in, varies
from ..equations.fields.evaluation import Evaluation
from ..equations.fields.plan import Plan, planned
from ..equations.jumps import Jump, jumps, switches
from ..equations.language import Expression, parse
from ..equations.lookups import length_of
from ..equations.switching import time_switches
from ..equations.trees import (
    OPERATIONS,
    System,
    Tree,
    depends_on,
    field_and_offset,
    fold,
    is_affine,
    nodes,
    pointwise_parts,
)
from ..errors import SpecError
from ..grids.domain import Domain
from ..schema.section import Floats, one_of, suggestion
from .base import Dynamics, Model, Treatment
from .drawing import drawing_dynamics
from .drawing_on_grids import drawing_on_grid
from .generated import generated_dynamics
from .gridded import SpectralStep, gridded_dynamics, scheme_of, working_numbers

MAX_OPERATIONS = 100_000
SMALL_GRID = 1024
"""The most components on a grid for which a matrix of the whole model is formed."""

_Range = Annotated[
    list[float | None], Field(min_length=2, max_length=2), one_of("[low, high], of which either may be null")
]
_draws = lru_cache(maxsize=64)(draws_in)


class Symbolic(Model):
    """A subclass gives `sides`, `values` and, unless it is a lattice, `variables` or a `domain`."""

    noise: Annotated[dict[str, Expression], Field(max_length=200)] = {}
    """Model noise: the amplitude g in dx = f dt + g dW (Ito), for each variable that has noise. It drives the
    truth, and the filters allow for it."""
    bounds: Annotated[dict[str, _Range], Field(max_length=1200)] = {}
    """Limits `[low, high]` for variables or estimated parameters, by name. Use null for no limit on one
    side."""
    initial: Annotated[dict[str, Expression], Field(max_length=200)] = {}
    """The starting value of each variable, as an expression of parameters and inputs. A variable that is left
    out starts at 0. Both the truth and the first estimate start here, by default with no uncertainty."""

    @property
    def own_start(self) -> dict[str, str]:
        return self.initial

    @property
    def sides(self) -> dict[str, str]:
        """The right-hand sides, each under the field that an error in it should name."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        return len(self.variables)

    @property
    def is_lattice(self) -> bool:
        return not (self.variables or self.domain)

    @property
    def fields(self) -> tuple[str, ...]:
        return () if self.variables else ("x",)

    @property
    def trees(self) -> tuple[Tree, ...]:
        scope = self.scope
        return tuple(parse(text, scope, field, True) for field, text in self.sides.items())

    @property
    def noise_trees(self) -> tuple[Tree, ...]:
        """One for each of `trees`, if there is any noise."""
        scope = self.scope
        names = (self.variables or self.fields) if self.noise else ()
        return tuple(parse(self.noise.get(name, "0"), scope, f"model.noise.{name}") for name in names)

    def _systems(self, estimated: tuple[str, ...]) -> tuple[System, System | None]:
        """Of the right-hand sides, and of any noise."""
        places = tuple(map(list(self.values).index, estimated))
        fields = len(self.fields)
        noise = System(self.noise_trees, fields, "noise" if self.domain else "output", places)
        return System(
            self.trees, fields, "map" if self.is_map else "flow", places
        ), noise if self.noise else None

    @property
    def domain(self) -> Domain | None:
        """Equations need even spacing."""
        return None

    def _plan(self, domain: Domain) -> Plan:
        system = self._systems(())[0]
        if self.has_draws:
            system = system._replace(trees=tuple(averaged(tree, (), True) for tree in system.trees))
        return planned(system, scheme_of(domain, self.is_spectral))

    @property
    def has_transforms(self) -> bool:
        return bool((domain := self.domain) and self._plan(domain).kinds_of_transform)

    @property
    def terms(self) -> int:
        return self._plan(domain).operations if (domain := self.domain) else super().terms

    @property
    def footprint(self) -> int:
        """On a grid, the truth and each core have working arrays of their own."""
        return 4 * working_numbers(self._plan(domain), domain.grid) if (domain := self.domain) else 0

    @property
    def characters(self) -> int:
        texts = *self.sides.values(), *self.noise.values(), *dict(self.scope.definitions).values()
        return length_of(texts)

    @property
    def has_noise(self) -> bool:
        return any(tree != ("number", 0.0) for tree in self.noise_trees)

    @property
    def has_draws(self) -> bool:
        return self.is_map and bool(_draws(self.trees))

    @property
    def counts(self) -> tuple[int, ...]:
        trials = (
            [draw[1] for draw in _draws(self.trees).values() if draw[0] == "binomial"] if self.is_map else []
        )
        places = [tree[1] for tree in trials if tree[0] == "state"]
        return tuple(sorted({n if self.variables else field_and_offset(n)[0] for n in places}))

    def has_limited_draws(self, estimated: tuple[str, ...]) -> bool:
        """Whether a filter's corrections can make a draw impossible."""
        places = tuple(n for n, name in enumerate(self.values) if name in estimated)
        return any(
            argument.low > -np.inf and varies(tree, places)
            for law, *trees in _draws(self.trees).values()
            for tree, argument in zip(trees, ARGUMENTS[law], strict=False)
        )

    def state_leaf(self, x: Floats | None) -> Callable[[int], Floats | None]:
        """The values of a `state` leaf for each column of x, if that is known."""
        if x is None:
            return lambda n: None
        rows = np.split(x[: self.size], len(self.sides))

        def leaf(n: int) -> Floats:
            field, offset = field_and_offset(n) if self.fields else (n, 0)
            return np.roll(rows[field], -offset, 0) if offset else rows[field]

        return leaf

    @property
    def is_timed(self) -> bool:
        return any(depends_on(tree, "time") for tree in self.trees)

    @property
    def uses_inputs(self) -> bool:
        return any(
            node[0] == "time" and node[1] for tree in self.trees + self.noise_trees for node in nodes(tree)
        )

    def limits(self, estimated: tuple[str, ...] = ()) -> Floats | None:
        if not self.bounds:
            return None
        names = self.variables or self.fields
        given = np.array([self.bounds.get(name, [None, None]) for name in (*names, *estimated)], float).T
        given = np.repeat(given, [self.size // len(names)] * len(names) + [1] * len(estimated), axis=1)
        return np.where(np.isnan(given), [[-np.inf], [np.inf]], given)

    def check(self, dt: float, field: str) -> None:
        names = self.variables or self.fields
        for name in self.inputs:
            if name in names:
                raise SpecError(("inputs.columns", f"{name} is also a variable of the model; rename one"))
        for group, given, known in (
            ("noise", self.noise, names),
            ("bounds", self.bounds, (*names, *self.values)),
        ):
            for name in given:
                if name not in known:
                    raise SpecError(
                        (f"{field}.{group}.{name[:70]}", f"is unknown; {suggestion(name, known)}")
                    )
        for name, (low, high) in self.bounds.items():
            if low is not None and high is not None and not low < high:
                raise SpecError((f"{field}.bounds.{name}", "has a low bound that is not below the high one"))
        if self.is_spectral and self.has_draws:
            raise SpecError((f"{field}.derivatives", "spectral would smooth the draws; use finite"))
        every = chain.from_iterable(map(nodes, self.trees + self.noise_trees))
        if self.scope.definitions and next(islice(every, MAX_OPERATIONS, None), None):
            message = f"make the equations longer than {MAX_OPERATIONS:,} operations, when written out"
            raise SpecError((f"{field}.definitions", message))

    @property
    def is_affine(self) -> bool:
        return all(map(is_affine, self.trees))

    @property
    def constant_matrix(self) -> Floats | None:
        if not all(is_affine(tree, constant=True) for tree in self.trees):
            return None
        if self.domain and (self.size > SMALL_GRID or self.domain.has_fixed_walls):
            return None
        matrix = self.evaluate(np.eye(self.size)) - self.evaluate(np.zeros((self.size, 1)))
        return matrix if np.isfinite(matrix).all() else None

    @property
    def jumps(self) -> tuple[Jump, ...]:
        may_jump = any(depends_on(switch, "state") for tree in self.trees for _, switch in switches(tree))
        if self.is_map or not may_jump:
            return ()
        trees = pointwise_parts(self.trees) if self.domain else self.trees
        return jumps(trees, tuple(self.values.values()), not self.variables)

    def time_switches(self, estimated: tuple[str, ...] = ()) -> tuple[Tree, ...]:
        places = tuple(n for n, name in enumerate(self.values) if name in estimated)
        return () if self.is_map else time_switches(self.trees + self.noise_trees, places)

    def evaluate(
        self,
        x: Floats,
        known: Floats | None = None,
        estimated: tuple[str, ...] = (),
        operations: Mapping[str, Callable[..., Floats]] = OPERATIONS,
        domain: Domain | None = None,
    ) -> Floats:
        """f in NumPy, for each column of x. The `estimated` parameters follow the variables in x.

        The rows of `known` are the time and the inputs. `domain` is another than its own.
        """
        domain = domain or self.domain
        size = domain.size if domain else self.size
        x, guesses = x[:size], dict(zip(estimated, x[size:], strict=True))
        values = [guesses.get(name, np.float64(value)) for name, value in self.values.items()]
        rows = np.split(x, len(self.sides))

        def leaf(kind: str, n: Any) -> Any:
            if kind == "state":
                field, offset = field_and_offset(n) if self.is_lattice else (n, 0)
                return np.roll(rows[field], -offset, 0) if offset else rows[field]
            if kind == "draw":
                return None
            if kind == "time":
                return np.float64(0) if known is None else known[n]
            return values[n] if kind == "parameter" else np.float64(n)

        with np.errstate(all="ignore"):
            if domain:
                return Evaluation(self._plan(domain), domain.grid, leaf, operations).of(x)
            return np.vstack([np.broadcast_to(fold(t, leaf, operations), rows[0].shape) for t in self.trees])

    def why_not_skew(self) -> str | None:
        if self.is_map or self.is_timed:
            return "is a map" if self.is_map else "depends on time"
        if self.domain and self.size > SMALL_GRID:
            return f"has more than {SMALL_GRID:,} components on a grid, where B is a dense matrix"
        x = np.sin(np.arange(1, 4 * self.size + 1) ** 2).reshape(-1, 4)  # states in general position
        back, origin, f, twice = (self.evaluate(factor * x) for factor in (-1, 0, 1, 2))
        slack = 1e-10 * np.abs(f).sum()
        if origin.any() or not np.abs((x * f).sum(0)).max() <= slack:
            return "does not conserve the length of x"
        return None if np.abs(twice - 3 * f - back).max() <= slack else "is not quadratic in x"

    @property
    def nonlinearity(self) -> float:
        units = np.eye(self.size)
        total = 0.0
        alone = self.evaluate(units)
        sites = 1 if self.domain else self.size // len(self.sides)  # those that are alike
        for n in range(0, self.size, sites):
            # For a quadratic f, this is Df(e) - Df(0).
            slopes = self.evaluate(units + units[:, [n]]) - alone - alone[:, [n]]
            total += ((slopes - slopes.T) ** 2).sum() / 9
        return float(total * sites) ** 0.5

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        system, noise = self._systems(estimated)
        if self.domain:
            return gridded_dynamics(system, self, self.values, noise, skew=skew)
        return generated_dynamics(system, self, self.values, noise, skew)

    def spectral_step(self, estimated: tuple[str, ...]) -> SpectralStep | None:
        return SpectralStep.of(self._systems(estimated)[0], self) if self.is_spectral else None

    def drawing(self, dt: float, estimated: tuple[str, ...], treatment: Treatment) -> Dynamics:
        system, noise = self._systems(estimated)
        return (drawing_on_grid if self.domain else drawing_dynamics)(
            system, self, self.values, noise, treatment
        )

    def without_tangent(self, dt: float, estimated: tuple[str, ...] = ()) -> Dynamics:
        if not self.domain:
            return self.dynamics(dt, estimated)
        system, noise = self._systems(estimated)
        return gridded_dynamics(system, self, self.values, noise, tangent=False)
