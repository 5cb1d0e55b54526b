"""Several operators as one, such as the kinds of instrument in a network."""

from collections.abc import Callable, Iterator
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import Field

from ..equations.trees import Tree
from ..errors import SpecError
from ..models.base import Model
from ..schema.section import Floats, Integers
from .fourier import Fourier
from .groups import Name
from .operators import (
    FIELD,
    FIRST,
    Components,
    Fitting,
    Identity,
    Matrix,
    Observing,
    Occasion,
    OfModel,
    Placed,
)
from .points import Points, Tracks
from .sensor import Sensor
from .stacked import stacked

T = TypeVar("T")

_Part = Annotated[Identity | Components | Fourier | Matrix | Points | Tracks, Field(discriminator="kind")]


class Stack(OfModel):
    """Observes with several operators at once. Each is a group with its own scores.

    The observed values are those of the first operator, then those of the second, and so on.
    """

    kind: Literal["stack"] = "stack"
    operators: Annotated[dict[Name, _Part], Field(min_length=1, max_length=12)]
    """A mapping from each group's name to its operator: `identity`, `components`, `fourier`, `matrix`,
    `points` or `tracks`."""

    @property
    def parts(self) -> list[Observing]:
        return [*self.operators.values()]

    def on(self, model: Model) -> Self:
        operators = {name: each.on(model) for name, each in self.operators.items()}
        return super().on(model).model_copy(update={"operators": operators})

    def _of_all(self, find: Callable[[Observing], T | None]) -> list[T] | None:
        """None unless each part has it."""
        found = [each for each in map(find, self.parts) if each is not None]
        return found if len(found) == len(self.parts) else None

    @property
    def moves(self) -> bool:
        return any(each.moves for each in self.parts)

    @property
    def trees(self) -> tuple[Tree, ...]:
        return tuple(tree for each in self.parts for tree in each.trees)

    @property
    def characters(self) -> int:
        return sum(each.characters for each in self.parts if isinstance(each, Points | Tracks))

    @property
    def is_linear(self) -> bool:
        return all(each.is_linear for each in self.parts)

    @property
    def relinearises(self) -> bool:
        return any(each.relinearises for each in self.parts)

    @property
    def has_network(self) -> bool:
        return any(each.has_network for each in self.parts)

    def size(self, dim: int) -> int:
        return sum(each.size(dim) for each in self.parts)

    def row_parts(self, dim: int) -> Integers:
        """The number of the part that each row belongs to."""
        return np.repeat(np.arange(len(self.parts)), [each.size(dim) for each in self.parts])

    def rank(self, dim: int) -> int:
        picked = self.selection(dim)
        return (
            min(sum(each.rank(dim) for each in self.parts), dim) if picked is None else len(np.unique(picked))
        )

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        for name, each in self.operators.items():
            try:
                each.check(dim, dt)
            except SpecError as error:
                own = f"{field}.operators.{name}"
                raise SpecError(
                    *((key.replace(FIELD, own, 1), text) for key, text in error.problems)
                ) from None

    def matrix(self, dim: int) -> Floats:
        return np.vstack([each.matrix(dim) for each in self.parts])

    def selection(self, dim: int) -> Integers | None:
        found = self._of_all(lambda each: each.selection(dim))
        return np.concatenate(found) if found else None

    def names(self, model: Model) -> list[str]:
        return [
            name for names in self._of_all(lambda each: each.names(model) or None) or () for name in names
        ]

    def sites(self, model: Model) -> Floats | None:
        found = self._of_all(lambda each: each.sites(model))
        return np.concatenate(found) if found else None

    def _occasions(self, occasion: Occasion) -> Iterator[Occasion]:
        """Of each part, numbered as `Stacked.change` does."""
        number = occasion.number
        for n, each in enumerate(self.parts):
            if each.moves and any(later.moves for later in self.parts[n + 1 :]):
                yield occasion._replace(number=2 * number)
                number = 2 * number + 1
            else:
                yield occasion._replace(number=number)

    def placed(self, model: Model, occasion: Occasion = FIRST) -> Placed | None:
        occasions = self._occasions(occasion)
        found = self._of_all(lambda each: each.placed(model, next(occasions)))
        return Placed(*map(np.concatenate, zip(*found, strict=True))) if found else None

    def terms(self, dim: int) -> int:
        return sum(each.terms(dim) for each in self.parts)

    def footprint(self, dim: int) -> int:
        return sum(each.footprint(dim) for each in self.parts) + (dim + 4 * self.size(dim)) * len(self.parts)

    def squared_norm(self, dim: int) -> float:
        """That of the largest part, which it is if no two see the same."""
        return float(np.max([each.squared_norm(dim) for each in self.parts]))

    def sensor(self, fitting: Fitting) -> Sensor:
        is_selection = self.selection(fitting.dim) is not None
        if is_selection or (fitting.with_matrix and self.is_constant):
            return super().sensor(fitting)
        placed = self.placed(self.model) if self.moves else None
        return stacked(self.parts, fitting, placed.positions if placed else np.zeros((0, 3)))
