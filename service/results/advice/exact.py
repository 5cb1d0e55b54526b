"""What follows for a linear system from its matrices A and H alone."""

import math

import numpy as np
import scipy

from ....core.diagnostics.lyapunov.eigenvalues import Complex, eigenvalues, growth
from ....core.diagnostics.lyapunov.observability import detectable
from ....core.engine.point import Point
from ....core.schema.section import Floats
from ...documents import Verdict
from .directions import LEAST_EXPONENT, MOST_VALUES, Directions, Spectrum, sighted, unseen
from .request import asked

_SAME = 1e-10  # of A's largest entry: rates or singular values that differ by less are equal
_ALIASED = 1e-8  # the angle in one interval by which two modes cannot be told apart
_SAMPLES = 610
_TURNS = 16 + (5**0.5 - 1) / 2  # between samples; the golden share spreads their phases evenly


def _matrix(point: Point) -> Floats:
    assert point.model.constant_matrix is not None
    return point.model.constant_matrix


def _modes(point: Point) -> tuple[Complex, Floats]:
    """A's eigenvalues and their rates of growth, the fastest first."""
    a = _matrix(point)
    values = eigenvalues(a)
    rates = growth(values, point.model.is_map, np.abs(a).max())
    order = np.argsort(-rates, kind="stable")
    return values[order], rates[order]


def spectrum(point: Point, count: int | None = None) -> Spectrum:
    """The leading `count` exponents, or all."""
    rates = _modes(point)[1][:count]
    exponents = (rates / point.time.dt if point.model.is_map else rates).clip(LEAST_EXPONENT)
    lasting = int((exponents >= 0).sum())
    zeros = np.zeros(len(exponents))
    return Spectrum(exponents, zeros, zeros, lasting, lasting)


def _schur(point: Point, counts: list[int]) -> tuple[Floats, Floats]:
    """A = QTQ', where for each count that many leading columns of Q span the fastest modes."""
    t, q = scipy.linalg.schur(_matrix(point))[:2]
    values = scipy.linalg.rsf2csf(t, q)[0].diagonal()
    for count in counts:
        order = np.argsort(-np.abs(values) if point.model.is_map else -values.real, kind="stable")
        t, q, real, imaginary, *_ = scipy.linalg.lapack.dtrsen(
            np.isin(np.arange(len(t)), order[:count]), t, q, job="N"
        )
        values = real + 1j * imaginary
    return t, q


def _turning(point: Point, block: Floats, values: Complex) -> Floats:
    """From one sample to the next, for modes that grow equally fast; without that growth."""
    size = np.abs(values[0])
    if point.model.is_map:
        return block / size if size > _SAME else np.eye(len(block))
    block = block - values.real.mean() * np.eye(len(block))
    speed = np.abs(values.imag).max() or np.abs(block).max()
    moves = speed > _SAME * np.abs(_matrix(point)).max()
    return scipy.linalg.expm(2 * math.pi * _TURNS / speed * block) if moves else np.eye(len(block))


def _vectors(point: Point) -> Floats:
    """Samples of the backward Lyapunov vectors: Schur vectors, which turn among those of one exponent."""
    values, rates = _modes(point)
    scale = 1.0 if point.model.is_map else np.abs(_matrix(point)).max()
    edges = (np.flatnonzero(rates[1:] < rates[:-1] - _SAME * scale) + 1).tolist()
    t, q = _schur(point, edges)
    groups = [slice(*ends) for ends in zip([0, *edges], [*edges, point.dim], strict=True)]
    draws = np.random.default_rng(point.ensemble.seed).normal(size=t.shape)
    step = np.zeros(t.shape)
    basis = np.zeros(t.shape)
    samples = []
    for each in groups:
        step[each, each], basis[each, each] = _turning(point, t[each, each], values[each]), draws[each, each]
    for _ in range(min(_SAMPLES, max(MOST_VALUES // t.size, 8))):
        basis = np.linalg.qr(step @ basis).Q
        samples.append(q @ basis)
    return np.array(samples)


def _diagonals(columns: Floats, floor: float) -> Floats:
    """Of R in each sample's QR factorisation. A column that depends on those before it is dropped."""
    rest = columns.copy()
    lengths = np.zeros((len(columns), columns.shape[2]))
    for n in range(columns.shape[2]):
        length = np.linalg.norm(rest[..., n], axis=1)
        lengths[:, n] = np.where(length > floor, length, 0.0)
        unit = rest[..., [n]] / np.where(length > floor, length, np.inf)[:, None, None]
        rest[..., n + 1 :] -= unit * (unit.mT @ rest[..., n + 1 :])
    return lengths


def directions(point: Point) -> Directions:
    h = point.observations.operator.matrix(point.dim)
    vectors = _vectors(point)
    # With H' = UT and U orthonormal, H'HQ and THQ have the same R factor.
    history = _diagonals(np.linalg.qr(h.T).R @ h @ vectors, unseen(point))
    found = sighted(point, spectrum(point), history, vectors)
    # No time is too long here, so what fades from view is hidden.
    return found._replace(seen=found.seen * found.detectable, visible=found.detectable)


def _eigenvectors(a: Floats, value: complex) -> Complex:
    """An orthonormal basis of all those with this eigenvalue."""
    _, singular, rows = np.linalg.svd(a - value * np.eye(len(a)))
    return rows[-max(int((singular <= _SAME * np.abs(a).max()).sum()), 1) :].conj().T


def _lasting(point: Point) -> Complex:
    """The distinct eigenvalues of the modes that do not decay."""
    values, rates = _modes(point)
    return np.unique(values[rates >= 0])


def least_observations(point: Point) -> int:
    """For any filter: by the test of Hautus, the most independent eigenvectors that one of those has."""
    a = _matrix(point)
    return max((_eigenvectors(a, value).shape[1] for value in _lasting(point)), default=0)


def _hidden_by(point: Point, interval: float) -> bool:
    """Whether observations this far apart miss what continuous ones see, as at half a period.

    Modes that grow and turn alike from one observation to the next look like one, and H must part them.
    """
    a = _matrix(point)
    h = point.observations.operator.matrix(point.dim)
    values = _lasting(point)
    logs = interval * (np.log(values + 0j) / point.time.dt if point.model.is_map else values)
    for log in logs:
        alike = values[np.abs(np.expm1(logs - log)) < _ALIASED]
        if len(alike) > 1:
            span = scipy.linalg.orth(np.hstack([_eigenvectors(a, value) for value in alike]), _SAME**0.5)
            if np.linalg.matrix_rank(h @ span, _SAME * np.abs(h).max()) < span.shape[1]:
                return True
    return False


def _continuously_detectable(point: Point) -> bool:
    return detectable(_matrix(point), point.observations.operator.matrix(point.dim), point.model.is_map)


def warnings(point: Point) -> list[str]:
    """One, if the interval alone keeps every filter from the truth."""
    interval = asked(point).interval
    if interval and _continuously_detectable(point) and _hidden_by(point, interval):
        return [f"observations {interval:g} apart miss a mode that H can see; change observations.interval"]
    return []


def verdict(point: Point) -> Verdict:
    """Whether some filter finds the truth."""
    return "yes" if _continuously_detectable(point) and not warnings(point) else "no"


def error_exponent(point: Point, gain: Floats) -> float:
    """The largest of the flow A - LH, for a fixed L."""
    closed = _matrix(point) - gain @ point.observations.operator.matrix(point.dim)
    return float(growth(eigenvalues(closed), False, np.abs(closed).max()).max())
