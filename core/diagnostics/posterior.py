"""The draws of a search with `samples`. No run records them: the search's task adds them to its winners."""

import math

from .variable import Condition, Variable

POSTERIOR = "posterior"
CHAIN, DRAW, SEARCHED = "chain", "draw", "searched"

VARIABLES = [
    Variable(
        POSTERIOR,
        "draws of equal weight from the posterior; NaN for a path that the case lacks",
        (CHAIN, DRAW, SEARCHED),
        lambda history: math.nan,
        needs=Condition("search.samples", lambda context: False),
    )
]
