"""What will be measured at each saved time, given the earlier measurements."""

from functools import partial

import numpy as np

from ...compiler import Matrix, Size, Vector, zeros
from ...schema.section import Floats
from ..context import Context
from ..probe import Probe
from ..variable import QUANTILES, Condition, History, Variable
from .outlook import FORESEES, Outlook, assumes_noise, form_of, signals_in

MOST_UNASKED = 500_000
"""The `work` of a whole experiment, beyond which `predicted` must be asked for."""
_ONE_LAW, _MIXTURE = 4, 40  # the work of a value whose quantiles have no closed form
_WORK_SECONDS, _SIGNAL_SECONDS = 8e-6, 1.5e-7


class Predicted(Probe):
    """The kernel does not touch these fields. `engine/foresight.py` fills in what is recorded of them."""

    persistent = ("quantiles", "mean", "std")

    observed: Size
    quantiles: Matrix
    mean: Vector
    std: Vector
    covered: Vector = zeros("observed")
    """Whether the measurement lay between the outer quantiles; NaN if there was none."""

    @classmethod
    def of(cls, context: Context) -> Probe:
        unknown = np.full((context.setting.observed, len(QUANTILES)), np.nan)
        return cls(observed=len(unknown), quantiles=unknown, mean=unknown[:, 0], std=unknown[:, 0])


def work(context: Context) -> int:
    """Of one run at one saved time. The unit is one Gaussian value."""
    is_gaussian = assumes_noise(context) or context.setting.observations.distribution.kind == "gaussian"
    form = form_of(context)
    each = 1 if is_gaussian and form in ("path", "linear") else _ONE_LAW if form == "path" else _MIXTURE
    return each * context.setting.observed


def seconds(context: Context) -> float:
    """Estimated, for one run at one saved time. A closed form takes next to none."""
    observed = context.setting.observed
    return _WORK_SECONDS * (work(context) - observed) + _SIGNAL_SECONDS * signals_in(context) * observed


def _is_small(context: Context) -> bool:
    times = context.steps // context.stride if context.stride else np.size(context.measured_times)  # type: ignore
    return times * work(context) <= MOST_UNASKED


def _judged(history: History) -> Floats:
    covered = history[Predicted.covered]
    return covered[:, history.first_late :] if history.context.burn_in else covered


def _coverage(history: History) -> Floats:
    covered = _judged(history)
    return np.nansum(covered, axis=(1, 2)) / np.isfinite(covered).sum(axis=(1, 2))


_variable = partial(Variable, probes=(Outlook, Predicted), needs=FORESEES, streams=False, of_winners=True)
_BESIDE = ("predicted_mean", "predicted_std", "predicted_coverage", "predicted_times")
NAMES = ("predicted", *_BESIDE)

VARIABLES = [
    _variable(
        "predicted",
        "quantiles of what will be measured, given the earlier measurements",
        ("time", "observation", "quantile"),
        lambda history: history[Predicted.quantiles],
        fields=(Predicted.quantiles,),
        unasked=FORESEES & Condition("few values", _is_small),
        brings=_BESIDE,
    ),
    _variable(
        "predicted_mean",
        "the mean of what will be measured",
        ("time", "observation"),
        lambda history: history[Predicted.mean],
        fields=(Predicted.mean,),
    ),
    _variable(
        "predicted_std",
        "the standard deviation of what will be measured, with the noise",
        ("time", "observation"),
        lambda history: history[Predicted.std],
        fields=(Predicted.std,),
    ),
    _variable(
        "predicted_coverage",
        "the share of the measurements after the burn-in that lay in their predicted 95% interval",
        (),
        _coverage,
        fields=(Predicted.covered,),
    ),
    _variable(
        "predicted_times",
        "the number of saved times on which predicted_coverage is based",
        (),
        lambda history: np.isfinite(_judged(history)).any(axis=2).sum(axis=1),
        fields=(Predicted.covered,),
    ),
]
