"""Warnings of a step that is too long for the filter's gain, or for the equations on a grid."""

import numpy as np

from ..engine.integrators import INTEGRATORS
from ..engine.point import Point
from ..engine.stability import MOST_COMPONENTS, fastest_mode
from ..errors import Warnings
from ..grids.correlation import Correlation
from ..grids.domain import Domain
from ..models.base import Model
from ..models.initial import Initial, Uniform, centre_and_scale
from ..models.symbolic import Symbolic
from ..schema.section import Floats

_NEAR, _SAFE = 0.85, 0.7  # shares of the integrator's limit
_DIVISORS = [digit * 10**power for power in range(16) for digit in (2, 4, 5, 10)]
_CAUSES = {"decay": "diffusion or damping", "oscillation": "advection or a wave"}


def _too_long(point: Point, cause: str, rate: float, outcome: str = "results may be wrong") -> Warnings:
    dt, integrator = point.time.dt, point.setting.stepping
    share = rate * dt / INTEGRATORS[integrator].stability
    if share > _NEAR:
        # A whole fraction of dt keeps every time in the spec a multiple of it.
        finer = dt / next((n for n in _DIVISORS if share / n <= _SAFE), _DIVISORS[-1])
        cause = f"{cause} sets a rate of {rate:.4g}, which takes {dt:g} to {share:.0%}"
        yield "time.dt", f"{cause} of the stability limit of {integrator}, so {outcome}; use {finer:.6g}"


def _too_few_substeps(point: Point, cause: str, rate: float) -> Warnings:
    share = rate * point.true_dt / INTEGRATORS[point.true_stepping].stability
    if _NEAR < share < np.inf:
        cause = f"{cause} in truth.model sets a rate of {rate:.4g}, which takes its step to {share:.0%}"
        enough = np.ceil(point.truth.substeps * share / _SAFE)
        yield "truth.substeps", f"{cause} of the stability limit, so the truth may blow up; use {enough:.0f}"


def of_the_gain(point: Point) -> Warnings:
    for option, rate in point.filter.stiffness(point.setting).items():
        if np.isnan(rate * point.time.dt / INTEGRATORS[point.setting.stepping].stability):
            cause = f"cannot be checked against the gain that filter.{option} gives"
            yield "time.dt", f"{cause}; see that half the step gives the same result"
        else:
            yield from _too_long(point, f"filter.{option}", rate)


def _typical_start(model: Model, domain: Domain, initial: Initial) -> Floats:
    centre, scale = centre_and_scale(initial, model.components, "truth.initial")
    generator = np.random.default_rng(0)
    noise = (
        generator.random(model.size) if isinstance(initial, Uniform) else generator.normal(size=model.size)
    )
    if (length_scale := getattr(initial, "length_scale", None)) and model.size <= MOST_COMPONENTS:
        noise = Correlation(domain, length_scale).correlated(noise)
    state = centre + scale * noise
    norm = getattr(initial, "norm", None)
    state = state * norm / np.linalg.norm(state) if norm else state
    return state if (limits := model.limits()) is None else state.clip(*limits)


def of_the_equations(point: Point) -> Warnings:
    """At the start. A flow that speeds up later is told of when it diverges."""
    integrator = point.time.integrator
    models: list[tuple[Model, Initial, float]] = [(point.model, point.free_initial, point.time.dt)]
    if point.true_model != point.model:
        models.append((point.true_model, point.true_initial, point.true_dt))
    for model, initial, dt in models if integrator in ("rk4", "euler") else ():
        if not (isinstance(model, Symbolic) and (domain := model.domain)) or model.jumps or model.is_map:
            continue
        start = point.dilation * _typical_start(model, domain, initial)
        rate, kind = fastest_mode(model, start, np.zeros(1 + len(model.inputs)))
        if kind == "oscillation" and integrator == "euler" and rate**2 * dt * point.time.end / 2 > 1:
            yield "time.integrator", "euler makes waves and advected fields grow at any step; use rk4"
        elif kind in _CAUSES and model is not point.model and point.has_other_truth:
            yield from _too_few_substeps(point, _CAUSES[kind], rate)
        elif kind in _CAUSES:
            yield from _too_long(point, _CAUSES[kind], rate, "the run may blow up")
