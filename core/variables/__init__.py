"""The registry of the variables that a store can hold, besides `status` and `end_time`."""

from collections.abc import Iterable

from ..spec.point import Point
from . import covariance, exponents, scores, states, theory
from .base import History, Variable

VARIABLES: dict[str, Variable] = {
    name: variable
    for module in (states, scores, exponents, covariance, theory)
    for name, variable in module.VARIABLES.items()
}
_UNASKED = {
    name: variable for name, variable in VARIABLES.items() if variable.automatic is not Variable.automatic
}

__all__ = ["VARIABLES", "History", "stored"]


def stored(point: Point, save: Iterable[str]) -> tuple[str, ...]:
    """The variables that this point writes."""
    asked = [name for name, variable in _UNASKED.items() if variable.automatic(point)] + list(save)
    names = dict.fromkeys(each for name in asked for each in (name, *VARIABLES[name].brings))
    return tuple(name for name in names if VARIABLES[name].applies(point))
