"""Innovations: the latest, and sums over all after the burn-in, whichever times are saved."""

import math
from typing import Any

from ..simd import Fields, kernel, where
from ..spec.point import Point
from .base import Probe


@kernel
def _note(own: Fields, run: Fields, step: int) -> None:
    sensor = run.sensor
    for i in range(len(own.latest)):
        own.latest[i] = where(sensor.present[i] > 0.0, sensor.innovation[i], math.nan)
    own.step = step
    if step > own.burn_in:
        own.squares += sensor.innovation @ sensor.innovation
        own.count += sensor.present @ sensor.present


@kernel
def _settle(own: Fields, run: Fields, step: int) -> None:
    run.innovate(run.state)
    _note(own, run, step + 1)


@kernel
def _update(own: Fields, run: Fields, step: int) -> None:
    _note(own, run, step)
    if step > own.burn_in:
        own.score(run.filter)


@kernel
def _score(own: Fields, scored: Fields) -> None:
    scored.score()
    own.misfit += scored.misfit
    own.log_det += scored.log_det


@kernel
def _measure(own: Fields, run: Fields, step: int) -> None:
    if step != own.step:
        own.latest[:] = math.nan


def _fields(point: Point) -> dict[str, Any]:
    # With no burn-in, a measurement at t = 0 counts.
    burn_in = round(point.time.burn_in / point.time.dt) or -1
    sums = dict.fromkeys(["squares", "count", "misfit", "log_det"], ())
    kernels = {"settle": _settle} if point.timing == "continuous" else {"update": _update}
    kernels |= {"measure": _measure, "score": _score if point.scored else None}
    return {"latest": (point.observed,), "step": -1, "burn_in": burn_in} | sums | kernels


INNOVATIONS = Probe(_fields)
