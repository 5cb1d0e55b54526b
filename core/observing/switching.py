"""Operators that take turns."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from ..errors import SpecError
from ..models.base import Model
from ..schema.section import Positive, steps_in
from .fourier import Fourier
from .networks import AtPlaces, InTurn
from .operators import FIELD, FIRST, Components, Fitting, Identity, Matrix, Occasion, OfModel, Placed
from .points import Points
from .sensor import Sensor, Switched

_Turn = Annotated[Identity | Components | Fourier | Matrix | Points, Field(discriminator="kind")]


class Switching(OfModel):
    """Cycles through several operators in time. Those with fewer rows are padded with rows of zeros."""

    kind: Literal["switching"] = "switching"
    operators: Annotated[list[_Turn], Field(min_length=1)]
    """The operators that take turns: `identity`, `components`, `fourier`, `matrix`, or `points` that do not
    move."""
    period: Positive
    """How long each operator stays in force."""

    def on(self, model: Model) -> Self:
        operators = [each.on(model) for each in self.operators]
        return super().on(model).model_copy(update={"operators": operators})

    @property
    def moves(self) -> bool:
        return True

    @property
    def has_network(self) -> bool:
        """Selections from a ring are small enough for a table of matrices."""
        kinds = {each.kind for each in self.operators}
        return not kinds & {"fourier", "matrix"} and (self.model.domain is not None or "points" in kinds)

    def size(self, dim: int) -> int:
        return max(each.size(dim) for each in self.operators)

    def rank(self, dim: int) -> int:
        return max(each.rank(dim) for each in self.operators)

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        steps_in(self.period, dt, f"{field}.period")
        for n, each in enumerate(self.operators):
            each.check(dim, dt, f"{field}.operators.{n}")
            if not each.is_constant:
                message = "must stay where it is, and observe a field itself, to take turns with others"
                raise SpecError((f"{field}.operators.{n}", f"{message}; remove moving or expression"))

    def squared_norm(self, dim: int) -> float:
        return max(each.squared_norm(dim) for each in self.operators)

    def placed(self, model: Model, occasion: Occasion = FIRST) -> Placed | None:
        if not self.has_network:
            return None
        turn = occasion.step // round(self.period / occasion.dt) if occasion.step else 0
        return self.operators[turn % len(self.operators)].placed(model)

    def terms(self, dim: int) -> int:
        return 8 * self.size(dim) if self.has_network else super().terms(dim)

    def footprint(self, dim: int) -> int:
        return len(self.operators) * self.terms(dim)

    def _network(self, dim: int, hold: int) -> InTurn:
        rows = [each.sparse_rows(dim) for each in self.operators]
        observed, corners = self.size(dim), max(cells.shape[1] for cells, _ in rows)
        cells = np.zeros((len(rows), observed, corners), np.intp)
        weights = np.zeros(cells.shape)
        positions = np.zeros((len(rows), observed, 3))
        for n, (each, (own_cells, own_weights)) in enumerate(zip(self.operators, rows, strict=True)):
            count, used = own_cells.shape
            cells[n, :count, :used] = own_cells
            weights[n, :count, :used] = own_weights
            placed = each.placed(self.model)
            assert placed
            positions[n, :count] = placed.positions
        return InTurn(
            observed=observed,
            corners=corners,
            first=0,
            hold=hold,
            all_cells=cells,
            all_weights=weights,
            all_positions=positions,
        )

    def sensor(self, fitting: Fitting) -> Sensor:
        dim = fitting.dim
        hold = round(self.period / fitting.dt)
        if self.has_network:
            network = self._network(dim, hold)
            return AtPlaces(**self.matrix_free(fitting), network=network, hold=hold)
        table = np.zeros((len(self.operators), self.size(dim), fitting.width))
        for rows, each in zip(table, self.operators, strict=True):
            rows[: each.size(dim), :dim] = each.matrix(dim)
        return Switched(**fitting.shared, matrix=table[0], table=table, hold=hold)
