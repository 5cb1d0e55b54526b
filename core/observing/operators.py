"""Observation operators: the matrix H in y = Hz + noise."""

from functools import cached_property, lru_cache
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..errors import SpecError
from ..schema.matrices import rectangle
from ..schema.section import Count, Floats, Index, Positive, Section, steps_in
from .sensor import Dense, Masked, Redrawn, Selection, Sensor, Switched

_FIELD = "observations.operator"


class _Operator(Section):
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

    def squared_norm(self, dim: int) -> float:
        """The largest eigenvalue of H'H at any time, or a typical one if H is random."""
        return 1.0

    def sensor(self, dim: int, width: int, dt: float, with_matrix: bool, with_gaps: bool) -> Sensor:
        """H inside a kernel, for states of `width` components of which the first `dim` are the model's."""
        size, indices = self.size(dim), self.selection(dim)
        if indices is not None and not with_matrix:
            return Selection(observed=size, present=np.ones(size), indices=indices)
        matrix = np.zeros((size, width))
        matrix[:, :dim] = self.matrix(dim)
        if with_gaps:
            return Masked(observed=size, present=np.ones(size), matrix=matrix, full=matrix)
        return Dense(observed=size, present=np.ones(size), matrix=matrix)


class Identity(_Operator):
    """Every component."""

    kind: Literal["identity"] = "identity"

    def size(self, dim: int) -> int:
        return dim

    def matrix(self, dim: int) -> Floats:
        return np.eye(dim)

    def selection(self, dim: int) -> NDArray[np.intp]:
        return np.arange(dim)


class Components(_Operator):
    """The listed components."""

    kind: Literal["components"] = "components"
    indices: Annotated[list[Index], Field(min_length=1)]
    """Counted from 0. One that appears twice is observed twice."""

    def size(self, dim: int) -> int:
        return len(self.indices)

    def rank(self, dim: int) -> int:
        return len(set(self.indices))

    def check(self, dim: int, dt: float, field: str = _FIELD) -> None:
        if max(self.indices) >= dim:
            message = f"{max(self.indices)} is not a component; use 0 to {dim - 1}"
            raise SpecError((f"{field}.indices", message))

    def matrix(self, dim: int) -> Floats:
        return np.equal.outer(self.indices, np.arange(dim)).astype(float)

    def selection(self, dim: int) -> NDArray[np.intp]:
        return np.array(self.indices)

    def squared_norm(self, dim: int) -> float:
        return float(np.bincount(self.indices).max())


class Fourier(_Operator):
    """Orthonormal Fourier modes, lowest wavenumber first: constant, cos 1, sin 1, cos 2, ..."""

    kind: Literal["fourier"] = "fourier"
    count: Count
    """The number of modes."""

    def size(self, dim: int) -> int:
        return self.count

    def check(self, dim: int, dt: float, field: str = _FIELD) -> None:
        if self.count > dim:
            raise SpecError((f"{field}.count", f"the model has only {dim} modes; use 1 to {dim}"))

    def matrix(self, dim: int) -> Floats:
        return _fourier_rows(self.count, dim)


@lru_cache(maxsize=4)
def _fourier_rows(count: int, dim: int) -> Floats:
    row = np.arange(count)[:, None]
    angle = 2 * np.pi / dim * ((row + 1) // 2 * np.arange(dim) % dim)
    waves = np.where((row % 2 == 1) | (row == 0), np.cos(angle), np.sin(angle))
    return waves / np.sqrt((waves**2).sum(axis=1, keepdims=True))


class Matrix(_Operator):
    """Any matrix."""

    kind: Literal["matrix"] = "matrix"
    rows: Annotated[list[list[float]], Field(min_length=1)]
    """One list of `dim` numbers for each observation."""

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


class Random(_Operator):
    """Standard normal entries, drawn afresh for each step or observation."""

    kind: Literal["random"] = "random"
    count: Count
    """The number of rows."""

    def size(self, dim: int) -> int:
        return self.count

    def squared_norm(self, dim: int) -> float:
        return (dim**0.5 + self.count**0.5) ** 2

    def sensor(self, dim: int, width: int, dt: float, with_matrix: bool, with_gaps: bool) -> Sensor:
        return Redrawn(observed=self.count, present=np.ones(self.count), dim=dim, width=width, hold=1)


Constant = Identity | Components | Fourier | Matrix


class Switching(_Operator):
    """Several operators in turn, over and over. Shorter ones are filled up with rows of zeros."""

    kind: Literal["switching"] = "switching"
    operators: Annotated[list[Annotated[Constant, Field(discriminator="kind")]], Field(min_length=1)]
    """Any but `random` and `switching`."""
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

    def sensor(self, dim: int, width: int, dt: float, with_matrix: bool, with_gaps: bool) -> Sensor:
        size, hold = self.size(dim), round(self.period / dt)
        table = np.zeros((len(self.operators), size, width))
        for rows, each in zip(table, self.operators, strict=True):
            rows[: each.size(dim), :dim] = each.matrix(dim)
        return Switched(observed=size, present=np.ones(size), matrix=table[0], table=table, hold=hold)


Operator = Annotated[Constant | Random | Switching, Field(discriminator="kind")]
