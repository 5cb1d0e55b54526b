"""Settings against each other, on the same members."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from ..spec.space import Values
from .evaluator import Evaluator, average
from .significance import larger
from .steps import Steps

_FINALISTS = 3
_NEGLIGIBLE, _PLAINLY = 0.01, 0.25  # shares of the leader's score


@np.errstate(all="ignore")
def as_good(losses: Floats, leader: Floats, chance: float = 0.05) -> NDArray[np.bool_]:
    """Whether each row is within 1% of the leader, or else not resolved from it and not plainly worse."""
    excess = average(losses) - average(leader)
    unresolved = (larger(losses - leader) > chance) & (len(leader) > 1)
    return excess <= average(leader) * np.where(unresolved, _PLAINLY, _NEGLIGIBLE)


def race(evaluator: Evaluator, settings: Sequence[Values], members: int, most: int) -> Steps[list[Values]]:
    """The best first, and then those that do as well.

    The members double up to `most`, and each time the worse half drops out, and any that are clearly worse.
    """
    field = list({tuple(sorted(values.items())): values for values in settings}.values())
    while True:
        members = min(members, most)
        losses = yield from evaluator.measure(field, members)
        order = average(losses).argsort(kind="stable")
        if members == most:
            return [field[n] for n in order[as_good(losses[order], losses[order[0]])]]
        stays = as_good(losses[order], losses[order[0]], 0.01) | (np.arange(len(order)) < _FINALISTS)
        field = [field[n] for n in order[stays][: max(len(field) // 2, _FINALISTS)]]
        members *= 2


def unique_rows(evaluator: Evaluator, settings: Sequence[Values]) -> list[int]:
    return sorted({row for row in map(evaluator.row, settings) if row is not None})
