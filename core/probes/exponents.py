"""Lyapunov exponents by repeated QR: `logs` sums ln R_jj over the steps."""

from typing import Any

from ..sight import sight
from ..simd import Array, Fields, kernel
from ..simd.draws import BASIS, ERROR_BASIS, draw
from ..simd.factor import orthonormalise
from ..simd.logarithm import log
from ..spec.point import Point
from .base import Probe


@kernel
def _renew(own: Fields, basis: Array) -> None:
    orthonormalise(basis, own.r)
    for j in range(len(own.r)):
        own.logs[j] += log(own.r[j, j])


@kernel
def _start(own: Fields, run: Fields) -> None:
    """From the same draws as a filter's basis, so that both follow the same directions."""
    draw(run.stream, BASIS, 0, run.state.lyapunov.T, True)
    orthonormalise(run.state.lyapunov, own.r)


@kernel
def _rate(own: Fields, run: Fields, state: Fields, out: Fields) -> None:
    run.model.tangent(state.filter.estimate, state.lyapunov, out.lyapunov)


@kernel
def _settle(own: Fields, run: Fields, step: int) -> None:
    _renew(own, run.state.lyapunov)


def _growth(point: Point) -> dict[str, Any]:
    return {"r": (point.exponents,) * 2, "logs": (point.exponents,)}


LYAPUNOV = Probe(
    lambda point: _growth(point) | {"start": _start, "rate": _rate, "settle": _settle},
    lambda point: {"lyapunov": (point.width, point.exponents)},
)


@kernel
def _start_errors(own: Fields, run: Fields) -> None:
    draw(run.stream, ERROR_BASIS, 0, run.state.errors.T, True)
    orthonormalise(run.state.errors, own.r)


@kernel
def _feed_back(own: Fields, run: Fields, state: Fields, target: Array) -> None:
    """Subtract LH times the basis."""
    run.sensor.apply(state.errors, own.seen)
    own.seen *= -1.0
    for j in range(len(own.r)):
        run.filter.correct(state.filter, own.seen.T[j], target.T[j])


@kernel
def _rate_errors(own: Fields, run: Fields, state: Fields, out: Fields) -> None:
    run.model.tangent(state.filter.estimate, state.errors, out.errors)
    own.feed_back(run, state, out.errors)


@kernel
def _settle_errors(own: Fields, run: Fields, step: int) -> None:
    _renew(own, run.state.errors)


@kernel
def _update_errors(own: Fields, run: Fields, step: int) -> None:
    _feed_back(own, run, run.state, run.state.errors)
    _renew(own, run.state.errors)


def _error_fields(point: Point) -> dict[str, Any]:
    kernels = {
        "start": _start_errors,
        "rate": _rate_errors,
        "settle": _settle_errors,
        "update": _update_errors,
    }
    feed_back = _feed_back if point.timing == "continuous" else None
    return _growth(point) | kernels | {"seen": (point.observed, point.exponents), "feed_back": feed_back}


ERROR_DYNAMICS = Probe(_error_fields, lambda point: {"errors": (point.width, point.exponents)})


@kernel
def _adapt(own: Fields, sensor: Fields) -> None:
    own.sight.adapt(sensor.matrix)


@kernel
def _look(own: Fields, run: Fields, step: int) -> None:
    own.sight.look(run.state.lyapunov)
    for j in range(len(own.sums)):
        own.sums[j] += own.sight.r[j, j]
    own.looks += 1.0


def _detectability_fields(point: Point) -> dict[str, Any]:
    when = "settle" if point.timing == "continuous" else "update"
    seen = sight(point.width, point.observed, point.exponents)
    return {"sight": seen, "sums": (point.exponents,), "looks": (), "adapt": _adapt, when: _look}


DETECTABILITY = Probe(_detectability_fields, needs_matrix=True)
