"""Warnings about equations that jump."""

from collections.abc import Collection

from ..engine.point import Point
from ..equations.switching import MOST_TIMES
from ..errors import Warnings


def in_exponents(point: Point, saved: Collection[str]) -> Warnings:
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


def uncut(point: Point) -> Warnings:
    """Steps are cut at the jumps whose times are known beforehand. These are the others."""
    limits = "so time.dt limits the accuracy, and a short pulse may be missed"
    remedy = "see that half the step gives the same result"
    if names := sorted({jump.function for model in (point.model, point.true_model) for jump in model.jumps}):
        yield "model", f"the equations jump with {' and '.join(names)} of the state, {limits}; {remedy}"
    if any(times is None for times in point.switch_times):
        yield (
            "model",
            f"the equations switch over {MOST_TIMES:,} times, too often to cut steps at, {limits}; {remedy}",
        )
    for name in point.filter.estimated + point.filter.estimated_fields:
        if point.model.time_switches((name,)) != point.model.time_switches():
            yield (
                f"filter.estimate.{name}",
                f"sets the time of a jump, {limits}, and a Jacobian shows nothing of it; fit it with search",
            )
