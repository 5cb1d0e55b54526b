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
    """Each variable's right-hand side, in the order of the components."""
    parameters: Annotated[dict[str, float], Field(max_length=1000)] = {}
    """The value of each parameter that the equations name."""
    definitions: _Named = {}
    """Named expressions, for use in later ones and in the equations."""
    dim: Count | None = None
    """The number of sites of the ring."""
    grid: Grid | None = None
    """The axes of a grid, in place of a ring."""
    derivatives: Literal["finite", "spectral"] = "finite"
    """On a grid: centred differences of second order or, if all axes are periodic, Fourier transforms."""
    walls: dict[str, Wall] = {}
    """For each field: whether its values on the grid's walls are `fixed`, which is the default, or nothing
    flows through them (`no_flux`)."""
    stencil: Annotated[Expression | _Named, one_of("an expression, or one for each field")] | None = None
    """The right-hand side at site i, in terms of sites such as `x[i-1]` or, on a grid, of derivatives; or
    one for each named field."""
    discrete: bool = False
    """Whether the right-hand sides give the state one `dt` later, and not its derivative."""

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
