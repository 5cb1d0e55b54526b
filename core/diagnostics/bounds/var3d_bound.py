"""Law, Shukla & Stuart's (2014) bound on the error of continuous 3DVAR, for Lorenz 63 with x observed."""

import math

import numpy as np

from ...filters.variational.var3d import Var3d
from ...models.lorenz63 import Lorenz63
from ...observing.operators import Components
from ..context import Context
from ..variable import Condition, fact


def _attractor_bound(context: Context) -> float:
    model = context.setting.model
    assert isinstance(model, Lorenz63)
    return np.square(model.beta * (model.rho + model.sigma)) / (4 * (model.beta - 1))


def _mse_bound(context: Context) -> float:
    assert isinstance(context.filter, Var3d) and context.filter.eta
    eta = context.filter.eta
    variance = (context.setting.observations.noise_root(3) ** 2).sum()
    rate = 2 * (1 - eta * _attractor_bound(context) / 4)
    return variance / (rate * eta * eta) if rate > 0 else math.nan


def _is_lorenz63(context: Context) -> bool:
    return isinstance(context.setting.model, Lorenz63) and context.setting.model.beta > 1


def _fits_theorem(context: Context) -> bool:
    setting = context.setting
    tuned = isinstance(context.filter, Var3d) and bool(context.filter.eta) and setting.timing == "continuous"
    return tuned and _is_lorenz63(context) and setting.observations.operator == Components(indices=[0])


_LORENZ63 = Condition("the model lorenz63, with beta above 1", _is_lorenz63)
_THEOREM = Condition("lorenz63 with x observed continuously, and var3d with eta", _fits_theorem)

VARIABLES = [
    fact(
        "attractor_bound",
        "K of Law, Shukla & Stuart (2014), for shifted coordinates",
        _attractor_bound,
        _LORENZ63,
    ),
    fact(
        "critical_eta",
        "4 / K: the eta below which Theorem 4.1 of Law, Shukla & Stuart (2014) holds",
        lambda c: 4 / _attractor_bound(c),
        _LORENZ63,
    ),
    fact(
        "mse_bound",
        "the bound of Law, Shukla & Stuart (2014) on the long-run mean square error; NaN from "
        "critical_eta on",
        _mse_bound,
        _THEOREM,
        brings=("attractor_bound", "critical_eta"),
    ),
]
