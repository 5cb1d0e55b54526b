"""The constants in the theorems of Zhuk & Polyakov (2019, 2021) on the bilinear Riccati observer."""

import numpy as np

from ..filters.riccati import BilinearRiccati
from ..observing import covariances
from ..schema.section import Floats
from . import gramian
from .probe import JointState
from .variable import TWIN, Condition, History, Variable, fact

_SKEW = Condition(
    "a model of the form B(x) x with B skew-symmetric", lambda c: not c.setting.model.why_not_skew()
)
_OBSERVER = Condition("the filter bilinear_riccati", lambda c: isinstance(c.filter, BilinearRiccati))


def _bounds(history: History) -> dict[str, Floats]:
    setting, observer, options = history.context.setting, history.context.filter, history.context.options
    assert isinstance(observer, BilinearRiccati)
    p, q, r = map(covariances.eigenvalues, (*observer.state_roots(setting), observer.weight_root(setting)))
    beta, sigma = np.float64(setting.model.coupling), options.window or 0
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
    }


def _variable(name: str, description: str) -> Variable:
    return Variable(
        name,
        description,
        (),
        lambda history: history.once(_bounds)[name],
        fields=(*gramian.FIELDS, JointState.truth),
        probes=(gramian.Gramian,),
        needs=_OBSERVER & TWIN & gramian.WINDOW,
        pointwise=True,
    )


VARIABLES = [
    fact(
        "beta",
        "the root of the sum over unit vectors e of |B(e)|^2, in Frobenius norms",
        lambda context: context.setting.model.coupling,
        _SKEW,
    ),
    _variable("covariance_bound", "(15) of Zhuk & Polyakov (2019), which P can exceed"),
    _variable("inverse_covariance_bound", "their (17) for inverse(P), at its least"),
    _variable("gamma", "their rate of convergence (21); the theorem needs it positive"),
    _variable("p_bar", "the estimate of P's size in section IV of Zhuk & Polyakov (2021)"),
    _variable("basin_radius", "their radius theta of the basin; an estimate, as p_bar is no bound"),
]
