"""One number for each run, over the times after the burn-in."""

import math

import numpy as np

from ..spec.point import Point
from ..spec.section import Floats
from .base import History, Variable, always, twinned

_LOST_SHARE = 0.5
_TRUTH = "a simulated truth"
_SPREAD, _CRPS, _VARIANCE = "probes.spread.value", "probes.crps.value", "probes.variability.value"
_SQUARES, _COUNT, _MISFIT, _LOG_DET = (
    f"probes.innovations.{n}" for n in ("squares", "count", "misfit", "log_det")
)
_SCORED = "a discrete filter that knows its uncertainty"


def _per_component(history: History, path: str) -> Floats:
    return history.late(path).mean(axis=1) / history.point.dim**0.5


def _lost(history: History) -> Floats:
    errors = history.late("error")
    worst = np.maximum(errors.mean(axis=1), errors[:, -math.ceil(errors.shape[1] / 10) :].mean(axis=1))
    return (worst > _LOST_SHARE * np.sqrt(history.final(_VARIANCE))) & (
        history.last == len(history.times) - 1
    )


def _log_likelihood(history: History) -> Floats:
    return (
        -(history.final(_MISFIT) + history.final(_LOG_DET) + history.final(_COUNT) * math.log(2 * math.pi))
        / 2
    )


def _probabilistic(point: Point) -> bool:
    return twinned(point) and point.filter.knows_spread(point)


VARIABLES = {
    "rmse": Variable(
        "the time average of error / sqrt(dim)",
        (),
        ("error",),
        lambda history: _per_component(history, "error"),
        twinned,
        _TRUTH,
        automatic=always,
    ),
    "lost": Variable(
        "1 if the mean error, overall or in the last tenth, exceeds half the truth's own variation",
        (),
        ("error", _VARIANCE),
        _lost,
        twinned,
        _TRUTH,
        automatic=always,
    ),
    "mean_spread": Variable(
        "the time average of spread / sqrt(dim)",
        (),
        (_SPREAD,),
        lambda history: _per_component(history, _SPREAD),
        lambda point: point.filter.knows_spread(point),
        "a filter that knows its uncertainty",
        automatic=always,
    ),
    "crps": Variable(
        "the continuous ranked probability score, averaged over components",
        ("time",),
        (_CRPS, _SPREAD),
        applies=_probabilistic,
        source=f"{_TRUTH} and a filter that knows its uncertainty",
        brings=("mean_crps",),
    ),
    "mean_crps": Variable(
        "the time average of crps",
        (),
        (_CRPS, _SPREAD),
        lambda history: history.late(_CRPS).mean(axis=1),
        _probabilistic,
        f"{_TRUTH} and a filter that knows its uncertainty",
    ),
    "innovation_rms": Variable(
        "the root mean square of all innovations",
        (),
        (_SQUARES, _COUNT),
        lambda history: np.sqrt(history.final(_SQUARES) / history.final(_COUNT)),
    ),
    "normalised_innovation_squared": Variable(
        "v' inverse(S) v per observed value; near 1 for a well-tuned filter",
        (),
        (_MISFIT, _COUNT),
        lambda history: history.final(_MISFIT) / history.final(_COUNT),
        lambda point: point.scored,
        _SCORED,
    ),
    "log_likelihood": Variable(
        "the sum of the Gaussian log densities of the innovations",
        (),
        (_MISFIT, _LOG_DET, _COUNT),
        _log_likelihood,
        lambda point: point.scored,
        _SCORED,
    ),
}
