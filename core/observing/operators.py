"""Linear observation operators: the matrix H in y = Hz + noise."""

from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..equations.trees import Tree
from ..errors import SpecError
from ..grids.domain import Domain
from ..grids.mesh_domain import AnyDomain, MeshDomain
from ..grids.positions import ring_grid
from ..models.base import Dynamics, Model
from ..models.parameter_fields import Skipping
from ..schema.matrices import rectangle
from ..schema.section import Count, Floats, Index, Integers, Section
from .sensor import Dense, Masked, Redrawn, Selection, SelectionWithMatrix, Sensor

FIELD = "observations.operator"


class Fitting(NamedTuple):
    """What an operator must know to make its sensor."""

    dim: int
    estimated: tuple[str, ...]
    dt: float
    with_matrix: bool
    with_gaps: bool
    true_model: Model | None
    shared: dict[str, Any]
    """The fields that every sensor has."""
    per_site: int = 0
    """The rows of parameters that are estimated at each site."""

    @property
    def width(self) -> int:
        return self.dim + self.per_site + len(self.estimated)

    def on_state(self, function: Dynamics) -> Dynamics:
        """From a function of the model's components and the `estimated` parameters."""
        if not self.per_site:
            return function
        return Skipping(dim=self.dim, size=self.width - self.per_site, function=function)


class Occasion(NamedTuple):
    """One observation of one run, which decides where moving sensors are."""

    seed: int = 0
    member: int = 0
    number: int = 0
    """The observations before it."""
    step: int = 0
    """The step during which it is made, or at whose end."""
    dt: float = 1.0


FIRST = Occasion()


class Placed(NamedTuple):
    """Where each row is observed."""

    positions: Floats
    """As in `grids/positions.py`."""
    fields: Integers
    """The number of the field that it observes, or -1 for an expression."""


def domain_of(model: Model) -> AnyDomain | None:
    """The model's own, or its ring as a grid if each field has one component at each site."""
    if model.domain or not model.is_lattice:
        return model.domain
    sites = model.ring.sites
    return Domain.of(ring_grid(sites), model.fields, {}) if sites * len(model.fields) == model.size else None


def refuse_mesh(model: Model, key: str, what: str) -> None:
    if isinstance(model.domain, MeshDomain):
        cause = f"{what} needs evenly spaced axes, but this grid has listed coordinates"
        raise SpecError((key, f"{cause}; observe a field with points, components or identity"))


class Observing(Section):
    def on(self, model: Model) -> Self:
        """The operator as it applies to this model."""
        return self

    @property
    def moves(self) -> bool:
        """Whether its rows observe other things at other times."""
        return False

    @property
    def takes_records(self) -> bool:
        """Whether each measurement says where it was made."""
        return False

    @property
    def trees(self) -> tuple[Tree, ...]:
        """Of the expressions that it observes, if any."""
        return ()

    @property
    def is_linear(self) -> bool:
        """Whether it is known to be so, with a quick `Sensor.adjoint`."""
        return True

    @property
    def relinearises(self) -> bool:
        """Whether its matrix must be found again and again, from a tangent for each component."""
        return False

    @property
    def is_constant(self) -> bool:
        """Whether it is one `matrix` at all times."""
        return not (self.moves or self.trees)

    @property
    def has_network(self) -> bool:
        """Whether its sensor reads a few components at each of some places, and knows where those are."""
        return False

    def size(self, dim: int) -> int:
        """The number of rows."""
        raise NotImplementedError

    def rank(self, dim: int) -> int:
        return min(self.size(dim), dim)

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        """Raise a `SpecError` if the operator does not fit the model."""

    def matrix(self, dim: int) -> Floats:
        raise NotImplementedError

    def selection(self, dim: int) -> NDArray[np.intp] | None:
        """The component that each row is, if H only picks components."""
        return None

    def sparse_rows(self, dim: int) -> tuple[Integers, Floats]:
        """Of a selection or of fixed places: the components that each row reads, and their weights."""
        picked = self.selection(dim)
        assert picked is not None
        return picked[:, None], np.ones((len(picked), 1))

    def components(self, dim: int) -> dict[int, int]:
        """For each row that is simply one component, which that is."""
        picked = self.selection(dim)
        return {} if picked is None else dict(enumerate(picked.tolist()))

    def names(self, model: Model) -> list[str]:
        """Of the rows, if they have any."""
        labels = model.variables or model.labels
        picked = self.selection(model.size)
        return [labels[n] for n in picked] if labels and picked is not None else []

    def sites(self, model: Model) -> Floats | None:
        """Where on a lattice each row is observed, if that is at one place."""
        picked = self.selection(model.size)
        return None if picked is None else model.ring.places[picked]

    def placed(self, model: Model, occasion: Occasion = FIRST) -> Placed | None:
        """The same on the grid of `domain_of`, and for sensors that move too."""
        domain, picked = domain_of(model), self.selection(model.size)
        if domain is None or picked is None:
            return None
        return Placed(domain.positions(picked), domain.field_numbers(picked))

    def terms(self, dim: int) -> int:
        """About how many multiplications it takes to observe one state."""
        return self.size(dim) * (dim if self.selection(dim) is None else 1)

    def footprint(self, dim: int) -> int:
        """About how many numbers its sensor holds, for a filter that does not read the matrix."""
        return self.terms(dim)

    @property
    def is_orthonormal(self) -> bool:
        """Whether the rows are known to be so."""
        return False

    def squared_norm(self, dim: int) -> float:
        """The largest eigenvalue of H'H at any time, or a typical one if H is random; NaN if unknown."""
        return 1.0

    def padded(self, fitting: Fitting) -> Floats:
        """H, with a column of zeros for each estimated parameter."""
        matrix = np.zeros((self.size(fitting.dim), fitting.width))
        matrix[:, : fitting.dim] = self.matrix(fitting.dim)
        return matrix

    def matrix_free(self, fitting: Fitting) -> dict[str, Any]:
        """The fields of a `MatrixFree` sensor. One that moves fills its matrix itself."""
        if not fitting.with_matrix:
            return fitting.shared
        matrix = np.zeros((self.size(fitting.dim), fitting.width)) if self.moves else self.padded(fitting)
        return fitting.shared | {"matrix": matrix, "full": matrix}

    def sensor(self, fitting: Fitting) -> Sensor:
        """H inside a kernel."""
        indices = self.selection(fitting.dim)
        if indices is not None and not fitting.with_matrix:
            return Selection(**fitting.shared, indices=indices)
        matrix = self.padded(fitting)
        if indices is not None:
            return SelectionWithMatrix(**fitting.shared, indices=indices, matrix=matrix, full=matrix)
        if fitting.with_gaps:
            return Masked(**fitting.shared, matrix=matrix, full=matrix)
        return Dense(**fitting.shared, matrix=matrix)


class OfModel(Observing):
    """An operator that depends on more of the model than its size."""

    @cached_property
    def model(self) -> Model:
        """`on` sets it."""
        raise NotImplementedError

    def on(self, model: Model) -> Self:
        copy = self.model_construct(
            self.model_fields_set, **{name: getattr(self, name) for name in type(self).model_fields}
        )
        vars(copy)["model"] = model
        return copy


class OfField(OfModel):
    field: Annotated[str, Field(max_length=200)] | None = None
    """The field to observe, if the model has several."""

    @cached_property
    def domain(self) -> AnyDomain:
        """Once the operator is checked."""
        domain = domain_of(self.model)
        assert domain
        return domain

    @property
    def even_domain(self) -> Domain:
        """For an operator that `refuse_mesh` has let pass."""
        assert isinstance(self.domain, Domain)
        return self.domain

    @property
    def field_number(self) -> int:
        return self.domain.fields.index(self.field) if self.field else 0

    @property
    def first_component(self) -> int:
        """On a mesh, this is the field's first cell."""
        return self.field_number * self.domain.sites

    def check_domain(self, field: str) -> None:
        if domain_of(self.model) is None:
            cause = "needs fields on a grid or a ring, which this model does not have"
            raise SpecError((field, f"{cause}; use components, or give the model a grid"))

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        self.check_domain(field)
        self.domain.field_number(self.field, f"{field}.field")


class Identity(Observing):
    """Observes every component."""

    kind: Literal["identity"] = "identity"

    def size(self, dim: int) -> int:
        return dim

    @property
    def is_orthonormal(self) -> bool:
        return True

    def matrix(self, dim: int) -> Floats:
        return np.eye(dim)

    def selection(self, dim: int) -> NDArray[np.intp]:
        return np.arange(dim)


class Components(Observing):
    """Observes the listed components."""

    kind: Literal["components"] = "components"
    indices: Annotated[list[Index], Field(min_length=1)]
    """The components to observe, counted from 0. One that appears twice is observed twice."""

    def size(self, dim: int) -> int:
        return len(self.indices)

    def rank(self, dim: int) -> int:
        return len(set(self.indices))

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        if max(self.indices) >= dim:
            message = f"{max(self.indices)} is not a component; use 0 to {dim - 1}"
            raise SpecError((f"{field}.indices", message))

    @property
    def is_orthonormal(self) -> bool:
        return len(set(self.indices)) == len(self.indices)

    def matrix(self, dim: int) -> Floats:
        return np.equal.outer(self.indices, np.arange(dim)).astype(float)

    def selection(self, dim: int) -> NDArray[np.intp]:
        return np.array(self.indices)

    def squared_norm(self, dim: int) -> float:
        return float(np.bincount(self.indices).max())


class Matrix(Observing):
    """Observes Hx, for any matrix H."""

    kind: Literal["matrix"] = "matrix"
    rows: Annotated[list[list[float]], Field(min_length=1)]
    """The rows of H: one list of `dim` numbers for each observed value."""

    @cached_property
    def _singular_values(self) -> Floats:
        return np.linalg.svd(self.rows, compute_uv=False)

    def size(self, dim: int) -> int:
        return len(self.rows)

    def rank(self, dim: int) -> int:
        return int((self._singular_values > 1e-12 * self._singular_values[0]).sum())

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        if not self.matrix(dim, field).any():
            raise SpecError((f"{field}.rows", "is all zero, so nothing is observed; change an entry"))

    def matrix(self, dim: int, field: str = FIELD) -> Floats:
        return rectangle(self.rows, (len(self.rows), dim), f"{field}.rows")

    def squared_norm(self, dim: int) -> float:
        return float(self._singular_values[0]) * float(self._singular_values[0])


class Random(Observing):
    """Observes Hx for a random matrix H. Its standard normal entries are drawn anew at each observation."""

    kind: Literal["random"] = "random"
    count: Count
    """The number of observed values, which are the rows of H."""

    @property
    def moves(self) -> bool:
        return True

    def size(self, dim: int) -> int:
        return self.count

    def squared_norm(self, dim: int) -> float:
        return (dim**0.5 + self.count**0.5) ** 2

    def sensor(self, fitting: Fitting) -> Sensor:
        return Redrawn(**fitting.shared, dim=fitting.dim, width=fitting.width, hold=1)
