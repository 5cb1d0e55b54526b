import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from ..equations.draws import draws_in
from ..equations.language import MAX_CHARACTERS, NAME, Expression, Scope, check_name
from ..errors import SpecError
from ..grids.domain import Domain, check_grid
from ..grids.grid import Grid, Wall
from ..schema.section import Count, one_of
from .base import with_parameters
from .events import Eventful

MAX_VARIABLES = 200
_DRAW_TERMS = 300  # about as many multiplications as take the time of a draw

_Named = Annotated[dict[str, Expression], Field(max_length=MAX_VARIABLES)]
_INDEXED = re.compile(rf"(?<![\w.])({NAME.pattern})\s*\[")
_LABELLED = 100_000  # components at most, of several fields on a ring
_NO_FUNCTION = re.compile(rf"(?<![\w.])({NAME.pattern})\b(?!\s*\()")
_AS_FIELD = re.compile(rf"(?:d[xyz]|laplacian)\s*\(\s*({NAME.pattern})\s*\)")
_INDEX = re.compile(r"\[[^]]*]")


class Equations(Eventful):
    """Your own model: one equation for each variable, or one stencil for each field on a ring or a grid.

    It starts from a standard normal draw.
    """

    name: Literal["equations"] = "equations"
    equations: _Named = {}
    """A mapping from each variable's name to the right-hand side of its equation. The state holds the
    variables in this order."""
    parameters: Annotated[dict[str, float], Field(max_length=1000)] = {}
    """The value of each parameter that the equations name."""
    definitions: _Named = {}
    """Named expressions, which the equations and later definitions may use."""
    dim: Count | None = None
    """The number of sites of the ring."""
    grid: Grid | None = None
    """The axes of a grid, in place of a ring."""
    derivatives: Literal["finite", "spectral"] = "finite"
    """How spatial derivatives are computed on a grid: `finite` is centred differences of second order, and
    `spectral` is Fourier transforms, which need every axis to be periodic."""
    walls: dict[str, Wall] = {}
    """The boundary condition of each field at the grid's walls: its values stay `fixed`, which is the
    default, or nothing flows through (`no_flux`)."""
    stencil: Annotated[Expression | _Named, one_of("an expression, or one for each field")] | None = None
    """One right-hand side that holds at every site i. On a ring it uses neighbours such as `x[i-1]`, and on a
    grid it may use derivatives. For several fields, give a mapping from each field's name to its stencil."""
    discrete: bool = False
    """Whether the model is a map: the right-hand sides then give the state one `dt` later, and not its
    derivative."""

    @property
    def size(self) -> int:
        if domain := self.domain:
            return domain.size
        return len(self.equations) or (self.dim or 1) * len(self.fields)

    @property
    def domain(self) -> Domain | None:
        return Domain.of(self.grid, self.fields, self.walls) if self.grid and not self.equations else None

    @property
    def is_spectral(self) -> bool:
        return self.derivatives == "spectral"

    @property
    def terms(self) -> int:
        sites = self.size // len(self.sides)
        drawing = _DRAW_TERMS * len(draws_in(self.trees)) * sites if self.has_draws else 0
        return drawing + (super().terms if self.domain else self.characters // 8 * sites)

    @property
    def is_map(self) -> bool:
        return self.discrete

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.equations)

    @property
    def fields(self) -> tuple[str, ...]:
        if self.equations:
            return ()
        if isinstance(self.stencil, dict):
            return tuple(self.stencil) or ("x",)
        text = " ".join([self.stencil or "", *self.definitions.values()])
        taken = self.definitions.keys() | self.parameters.keys()
        if not self.grid:
            return (next((name for name in _INDEXED.findall(text) if name not in taken), "x"),)
        taken |= {*self.inputs, *self.grid.axes, "t", "pi", *["dt"] * self.discrete}
        unknown = [name for name in _NO_FUNCTION.findall(_INDEX.sub("", text)) if name not in taken]
        evident = [name for name in _AS_FIELD.findall(text) + _INDEXED.findall(text) if name in unknown]
        return (next(iter(evident or unknown), "u"),)

    @property
    def labels(self) -> tuple[str, ...]:
        several = self.fields if len(self.fields) > 1 and not self.grid and self.size <= _LABELLED else ()
        return self.variables or tuple(f"{name}[{n}]" for name in several for n in range(self.dim or 0))

    @property
    def scope(self) -> Scope:
        return super().scope._replace(definitions=tuple(self.definitions.items()))

    @property
    def values(self) -> dict[str, float]:
        return self.parameters

    @property
    def sides(self) -> dict[str, str]:
        named = {f"model.equations.{name}": text for name, text in self.equations.items()}
        if isinstance(self.stencil, dict):
            return named or {f"model.stencil.{name}": text for name, text in self.stencil.items()} or {"": ""}
        return named or {"model.stencil": self.stencil or ""}

    def varied(self, changes: dict[str, Any]) -> Self:
        return super().varied(with_parameters(self, changes))

    def _check_grid(self, field: str) -> None:
        if self.grid and self.equations:
            raise SpecError((f"{field}.equations", "cannot go with a grid; give them as the stencil"))
        check_grid(self.grid, self.fields, self.walls, field)
        if self.grid and self.dim not in (None, self.size):
            raise SpecError((f"{field}.dim", "follows from the grid; remove it"))
        if self.is_spectral and not (self.grid and self.grid.is_periodic):
            raise SpecError(
                (f"{field}.derivatives", "spectral needs a grid whose axes are all periodic; use finite")
            )

    def check(self, dt: float, field: str) -> None:
        if bool(self.equations) == (self.stencil not in (None, {})):
            raise SpecError((f"{field}.equations", "give either equations, or dim and stencil"))
        if not (self.equations or self.dim or self.grid):
            raise SpecError((f"{field}.dim", "is required with a stencil; add it, or a grid"))
        self._check_grid(field)
        if self.equations and self.dim not in (None, self.size):
            raise SpecError((f"{field}.dim", f"is not the number of equations, {self.size}; remove it"))
        if self.characters > MAX_CHARACTERS:
            raise SpecError((f"{field}.equations", f"are past the limit of {MAX_CHARACTERS:,} characters"))
        seen: dict[str, str] = {}
        fields = self.stencil if isinstance(self.stencil, dict) else {}
        groups = {"equations": self.equations, "stencil": fields}
        for group, names in (
            groups | {"parameters": self.parameters, "definitions": self.definitions}
        ).items():
            for name in names:
                check_name(name, f"{field}.{group}")
                if name in seen or (group == "definitions" and name in (*self.inputs, *self.fields)):
                    what = "a variable" if seen.get(name) in groups else f"in {seen.get(name, 'use')}"
                    raise SpecError((f"{field}.{group}.{name}", f"is also {what}; rename one"))
                seen[name] = group
        super().check(dt, field)
