"""What a store can hold, besides `status` and `end_time`. Each file gathers one quantity, and lists its
`VARIABLES`."""

from collections.abc import Container, Iterable

from . import posterior, series
from .bounds import gramian, riccati_bounds, var3d_bound
from .context import Context
from .errors import analysis, by_region, crps, divergence, error, leads, lost, rank_histogram
from .groups import impact, innovation_map, innovations, noise, ranks
from .innovations import forecast_innovation, gated, innovation
from .lyapunov import detectability, error_exponents, observability
from .lyapunov import spectrum as lyapunov
from .predictions import back_tests, predicted
from .states import basis, estimate, problem, restart, smoothed, truth
from .uncertainty import (
    covariance,
    forecast_covariance,
    inflation,
    parameters,
    sample_size,
    second_pass,
    spread,
)
from .variable import Variable

_MODULES = (
    *(error, truth, estimate, basis, spread, parameters, innovation, forecast_innovation, gated),
    *(analysis, lost, crps, rank_histogram, smoothed, leads, sample_size, second_pass, inflation),
    *(predicted, back_tests),
    *(innovations, impact, noise, ranks, innovation_map, by_region),
    *(lyapunov, error_exponents, detectability, covariance, forecast_covariance, gramian),
    *(riccati_bounds, observability, var3d_bound, divergence, problem, restart, series, posterior),
)
VARIABLES = {variable.name: variable for module in _MODULES for variable in module.VARIABLES}
GROUP_VARIABLES = tuple(name for name in VARIABLES if name.startswith("group_"))
_UNASKED = {name: variable.unasked for name, variable in VARIABLES.items() if variable.unasked}


def dims_of(name: str, dimensions: Container[str]) -> tuple[str, ...]:
    """Those of a variable after point and member, in a store that has these. Only a pool's has `series`."""
    is_apart = series.SERIES in dimensions and name not in series.OF_THE_POOL
    return (series.SERIES, *VARIABLES[name].dims) if is_apart else VARIABLES[name].dims


def of_groups(context: Context) -> list[Variable]:
    """Those of `GROUP_VARIABLES` that a point has."""
    return [VARIABLES[name] for name in GROUP_VARIABLES if VARIABLES[name].needs.holds(context)]


def stored(context: Context, save: Iterable[str]) -> tuple[str, ...]:
    """The variables that a point writes."""
    asked = [name for name, condition in _UNASKED.items() if condition.holds(context)] + list(save)
    names = dict.fromkeys(each for name in asked for each in (name, *VARIABLES[name].brings))
    return tuple(name for name in names if VARIABLES[name].needs.holds(context))
