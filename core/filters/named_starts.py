"""The first covariances that a word names: `diffuse`, and `stationary`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np
import scipy

from ..equations.draws import draws_in
from ..equations.trees import OPERATIONS, Tree, depends_on, fold, is_affine
from ..errors import SpecError
from ..grids.correlation import SmoothRoot
from ..models.base import Model
from ..models.events import event_trees
from ..models.profiles import Root
from ..models.symbolic import Symbolic
from ..observing import covariances
from ..schema.section import Floats
from ..tracing import floats, through
from .setting import Setting

FIELD = "filter.initial_covariance"

_MOST_COMPONENTS = 500
_BOUNDED = "the model has bounds"
_LEAST_DECAY = 1e-12  # of the fastest rate, or in a step of a map


def _refuse(word: str, cause: str, remedy: str = "give a number") -> NoReturn:
    raise SpecError((FIELD, f"cannot be {word}, since {cause}; {remedy}"))


def _with_shocks(model: Symbolic) -> tuple[tuple[Tree, ...], int]:
    """The equations, with each normal draw written by a further variable; and the number of those."""
    draws = draws_in(model.trees) if model.variables else {}
    shocks = {draw: ("state", n) for n, draw in enumerate(draws.values(), model.size)}

    def written(tree: Tree) -> Tree:
        if tree[0] == "normal" and tree in shocks:
            return "+", written(tree[1]), ("*", written(tree[2]), shocks[tree])
        return (tree[0], *map(written, tree[1:])) if tree[0] in OPERATIONS else tree

    return tuple(map(written, model.trees)), len(shocks)


def _why_not_linear(model: Model) -> str | None:
    """And Gaussian, with noise that only adds."""
    if model.limits() is not None:
        return _BOUNDED
    if not isinstance(model, Symbolic):
        return None if model.is_affine else "the model is not known to be linear"
    trees, _ = _with_shocks(model)
    if draws_in(trees):
        return "the model has draws on a ring, or ones that are not normal"
    if not all(map(is_affine, trees)):
        return "the model is not linear, or its noise depends on the state"
    if any(depends_on(tree, "state") for tree in model.noise_trees):
        return "model.noise depends on the state"
    return None


def why_not_linear(setting: Setting) -> str | None:
    """The same for the model with its events and its observations."""
    model, observations = setting.model, setting.observations
    if cause := _why_not_linear(model):
        return cause
    if not all(is_affine(tree) for trees in event_trees(model) for tree in trees):
        return "an event is not linear"
    if not (observations.operator.is_linear or all(map(is_affine, observations.operator.trees))):
        return "the operator is not linear"
    if not observations.distribution.additive or setting.noise_follows_state:
        return "the observations' noise depends on the state"
    return None


def _refuse_nonlinear(word: str, cause: str | None) -> None:
    if cause:
        _refuse(word, cause, "remove them, or give a number" if cause == _BOUNDED else "give a number")


def check_diffuse(setting: Setting, estimates: bool) -> None:
    _refuse_nonlinear("diffuse", why_not_linear(setting))
    if estimates:
        _refuse("diffuse", "the filter estimates parameters", "make each a variable that stays the same")
    if len(setting.components.fixed):
        _refuse("diffuse", "the model has fixed walls")


class _Linear(NamedTuple):
    """x' = Ax + b, with noise."""

    matrix: Floats
    offset: Floats
    intensity: Floats
    """The noise's covariance per unit time."""


def _linear(model: Model, dt: float) -> Callable[[Floats], _Linear]:
    """As a function of the parameters."""
    dim = model.size
    if not isinstance(model, Symbolic):
        matrix = model.constant_matrix
        assert matrix is not None
        return lambda _: _Linear(matrix, np.zeros(dim), np.zeros((dim, dim)))
    (trees, shocks), noise_trees, names = _with_shocks(model), model.noise_trees, tuple(model.values)

    def of(parameters: Floats) -> _Linear:
        def value(tree: Tree, x: Floats) -> Floats:
            leaves = {"state": x, "parameter": parameters}
            found = fold(tree, lambda kind, n: np.float64(n) if kind == "number" else leaves[kind][n])
            return np.broadcast_to(found, x.shape[1:])

        def f(x: Floats) -> Floats:
            if model.variables:
                return np.array([value(tree, x) for tree in trees])
            return model.evaluate(np.vstack([x, np.outer(parameters, np.ones(x.shape[1]))]), None, names)

        origin = np.zeros((dim + shocks, 1))
        offset = f(origin)
        step = 2.0**30 * max(1.0, np.abs(offset).max())  # so that the offset takes no digits from a slope
        slopes = (f(step * np.eye(dim + shocks)) - offset) / step
        stds = np.array([value(tree, origin)[0] for tree in noise_trees] or [0.0])
        intensity = np.diag(np.repeat(stds**2, dim // len(stds))) + slopes[:, dim:] @ slopes[:, dim:].T / dt
        return _Linear(slopes[:, :dim], offset[:, 0], intensity)

    return of


def _triangular_root(covariance: Floats) -> Floats:
    """It may be singular, and its components in any units."""
    stds = np.sqrt(covariance.diagonal().clip(min=0))
    units = np.where(stds > 0, stds, 1.0)
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    lower = np.linalg.qr((vectors * np.sqrt(values.clip(min=0))).T).R.T
    return stds[:, None] * lower * np.where(lower.diagonal() < 0, -1.0, 1.0)


def _settled(linear: _Linear, setting: Setting) -> tuple[Floats, Floats] | None:
    """The mean and the covariance, if every mode decays."""
    a, b, q = linear
    identity = np.eye(len(a))
    if not all(np.isfinite(each).all() for each in linear):
        return None
    if setting.stepping == "euler":
        a, b = identity + setting.dt * a, setting.dt * b
    values = np.linalg.eigvals(a)
    a, (units, _) = scipy.linalg.matrix_balance(a, permute=False, separate=True)
    b, q = b / units, q / units / units[:, None]
    if setting.stepping in ("map", "euler"):
        if np.abs(values).max() > 1 - _LEAST_DECAY:
            return None
        mean, covariance = (
            np.linalg.solve(identity - a, b),
            scipy.linalg.solve_discrete_lyapunov(a, setting.dt * q),
        )
    elif values.real.max() >= -_LEAST_DECAY * np.abs(values).max():
        return None
    else:
        mean, covariance = np.linalg.solve(a, -b), scipy.linalg.solve_continuous_lyapunov(a, -q)
    return mean * units, (covariance + covariance.T) / 2 * units * units[:, None]


class Stationary(NamedTuple):
    """The law that a linear model's state settles to."""

    mean: Floats
    stds: Floats
    root: Floats
    """These two go on with the estimated parameters, which are independent of the state."""


def stationary(
    setting: Setting, values: dict[str, float], noise: Root, further: Sequence[float]
) -> Stationary:
    """At these parameters, with the root of a further noise. `further` are the estimated ones' variances."""
    model, dim, width = setting.model, setting.dim, setting.width
    _check_steady(setting)
    linear = _linear(model, setting.dt)

    @np.errstate(all="ignore")
    def solved(parameters: Floats, root: Floats, variances: Floats) -> Floats:
        own, found = linear(parameters), np.zeros((3, width, width))
        law = _settled(own._replace(intensity=own.intensity + covariances.squared(root)), setting)
        if law is None:
            return found + np.nan
        found[0, 0, :dim] = law[0]
        found[2] = scipy.linalg.block_diag(_triangular_root(law[1]), np.diag(np.sqrt(variances)))
        found[1, 0] = np.linalg.norm(found[2], axis=1)
        return found

    root = covariances.root(noise.covariance.tolist(), dim, FIELD) if isinstance(noise, SmoothRoot) else noise
    found = through(solved, floats([*values.values()]), root, floats([*further]))
    if not np.isfinite(found).all():
        cause = "the model has a mode that does not decay, as a random walk has"
        _refuse("stationary", cause, "change its parameters or their searched range, or use diffuse")
    return Stationary(floats([found[0][0][n] for n in range(dim)]), found[1][0], found[2])


def _check_steady(setting: Setting) -> None:
    model = setting.model
    if setting.width > _MOST_COMPONENTS or model.domain or setting.width > model.size + len(model.values):
        _refuse("stationary", f"the model has a grid, or more than {_MOST_COMPONENTS} components")
    _refuse_nonlinear("stationary", _why_not_linear(model))
    if isinstance(model, Symbolic):
        varies = any(depends_on(tree, "time") for tree in model.trees + model.noise_trees)
    else:
        varies = model.constant_matrix is None
    if varies or event_trees(model):
        _refuse("stationary", "the time, an input or an event changes the model")
