"""Warnings about exponents that are not those of the equations."""

from collections.abc import Iterator

import numpy as np

from ....core.engine.batch import Status
from ....core.engine.point import Point
from ....core.schema.section import Floats
from ....core.spec import jumps
from .outcomes import Outcomes

_KINDS = {
    "Lyapunov": ("lyapunov_exponents", "lyapunov_step_error"),
    "error": ("error_exponents", "error_exponents_step_error"),
}
_SHARE = 0.03  # of an exponent, or of the first if that is larger, that the step may get wrong
_UNRESOLVED = 0.25  # the growth over the whole averaging time that is too small to matter


def _coarse(point: Point, kind: str, exponents: Floats, errors: Floats) -> Iterator[str]:
    """Of (member, direction) values."""
    known = np.isfinite(exponents) & np.isfinite(errors)
    exponents, errors = (
        np.where(known, each, 0).sum(0) / known.sum(0).clip(1) for each in (exponents, errors)
    )
    sizes = np.abs(exponents - errors)
    allowed = np.maximum(
        _SHARE * np.maximum(sizes, sizes[0]), _UNRESOLVED / (point.time.end - point.time.burn_in)
    )
    worst = np.argmax(np.abs(errors) / allowed)
    if abs(errors[worst]) > allowed[worst]:
        yield (
            f"time.dt is too coarse for the {kind} exponents: number {worst + 1} is {exponents[worst]:.4g}, "
            f"with an error from the step of the order of {abs(errors[worst]):.1g}; shorten time.dt"
        )


def warnings(runs: Outcomes) -> list[list[str]]:
    names = runs.store.summarised
    found = [[message for _, message in jumps.in_exponents(point, names)] for point in runs.points]
    for kind, (name, step_error) in _KINDS.items():
        if name in names and step_error in names:
            for own, point, *values in zip(
                found, runs.points, runs.read(name), runs.read(step_error), strict=True
            ):
                own += _coarse(point, kind, *values)
    if "lyapunov_exponents" in names:
        missing = np.isnan(runs.read("lyapunov_exponents")[..., 0])
        for own, count in zip(found, (missing & (runs.status == Status.FINISHED)).sum(axis=1), strict=True):
            if count:
                own.append(
                    f"{count} of the runs have no Lyapunov exponents, since a derivative of the model was "
                    "infinite, or all were zero; start away from that state"
                )
    return found
