"""A small set of components with which `tangent_splitting` should find the truth."""

import math
from collections.abc import Iterator

import numpy as np

from ....core.engine.integrators import INTEGRATORS
from ....core.engine.point import Point
from ....core.models.initial import centre_and_scale
from ....core.schema.section import Floats
from ...documents import Proposal
from . import fields
from .directions import Directions, Spectrum, is_cut_short, resolution
from .driven import is_driven

_ROOM = 0.25  # of the largest exponent: how stable a proposal leaves the first direction that it ignores
_MEMBERS = 100
_START, _GOAL = 0.01, 1e-7  # the errors between which a check runs
_LEAST_SCALE = 1e-6


def best_components(vectors: Floats) -> list[int]:
    """Greedily, the rows of (sample, component, direction) that span the largest volume on average."""
    rest = vectors.copy()
    chosen = []
    for _ in range(vectors.shape[2]):
        lengths = np.linalg.norm(rest, axis=2) + 1e-30
        merit = np.log(lengths).mean(axis=0)
        merit[chosen] = -np.inf
        chosen.append(int(merit.argmax()))
        unit = rest[:, chosen[-1]] / lengths[:, chosen[-1], None]
        rest -= (rest @ unit[..., None]) * unit[:, None]
    return sorted(chosen)


def _room(point: Point, spectrum: Spectrum) -> Floats:
    return np.maximum(_ROOM * np.abs(spectrum.exponents[0]), spectrum.margin.clip(resolution(point)))


def warnings(point: Point, spectrum: Spectrum) -> Iterator[str]:
    """If the exponents that were computed end too soon."""
    count, remedy = len(spectrum.exponents), "raise diagnostics.exponents"
    if not is_cut_short(point, spectrum):
        return
    if spectrum.lasting == count:
        yield f"none of the {count} exponents that were computed is negative, so more may be needed; {remedy}"
    elif (spectrum.exponents > -_room(point, spectrum)).all():
        yield f"the proposal covers only the {count} directions that were computed, and may be slow; {remedy}"


def _summary(components: list[int], names: list[str] | None, gain: float | None) -> str:
    listed = f"component{'s' if components[1:] else ''} {', '.join(map(str, components))}"
    observed = f"{', '.join(names)} ({listed})" if names else f"the {listed}"
    remedy = f", and use tangent_splitting with gain {gain:g}" if gain else ""
    return f"Proposal: observe {observed}{remedy}."


def proposal(point: Point, directions: Directions, comes_to_rest: bool) -> Proposal:
    exponents, vectors = directions.spectrum.exponents, directions.vectors
    count = max(int((exponents > -_room(point, directions.spectrum)).sum()), 1)
    chosen = best_components(vectors[..., :count])
    gain = rate = check = None
    if not point.model.is_map:
        gain, rate = _gain_and_rate(point, directions, chosen, comes_to_rest)
        check = _check(point, chosen, gain, rate, comes_to_rest)
    known = () if point.model.domain else point.model.variables or point.model.labels
    names = [known[each] for each in chosen] if known else None
    found: Proposal = {
        "summary": _summary(chosen, names, gain),
        "components": chosen,
        "names": names,
        "gain": gain,
        "decay_rate": rate,
        "check": check,
    }
    if point.model.domain:
        found["places"] = fields.places(point, chosen)
    return found


def _gain_and_rate(
    point: Point, directions: Directions, chosen: list[int], comes_to_rest: bool
) -> tuple[float, float]:
    exponents, vectors = directions.spectrum.exponents, directions.vectors
    room = _room(point, directions.spectrum)
    count = len(chosen)
    seen = np.abs(np.linalg.qr(vectors[:, chosen, :count]).R.diagonal(axis1=1, axis2=2)).mean(axis=0)
    # The weakest direction gets several times the fastest growth, since both vary along the way.
    growth = max(exponents[0], room[0])
    if comes_to_rest:  # where nothing grows; the rate at which it got there stands in for its earlier growth
        growth = max([growth, *-exponents[count : count + 1]])
    wanted = 4 * growth / max(seen.min(), 1e-3)
    gain = float(f"{min(wanted, 0.5 * INTEGRATORS[point.time.integrator].stability / point.time.dt):.2g}")
    ignored = (
        exponents[count:]
        if count < len(exponents) or not is_cut_short(point, directions.spectrum)
        else exponents[-1:]
    )
    return gain, float(np.append(exponents[:count] - gain * seen, ignored[:1]).max())


def _scale(point: Point) -> float:
    """Of the check's errors: below 1 if a component starts so small that 0.01 could change its sign."""
    centre, _ = centre_and_scale(point.true_initial, point.model.components, "truth.initial")
    return max(float(np.abs(centre[centre != 0]).min(initial=1.0)), _LEAST_SCALE)


def _check(
    point: Point, chosen: list[int], gain: float, rate: float, comes_to_rest: bool
) -> dict[str, object] | None:
    """A model that comes to rest is tried from its start, since that is where it moves."""
    steps = math.ceil(min(100 / max(-rate, 1e-300) / point.time.dt, 4 * point.timeline.steps) / 100) * 100
    spinup, scale = (0.0, _scale(point)) if comes_to_rest else (point.time.burn_in, 1.0)
    inputs, members = {}, _MEMBERS
    if point.model.domain:
        spinup, members = spinup + point.truth.spinup, fields.MEMBERS
        if rate * steps * point.time.dt > math.log(_GOAL / (_START * point.dim**0.5)):
            return None
    if point.inputs and is_driven(point):
        steps, spinup, inputs = (
            point.timeline.steps,
            point.truth.spinup,
            {"inputs": point.inputs.model_dump()},
        )
        if rate * point.time.end > 2 * math.log(_GOAL / _START):  # the inputs would end too soon
            return None
    of_the_truth = {"model", "noise_std", "substeps"} | (
        {"initial"} if point.true_components_differ else set()
    )
    return {
        "name": "check of the advice",
        "model": point.model.model_dump(exclude={"noise"}),
        "truth": point.truth.model_dump(exclude=of_the_truth) | {"spinup": spinup},
        **inputs,
        "observations": {"operator": {"kind": "components", "indices": chosen}},
        "filter": {"name": "tangent_splitting", "gain": gain},
        "ensemble": {"members": members, "initial_std": scale * _START, "seed": point.ensemble.seed + 1},
        "time": {
            "dt": point.time.dt,
            "end": steps * point.time.dt,
            "integrator": point.time.integrator,
            "stop_below": scale * _GOAL,
        },
        "tolerances": [scale * _GOAL],
    }
