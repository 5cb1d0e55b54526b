"""Why a run diverged. The engine finds that out afterwards, so no kernel gathers anything."""

import enum
import math

from ..variable import ALWAYS, Variable

CAUSE = "divergence_cause"


class Cause(enum.IntEnum):
    TRUTH_GREW = 1
    TRUTH_LEFT_DOMAIN = 2
    UNSTABLE_STEP = 3
    """For the model, at the truth or everywhere."""
    UNSTABLE_GAIN = 4
    UNSTABLE_AT_ESTIMATE = 5
    ESTIMATE_LEFT_DOMAIN = 6
    INFINITE_DERIVATIVE = 7
    COVARIANCE_INDEFINITE = 8
    COVARIANCE_GREW = 9
    ERROR_GREW = 10
    CLIMATE_NOT_FINITE = 11
    FILTER_NOT_FINITE = 12
    TOLERANCE_NOT_MET = 13
    EXTREME_MEASUREMENT = 14
    NOT_SOUGHT = 15
    """The state is too large to be run again beside its copies."""
    WITH_A_PROGRAM = 16
    """Its calls are not made again."""
    IMPOSSIBLE_NOISE = 20
    """A standard deviation that is not positive, or a probability outside [0, 1]."""


TRUE_DRAW, OWN_DRAW = 100_000, 200_000
"""Plus a fault of `equations/draws.py`: a draw of the truth's model, or of the filter's, was impossible."""

_LEGEND = ", ".join(f"{cause.value} {cause.name.lower().replace('_', ' ')}" for cause in Cause)
_LEGEND += f"; above {TRUE_DRAW}, an impossible draw"

VARIABLES = [
    Variable(CAUSE, f"NaN unless the run diverged: {_LEGEND}", (), lambda history: math.nan, unasked=ALWAYS)
]
