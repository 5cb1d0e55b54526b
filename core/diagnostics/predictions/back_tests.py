"""How well the forecasts from every origin have foretold the measurements, beside persistence.

`engine/back_testing.py` works these out, once a run has ended.
"""

import numpy as np

from ..context import Context
from ..variable import MEASURED, Condition, Variable
from . import predicted
from .outlook import FORESEES, Outlook

_FORECAST_SECONDS = 5e-5  # in Python
_LEADS = Condition("diagnostics.leads", lambda context: context.options.leads)
_SCORES = {
    "crps": "the mean continuous ranked probability score of the forecasts of measurements that far ahead",
    "log_score": "the mean log density that each lead's forecasts gave the measurements; higher is better",
    "coverage": "the share of the measurements that lay in the 95% interval of the forecasts at each lead",
}
SCORES = tuple(f"lead_{score}" for score in _SCORES)
OF_PERSISTENCE = tuple(f"persistence_{score}" for score in ("rmse", *_SCORES))
ORIGINS = "lead_origins"
NAMES = (*SCORES, *OF_PERSISTENCE, ORIGINS)


def seconds(context: Context) -> float:
    """Estimated, for one run. A score takes about as long as five sets of quantiles."""
    origins = 0 if context.measured_times is None else len(context.measured_times)
    return origins * len(context.options.leads) * (_FORECAST_SECONDS + 5 * predicted.seconds(context))


def _variable(name: str, description: str) -> Variable:
    needs = (FORESEES if name in SCORES else MEASURED) & _LEADS
    return Variable(
        name,
        description,
        ("lead",),
        lambda history: np.full((len(history.last), 1), np.nan),
        probes=(Outlook,) if name in SCORES else (),
        needs=needs,
        unasked=needs,
        of_winners=True,
    )


VARIABLES = [
    *map(_variable, SCORES, _SCORES.values()),
    *(
        _variable(
            name, f"as {name.replace('persistence', 'lead')}, if the latest measurement is the forecast"
        )
        for name in OF_PERSISTENCE
    ),
    _variable(ORIGINS, "the number of forecasts that could be scored at each lead"),
]
