"""The experiment that advice is read from."""

import math
from collections.abc import Callable
from typing import Any

from ....core.diagnostics.context import AdviceFor
from ....core.engine.point import Point
from ....core.equations.trees import is_affine
from ....core.errors import SpecError
from ....core.filters.continuous.luenberger import Luenberger
from ....core.filters.continuous.tangent_splitting import TangentSplitting
from ....core.models.events import events_of
from ....core.models.symbolic import Symbolic
from ....core.spec.experiment import Experiment
from ....core.spec.overrides import override
from ..advice_runs import NEEDS, PREFIX
from . import fields
from .driven import inputs_alone, is_driven, span
from .starts import start_of

MOST_POINTS, MEMBERS = 64, 8
_SAVES, _FEWEST_SAVES = 100, 20
_BEYOND: dict[str, Callable[[Point], object]] = {
    "model": lambda point: point.model.name in ("stepper", "program"),
    "model.events": lambda point: events_of(point.model),
    "observations.operator": lambda point: (
        point.observations.operator.trees
        and not _variables_observed(point)
        and not (point.model.domain and point.observations.operator.is_linear)
    ),
    "observations.data": lambda point: point.records,
    "observations.passive": lambda point: point.observations.passive,
    "time.integrator": lambda point: point.setting.stepping == "stiff",
}


def _variables_observed(point: Point) -> list[int] | None:
    """The components, if the operator is equations that only give names to variables."""
    operator, variables = point.observations.operator, point.model.variables
    if operator.kind != "equations":
        return None
    named = [str(each).strip() for each in operator.equations.values()]
    return [*map(variables.index, named)] if {*named} <= {*variables} else None


def _operator(point: Point) -> dict[str, Any]:
    if indices := _variables_observed(point):
        return {"kind": "components", "indices": indices}
    return point.observations.operator.model_dump()


def asked(point: Point) -> AdviceFor:
    """What the advice is about: the spec that this point stands for, or else the point itself."""
    own = AdviceFor(filter=point.filter.name, interval=point.observations.interval)
    return point.diagnostics.advice_for or own


def splitting_of(point: Point) -> TangentSplitting | None:
    """The filter that the advice is about, if it is of this kind."""
    if isinstance(point.filter, TangentSplitting):
        return point.filter
    about = asked(point)
    return None if about.gain is None else TangentSplitting(gain=about.gain, directions=about.directions)


def forgets_filter(experiment: Experiment, point: Point) -> bool:
    """Whether it is an advice experiment from before `advice_for`, whose filter may be a stand-in."""
    return experiment.name.startswith(PREFIX) and point.diagnostics.advice_for is None


def _model(point: Point) -> dict[str, Any]:
    """Linear equations become their matrix, whose runs go on however much the truth grows."""
    model, matrix = point.model, point.model.constant_matrix
    if matrix is None or model.is_linear:
        return model.model_dump(exclude={"noise"})
    return {"name": "linear_map" if model.is_map else "linear", "matrix": matrix.tolist()}


def _truth(point: Point) -> dict[str, Any]:
    """A driven model starts as the spec says, since its path need not forget the start in the time it has."""
    model = point.model
    if model.domain and isinstance(model, Symbolic) and all(map(is_affine, model.trees)):
        # Its errors are the same about any state, and a truth at rest does not blow up with them.
        return {"initial": dict.fromkeys(model.domain.fields, "0"), "per_member": True, "spinup": 0.0}
    spinup = point.truth.spinup if model.domain or is_driven(point) else 0.0
    of_a_ring = {"length_scale"} if model.constant_matrix is not None else None  # which a matrix is not
    return {
        "initial": start_of(point).model_dump(exclude=of_a_ring),
        "per_member": True,
        "spinup": spinup,
    }


def is_sampled(point: Point) -> bool:
    """Whether its filter is an observer that takes samples."""
    return point.filter.takes_samples and point.timing == "discrete"


def _watching(point: Point) -> dict[str, Any]:
    """The sections of a point in which the estimate is the truth.

    A filter is kept if advice needs its error's exponents. It then has no innovation, and so changes no run.
    """
    kept = isinstance(point.filter, Luenberger) or is_sampled(point)
    for field, beyond in _BEYOND.items():
        if beyond(point):
            raise SpecError((field, "is beyond the theory that advice rests on; run the spec to see"))
    about = {"filter": point.filter.name, "interval": point.observations.interval}
    if isinstance(point.filter, TangentSplitting) and not kept:
        about |= {"gain": point.filter.gain, "directions": point.filter.tracked(point.setting)}
    return {
        "model": _model(point),
        "truth": _truth(point),
        "observations": {
            "operator": _operator(point),
            "interval": point.observations.interval if is_sampled(point) else None,
        },
        "inputs": inputs_alone(point) if is_driven(point) else None,
        "filter": point.filter.model_dump() if kept else {"name": "none"},
        "time.dt": point.time.dt,
        "time.integrator": point.time.integrator,
        "diagnostics": {
            "exponents": fields.exponents(point)
            if point.model.domain
            else min(point.diagnostics.exponents or point.dim, point.dim),
            "advice_for": about,
        },
    }


def _are_fields(points: list[Point]) -> bool:
    return any(point.model.domain for point in points)


def _time(points: list[Point]) -> dict[str, float]:
    """Long, unless inputs end sooner. There is a sample between any two saved times."""
    dt = max(point.time.dt for point in points)
    interval = max((point.observations.interval or 0) if is_sampled(point) else 0 for point in points)
    least = max(math.ceil(interval / dt - 1e-9), 1)
    steps = max(points[0].time.end / dt, min(max(1000 / dt, 1e4), 1e6))
    saves = _SAVES
    if _are_fields(points):
        steps, saves = max(points[0].time.end / dt, fields.FEWEST_STEPS), fields.SAVES
    if spans := [span(point) for point in points if is_driven(point)]:
        steps = math.floor(min(min(spans) / dt, steps) + 1e-9)
        every = max(math.ceil(steps / saves) if saves > _FEWEST_SAVES else steps // saves, least)
        if (saves := steps // every) < _FEWEST_SAVES:
            cause = f"last for under {_FEWEST_SAVES} steps or observations, too few for advice"
            raise SpecError(("inputs", f"{cause}; give a longer series"))
    else:
        every = max(math.ceil(steps / saves - 1e-9), least)
    between = every * dt
    return {"dt": dt, "end": between * saves, "save_every": between, "burn_in": between * (saves // 10)}


def advice_spec(experiment: Experiment) -> dict[str, Any]:
    """The experiment to run for advice on each point of this one."""
    if experiment.count > MOST_POINTS:
        raise SpecError(
            ("sweep", f"has {experiment.count} points, but advice is for {MOST_POINTS} at most; cut it")
        )
    points = [experiment.point(index) for index in range(experiment.count)]
    nudged = any(isinstance(point.filter, Luenberger) or is_sampled(point) for point in points)
    save = [*NEEDS, "error_exponents"] if nudged else [*NEEDS]
    if not _are_fields(points):
        save.append("truth")  # which shows whether the model comes to rest
    spec = {
        "name": f"{PREFIX}{experiment.name}"[:200],
        "ensemble": {
            "members": fields.MEMBERS if _are_fields(points) else MEMBERS,
            "seed": points[0].ensemble.seed,
        },
        "inputs": next((inputs_alone(point) for point in points if is_driven(point)), None),
        "time": _time(points),
        "tolerances": [],
        "save": save,
    }
    cases = {experiment.label(n).removeprefix("at "): _watching(point) for n, point in enumerate(points)}
    return spec | {"cases": cases} if experiment.shape else override(spec, *cases.values())
