"""Variables too large to gather are read from a lone run's state at each saved time, and passed on."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from ..compiler import Field
from ..diagnostics import VARIABLES
from ..diagnostics.context import Context
from ..diagnostics.variable import History
from ..schema.section import Floats
from .state import State

Sink: TypeAlias = Callable[[str, int, Floats], None]
"""It takes a variable's name, the index of a saved time, and values that hold only during the call. Each
variable's times come in order."""


def _at_one_time(name: str, context: Context, fields: Mapping[Field, Floats]) -> Floats:
    recorded = {field: values[None, None] for field, values in fields.items()}
    history = History(context, np.zeros(1), np.zeros(1, np.intp), recorded, {})
    return np.asarray(VARIABLES[name].compute(history))[0, 0]


def pass_on(names: Iterable[str], context: Context, state: State, index: int, count: int, sink: Sink) -> None:
    """The state is at the saved time `index`, of `count`.

    A smoothed variable's field is that of an earlier time, and the times since wait in a ring, its total.
    """
    for name in names:
        variable = VARIABLES[name]
        fields = {field: state.view(field) for field in variable.recorded(context)}
        ring = state.view(variable.totals[0]) if variable.totals else np.zeros(0)
        if index >= len(ring):
            sink(name, index - len(ring), _at_one_time(name, context, fields))
        for waiting in range(max(count - len(ring), 0), count) if index == count - 1 else ():
            sink(name, waiting, _at_one_time(name, context, {next(iter(fields)): ring[waiting % len(ring)]}))
