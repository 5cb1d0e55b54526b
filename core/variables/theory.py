"""The quantities in the papers' theorems."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import gaussian
from ..filters.riccati import BilinearRiccati
from ..filters.var3d import Var3d
from ..models.lorenz63 import Lorenz63
from ..operators import Components, Constant
from ..spec.point import Point
from ..spec.section import Floats
from .base import TRUTH, History, Variable

_GRAMIAN = ("state.gramian", "state.propagator", "probes.gramian.stride")
_WINDOW = "diagnostics.window, as a multiple of the time between saves and no longer than time.end"


def _intervals(point: Point) -> int:
    """The saved intervals in the window, or 0 if it does not fit."""
    count = (point.diagnostics.window or 0) / (point.stride * point.time.dt)
    fits = count <= point.time.steps // point.stride + 1e-9 and math.isclose(count, round(count))
    return round(count) if fits and not point.irregular else 0


def _gramian_eigenvalues(history: History) -> Floats:
    """Definition 1 of Zhuk & Polyakov (2021), with R = I. Windows are joined by doubling."""
    if "gramian" in history.memo:
        return history.memo["gramian"]

    def join(earlier: Any, later: Any, shift: int) -> tuple[Floats, Floats]:
        (before, far), (gramian, back) = (np.roll(each, shift, axis=1) for each in earlier), later
        return gramian + back.mT @ before @ back, far @ back

    point, (own, forward) = (
        history.point,
        (np.nan_to_num(history[path], posinf=0, neginf=0) for path in _GRAMIAN[:2]),
    )
    back, count = np.linalg.pinv(forward), _intervals(point)
    total = single = back.mT @ own @ back, back
    length = 1
    for bit in f"{count:b}"[1:]:
        total, length = join(total, total, length), 2 * length
        if bit == "1":
            total, length = join(single, total, length), length + 1
    index, finite = np.arange(len(history.times)), np.isfinite(total[0]).all(axis=(-1, -2))
    whole = (
        finite
        & (count <= index)
        & (index <= np.minimum(history.last, point.time.steps // point.stride)[:, None])
    )
    values = np.linalg.eigvalsh(np.where(whole[..., None, None], total[0], 0.0))[..., ::-1]
    return history.memo.setdefault("gramian", np.where(whole[..., None], values, np.nan))


def _alpha(history: History) -> Floats:
    return np.fmin.reduce(_gramian_eigenvalues(history)[..., -1], axis=1)


def _riccati_bounds(history: History) -> dict[str, Any]:
    point, observer = history.point, history.point.filter
    assert isinstance(observer, BilinearRiccati)
    p, q, r = map(gaussian.eigenvalues, (*observer.state_roots(point), observer.weight_root(point)))
    beta, sigma = np.float64(point.model.coupling), point.diagnostics.window or 0
    upper = 1 / (r[0] * _alpha(history).clip(0)) + sigma * q[-1]
    lower = 2 * np.sqrt(point.observations.operator.squared_norm(point.dim) * r[-1] / q[0])
    p_bar = np.maximum(p.sum() + sigma * q.sum(), upper)
    return {
        "covariance_bound": upper,
        "inverse_covariance_bound": lower,
        "gamma": q[0] / (2 * upper)
        - np.linalg.norm(history[TRUTH][:, 0], axis=-1) * beta * np.sqrt(upper * lower),
        "p_bar": p_bar,
        "basin_radius": point.diagnostics.kappa * p[0] ** 0.5 * q[0] / (2 * beta * p_bar**1.5),
    }


def _riccati(name: str, description: str) -> Variable:
    return Variable(
        description,
        (),
        (*_GRAMIAN, TRUTH),
        lambda history: _riccati_bounds(history)[name],
        lambda point: isinstance(point.filter, BilinearRiccati) and _intervals(point) and point.table is None,
        f"the filter bilinear_riccati, a simulated truth, and {_WINDOW}",
        pointwise=True,
    )


def _null_space(matrix: Floats, scale: float) -> Floats:
    _, values, rows = np.linalg.svd(matrix)
    return rows[(values > 1e-10 * scale).sum() :].T


def _unobservable(point: Point) -> Floats:
    """The largest subspace of the kernel of H that A maps into itself. Powers of A would lose digits."""
    a, h = point.model.constant_matrix, point.observations.operator.matrix(point.dim)
    assert a is not None
    basis = _null_space(h, np.abs(h).max())
    while basis.size:
        kept = _null_space(a @ basis - basis @ (basis.T @ a @ basis), np.abs(a).max())
        if kept.shape[1] == basis.shape[1]:
            break
        basis = basis @ kept
    return basis


def _detectable(point: Point) -> bool:
    basis, a = _unobservable(point), point.model.constant_matrix
    assert a is not None
    values = np.linalg.eigvals(basis.T @ a @ basis)
    return bool(
        ((np.abs(values) - 1 if point.model.is_map else values.real) < -1e-12 * np.abs(a).max()).all()
    )


def _of_point(
    description: str, dims: tuple[str, ...], value: Callable[[Point], Any], **rest: Any
) -> Variable:
    return Variable(
        description, dims, (), lambda history: np.array([value(history.point)]), pointwise=True, **rest
    )


_linear = partial(
    _of_point,
    applies=lambda p: p.model.constant_matrix is not None and isinstance(p.observations.operator, Constant),
    source="a linear model with one matrix, and a constant operator",
)


def _attractor_bound(point: Point) -> float:
    model = point.model
    assert isinstance(model, Lorenz63)
    return np.square(model.beta * (model.rho + model.sigma)) / (4 * (model.beta - 1))


def _mse_bound(point: Point) -> float:
    assert isinstance(point.filter, Var3d) and point.filter.eta
    eta, variance = point.filter.eta, (point.observations.noise_root(point.dim) ** 2).sum()
    rate = 2 * (1 - eta * _attractor_bound(point) / 4)
    return variance / (rate * eta * eta) if rate > 0 else math.nan


def _is_lorenz63(point: Point) -> bool:
    return isinstance(point.model, Lorenz63) and point.model.beta > 1


def _fits_theorem(point: Point) -> bool:
    tuned = isinstance(point.filter, Var3d) and bool(point.filter.eta) and point.timing == "continuous"
    return tuned and _is_lorenz63(point) and point.observations.operator == Components(indices=[0])


_lorenz63 = partial(_of_point, applies=_is_lorenz63, source="the model lorenz63, with beta above 1")
_windowed = partial(Variable, applies=_intervals, source=_WINDOW, directions=lambda point: point.width)

VARIABLES = {
    "gramian_eigenvalues": _windowed(
        "of the observability gramian along the estimate, over the window that ends here, without R",
        ("time", "direction"),
        _GRAMIAN,
        _gramian_eigenvalues,
        brings=("alpha",),
    ),
    "alpha": _windowed("the least eigenvalue of the gramian over all windows", (), _GRAMIAN, _alpha),
    "beta": _of_point(
        "the root of the sum over unit vectors e of |B(e)|^2, in Frobenius norms",
        (),
        lambda point: point.model.coupling,
        applies=lambda point: not point.model.why_not_skew(),
        source="a model of the form B(x) x with B skew-symmetric",
    ),
    "covariance_bound": _riccati("covariance_bound", "(15) of Zhuk & Polyakov (2019), which P can exceed"),
    "inverse_covariance_bound": _riccati(
        "inverse_covariance_bound", "their (17) for inverse(P), at its least"
    ),
    "gamma": _riccati("gamma", "their rate of convergence (21); the theorem needs it positive"),
    "p_bar": _riccati("p_bar", "the estimate of P's size in section IV of Zhuk & Polyakov (2021)"),
    "basin_radius": _riccati(
        "basin_radius", "their radius theta of the basin; an estimate, as p_bar is no bound"
    ),
    "unobservable_subspace": _linear(
        "an orthonormal basis of the states that H never sees",
        ("component", "direction"),
        _unobservable,
        brings=("unobservable_dimension", "detectable"),
    ),
    "unobservable_dimension": _linear(
        "the size of that basis", (), lambda point: _unobservable(point).shape[1]
    ),
    "detectable": _linear(
        "1 if all those states decay: Definition 3.3 of Frank & Zhuk (2018)", (), _detectable
    ),
    "attractor_bound": _lorenz63(
        "K of Law, Shukla & Stuart (2014), for shifted coordinates", (), _attractor_bound
    ),
    "critical_eta": _lorenz63(
        "4 / K, below which their Theorem 4.1 holds", (), lambda p: 4 / _attractor_bound(p)
    ),
    "mse_bound": _of_point(
        "that theorem's bound on the long-run mean square error; NaN from critical_eta on",
        (),
        _mse_bound,
        applies=_fits_theorem,
        source="lorenz63 with x observed continuously, and var3d with eta",
        brings=("attractor_bound", "critical_eta"),
    ),
}
