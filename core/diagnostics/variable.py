"""A variable of the store, and how it comes from what a kernel recorded."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compiler import Field
from ..schema.section import Floats
from .context import Context
from .probe import Probe

T = TypeVar("T")

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
"""The levels along the dimension `quantile`."""


@dataclass(frozen=True)
class History:
    """What some like runs recorded. Arrays begin with the axes (run, time)."""

    context: Context
    times: Floats
    last: NDArray[np.intp]
    """The index of each run's last valid time."""
    recorded: dict[Field, Floats]
    totals: dict[Field, Floats]
    """As they were when each run ended. They have no axis of time."""
    _results: dict[object, Any] = field(default_factory=dict)

    def __getitem__(self, field: Field) -> Floats:
        return self.recorded[field]

    def at(self, field: Field, indices: NDArray[np.intp]) -> Floats:
        """Each run's values at its own indices, or at its last if that is earlier."""
        places = np.minimum(np.transpose(indices), self.last).T
        runs = np.arange(len(self.last)).reshape(-1, *[1] * (places.ndim - 1))
        # The order of a later sum follows the layout, which must not depend on how many runs there are.
        return np.ascontiguousarray(self[field][runs, places])

    def final(self, field: Field) -> Floats:
        return np.ascontiguousarray(self[field][np.arange(len(self.last)), self.last])

    @property
    def first_late(self) -> int:
        """The index of the first saved time after the burn-in."""
        return int(
            min(self.times.searchsorted(self.context.burn_in * (1 + 1e-12), "right"), len(self.times) - 1)
        )

    def late(self, field: Field) -> Floats:
        """After the burn-in. A run that stopped early keeps its last value."""
        if self.last.min() == len(self.times) - 1:
            return np.ascontiguousarray(self[field][:, self.first_late :])
        return self.at(field, np.arange(self.first_late, len(self.times))[None])

    def once(self, compute: Callable[["History"], T]) -> T:
        """For costly work that several variables share."""
        if compute not in self._results:
            self._results[compute] = compute(self)
        return self._results[compute]


class Condition(NamedTuple):
    """Something that a point may have."""

    description: str
    holds: Callable[[Context], object]

    def __and__(self, other: "Condition") -> "Condition":
        return Condition(
            f"{self.description}, and {other.description}", lambda c: self.holds(c) and other.holds(c)
        )


ALWAYS = Condition("", lambda context: True)
TWIN = Condition("a simulated truth", lambda context: context.twin)
MEASURED = Condition("observations.data", lambda context: not context.twin)
AT_ONCE = Condition("no observations.window", lambda context: not context.setting.observations.window)
SPREAD = Condition("a filter that knows its uncertainty", lambda context: context.knows_spread)


@dataclass(frozen=True)
class Variable:
    name: str
    description: str
    dims: tuple[str, ...]
    """Those after point and member."""
    compute: Callable[[History], ArrayLike]
    _: KW_ONLY
    fields: tuple[Field | Callable[[Context], Field], ...] = ()
    """What the kernel must record for it at each saved time."""
    totals: tuple[Field, ...] = ()
    """What is read once, when a run has ended. A probe adds to such a field only while `run.active`."""
    probes: tuple[type[Probe], ...] = ()
    """What gathers those fields, each after those that it reads."""
    needs: Condition = ALWAYS
    unasked: Condition | None = None
    """When it is stored without being in `save`."""
    brings: tuple[str, ...] = ()
    """What is stored along with it."""
    directions: Callable[[Context], int] = lambda context: context.setting.dim
    ranks: Callable[[Context], int] = lambda context: 0
    cells: Callable[[Context], int] = lambda context: 0
    pointwise: Condition | None = None
    """When `compute` reads options in which like runs may differ."""
    holds_square: bool = False
    """Whether `compute` forms a square of the state, though it gives less."""
    streams: bool = True
    """False if a run's state does not hold it."""
    of_winners: bool = False
    """Whether a search on data finds it for its winners only, even if it has no time."""

    @property
    def can_stream(self) -> bool:
        """Whether it has a value for each component or observation at each time. Then `compute` must also
        work on a history of one time, with no totals; see `engine/streaming.py`."""
        is_wide = not {"component", "observation"}.isdisjoint(self.dims)
        return self.streams and self.dims[:1] == ("time",) and is_wide

    def is_pointwise(self, context: Context) -> bool:
        return bool(self.pointwise and self.pointwise.holds(context))

    @property
    def is_of_every_trial(self) -> bool:
        """Whether a search on data keeps it for more than its winners."""
        return "time" not in self.dims and not self.of_winners

    def recorded(self, context: Context) -> list[Field]:
        return [each(context) if callable(each) else each for each in self.fields]

    def sizes(self, context: Context) -> dict[str, int]:
        """Of the dimensions besides time."""
        setting = context.setting
        sizes = {"direction": self.directions(context), "observation": setting.observed}
        sizes["parameter"] = setting.width - setting.dim
        sizes["particle"] = getattr(context.filter, "particles", 0)
        sizes["rank"], sizes["lead"] = self.ranks(context), len(context.options.leads)
        sizes["group"], sizes["region"] = len(context.groups.names), len(context.regions)
        sizes["cell"], sizes["quantile"] = self.cells(context), len(QUANTILES)
        return {dim: sizes.get(dim, setting.dim) for dim in self.dims if dim != "time"}


def fact(
    name: str,
    description: str,
    value: Callable[[Context], ArrayLike],
    needs: Condition,
    dims: tuple[str, ...] = (),
    brings: tuple[str, ...] = (),
) -> Variable:
    """A variable that follows from the spec alone."""
    return Variable(
        name,
        description,
        dims,
        lambda h: np.array([value(h.context)]),
        needs=needs,
        brings=brings,
        pointwise=ALWAYS,
    )
