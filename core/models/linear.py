"""Linear models, which hold their matrix."""

from typing import Annotated, Any, Literal

from ..compiler import Integer, Matrices, Matrix, PerRun, Size, Vector, kernel, zeros
from ..compiler.draws import PROPAGATOR, Stream, draw
from ..errors import SpecError
from ..schema.matrices import square
from ..schema.section import Count, Floats, Positive, one_of, steps_in
from ..tracing import floats
from .base import Dynamics, Model

_OneOrSeveral = Annotated[
    float | list[float] | list[list[float]] | list[list[list[float]]],
    one_of("a number (times the identity), a list (the diagonal), a list of rows or a list of matrices"),
]


class _Linear(Model):
    matrix: _OneOrSeveral | None = None
    """The model's matrix A, or a list of matrices that take turns."""
    period: Positive | None = None
    """How long each matrix of a list stays in force. For a map the default is one step."""
    dim: Count | None = None
    """The size of the state. It is needed only if `matrix` does not give the size."""

    @property
    def _listed(self) -> list[Any]:
        given: Any = self.matrix
        several = isinstance(given, list) and given and isinstance(given[0], list) and given[0]
        return given if several and isinstance(given[0][0], list) else [given]

    @property
    def size(self) -> int:
        first = self._listed[0]
        return self.dim or (len(first) if isinstance(first, list) and first else 1)

    @property
    def terms(self) -> int:
        return self.size**2

    @property
    def is_linear(self) -> bool:
        return True

    def matrices(self, field: str = "model") -> Floats:
        return floats([square(each, self.size, f"{field}.matrix") for each in self._listed])

    @property
    def constant_matrix(self) -> Floats | None:
        return self.matrices()[0] if self.matrix is not None and len(self._listed) == 1 else None

    def _hold(self, dt: float, field: str = "model") -> int:
        if not self.period and len(self._listed) > 1 and not self.is_map:
            raise SpecError((f"{field}.period", "is required with several matrices; say how long each holds"))
        return steps_in(self.period or dt, dt, f"{field}.period")

    def check(self, dt: float, field: str) -> None:
        if self.matrix is None:
            raise SpecError((f"{field}.matrix", "is required; add it"))
        self.matrices(field)
        self._hold(dt, field)

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        table = self.matrices()
        if len(table) == 1:
            return _Fixed(matrix=table[0])
        return _InTurns(matrix=table[0], table=table, hold=self._hold(dt))


class Linear(_Linear):
    """The linear differential equation dz/dt = Az. It starts from a standard normal draw."""

    name: Literal["linear"] = "linear"

    def why_not_skew(self) -> str | None:
        table = self.matrices()
        return "has a matrix that is not skew-symmetric" if (table + table.mT).any() else None


class LinearMap(_Linear):
    """The linear map that turns z into Az at each step of `dt`. It starts from a standard normal draw."""

    name: Literal["linear_map"] = "linear_map"
    random_std: Positive | None = None
    """Draw a fresh A at each step, with independent normal entries of this standard deviation. It needs
    `dim`, and replaces `matrix`."""

    @property
    def is_map(self) -> bool:
        return True

    @property
    def is_random(self) -> bool:
        return bool(self.random_std)

    def check(self, dt: float, field: str) -> None:
        if not self.random_std:
            super().check(dt, field)
        elif self.matrix is not None or self.period:
            raise SpecError((f"{field}.random_std", "cannot go with matrix or period; keep one"))
        elif not self.dim:
            raise SpecError((f"{field}.dim", "is required with random_std; add it"))

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        return _Redrawn(dim=self.size, std=self.random_std) if self.random_std else super().dynamics(dt)


class _Fixed(Dynamics):
    matrix: Matrix

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        out[:] = self.matrix @ x

    @kernel
    def rates(self, x: Matrix, out: Matrix) -> None:
        out[:] = self.matrix @ x

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        out[:] = self.matrix @ v

    skew = tangent


class _InTurns(_Fixed):
    persistent = ("matrix",)

    table: Matrices
    hold: Integer
    """The steps for which each matrix is in force."""

    @kernel
    def begin_step(self, stream: Stream, step: int) -> None:
        self.matrix[:] = self.table[step // self.hold % len(self.table)]


class _Redrawn(_Fixed):
    persistent = ("matrix",)

    dim: Size
    matrix: Matrix = zeros("dim", "dim")
    std: PerRun

    @kernel
    def begin_step(self, stream: Stream, step: int) -> None:
        draw(stream, PROPAGATOR, step, self.matrix, True)
        self.matrix[:] = self.std * self.matrix
