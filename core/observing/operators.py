"""Linear observation operators: the matrix H in y = Hz + noise."""

from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..caching import cached
from ..errors import SpecError
from ..models.base import Model
from ..schema.matrices import rectangle
from ..schema.section import Count, Floats, Index, Positive, Section, steps_in
from .folded import Folded
from .sensor import Dense, Masked, Redrawn, Selection, SelectionWithMatrix, Sensor, Switched

_FIELD = "observations.operator"
_MOST_FOLDED = 24  # rows, since each adds to the code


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

    @property
    def width(self) -> int:
        return self.dim + len(self.estimated)


class Observing(Section):
    def on(self, model: Model) -> Self:
        """The operator as it applies to this model."""
        return self

    def size(self, dim: int) -> int:
        """The number of rows."""
        raise NotImplementedError

    def rank(self, dim: int) -> int:
        return min(self.size(dim), dim)

    def check(self, dim: int, dt: float, field: str = _FIELD) -> None:
        """Raise a `SpecError` if the operator does not fit the model."""

    def matrix(self, dim: int) -> Floats:
        raise NotImplementedError

    def selection(self, dim: int) -> NDArray[np.intp] | None:
        """The component that each row is, if H only picks components."""
        return None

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

    @property
    def is_orthonormal(self) -> bool:
        """Whether the rows are known to be so."""
        return False

    def squared_norm(self, dim: int) -> float:
        """The largest eigenvalue of H'H at any time, or a typical one if H is random; NaN if unknown."""
        return 1.0

    def _padded(self, fitting: Fitting) -> Floats:
        """H, with a column of zeros for each estimated parameter."""
        matrix = np.zeros((self.size(fitting.dim), fitting.width))
        matrix[:, : fitting.dim] = self.matrix(fitting.dim)
        return matrix

    def sensor(self, fitting: Fitting) -> Sensor:
        """H inside a kernel."""
        indices = self.selection(fitting.dim)
        if indices is not None and not fitting.with_matrix:
            return Selection(**fitting.shared, indices=indices)
        matrix = self._padded(fitting)
        if indices is not None:
            return SelectionWithMatrix(**fitting.shared, indices=indices, matrix=matrix, full=matrix)
        if fitting.with_gaps:
            return Masked(**fitting.shared, matrix=matrix, full=matrix)
        return Dense(**fitting.shared, matrix=matrix)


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

    def check(self, dim: int, dt: float, field: str = _FIELD) -> None:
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


class Fourier(Observing):
    """Observes the state's orthonormal Fourier modes, lowest wavenumber first: constant, cos 1, sin 1, cos 2,
    ..."""

    kind: Literal["fourier"] = "fourier"
    count: Count
    """The number of Fourier modes to observe."""

    def size(self, dim: int) -> int:
        return self.count

    def check(self, dim: int, dt: float, field: str = _FIELD) -> None:
        if self.count > dim:
            raise SpecError((f"{field}.count", f"the model has only {dim} modes; use 1 to {dim}"))

    @property
    def is_orthonormal(self) -> bool:
        return True

    def matrix(self, dim: int) -> Floats:
        return _fourier_rows(self.count, dim)

    def sensor(self, fitting: Fitting) -> Sensor:
        if fitting.with_gaps or self.count > _MOST_FOLDED:
            return super().sensor(fitting)
        return Folded(**fitting.shared, matrix=self._padded(fitting), dim=fitting.dim)


@cached(4)
def _fourier_rows(count: int, dim: int) -> Floats:
    row = np.arange(count)[:, None]
    angle = 2 * np.pi / dim * ((row + 1) // 2 * np.arange(dim) % dim)
    waves = np.where((row % 2 == 1) | (row == 0), np.cos(angle), np.sin(angle))
    return waves / np.sqrt((waves**2).sum(axis=1, keepdims=True))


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

    def check(self, dim: int, dt: float, field: str = _FIELD) -> None:
        if not self.matrix(dim, field).any():
            raise SpecError((f"{field}.rows", "is all zero, so nothing is observed; change an entry"))

    def matrix(self, dim: int, field: str = _FIELD) -> Floats:
        return rectangle(self.rows, (len(self.rows), dim), f"{field}.rows")

    def squared_norm(self, dim: int) -> float:
        return float(self._singular_values[0]) * float(self._singular_values[0])


class Random(Observing):
    """A matrix H of standard normal entries, drawn afresh for each step or observation."""

    kind: Literal["random"] = "random"
    count: Count
    """The number of observed values, which are the rows of H."""

    def size(self, dim: int) -> int:
        return self.count

    def squared_norm(self, dim: int) -> float:
        return (dim**0.5 + self.count**0.5) ** 2

    def sensor(self, fitting: Fitting) -> Sensor:
        return Redrawn(**fitting.shared, dim=fitting.dim, width=fitting.width, hold=1)


Constant = Identity | Components | Fourier | Matrix


class Switching(Observing):
    """Several operators in turn, over and over. Shorter ones are filled up with rows of zeros."""

    kind: Literal["switching"] = "switching"
    operators: Annotated[list[Annotated[Constant, Field(discriminator="kind")]], Field(min_length=1)]
    """The operators that take turns, of any kind but `random`, `switching` and `equations`."""
    period: Positive
    """How long each operator stays in force."""

    def size(self, dim: int) -> int:
        return max(each.size(dim) for each in self.operators)

    def rank(self, dim: int) -> int:
        return max(each.rank(dim) for each in self.operators)

    def check(self, dim: int, dt: float, field: str = _FIELD) -> None:
        steps_in(self.period, dt, f"{field}.period")
        for n, each in enumerate(self.operators):
            each.check(dim, dt, f"{field}.operators.{n}")

    def squared_norm(self, dim: int) -> float:
        return max(each.squared_norm(dim) for each in self.operators)

    def sensor(self, fitting: Fitting) -> Sensor:
        dim = fitting.dim
        hold = round(self.period / fitting.dt)
        table = np.zeros((len(self.operators), self.size(dim), fitting.width))
        for rows, each in zip(table, self.operators, strict=True):
            rows[: each.size(dim), :dim] = each.matrix(dim)
        return Switched(**fitting.shared, matrix=table[0], table=table, hold=hold)
