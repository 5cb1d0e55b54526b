"""Advice on what to observe, from the detectability criterion of Frank & Zhuk (2018).

An ordinary experiment follows the truth and stores its Lyapunov exponents and vectors. The advice
is read from that store.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.engine.batch import Status
from ..core.engine.integrators import INTEGRATORS
from ..core.engine.point import Point
from ..core.errors import ConflictError, SpecError
from ..core.models.initial import scattered
from ..core.models.symbolic import Symbolic
from ..core.schema.section import Floats
from ..core.spec.experiment import Experiment
from ..core.spec.overrides import override
from ..worker.store import Store
from .documents import Advice, PointAdvice, Proposal, Verdict
from .statistics import series
from .statistics.intervals import half_widths, listed
from .statistics.outcomes import Outcomes

NEEDS = ("lyapunov_exponents", "detectability_history", "lyapunov_vectors")
LOCAL = "The criterion is local: it holds for estimates that start near the truth, with exact observations."

_REMEDY = "set truth.initial, or shorten time.dt"
_MOST_POINTS, _MEMBERS, _SAVES = 64, 8, 100
_MARGIN = 0.05  # of the largest exponent: anything nearer to zero is too close to call
_ROOM = 0.25  # of the largest exponent: how stable a proposal leaves the first direction that it ignores
_UNSEEN = 1e-9  # of the size of H'H


def _watching(point: Point) -> dict[str, Any]:
    """The sections of a point in which the estimate is the truth."""
    dt, model = point.time.dt, point.model
    splitting = (
        point.filter.model_dump()
        if point.filter.name == "tangent_splitting"
        else {"name": "tangent_splitting"}
    )
    return {
        "model": model.model_dump(),
        "truth": {"initial": scattered(point.true_initial, point.dim).model_dump(), "per_member": True},
        "observations": {"operator": point.observations.operator.model_dump()},
        "filter": {"name": "none"} if model.is_map else splitting,
        "time.dt": dt,
        "time.integrator": point.time.integrator,
        "diagnostics": {"exponents": point.diagnostics.exponents or point.dim},
    }


def advice_spec(experiment: Experiment) -> dict[str, Any]:
    """The experiment to run for advice on each point of this one."""
    if experiment.count > _MOST_POINTS:
        raise SpecError(
            ("sweep", f"has {experiment.count} points, but advice is for {_MOST_POINTS} at most; cut it")
        )
    points = [experiment.point(index) for index in range(experiment.count)]
    dt = max(point.time.dt for point in points)
    steps = max(points[0].time.end / dt, min(max(1000 / dt, 1e4), 1e6))
    every = math.ceil(steps / _SAVES - 1e-9) * dt
    spec = {
        "name": f"advice: {experiment.name}"[:200],
        "ensemble": {"members": _MEMBERS, "seed": points[0].ensemble.seed},
        "time": {"dt": dt, "end": every * _SAVES, "save_every": every, "burn_in": every * _SAVES / 10},
        "tolerances": [],
        "save": list(NEEDS),
    }
    cases = {experiment.label(n).removeprefix("at "): _watching(point) for n, point in enumerate(points)}
    return spec | {"cases": cases} if experiment.shape else override(spec, *cases.values())


def _unstable(point: Point, exponents: Floats, errors: Floats, margin: Floats) -> tuple[int, int]:
    """How many exponents are not negative, and how many of them cannot turn out otherwise."""
    count, certain = int((exponents + errors >= 0).sum()), int((exponents > margin).sum())
    model, nearest = point.model, int(np.abs(exponents).argmin())
    timed = isinstance(model, Symbolic) and model.is_timed
    if not (model.is_map or model.is_linear or timed) and abs(exponents[nearest]) <= margin[nearest]:
        # A flow that keeps moving has an exponent of exactly zero, along itself.
        count, certain = max(int((exponents >= 0).sum()), nearest + 1), certain + 1
    return count, certain


def _verdict(corrected: int, certain: int, exponents: Floats, margin: Floats, dim: int) -> Verdict:
    if corrected < certain:
        return "no"
    if corrected < len(exponents):
        return "yes" if exponents[corrected] < -margin[corrected] else "marginal"
    return "yes" if corrected >= dim or exponents[-1] < -margin[-1] else "marginal"


def _detectability(history: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """From (run, time, direction): how well H sees each direction, and whether that is dying away.

    A basis that has not settled shows a hidden direction for a while.
    """
    means = series.mean(history, axis=0)
    early, late = (series.mean(half, axis=0) for half in np.array_split(means, 2))
    fading = late < early / 2
    return np.where(fading, late, series.mean(means, axis=0)), fading


def _best_components(vectors: Floats) -> list[int]:
    """Greedily, the rows of (sample, component, direction) that span the largest volume on average."""
    rest, chosen = vectors.copy(), []
    for _ in range(vectors.shape[2]):
        lengths = np.linalg.norm(rest, axis=2) + 1e-30
        merit = np.log(lengths).mean(axis=0)
        merit[chosen] = -np.inf
        chosen.append(int(merit.argmax()))
        unit = rest[:, chosen[-1]] / lengths[:, chosen[-1], None]
        rest -= (rest @ unit[..., None]) * unit[:, None]
    return sorted(chosen)


def _proposal(point: Point, exponents: Floats, margin: Floats, vectors: Floats) -> Proposal:
    room = np.maximum(_ROOM * np.abs(exponents[0]), margin)
    count = max(int((exponents > -room).sum()), 1)
    chosen = _best_components(vectors[..., :count])
    if point.model.is_map:
        return {"components": chosen, "gain": None, "decay_rate": None, "check": None}
    seen = np.abs(np.linalg.qr(vectors[:, chosen, :count]).R.diagonal(axis1=1, axis2=2)).mean(axis=0)
    # The weakest direction gets several times the fastest growth, since both vary along the way.
    wanted = 4 * max(exponents[0], room[0]) / max(seen.min(), 1e-3)
    gain = float(f"{min(wanted, 0.5 * INTEGRATORS[point.time.integrator].stability / point.time.dt):.2g}")
    rate = float(np.append(exponents[:count] - gain * seen, exponents[count : count + 1]).max())
    steps = math.ceil(min(100 / max(-rate, 1e-300) / point.time.dt, 4 * point.time.steps) / 100) * 100
    check = {
        "name": "check of the advice",
        "model": point.model.model_dump(),
        "truth": point.truth.model_dump(exclude={"model", "noise_std"}) | {"spinup": point.time.burn_in},
        "observations": {"operator": {"kind": "components", "indices": chosen}},
        "filter": {"name": "tangent_splitting", "gain": gain},
        "ensemble": {"members": 100, "initial_std": 0.01, "seed": point.ensemble.seed + 1},
        "time": {
            "dt": point.time.dt,
            "end": steps * point.time.dt,
            "integrator": point.time.integrator,
            "stop_below": 1e-7,
        },
    }
    return {"components": chosen, "gain": gain, "decay_rate": rate, "check": check}


def _advise(store: Store, index: int) -> PointAdvice:
    runs = Outcomes(store, range(index, index + 1))
    point, finished = runs.points[0], np.flatnonzero(runs.usable[0])[:_MEMBERS]
    blown = int((runs.status == Status.DIVERGED).sum())
    if not len(finished):
        cause = f"blew up; {_REMEDY}" if blown else "are not done yet; wait"
        raise ConflictError(f"the free runs of point {index} {cause}")
    measured = runs.read("lyapunov_exponents")[0, :, : point.context.exponents].T
    late = np.flatnonzero(runs.averaged[0])
    exponents, errors = series.mean(measured).clip(-1e300), np.nan_to_num(half_widths(measured))
    history = store.dataset["detectability_history"].variable[
        index, finished, late, : point.context.exponents
    ]
    (seen, fading), operator = _detectability(history.values), point.observations.operator
    # Growth that is only linear, as in a conservative system, passes for an exponent of ln(t) / t.
    resolved = math.log(point.time.steps + 1) / point.time.end
    margin = np.maximum(_MARGIN * max(exponents[0], 0), 2 * errors).clip(resolved)
    count, certain = _unstable(point, exponents, errors, margin)
    visible = seen > _UNSEEN * operator.squared_norm(point.dim)
    detectable = visible & ~fading
    corrected, at_best = (
        min(int(np.append(each, False).argmin()), point.filter.tracked(point.setting))
        for each in (detectable, visible)
    )
    verdicts: set[Verdict] = {
        _verdict(n, certain, exponents, margin, point.dim) for n in (corrected, at_best)
    }

    gain, least_gain, rate = getattr(point.filter, "gain", None), None, None
    if point.filter.name == "tangent_splitting" and gain is not None:
        least_gain = (
            float(np.max(exponents[:count] / seen[:count], initial=0.0)) if corrected >= count else None
        )
        rate = float(
            (exponents - gain * seen * (np.arange(len(seen)) < point.filter.tracked(point.setting))).max()
        )
    late = late[:: -(-len(late) * len(finished) * point.dim * point.context.exponents // 2**23)]
    vectors = (
        store.dataset["lyapunov_vectors"]
        .variable[index, finished, late, : point.dim, : point.context.exponents]
        .values
    )
    vectors = vectors.reshape(-1, point.dim, point.context.exponents)
    return {
        "point": index,
        "parameters": store.experiment.parameters(index),
        "verdict": verdicts.pop() if len(verdicts) == 1 else "marginal",
        "lyapunov_exponents": listed(exponents),
        "uncertainty": listed(errors),
        "least_observations": count,
        "rank": operator.rank(point.dim),
        "detectability": listed(seen),
        "detectable": detectable.tolist(),
        "gain": gain if rate is not None else None,
        "least_gain": least_gain,
        "decay_rate": rate,
        "proposal": _proposal(point, exponents, margin, vectors[np.isfinite(vectors).all(axis=(1, 2))]),
        "warnings": [f"{blown} free runs blew up, and are left out; {_REMEDY}"] * bool(blown),
    }


@np.errstate(all="ignore")
def advice(store: Store, indices: range) -> Advice:
    if not all(name in store.dataset for name in NEEDS):
        raise ConflictError(
            f"advice needs {', '.join(NEEDS)} in the store; ask for advice on the spec instead"
        )
    return {"note": LOCAL, "points": [_advise(store, index) for index in indices[:_MOST_POINTS]]}
