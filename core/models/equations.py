import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from ..equations.language import MAX_CHARACTERS, NAME, Expression, Scope, check_name
from ..errors import SpecError
from ..schema.section import Count, one_of
from .base import with_parameters
from .symbolic import Symbolic

MAX_VARIABLES = 200

_Named = Annotated[dict[str, Expression], Field(max_length=MAX_VARIABLES)]
_INDEXED = re.compile(rf"(?<![\w.])({NAME.pattern})\s*\[")
_LABELLED = 100_000  # components at most, of several fields on a ring


class Equations(Symbolic):
    """Your own model: one equation for each variable, or one stencil for each field on a ring of sites.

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
    """The number of sites of the lattice."""
    stencil: Annotated[Expression | _Named, one_of("an expression, or one for each field")] | None = None
    """The right-hand side at site i, in terms of sites such as `x[i-1]`; or one for each named field."""
    discrete: bool = False
    """Whether the right-hand sides give the state one `dt` later, and not its derivative."""

    @property
    def size(self) -> int:
        return len(self.equations) or (self.dim or 1) * len(self.fields)

    @property
    def terms(self) -> int:
        return self.characters // 8 * (self.size // len(self.sides))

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
        return (next((name for name in _INDEXED.findall(text) if name not in taken), "x"),)

    @property
    def labels(self) -> tuple[str, ...]:
        several = self.fields if len(self.fields) > 1 and self.size <= _LABELLED else ()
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

    def check(self, dt: float, field: str) -> None:
        if bool(self.equations) == (self.stencil not in (None, {})):
            raise SpecError((f"{field}.equations", "give either equations, or dim and stencil"))
        if not self.equations and not self.dim:
            raise SpecError((f"{field}.dim", "is required with a stencil; add it"))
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
