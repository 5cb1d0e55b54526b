"""The filter's covariance P, and its shape."""

from functools import partial

import numpy as np

from ..spec.section import Floats
from .base import History, Variable
from .exponents import BASIS

_HELD = "state.filter.{uncertainty}"
_SOURCE = "a filter that carries a covariance"

_OfP = partial(Variable, applies=lambda point: point.filter.uncertainty, source=_SOURCE)


def _held(history: History) -> tuple[Floats, bool]:
    """P for the model's variables, or a factor X of P = XX'; and whether it is a factor."""
    kind, dim = history.point.filter.uncertainty, history.point.dim
    values = history[_HELD.format(uncertainty=kind)][:, :, :dim]
    values = np.where(np.isfinite(values), values, 0.0)  # LAPACK refuses NaN
    if kind == "particles":
        return (values - values.mean(axis=-1, keepdims=True)) / (values.shape[-1] - 1) ** 0.5, True
    return (values, True) if kind == "root" else (values[..., :dim], False)


def _covariance(history: History) -> Floats:
    values, factor = _held(history)
    product = np.einsum("...ik,...jk->...ij", values, values) if factor else values
    return product / 2 + product.mT / 2


def eigenvalues(history: History) -> Floats:
    """From a factor's singular values where there is one, which resolves far smaller ones."""
    if "eigenvalues" not in history.memo:
        values, factor = _held(history)
        found = (
            np.linalg.svd(values, compute_uv=False) ** 2 if factor else np.linalg.eigvalsh(values)[..., ::-1]
        )
        history.memo["eigenvalues"] = np.pad(
            found, [(0, 0), (0, 0), (0, history.point.dim - found.shape[-1])]
        )
    return history.memo["eigenvalues"]


def _on(history: History, vectors: Floats) -> Floats:
    values, factor = _held(history)
    return np.linalg.norm(values @ (values.mT @ vectors if factor else vectors), axis=-2)


def _on_eigenvectors(history: History) -> Floats:
    model = history.point.model
    assert model.constant_matrix is not None
    values, vectors = np.linalg.eig(model.constant_matrix.T)
    return _on(
        history, vectors[:, np.argsort(-(np.abs(values) if model.is_map else np.real(values)), kind="stable")]
    )


def _lyapunov_function(history: History) -> Floats:
    values, vectors = np.linalg.eigh(_covariance(history))
    along = np.einsum("...ij,...i->...j", vectors, history["miss"][..., : history.point.dim])
    return np.where(values[..., 0] > 1e-14 * values[..., -1], (along**2 / values).sum(axis=-1), np.nan)


VARIABLES = {
    "covariance": _OfP(
        "the filter's covariance P", ("time", "component", "component2"), (_HELD,), _covariance
    ),
    "covariance_eigenvalues": _OfP(
        "the eigenvalues of P, descending", ("time", "direction"), (_HELD,), eigenvalues
    ),
    "covariance_rank": _OfP(
        "the number of eigenvalues of P above diagnostics.rank_tolerance",
        ("time",),
        (_HELD,),
        lambda history: (eigenvalues(history) > history.point.diagnostics.rank_tolerance).sum(axis=-1),
    ),
    "covariance_on_lyapunov_vectors": _OfP(
        "the length of Pu for each backward Lyapunov vector u",
        ("time", "direction"),
        (_HELD, BASIS, "probes.lyapunov.logs"),
        lambda history: _on(history, history[BASIS][:, :, : history.point.dim]),
        directions=lambda point: point.exponents,
    ),
    "covariance_on_eigenvectors": Variable(
        "the length of Pu for each eigenvector u of A', the least stable first",
        ("time", "direction"),
        (_HELD,),
        _on_eigenvectors,
        lambda point: point.filter.uncertainty and point.model.constant_matrix is not None,
        f"{_SOURCE}, and a linear model with one matrix",
        pointwise=True,
    ),
    "lyapunov_function": Variable(
        "V = e' inverse(P) e for the error e; NaN where P is singular",
        ("time",),
        (_HELD, "miss"),
        _lyapunov_function,
        lambda point: point.filter.uncertainty and point.table is None,
        f"{_SOURCE}, and a simulated truth",
    ),
}
