"""What a store can hold, besides `status` and `end_time`. Each file gathers one quantity, and lists its
`VARIABLES`."""

from collections.abc import Iterable

from . import (
    analysis,
    basis,
    covariance,
    crps,
    detectability,
    divergence,
    error,
    error_exponents,
    estimate,
    forecast_covariance,
    forecast_innovation,
    gated,
    gramian,
    innovation,
    leads,
    lost,
    lyapunov,
    observability,
    parameters,
    problem,
    rank_histogram,
    riccati_bounds,
    sample_size,
    smoothed,
    spread,
    truth,
    var3d_bound,
)
from .context import Context

_MODULES = (
    *(error, truth, estimate, basis, spread, parameters, innovation, forecast_innovation, gated),
    *(analysis, lost, crps, rank_histogram, smoothed, leads, sample_size),
    *(lyapunov, error_exponents, detectability, covariance, forecast_covariance, gramian),
    *(riccati_bounds, observability, var3d_bound, divergence, problem),
)
VARIABLES = {variable.name: variable for module in _MODULES for variable in module.VARIABLES}
_UNASKED = {name: variable.unasked for name, variable in VARIABLES.items() if variable.unasked}


def stored(context: Context, save: Iterable[str]) -> tuple[str, ...]:
    """The variables that a point writes."""
    asked = [name for name, condition in _UNASKED.items() if condition.holds(context)] + list(save)
    names = dict.fromkeys(each for name in asked for each in (name, *VARIABLES[name].brings))
    return tuple(name for name in names if VARIABLES[name].needs.holds(context))
