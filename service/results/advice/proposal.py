"""A small set of components with which `tangent_splitting` should find the truth."""

import math
from collections.abc import Iterator

import numpy as np

from ....core.engine.integrators import INTEGRATORS
from ....core.engine.point import Point
from ....core.schema.section import Floats
from ...documents import Proposal
from . import fields
from .directions import Directions, Spectrum, is_cut_short, resolution
from .driven import is_driven

_ROOM = 0.25  # of the largest exponent: how stable a proposal leaves the first direction that it ignores
_MEMBERS = 100
_START, _GOAL = 0.01, 1e-7  # the errors between which a check runs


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


def proposal(point: Point, directions: Directions) -> Proposal:
    found = _by_components(point, directions)
    if point.model.domain:
        found["places"] = fields.places(point, found["components"])
    return found


def _by_components(point: Point, directions: Directions) -> Proposal:
    exponents, vectors = directions.spectrum.exponents, directions.vectors
    room = _room(point, directions.spectrum)
    count = max(int((exponents > -room).sum()), 1)
    chosen = best_components(vectors[..., :count])
    if point.model.is_map:
        return {"components": chosen, "gain": None, "decay_rate": None, "check": None}
    seen = np.abs(np.linalg.qr(vectors[:, chosen, :count]).R.diagonal(axis1=1, axis2=2)).mean(axis=0)
    # The weakest direction gets several times the fastest growth, since both vary along the way.
    wanted = 4 * max(exponents[0], room[0]) / max(seen.min(), 1e-3)
    gain = float(f"{min(wanted, 0.5 * INTEGRATORS[point.time.integrator].stability / point.time.dt):.2g}")
    ignored = (
        exponents[count:]
        if count < len(exponents) or not is_cut_short(point, directions.spectrum)
        else exponents[-1:]
    )
    rate = float(np.append(exponents[:count] - gain * seen, ignored[:1]).max())
    steps = math.ceil(min(100 / max(-rate, 1e-300) / point.time.dt, 4 * point.timeline.steps) / 100) * 100
    spinup, inputs, members = point.time.burn_in, {}, _MEMBERS
    if point.model.domain:
        spinup, members = spinup + point.truth.spinup, fields.MEMBERS
        if rate * steps * point.time.dt > math.log(_GOAL / (_START * point.dim**0.5)):
            return {"components": chosen, "gain": gain, "decay_rate": rate, "check": None}
    if point.inputs and is_driven(point):
        steps, spinup, inputs = (
            point.timeline.steps,
            point.truth.spinup,
            {"inputs": point.inputs.model_dump()},
        )
        if rate * point.time.end > 2 * math.log(_GOAL / _START):  # the inputs would end too soon
            return {"components": chosen, "gain": gain, "decay_rate": rate, "check": None}
    of_the_truth = {"model", "noise_std", "substeps"} | (
        {"initial"} if point.true_components_differ else set()
    )
    check = {
        "name": "check of the advice",
        "model": point.model.model_dump(exclude={"noise"}),
        "truth": point.truth.model_dump(exclude=of_the_truth) | {"spinup": spinup},
        **inputs,
        "observations": {"operator": {"kind": "components", "indices": chosen}},
        "filter": {"name": "tangent_splitting", "gain": gain},
        "ensemble": {"members": members, "initial_std": _START, "seed": point.ensemble.seed + 1},
        "time": {
            "dt": point.time.dt,
            "end": steps * point.time.dt,
            "integrator": point.time.integrator,
            "stop_below": _GOAL,
        },
    }
    return {"components": chosen, "gain": gain, "decay_rate": rate, "check": check}
