"""The filter's covariance P, and its shape."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...compiler import Field
from ...filters.states import DiffuseState, EnsembleState, RootState
from ...schema.section import Floats
from ..context import Context
from ..lyapunov import spectrum as lyapunov
from ..probe import Probe, Watched
from ..stretches import each_time
from ..variable import ALWAYS, TWIN, Condition, History, Variable

CARRIED = Condition("a filter that carries a covariance", lambda context: context.filter.uncertainty)
_LINEAR = Condition("a linear model with one matrix", lambda c: c.setting.model.constant_matrix is not None)


def field(context: Context) -> Field:
    """The part of the filter's state that holds its covariance."""
    assert context.filter.uncertainty
    return context.filter.uncertainty


def infinite_field(context: Context) -> Field:
    """With a diffuse start, the root of the covariance's infinite part."""
    return DiffuseState.infinite if context.filter.is_diffuse else field(context)


class Covariance(NamedTuple):
    """The filter's covariance at one moment of its cycle, and the variables that describe it."""

    name: str
    symbol: str
    description: str
    read: Callable[[History], Floats]
    """The values of `field` at that moment."""
    recorded: Field | Callable[[Context], Field]
    probes: tuple[type[Probe], ...]
    needs: Condition

    def _held(self, history: History) -> tuple[Floats, bool]:
        """P for the model's variables, or a factor X of P = XX'; and whether it is a factor."""
        form = field(history.context)
        dim = history.context.setting.dim
        values = self.read(history)[:, :, :dim]
        values = np.where(np.isfinite(values), values, 0.0)  # LAPACK refuses NaN
        if form == EnsembleState.particles:
            return (values - values.mean(axis=-1, keepdims=True)) / (values.shape[-1] - 1) ** 0.5, True
        return (values, True) if form == RootState.root else (values[..., :dim], False)

    def matrix(self, history: History) -> Floats:
        values, factor = self._held(history)
        product = each_time(partial(np.einsum, "...ik,...jk->...ij"), values, values) if factor else values
        return product / 2 + product.mT / 2

    def _with_infinite(self, history: History) -> Floats:
        """The row and the column of a component whose variance is infinite have no other number."""
        matrix = self.matrix(history)
        if not history.context.filter.is_diffuse or self.probes:
            return matrix
        is_infinite = np.abs(history[DiffuseState.infinite]).max(axis=-1) > 0
        unknown = np.where(np.eye(matrix.shape[-1], dtype=bool), np.inf, np.nan)
        return np.where(is_infinite[..., None] | is_infinite[..., None, :], unknown, matrix)

    def _eigenvalues(self, history: History) -> Floats:
        """From a factor's singular values where there is one, which resolves far smaller ones."""
        values, factor = self._held(history)
        if factor:
            found = each_time(partial(np.linalg.svd, compute_uv=False), values) ** 2
        else:
            found = each_time(np.linalg.eigvalsh, values)[..., ::-1]
        return np.pad(found, [(0, 0), (0, 0), (0, history.context.setting.dim - found.shape[-1])])

    def _rank(self, history: History) -> Floats:
        return (history.once(self._eigenvalues) > history.context.options.rank_tolerance).sum(axis=-1)

    def _on(self, history: History, vectors: Floats) -> Floats:
        values, factor = self._held(history)
        return each_time(
            lambda x: np.linalg.norm(x @ (x.mT @ vectors if factor else vectors), axis=-2), values
        )

    def _on_eigenvectors(self, history: History) -> Floats:
        model = history.context.setting.model
        assert model.constant_matrix is not None
        values, vectors = np.linalg.eig(model.constant_matrix.T)
        growth = np.abs(values) if model.is_map else np.real(values)
        return self._on(history, vectors[:, np.argsort(-growth, kind="stable")])

    def variables(self) -> list[Variable]:
        variable = partial(Variable, fields=(self.recorded,), probes=self.probes, needs=self.needs)
        name, symbol = self.name, self.symbol
        return [
            variable(
                name,
                self.description,
                ("time", "component", "component2"),
                self._with_infinite,
                fields=(self.recorded,) if self.probes else (self.recorded, infinite_field),
            ),
            variable(
                f"{name}_eigenvalues",
                f"the eigenvalues of {symbol}, descending",
                ("time", "direction"),
                lambda history: history.once(self._eigenvalues),
            ),
            variable(
                f"{name}_rank",
                f"the number of eigenvalues of {symbol} above diagnostics.rank_tolerance",
                ("time",),
                self._rank,
            ),
            variable(
                f"{name}_on_lyapunov_vectors",
                f"the length of {symbol} times each backward Lyapunov vector",
                ("time", "direction"),
                lambda history: self._on(history, lyapunov.vectors(history)),
                fields=(self.recorded, lyapunov.LyapunovBasis.vectors),
                probes=(*self.probes, lyapunov.Lyapunov),
                directions=lambda context: context.exponents,
            ),
            variable(
                f"{name}_on_eigenvectors",
                f"the length of {symbol} times each eigenvector of A', the least stable first",
                ("time", "direction"),
                self._on_eigenvectors,
                needs=self.needs & _LINEAR,
                pointwise=ALWAYS,
            ),
        ]


_CURRENT = Covariance(
    "covariance",
    "P",
    "the filter's covariance P",
    lambda history: history[field(history.context)],
    field,
    (),
    CARRIED,
)


def _weighed(covariance: Floats, errors: Floats) -> Floats:
    """In standard deviations, so that no choice of units makes P look singular."""
    variances = np.einsum("...ii->...i", covariance)
    stds = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(covariance / stds[..., None] / stds[..., None, :])
    along = np.einsum("...ij,...i->...j", vectors, errors / stds)
    return np.where(values[..., 0] > 1e-14 * values[..., -1], (along**2 / values).sum(axis=-1), np.nan)


def _lyapunov_function(history: History) -> Floats:
    errors = history[Watched.difference][..., : history.context.setting.dim]
    return each_time(_weighed, _CURRENT.matrix(history), errors)


VARIABLES = [
    *_CURRENT.variables(),
    Variable(
        "lyapunov_function",
        "V = e' inverse(P) e for the error e; NaN where P is singular",
        ("time",),
        _lyapunov_function,
        fields=(field, Watched.difference),
        needs=CARRIED & TWIN,
        holds_square=True,
    ),
]
