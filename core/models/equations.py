from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from ..equations.language import NAME, nodes
from ..errors import SpecError
from ..schema.section import Count, suggestion
from .symbolic import Symbolic

MAX_VARIABLES = 200
MAX_CHARACTERS = 20_000


def _as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


_Side = Annotated[str, Field(max_length=MAX_CHARACTERS), BeforeValidator(_as_text)]


class Equations(Symbolic):
    """Your own model: one equation for each variable, or one stencil on a periodic lattice.

    It starts from a standard normal draw.
    """

    name: Literal["equations"] = "equations"
    equations: Annotated[dict[str, _Side], Field(max_length=MAX_VARIABLES)] = {}
    """Each variable's right-hand side, in the order of the components."""
    parameters: Annotated[dict[str, float], Field(max_length=1000)] = {}
    """The value of each other name in the equations."""
    dim: Count | None = None
    """The number of sites of the lattice."""
    stencil: _Side | None = None
    """The right-hand side at site i, in terms of sites such as `x[i-1]`."""
    discrete: bool = False
    """The right-hand sides give the state one `dt` later, and not its derivative."""

    @property
    def size(self) -> int:
        return len(self.equations) or self.dim or 1

    @property
    def terms(self) -> int:
        return sum(map(len, self.sides.values())) // 8 * (self.size if self.is_lattice else 1)

    @property
    def is_map(self) -> bool:
        return self.discrete

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.equations)

    @property
    def values(self) -> dict[str, float]:
        return self.parameters

    @property
    def sides(self) -> dict[str, str]:
        named = {f"model.equations.{name}": text for name, text in self.equations.items()}
        return named or {"model.stencil": self.stencil or ""}

    def varied(self, changes: dict[str, Any]) -> Self:
        """A parameter may be named directly, or under `parameters`."""
        rest = {key: value for key, value in changes.items() if key not in self.parameters}
        given = {key: value for key, value in changes.items() if key in self.parameters}
        if isinstance(rest.get("parameters"), dict):
            given |= rest.pop("parameters")
        for name in (given.keys() - self.parameters.keys()) | (rest.keys() - type(self).model_fields.keys()):
            raise SpecError((f"truth.model.{name}", f"is no parameter; {suggestion(name, self.parameters)}"))
        return super().varied({"parameters": self.parameters | given} | rest)

    def check(self, dt: float, field: str) -> None:
        if bool(self.equations) == (self.stencil is not None):
            raise SpecError((f"{field}.equations", "give either equations, or dim and stencil"))
        if self.stencil is not None and not self.dim:
            raise SpecError((f"{field}.dim", "is required with a stencil; add it"))
        if self.equations and self.dim not in (None, self.size):
            raise SpecError((f"{field}.dim", f"is not the number of equations, {self.size}; remove it"))
        if sum(map(len, self.sides.values())) > MAX_CHARACTERS:
            raise SpecError((f"{field}.equations", f"are past the limit of {MAX_CHARACTERS:,} characters"))
        for group, names in (("equations", self.equations), ("parameters", self.parameters)):
            for name in names:
                if not NAME.fullmatch(name):
                    message = "is no name; use up to 64 letters, digits and underscores, with no digit first"
                    raise SpecError((f"{field}.{group}.{name[:70]}", message))
        for name in self.equations.keys() & self.parameters.keys():
            raise SpecError((f"{field}.parameters.{name}", "is also a variable; rename one"))
        self.trees  # noqa: B018

    def warnings(self) -> list[tuple[str, str]]:
        used = {node[1] for tree in self.trees for node in nodes(tree) if node[0] == "parameter"}
        unused = [name for n, name in enumerate(self.parameters) if n not in used]
        return [(f"model.parameters.{name}", "is in no equation, so it has no effect") for name in unused]
