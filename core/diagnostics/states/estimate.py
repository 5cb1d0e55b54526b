"""The filter's estimate of the model's state."""

from ...filters.states import FilterState
from ...schema.section import Floats
from ..probe import JointState
from ..variable import MEASURED, History, Variable


def _estimate(history: History) -> Floats:
    estimate = history[FilterState.estimate][..., : history.context.setting.dim]
    return estimate + history[JointState.truth] if history.context.relative else estimate


VARIABLES = [
    Variable(
        "estimate",
        "the filter's estimate",
        ("time", "component"),
        _estimate,
        fields=(JointState.truth, FilterState.estimate),
        unasked=MEASURED,
    )
]
