"""Where a live filter expects the state and the measurements to go if nothing more is measured."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..diagnostics.variable import QUANTILES
from ..engine.foresight import Foresight
from ..errors import InputError, LateError
from ..interrupts import check_interrupt
from ..observing.mixtures import Mixture
from ..schema.section import Floats
from .filter import LiveFilter, checked_time
from .probes import foresees
from .readings import Series


def _by_name(inputs: object) -> Mapping[object, Any] | None:
    """A pandas table will do."""
    if inputs is None or isinstance(inputs, Mapping):
        return inputs
    if not hasattr(inputs, "items"):
        raise InputError('the inputs must map each name to a number or a list, as {"u": 0.5} does')
    return dict(inputs.items())  # type: ignore


def _inputs_at_each(inputs: Mapping[object, object] | None, count: int) -> list[dict[object, object] | None]:
    if inputs is None:
        return [None] * count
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


def _summary(mixture: Mixture) -> dict[str, Floats]:
    quantiles = mixture.quantiles(QUANTILES)
    return {"predicted": quantiles, "predicted_mean": mixture.mean, "predicted_std": mixture.std}


def forecast(filter: LiveFilter, times: object, inputs: object = None) -> Series:
    """At ascending times. An input has one value from now on, or one at each time; by default its last."""
    given = np.atleast_1d(np.asarray(times, object))
    if given.ndim > 1 or not len(given):
        raise InputError("the times of a forecast must be a number, or a list of one or more")
    ascending = [checked_time(time) for time in given.tolist()]
    for earlier, later in pairwise(ascending):
        if later < earlier:
            raise LateError(f"the times of a forecast must ascend, but {later:.15g} follows {earlier:.15g}")
    inputs = _by_name(inputs)
    each = _inputs_at_each(inputs, len(given))
    size = sum(values.size for values in filter.readings.variables.values())
    foresight = Foresight(filter.point) if foresees(filter.point.context) else None
    size += (len(QUANTILES) + 2) * filter.point.observed if foresight else 0
    filter.limits.enforce("page_values", size * len(given), "times")
    free = filter.copy()
    if inputs:
        free.hold({name: value for name, value in inputs.items() if not np.ndim(value)})
    reached, rows = [], []
    for time, known in zip(ascending, each, strict=True):
        check_interrupt()
        if foresight:
            predicted = _summary(free.foresee(foresight, time, known))
        else:
            free.go_on(time, known)
            predicted = {}
        reached.append(free.time)
        rows.append(free.readings.variables | predicted)
    return Series.of(reached, rows)
