"""States, and how far they are from each other."""

import numpy as np

from ..spec.point import Point
from ..spec.section import Floats
from .base import ESTIMATE, TRUTH, History, Variable, always, twinned

_TRUTH_NEEDED = "a simulated truth, and not observations.data"
_SPREAD_NEEDED = "a filter that knows its uncertainty"


def _estimate(history: History) -> Floats:
    estimate = history[ESTIMATE][..., : history.point.dim]
    return estimate + history[TRUTH] if history.point.relative else estimate


def _measured(point: Point) -> bool:
    return point.table is not None


def _knows_spread(point: Point) -> bool:
    return point.filter.knows_spread(point)


def _estimating(point: Point) -> bool:
    return bool(point.filter.estimated)


VARIABLES = {
    "error": Variable(
        "the Euclidean distance from the estimate to the truth",
        ("time",),
        ("error",),
        applies=twinned,
        source=_TRUTH_NEEDED,
        automatic=always,
    ),
    "truth": Variable("the true state", ("time", "component"), (TRUTH,), None, twinned, _TRUTH_NEEDED),
    "estimate": Variable(
        "the filter's estimate", ("time", "component"), (TRUTH, ESTIMATE), _estimate, automatic=_measured
    ),
    "basis": Variable(
        "the filter's orthonormal basis Q",
        ("time", "component", "direction"),
        ("state.filter.basis",),
        applies=lambda point: point.filter.name == "tangent_splitting",
        source="the filter tangent_splitting",
        directions=lambda point: point.filter.tracked(point),
    ),
    "spread": Variable(
        "the error that the filter expects: the root of the trace of its covariance",
        ("time",),
        ("probes.spread.value",),
        applies=_knows_spread,
        source=_SPREAD_NEEDED,
        automatic=always,
    ),
    "estimate_std": Variable(
        "the standard deviation that the filter gives each component",
        ("time", "component"),
        ("probes.spread.variances",),
        lambda history: np.sqrt(history["probes.spread.variances"][..., : history.point.dim]),
        _knows_spread,
        _SPREAD_NEEDED,
        automatic=_measured,
    ),
    "innovation": Variable(
        "y - Hx before the update; NaN where nothing was observed at that time",
        ("time", "observation"),
        ("probes.innovations.latest",),
        automatic=_measured,
        brings=("innovation_rms", "normalised_innovation_squared", "log_likelihood"),
    ),
    "parameters": Variable(
        "the estimated parameters, in the order of filter.estimate",
        ("time", "parameter"),
        (ESTIMATE,),
        lambda history: history[ESTIMATE][..., history.point.dim :],
        _estimating,
        "filter.estimate",
        automatic=always,
    ),
    "parameters_std": Variable(
        "the standard deviation that the filter gives each estimated parameter",
        ("time", "parameter"),
        ("probes.spread.variances",),
        lambda history: np.sqrt(history["probes.spread.variances"][..., history.point.dim :]),
        _estimating,
        "filter.estimate",
        automatic=always,
    ),
}
