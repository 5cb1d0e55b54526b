"""The inflation that an ensemble filter finds for each site."""

import numpy as np

from ...filters.ensemble.widening import LocalInflation
from ...schema.section import Floats
from ..variable import Condition, History, Variable


def _factors(history: History) -> Floats:
    squares = history[LocalInflation.squares]
    return np.sqrt(squares)[..., np.arange(history.context.setting.dim) % squares.shape[-1]]


VARIABLES = [
    Variable(
        "inflation",
        "the factor on each component's deviations from the mean, as found at the latest analysis",
        ("time", "component"),
        _factors,
        fields=(LocalInflation.squares,),
        needs=Condition("filter.inflation: local", lambda c: getattr(c.filter, "inflation", None) == "local"),
    )
]
