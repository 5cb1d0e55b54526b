"""A check on the parameters that a Kalman filter estimates from data. The engine makes it afterwards, in
`engine/second_pass.py`, so no kernel gathers anything."""

import numpy as np

from ..variable import MEASURED, Condition, Variable

MEAN = "second_pass_parameters"
STD = "second_pass_parameters_std"

APPLIES = MEASURED & Condition(
    "filter.estimate in kalman or unscented, not per site, and no restart",
    lambda c: (
        c.filter.estimated
        and not c.filter.estimated_fields
        and c.filter.name in ("kalman", "unscented")
        and not c.is_restarted
    ),
)

VARIABLES = [
    Variable(
        name,
        description,
        ("parameter",),
        lambda history: np.full((1, 1), np.nan),
        needs=APPLIES,
        unasked=APPLIES,
    )
    for name, description in (
        (MEAN, "the estimated parameters, taken as constant, with the model linearised at their last values"),
        (STD, f"the standard deviation of each of {MEAN}"),
    )
]
