"""The exact test of what a constant operator can reveal of a linear model."""

import numpy as np

from ...schema.section import Floats
from ..context import Context
from ..variable import Condition, fact
from .eigenvalues import eigenvalues, growth

LINEAR = Condition(
    "a linear model with one matrix, and a constant operator",
    lambda c: c.setting.model.constant_matrix is not None and c.setting.observations.operator.is_constant,
)


def null_space(matrix: Floats, scale: float) -> Floats:
    _, values, rows = np.linalg.svd(matrix)
    return rows[(values > 1e-10 * scale).sum() :].T


def unobservable(a: Floats, h: Floats) -> Floats:
    """The largest subspace of the kernel of H that A maps into itself. Powers of A would lose digits."""
    basis = null_space(h, np.abs(h).max())
    while basis.size:
        kept = null_space(a @ basis - basis @ (basis.T @ a @ basis), np.abs(a).max())
        if kept.shape[1] == basis.shape[1]:
            break
        basis = basis @ kept
    return basis


def detectable(a: Floats, h: Floats, is_map: bool) -> bool:
    """Whether every state that H never sees decays."""
    basis = unobservable(a, h)
    return not basis.size or bool(growth(eigenvalues(basis.T @ a @ basis), is_map, np.abs(a).max()).max() < 0)


def _pair(context: Context) -> tuple[Floats, Floats]:
    setting = context.setting
    assert setting.model.constant_matrix is not None
    return setting.model.constant_matrix, setting.observations.operator.matrix(setting.dim)


def _unobservable(context: Context) -> Floats:
    return unobservable(*_pair(context))


def hidden_error_grows(context: Context) -> bool:
    """Whether the error in the states that the filter never sees grows without bound."""
    a, h = _pair(context)
    basis = unobservable(a, h) if context.filter.needs_observations else np.eye(len(a))
    if not basis.size:
        return False
    hidden = basis.T @ a @ basis
    scale = np.abs(a).max()
    values = eigenvalues(hidden)
    rates = growth(values, context.setting.model.is_map, scale)
    # A neutral mode grows if noise drives it, or another neutral one, as a velocity drives a position.
    return bool(rates.max() > 0) or any(
        context.truth_noise
        or null_space(hidden - value * np.eye(len(hidden)), scale).shape[1] < np.isclose(values, value).sum()
        for value in values[rates == 0]
    )


VARIABLES = [
    fact(
        "unobservable_subspace",
        "an orthonormal basis of the states that H never sees",
        _unobservable,
        LINEAR,
        dims=("component", "direction"),
        brings=("unobservable_dimension", "detectable"),
    ),
    fact(
        "unobservable_dimension",
        "the dimension of unobservable_subspace",
        lambda c: _unobservable(c).shape[1],
        LINEAR,
    ),
    fact(
        "detectable",
        "1 if every state that H never sees decays: Definition 3.3 of Frank & Zhuk (2018)",
        lambda context: detectable(*_pair(context), context.setting.model.is_map),
        LINEAR,
    ),
]
