"""Each run's whole state at its end. The engine writes it, in `engine/restarting.py`."""

import math

from ..variable import Variable

RESTART = "restart"
RESTART_VALUE = "restart_value"

VARIABLES = [
    Variable(
        RESTART,
        "the whole state at the end of the run, from which a later spec's restart continues",
        (RESTART_VALUE,),
        lambda history: math.nan,
    )
]
