"""What a store has if its measurements are several series, and which variables a pool of them has as one."""

import numpy as np

from .innovations.innovation import Innovations, innovation_count, log_likelihood
from .posterior import POSTERIOR
from .predictions import back_tests
from .variable import Condition, Variable

SERIES = "series"
TIME, COUNT, LIKELIHOOD = "series_time", "innovation_count", "series_log_likelihood"

SUMS = ("log_likelihood", "censored_log_likelihood", COUNT, "predicted_times", back_tests.ORIGINS)
MEANS = ("normalised_innovation_squared",)
MEAN_SQUARES = ("innovation_rms", "persistence_rmse")
"""These are the roots of such. Both kinds of mean weigh each series by its `COUNT`, unless listed below."""
OF_FORECASTS = {"predicted_coverage": "predicted_times"}
OF_FORECASTS |= dict.fromkeys((*back_tests.SCORES, *back_tests.OF_PERSISTENCE), back_tests.ORIGINS)
"""Means that have a count of their own to weigh by."""
OF_THE_POOL = (*SUMS, *MEANS, *MEAN_SQUARES, *OF_FORECASTS, POSTERIOR, "status", "end_time")
"""All others have the dimension `series`."""

_SEVERAL = Condition("observations.series", lambda context: context.setting.observations.series)
_POOLED = Condition("observations.pooled", lambda context: context.setting.observations.pooled)
_SCORED = Condition("a likelihood", lambda context: context.scored)

VARIABLES = [
    Variable(
        TIME,
        "the saved times of the run's own series",
        ("time",),
        lambda history: np.tile(history.times, (len(history.last), 1)),
        needs=_SEVERAL,
        unasked=_SEVERAL,
    ),
    Variable(
        COUNT,
        "the number of values that have an innovation",
        (),
        innovation_count,
        fields=(Innovations.count,),
        totals=(Innovations.unforeseen,),
        probes=(Innovations,),
        needs=_POOLED,
        unasked=_POOLED,
    ),
    Variable(
        LIKELIHOOD,
        "each pooled series' part of log_likelihood",
        (),
        log_likelihood,
        fields=(Innovations.misfit, Innovations.log_det, Innovations.count),
        probes=(Innovations,),
        needs=_POOLED & _SCORED,
        unasked=_POOLED,
    ),
]
