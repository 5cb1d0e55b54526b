"""The model's parameters that a filter estimates along with the state."""

import numpy as np

from ...filters.states import FilterState
from ..variable import Condition, Variable
from .spread import Spread

_ESTIMATING = Condition("filter.estimate", lambda context: context.setting.width > context.setting.dim)

VARIABLES = [
    Variable(
        "parameters",
        "the estimated parameters: first those with a value at each site, then the rest as in "
        "filter.estimate",
        ("time", "parameter"),
        lambda history: history[FilterState.estimate][..., history.context.setting.dim :],
        fields=(FilterState.estimate,),
        needs=_ESTIMATING,
        unasked=_ESTIMATING,
    ),
    Variable(
        "parameters_std",
        "the standard deviation that the filter gives each estimated parameter",
        ("time", "parameter"),
        lambda history: np.sqrt(history[Spread.variances][..., history.context.setting.dim :]),
        fields=(Spread.variances,),
        probes=(Spread,),
        needs=_ESTIMATING,
        unasked=_ESTIMATING,
    ),
]
