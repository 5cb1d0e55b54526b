"""The exact test of what a constant operator can reveal of a linear model."""

import numpy as np

from ..observing.operators import Constant
from ..schema.section import Floats
from .context import Context
from .variable import Condition, fact

_LINEAR = Condition(
    "a linear model with one matrix, and a constant operator",
    lambda c: (
        c.setting.model.constant_matrix is not None and isinstance(c.setting.observations.operator, Constant)
    ),
)


def _null_space(matrix: Floats, scale: float) -> Floats:
    _, values, rows = np.linalg.svd(matrix)
    return rows[(values > 1e-10 * scale).sum() :].T


def _unobservable(context: Context) -> Floats:
    """The largest subspace of the kernel of H that A maps into itself. Powers of A would lose digits."""
    setting = context.setting
    a, h = setting.model.constant_matrix, setting.observations.operator.matrix(setting.dim)
    assert a is not None
    basis = _null_space(h, np.abs(h).max())
    while basis.size:
        kept = _null_space(a @ basis - basis @ (basis.T @ a @ basis), np.abs(a).max())
        if kept.shape[1] == basis.shape[1]:
            break
        basis = basis @ kept
    return basis


def _detectable(context: Context) -> bool:
    basis, model = _unobservable(context), context.setting.model
    a = model.constant_matrix
    assert a is not None
    values = np.linalg.eigvals(basis.T @ a @ basis)
    growth = np.abs(values) - 1 if model.is_map else values.real
    return bool((growth < -1e-12 * np.abs(a).max()).all())


def hidden_error_grows(context: Context) -> bool:
    """Whether the error in the states that the filter never sees grows without bound."""
    model = context.setting.model
    a, basis = (
        model.constant_matrix,
        _unobservable(context) if context.filter.needs_observations else np.eye(model.size),
    )
    assert a is not None
    if not basis.size:
        return False
    values, vectors = np.linalg.eig(basis.T @ a @ basis)
    growth, slack = np.abs(values) - 1 if model.is_map else np.real(values), 1e-12 * np.abs(a).max()
    # A neutral mode grows if noise drives it, or another neutral one, as a velocity drives a position.
    neutral = vectors[:, np.abs(growth) <= slack]
    driven = context.truth_noise > 0 or (neutral.size and np.linalg.cond(neutral) > 1e7)
    return bool((growth > slack).any() or (neutral.size and driven))


VARIABLES = [
    fact(
        "unobservable_subspace",
        "an orthonormal basis of the states that H never sees",
        _unobservable,
        _LINEAR,
        dims=("component", "direction"),
        brings=("unobservable_dimension", "detectable"),
    ),
    fact("unobservable_dimension", "the size of that basis", lambda c: _unobservable(c).shape[1], _LINEAR),
    fact(
        "detectable",
        "1 if all those states decay: Definition 3.3 of Frank & Zhuk (2018)",
        _detectable,
        _LINEAR,
    ),
]
