"""An observation operator that is written out, and may be nonlinear."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ..equations.language import MAX_CHARACTERS, Expression, Scope, check_name, parse
from ..equations.lookups import length_of
from ..equations.trees import System, Tree, depends_on, nodes
from ..errors import SpecError
from ..grids.domain import Domain
from ..grids.mesh_domain import MeshDomain
from ..grids.positions import positions_of
from ..models.base import Dynamics, Model
from ..models.generated import generated_dynamics
from ..schema.section import Floats
from .derived import Expressions, derived_sensor
from .networks import Network
from .operators import FIELD, FIRST, Fitting, Occasion, OfModel, Placed, domain_of, refuse_mesh
from .sensor import Linearised, Nonlinear, Sensor


def pointwise_scope(model: Model, parameters: tuple[str, ...]) -> Scope:
    """For an expression of single components."""
    scope = model.scope._replace(parameters=parameters, size=model.size)
    if isinstance(model.domain, MeshDomain):  # whose fields differ in size, so only `state` serves
        scope = scope._replace(fields=())
    if scope.axes:  # these name single components, as on a ring
        scope = scope._replace(axes=0, definitions=())
    return scope._replace(sites=model.size // len(scope.fields) if scope.fields else 0)


class Equations(OfModel):
    """Observes any function h of the variables, parameters, definitions, inputs and `t`."""

    may_be_constant: ClassVar[bool] = False

    kind: Literal["equations"] = "equations"
    equations: Annotated[dict[Annotated[str, Field(max_length=200)], Expression], Field(max_length=200)] = {}
    """A mapping from the name of each observed quantity to its expression. With measurements, use the names
    of the file's columns. In any model, `state[0]` is the first component."""
    stencil: Expression | None = None
    """One expression that is observed at every site of a ring or a grid, in place of `equations`."""
    parameters: Annotated[dict[str, float], Field(max_length=1000)] = {}
    """The values of parameters that only the operator uses. If the model is `equations`, they count as its
    parameters, and so can be estimated."""

    @property
    def _is_field(self) -> bool:
        """Whether it observes a stencil on a grid."""
        return self.stencil is not None and self.model.domain is not None

    def _expressions(self, model: Model) -> Expressions:
        return Expressions(model, self.on(model).trees, self._values(model))

    @property
    def is_linear(self) -> bool:
        return self._is_field and self._expressions(self.model).is_convolution

    @property
    def relinearises(self) -> bool:
        return not (self._is_field and self._expressions(self.model).has_one_jacobian)

    @property
    def is_constant(self) -> bool:
        return False

    def _values(self, model: Model) -> dict[str, float]:
        return model.values | {name: v for name, v in self.parameters.items() if name not in model.values}

    @property
    def scope(self) -> Scope:
        parameters = tuple(self._values(self.model))
        if self.stencil is None:
            return pointwise_scope(self.model, parameters)
        return self.model.scope._replace(parameters=parameters, size=self.model.size)

    @property
    def trees(self) -> tuple[Tree, ...]:
        scope = self.scope
        if self.stencil is not None:
            refuse_mesh(self.model, f"{FIELD}.stencil", "a stencil")
            return (parse(self.stencil, scope, f"{FIELD}.stencil"),)
        return tuple(parse(text, scope, f"{FIELD}.equations.{name}") for name, text in self.equations.items())

    @property
    def characters(self) -> int:
        return length_of([self.stencil or "", *self.equations.values()])

    def size(self, dim: int) -> int:
        return len(self.equations) or dim // max(len(self.model.fields), 1)

    def components(self, dim: int) -> dict[int, int]:
        return {n: tree[1] for n, tree in enumerate(self.trees) if tree[0] == "state" and self.equations}

    def names(self, model: Model) -> list[str]:
        return list(self.equations)

    def sites(self, model: Model) -> Floats | None:
        places = model.ring.places
        if self.stencil is not None:
            return places[: self.size(model.size)]
        used = [{float(places[node[1]]) for node in nodes(tree) if node[0] == "state"} for tree in self.trees]
        return np.array([each.pop() for each in used]) if {len(each) for each in used} == {1} else None

    def placed(self, model: Model, occasion: Occasion = FIRST) -> Placed | None:
        domain = domain_of(model)
        if not isinstance(domain, Domain) or (sites := self.sites(model)) is None:
            return None
        return Placed(positions_of(domain.grid, sites.astype(np.intp)), np.full(len(sites), -1))

    def terms(self, dim: int) -> int:
        if self._is_field:
            return self._expressions(self.model).terms
        return self.characters * (1 if self.stencil is None else self.size(dim)) // 8 + 3 * self.size(dim)

    def footprint(self, dim: int) -> int:
        return self._expressions(self.model).footprint + 4 * self.size(dim) if self._is_field else 0

    def squared_norm(self, dim: int) -> float:
        return math.nan

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        if bool(self.equations) == (self.stencil is not None):
            raise SpecError((f"{field}.equations", "give either equations or a stencil"))
        if self.stencil is not None and self.model.variables:
            raise SpecError((f"{field}.stencil", "is for a model on a lattice; give equations"))
        for name in self.parameters:
            check_name(name, f"{field}.parameters")
            if name in (*self.model.variables, *self.model.fields, *dict(self.model.scope.definitions)):
                raise SpecError((f"{field}.parameters.{name}", "is also a name in the model; rename one"))
        if self.characters > MAX_CHARACTERS:
            raise SpecError((f"{field}.equations", f"are past the limit of {MAX_CHARACTERS:,} characters"))
        if self._is_field:
            self._expressions(self.model).check(f"{field}.stencil")
        varies = any(depends_on(tree, "state") or depends_on(tree, "parameter") for tree in self.trees)
        if not (varies or self.may_be_constant):
            raise SpecError((field, "depends on no variable or parameter, so nothing is observed"))

    def _function(self, model: Model, estimated: tuple[str, ...] = ()) -> Dynamics:
        places = tuple(map(list(model.values).index, estimated))
        fields = len(model.fields) if self.stencil is not None else 0
        return generated_dynamics(
            System(self.on(model).trees, fields, "output", places), model, self._values(model)
        )

    def sensor(self, fitting: Fitting) -> Sensor:
        if self._is_field:
            sites = np.arange(self.size(fitting.dim))[:, None]
            everywhere = Network(cells=sites, weights=np.ones(sites.shape))
            true = self._expressions(fitting.true_model) if fitting.true_model else None
            return derived_sensor(fitting, self._expressions(self.model), true, everywhere, moves=False)
        parts = fitting.shared | {
            "nonlinear": 1,
            "width": fitting.width,
            "function": fitting.on_state(self._function(self.model, fitting.estimated)),
            "true_function": self._function(fitting.true_model) if fitting.true_model else Dynamics(),
        }
        return (
            Linearised(**parts, identity=np.eye(fitting.width)) if fitting.with_matrix else Nonlinear(**parts)
        )
