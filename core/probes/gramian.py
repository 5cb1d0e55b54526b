"""Over each interval between saved times: the propagator F, and the integral or sum of F'H'HF."""

from typing import Any

from ..simd import Fields, kernel, symmetric
from ..simd.factor import add_identity
from ..spec.point import Point
from .base import Probe


@kernel
def _begin(own: Fields, run: Fields, step: int) -> None:
    if step % own.stride == 0:
        run.state.gramian[:] = 0.0
        run.state.propagator[:] = 0.0
        add_identity(run.state.propagator, 1.0)


@kernel
def _rate(own: Fields, run: Fields, state: Fields, out: Fields) -> None:
    run.filter.linearise(run.model, state.filter.estimate, state.propagator, out.propagator)
    if own.continuous:
        run.sensor.apply(state.propagator, own.seen)
        symmetric(out.gramian)[:] = own.seen.T @ own.seen
    elif own.is_map:
        out.gramian[:] = state.gramian


@kernel
def _update(own: Fields, run: Fields, step: int) -> None:
    run.sensor.apply(run.state.propagator, own.seen)
    run.state.gramian += own.seen.T @ own.seen


def _fields(point: Point) -> dict[str, Any]:
    kinds = {"continuous": point.timing == "continuous", "is_map": point.model.is_map, "stride": point.stride}
    return kinds | {"seen": (point.observed, point.width), "begin": _begin, "rate": _rate, "update": _update}


GRAMIAN = Probe(_fields, lambda point: dict.fromkeys(["propagator", "gramian"], (point.width, point.width)))
