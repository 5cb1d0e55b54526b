"""A small set of components with which `tangent_splitting` should find the truth."""

import math

import numpy as np

from ....core.engine.integrators import INTEGRATORS
from ....core.engine.point import Point
from ....core.schema.section import Floats
from ...documents import Proposal
from .directions import Directions, resolution
from .driven import is_driven

_ROOM = 0.25  # of the largest exponent: how stable a proposal leaves the first direction that it ignores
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


def proposal(point: Point, directions: Directions) -> Proposal:
    exponents, vectors = directions.spectrum.exponents, directions.vectors
    room = np.maximum(_ROOM * np.abs(exponents[0]), directions.spectrum.margin.clip(resolution(point)))
    count = max(int((exponents > -room).sum()), 1)
    chosen = best_components(vectors[..., :count])
    if point.model.is_map:
        return {"components": chosen, "gain": None, "decay_rate": None, "check": None}
    seen = np.abs(np.linalg.qr(vectors[:, chosen, :count]).R.diagonal(axis1=1, axis2=2)).mean(axis=0)
    # The weakest direction gets several times the fastest growth, since both vary along the way.
    wanted = 4 * max(exponents[0], room[0]) / max(seen.min(), 1e-3)
    gain = float(f"{min(wanted, 0.5 * INTEGRATORS[point.time.integrator].stability / point.time.dt):.2g}")
    rate = float(np.append(exponents[:count] - gain * seen, exponents[count : count + 1]).max())
    steps = math.ceil(min(100 / max(-rate, 1e-300) / point.time.dt, 4 * point.timeline.steps) / 100) * 100
    spinup, inputs = point.time.burn_in, {}
    if point.inputs and is_driven(point):
        steps, spinup, inputs = (
            point.timeline.steps,
            point.truth.spinup,
            {"inputs": point.inputs.model_dump()},
        )
        if rate * point.time.end > 2 * math.log(_GOAL / _START):  # the inputs would end too soon
            return {"components": chosen, "gain": gain, "decay_rate": rate, "check": None}
    check = {
        "name": "check of the advice",
        "model": point.model.model_dump(exclude={"noise"}),
        "truth": point.truth.model_dump(exclude={"model", "noise_std"}) | {"spinup": spinup},
        **inputs,
        "observations": {"operator": {"kind": "components", "indices": chosen}},
        "filter": {"name": "tangent_splitting", "gain": gain},
        "ensemble": {"members": 100, "initial_std": _START, "seed": point.ensemble.seed + 1},
        "time": {
            "dt": point.time.dt,
            "end": steps * point.time.dt,
            "integrator": point.time.integrator,
            "stop_below": _GOAL,
        },
    }
    return {"components": chosen, "gain": gain, "decay_rate": rate, "check": check}
