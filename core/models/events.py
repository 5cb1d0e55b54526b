"""Events: the times at which a model's state is set anew, as by a dose or a reset."""

from typing import Annotated

from pydantic import Field

from ..equations.language import MAX_CHARACTERS, Expression, parse
from ..equations.lookups import length_of
from ..equations.trees import System, Tree, is_affine, nodes
from ..errors import SpecError
from ..schema.section import Floats, Positive, Section, one_of, suggestion
from .base import Model
from .symbolic import Symbolic

MEASUREMENTS = "measurements"


class Every(Section):
    """Evenly spaced times."""

    every: Positive
    """The time from one event to the next."""
    start: float | None = None
    """The time of the first event. By default there is one at every multiple of `every`, including t = 0 and
    the times of a spin-up."""


class Event(Section):
    """A sudden change of the state. A measurement at the same time sees the state before it."""

    at: Annotated[
        Annotated[list[float], Field(max_length=100_000)] | Every | str,
        one_of("a list of times, {every, start} with every above 0, the name of an input, or measurements"),
    ]
    """When the event happens. Give a list of times, or `{every, start}` for evenly spaced ones. The name of
    an input means every row in which that input has a value, and `measurements` means every row of the
    data."""
    set: Annotated[dict[str, Expression], Field(min_length=1, max_length=200)]
    """A mapping from variables to expressions for their new values. Each expression uses the state from
    before the event."""

    def trigger(self, inputs: tuple[str, ...]) -> int | None:
        """The number of the input at whose rows it happens."""
        return inputs.index(self.at) if isinstance(self.at, str) and self.at in inputs else None

    def follows_measurements(self, inputs: tuple[str, ...]) -> bool:
        return self.at == MEASUREMENTS and MEASUREMENTS not in inputs


class Eventful(Symbolic):
    """A model whose named variables may be set by events."""

    events: Annotated[list[Event], Field(max_length=100)] = []
    """Sudden changes of the state, such as doses or resets, each as `{at, set}`. Events at the same time
    happen in the order of this list."""

    @property
    def event_trees(self) -> tuple[tuple[Tree, ...], ...]:
        """For each event, the new value of every variable."""
        scope = self.scope
        return tuple(
            tuple(
                parse(event.set[name], scope, f"model.events.{n}.set.{name}")
                if name in event.set
                else ("state", i)
                for i, name in enumerate(self.variables)
            )
            for n, event in enumerate(self.events)
        )

    def event_systems(self, estimated: tuple[str, ...]) -> list[System]:
        places = tuple(map(list(self.values).index, estimated))
        return [System(trees, 0, "map", places) for trees in self.event_trees]

    @property
    def uses_inputs(self) -> bool:
        is_triggered = any(event.trigger(self.inputs) is not None for event in self.events)
        return super().uses_inputs or is_triggered or any(map(inputs_in, self.event_trees))

    @property
    def is_plain(self) -> bool:
        return super().is_plain and not self.events

    @property
    def is_affine(self) -> bool:
        return super().is_affine and all(is_affine(tree) for trees in self.event_trees for tree in trees)

    @property
    def constant_matrix(self) -> Floats | None:
        return None if self.events else super().constant_matrix

    def check(self, dt: float, field: str) -> None:
        super().check(dt, field)
        if self.events and not self.variables:
            cause = "need variables with names, which a stencil lacks"
            raise SpecError((f"{field}.events", f"{cause}; write one equation for each variable"))
        if length_of(text for event in self.events for text in event.set.values()) > MAX_CHARACTERS:
            raise SpecError((f"{field}.events", f"are past the limit of {MAX_CHARACTERS:,} characters"))
        for n, event in enumerate(self.events):
            self._check_event(event, f"{field}.events.{n}")
        _ = self.event_trees

    def _check_event(self, event: Event, field: str) -> None:
        if isinstance(event.at, str) and event.at not in (*self.inputs, MEASUREMENTS):
            remedy = suggestion(event.at, (*self.inputs, MEASUREMENTS))
            remedy = remedy if remedy.endswith("?") else f"list it in inputs.columns, or {remedy}"
            raise SpecError((f"{field}.at", f"{event.at[:70]!r} is no input; {remedy}"))
        for name in event.set:
            if name in self.values:
                remedy = "make it a variable that its equation keeps constant"
                raise SpecError((f"{field}.set.{name}", f"is a parameter, which no event can set; {remedy}"))
            if name not in self.variables:
                remedy = suggestion(name, self.variables)
                raise SpecError((f"{field}.set.{name[:70]}", f"is no variable; {remedy}"))


def events_of(model: Model) -> list[Event]:
    return model.events if isinstance(model, Eventful) else []


def event_trees(model: Model) -> tuple[tuple[Tree, ...], ...]:
    return model.event_trees if isinstance(model, Eventful) else ()


def inputs_in(trees: tuple[Tree, ...]) -> set[int]:
    """The numbers of those that the expressions name."""
    return {node[1] - 1 for tree in trees for node in nodes(tree) if node[0] == "time" and node[1]}
