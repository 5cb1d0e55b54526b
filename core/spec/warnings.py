"""Settings that are valid, but probably not what was meant."""

from collections.abc import Collection, Iterator

import numpy as np

from ..engine.integrators import INTEGRATORS
from ..engine.point import Point
from ..observing.measurements import between_saves
from ..observing.overview import assumptions

_NEAR, _SAFE = 0.85, 0.7  # shares of the integrator's limit
_DIVISORS = [digit * 10**power for power in range(16) for digit in (2, 4, 5, 10)]

STOPPED_BY_CHANCE = (
    "ends a run when noise or model error happens to bring its error low, which makes every score too good"
)

Warnings = Iterator[tuple[str, str]]


def _stiffness(point: Point) -> Warnings:
    dt, integrator = point.time.dt, point.time.integrator
    for option, rate in point.filter.stiffness(point.setting).items():
        share = rate * dt / INTEGRATORS[integrator].stability
        if np.isnan(share):
            cause = f"cannot be checked against the gain that filter.{option} gives"
            yield "time.dt", f"{cause}; see that half the step gives the same result"
        elif share > _NEAR:
            # A whole fraction of dt keeps every time in the spec a multiple of it.
            finer = dt / next((n for n in _DIVISORS if share / n <= _SAFE), _DIVISORS[-1])
            cause = f"filter.{option} sets a rate of {rate:.4g}, which takes {dt:g} to {share:.0%}"
            yield (
                "time.dt",
                f"{cause} of the stability limit of {integrator}, so results may be wrong; use {finer:.6g}",
            )


def _twin(point: Point, tolerances: list[float]) -> Warnings:
    stop, ensemble = point.time.stop_below, point.ensemble
    if stop and point.is_noisy:
        yield "time.stop_below", STOPPED_BY_CHANCE + "; remove it"
    if stop and tolerances and stop > min(tolerances):
        yield "time.stop_below", f"ends runs before they can reach the tolerance {min(tolerances):g}"
    perturbed = ensemble.initial is not None or ensemble.initial_std or ensemble.initial_norm
    if tolerances and not perturbed and point.filter.uses_start:
        cause = "is not set, so every estimate starts at the truth and counts as converged"
        yield "ensemble.initial_std", f"{cause}; set it, or set tolerances to []"


def _measured(point: Point) -> Warnings:
    assert point.table is not None
    first, last = point.table.times[[0, -1]]
    if first > last - first > 0:
        yield (
            "observations.data",
            f"starts at t = {first:g}, long after the filter; set observations.format.origin",
        )
    if last > point.time.end + point.time.dt / 2:
        yield "time.end", f"leaves out the measurements from there to t = {last:g}"
    if (
        point.timing == "discrete"
        and point.time.save_every
        and between_saves(point.table, point.columns, point.time.dt, point.stride)
    ):
        yield "time.save_every", "passes over some measurements, whose innovations count but are not stored"
    if point.observations.interval:
        yield "observations.interval", "has no effect, since the measurements have their own times"
    yield from assumptions(point.table, point.roles if point.table.doubts else {})


def jumps(point: Point, saved: Collection[str]) -> Warnings:
    """The error's exponents suffer from any jump, since the gain feeds every variable back."""
    of_error = "error_exponents" in saved and point.filter.has_gain
    if not (of_error or "lyapunov_exponents" in saved):
        return
    if names := sorted({jump.function for jump in point.model.jumps if of_error or jump.feeds_back}):
        yield (
            "save",
            f"the equations jump with {' and '.join(names)} of the state, which the Jacobian cannot see, so "
            "the exponents are wrong if the state crosses a jump; smooth it, as tanh(x / 0.01) does sign(x)",
        )


def warnings(point: Point, tolerances: list[float], saved: Collection[str] = ()) -> Warnings:
    """Each names a field, and says what may be wrong."""
    yield from _stiffness(point)
    yield from point.model.warnings()
    yield from jumps(point, saved)
    yield from _twin(point, tolerances) if point.table is None else _measured(point)
