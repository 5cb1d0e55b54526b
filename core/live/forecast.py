"""Where a live filter expects the state to go if nothing more is measured."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..interrupts import check_interrupt
from .filter import LiveFilter
from .readings import Series


def _inputs_at_each(inputs: object, count: int) -> list[dict[object, object] | None]:
    if inputs is None:
        return [None] * count
    if not isinstance(inputs, Mapping):
        raise InputError('the inputs must map each name to a number or a list, as {"u": 0.5} does')
    columns = {name: np.asarray(values, object) for name, values in inputs.items()}
    for name, values in columns.items():
        if values.shape not in ((), (count,)):
            raise InputError(
                f"the input {name} has {values.size} values; give one, or one for each of {count} times"
            )
    return [
        {name: values[n] if values.ndim else values.item() for name, values in columns.items()}
        for n in range(count)
    ]


def forecast(filter: LiveFilter, times: object, inputs: object = None) -> Series:
    """At ascending times. An input has one value from now on, or one at each time; by default its last."""
    given = np.atleast_1d(np.asarray(times, object))
    if given.ndim > 1 or not len(given):
        raise InputError("the times of a forecast must be a number, or a list of one or more")
    each = _inputs_at_each(inputs, len(given))
    size = sum(values.size for values in filter.readings.variables.values())
    filter.limits.enforce("page_values", size * len(given), "times")
    free = filter.copy()
    if isinstance(inputs, Mapping):
        free.hold({name: value for name, value in inputs.items() if not np.ndim(value)})
    reached, rows = [], []
    for time, known in zip(given.tolist(), each, strict=True):
        check_interrupt()
        free.go_on(time, known)
        reached.append(free.time)
        rows.append(free.readings.variables)
    return Series.of(reached, rows)
