"""The filter's covariance P, and its shape."""

from functools import partial

import numpy as np

from ..filters.states import EnsembleState, RootState
from ..schema.section import Floats
from ..simd import Field
from . import lyapunov
from .context import Context
from .probe import Watched
from .variable import TWIN, Condition, History, Variable

_CARRIED = Condition("a filter that carries a covariance", lambda context: context.filter.uncertainty)
_LINEAR = Condition("a linear model with one matrix", lambda c: c.setting.model.constant_matrix is not None)


def _field(context: Context) -> Field:
    assert context.filter.uncertainty
    return context.filter.uncertainty


def _held(history: History) -> tuple[Floats, bool]:
    """P for the model's variables, or a factor X of P = XX'; and whether it is a factor."""
    field, dim = _field(history.context), history.context.setting.dim
    values = history[field][:, :, :dim]
    values = np.where(np.isfinite(values), values, 0.0)  # LAPACK refuses NaN
    if field == EnsembleState.particles:
        return (values - values.mean(axis=-1, keepdims=True)) / (values.shape[-1] - 1) ** 0.5, True
    return (values, True) if field == RootState.root else (values[..., :dim], False)


def _covariance(history: History) -> Floats:
    values, factor = _held(history)
    product = np.einsum("...ik,...jk->...ij", values, values) if factor else values
    return product / 2 + product.mT / 2


def _eigenvalues(history: History) -> Floats:
    """From a factor's singular values where there is one, which resolves far smaller ones."""
    values, factor = _held(history)
    found = np.linalg.svd(values, compute_uv=False) ** 2 if factor else np.linalg.eigvalsh(values)[..., ::-1]
    return np.pad(found, [(0, 0), (0, 0), (0, history.context.setting.dim - found.shape[-1])])


def _rank(history: History) -> Floats:
    return (history.once(_eigenvalues) > history.context.options.rank_tolerance).sum(axis=-1)


def _on(history: History, vectors: Floats) -> Floats:
    values, factor = _held(history)
    return np.linalg.norm(values @ (values.mT @ vectors if factor else vectors), axis=-2)


def _on_eigenvectors(history: History) -> Floats:
    model = history.context.setting.model
    assert model.constant_matrix is not None
    values, vectors = np.linalg.eig(model.constant_matrix.T)
    growth = np.abs(values) if model.is_map else np.real(values)
    return _on(history, vectors[:, np.argsort(-growth, kind="stable")])


def _lyapunov_function(history: History) -> Floats:
    values, vectors = np.linalg.eigh(_covariance(history))
    errors = history[Watched.difference][..., : history.context.setting.dim]
    along = np.einsum("...ij,...i->...j", vectors, errors)
    return np.where(values[..., 0] > 1e-14 * values[..., -1], (along**2 / values).sum(axis=-1), np.nan)


_variable = partial(Variable, fields=(_field,), needs=_CARRIED)

VARIABLES = [
    _variable("covariance", "the filter's covariance P", ("time", "component", "component2"), _covariance),
    _variable(
        "covariance_eigenvalues",
        "the eigenvalues of P, descending",
        ("time", "direction"),
        lambda history: history.once(_eigenvalues),
    ),
    _variable(
        "covariance_rank", "the number of eigenvalues of P above diagnostics.rank_tolerance", ("time",), _rank
    ),
    _variable(
        "covariance_on_lyapunov_vectors",
        "the length of Pu for each backward Lyapunov vector u",
        ("time", "direction"),
        lambda history: _on(history, lyapunov.vectors(history)),
        fields=(_field, lyapunov.LyapunovBasis.vectors),
        probes=(lyapunov.Lyapunov,),
        directions=lambda context: context.exponents,
    ),
    _variable(
        "covariance_on_eigenvectors",
        "the length of Pu for each eigenvector u of A', the least stable first",
        ("time", "direction"),
        _on_eigenvectors,
        needs=_CARRIED & _LINEAR,
        pointwise=True,
    ),
    _variable(
        "lyapunov_function",
        "V = e' inverse(P) e for the error e; NaN where P is singular",
        ("time",),
        _lyapunov_function,
        fields=(_field, Watched.difference),
        needs=_CARRIED & TWIN,
    ),
]
