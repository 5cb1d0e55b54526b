"""The constants in the theorems of Zhuk & Polyakov (2019, 2021) on the bilinear Riccati observer."""

from collections.abc import Callable

import numpy as np
import scipy

from ...filters.continuous.riccati import BilinearRiccati
from ...models.symbolic import Symbolic
from ...observing import covariances
from ...schema.section import Floats
from ..probe import JointState
from ..variable import ALWAYS, TWIN, Condition, History, Variable, fact
from . import gramian

_SKEW = Condition(
    "a model of the form B(x) x with B skew-symmetric", lambda c: not c.setting.model.why_not_skew()
)
_OBSERVER = Condition("the filter bilinear_riccati", lambda c: isinstance(c.filter, BilinearRiccati))
_SATURATED = Condition(
    "bilinear_riccati with a number for saturation, on a model that is given by equations",
    lambda c: (
        isinstance(c.filter, BilinearRiccati)
        and c.filter.saturation is not None
        and isinstance(c.setting.model, Symbolic)
    ),
)


def _weights(history: History) -> tuple[Floats, ...]:
    """The eigenvalues of P at t = 0, of Q and of R, ascending."""
    setting, observer = history.context.setting, history.context.filter
    assert isinstance(observer, BilinearRiccati)
    return tuple(
        map(covariances.eigenvalues, (*observer.state_roots(setting), observer.weight_root(setting)))
    )


def _bounds(history: History) -> dict[str, Floats]:
    setting, options = history.context.setting, history.context.options
    p, q, r = _weights(history)
    beta = np.float64(setting.model.nonlinearity)
    sigma = options.window or 0
    upper = 1 / (r[0] * gramian.alpha(history).clip(0)) + sigma * q[-1]
    lower = 2 * np.sqrt(setting.observations.operator.squared_norm(setting.dim) * r[-1] / q[0])
    p_bar = np.maximum(p.sum() + sigma * q.sum(), upper)
    length = np.linalg.norm(history[JointState.truth][:, 0], axis=-1)
    return {
        "covariance_bound": upper,
        "inverse_covariance_bound": lower,
        "gamma": q[0] / (2 * upper) - length * beta * np.sqrt(upper * lower),
        "p_bar": p_bar,
        "basin_radius": options.kappa * p[0] ** 0.5 * q[0] / (2 * beta * p_bar**1.5),
        "basin_rate": (1 - options.kappa) * q[0] / p_bar,
    }


def _stretching(model: Symbolic) -> tuple[float, float]:
    """Bounds on how fast B1 = Df - B stretches at unit length: lambda-bar of (15), and the root in (13)."""
    units = np.eye(model.size)
    alone = model.evaluate(units)
    # For a quadratic f these are Df(e) - Df(0) for each unit vector e, and B is a third of Df - Df'.
    slopes = np.array(
        [model.evaluate(units + units[:, [n]]) - alone - alone[:, [n]] for n in range(len(units))]
    )
    b1 = slopes - (slopes - slopes.mT) / 3
    largest = np.linalg.eigvalsh(b1 + b1.mT)[:, -1]
    return float(np.linalg.norm(largest)), float(np.linalg.norm(b1.reshape(len(b1), -1), 2))


def _saturated_bounds(history: History) -> dict[str, Floats]:
    """scipy.special.exprel(x) is (e^x - 1) / x, so with rho = 0 these are `covariance_bound` and `p_bar`."""
    setting, observer = history.context.setting, history.context.filter
    assert isinstance(observer, BilinearRiccati) and isinstance(setting.model, Symbolic)
    p, q, r = _weights(history)
    rho = (observer.saturation or 0) * setting.dilation
    sigma = history.context.options.window or 0
    of_norm, of_trace = rho * sigma * np.array(_stretching(setting.model))
    late = 1 / (r[0] * gramian.alpha(history).clip(0)) + sigma * q[-1] * scipy.special.exprel(of_norm)
    early = np.exp(2 * of_trace) * p.sum() + sigma * q.sum() * scipy.special.exprel(2 * of_trace)
    return {"saturated_covariance_bound": late, "saturated_p_bar": np.maximum(early, late)}


def _variable(
    name: str,
    description: str,
    bounds: Callable[[History], dict[str, Floats]] = _bounds,
    observer: Condition = _OBSERVER,
) -> Variable:
    return Variable(
        name,
        description,
        (),
        lambda history: history.once(bounds)[name],
        fields=(*gramian.FIELDS, JointState.truth),
        probes=(gramian.Gramian,),
        needs=observer & TWIN & gramian.WINDOW,
        pointwise=ALWAYS,
    )


VARIABLES = [
    fact(
        "beta",
        "the root of the sum over unit vectors e of |B(e)|^2, in Frobenius norms",
        lambda context: context.setting.model.nonlinearity,
        _SKEW,
    ),
    _variable("covariance_bound", "the bound (15) of Zhuk & Polyakov (2019) on P, which P can exceed"),
    _variable(
        "inverse_covariance_bound",
        "the least value of the bound (17) of Zhuk & Polyakov (2019) on inverse(P)",
    ),
    _variable(
        "gamma",
        "the rate of convergence (21) of Zhuk & Polyakov (2019); their theorem needs it to be positive",
    ),
    _variable("p_bar", "the estimate of P's size in section IV of Zhuk & Polyakov (2021)"),
    _variable(
        "basin_radius",
        "the basin's radius theta in Zhuk & Polyakov (2021); only an estimate, since p_bar is not a bound",
    ),
    _variable(
        "basin_rate", "the least rate at which V falls, by Theorem 3 of Zhuk & Polyakov (2021) with p_bar"
    ),
    _variable(
        "saturated_covariance_bound",
        "the bound (15) of Zhuk & Polyakov (2021), for rho = filter.saturation; P can exceed it if rho is"
        " small",
        _saturated_bounds,
        _SATURATED,
    ),
    _variable(
        "saturated_p_bar",
        "the bound (18) of Zhuk & Polyakov (2021) on P at all times",
        _saturated_bounds,
        _SATURATED,
    ),
]
