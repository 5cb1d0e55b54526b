"""Components to observe, from the Lyapunov vectors that advice rests on."""

import math
from contextlib import suppress

import numpy as np

from ...core.errors import SpecError
from ...core.inference.candidates import seen_by
from ...core.inference.placement import FEW_CHOICES, Components
from ...core.spec.experiment import Experiment
from ...core.spec.limits import DEFAULT
from ...core.spec.overrides import override
from ...core.spec.runner import Runner
from ...core.spec.sizing import sizing
from ...worker.attempts import attempt
from ...worker.opening import store_of
from ..results.advice import advice_spec
from ..results.advice.proposal import best_components

_RUNS, _SAMPLES = 4, 20
_MOST_DIRECTIONS = 64  # with more, the vectors cost more than the search
_MOST_VALUES = 2**19  # in the vectors of one time


def _proposals(searched: Experiment, base: int) -> dict[int, list[Components]]:
    space = searched.spaces[base]
    point = searched.point(base)
    assert space.subset
    among = np.array(space.subset.among)
    most = space.subset.count
    spec = advice_spec(Experiment(searched.alone(base)))
    changes = {"filter": {"name": "none"}, "diagnostics.exponents": most, "save": ["lyapunov_vectors"]}
    every = point.time.dt * max(point.timeline.steps // _SAMPLES, 10)
    changes |= {"time.save_every": every, "time.end": 2 * _SAMPLES * every, "time.burn_in": 0}
    free = Experiment(override(spec, changes), DEFAULT)
    found = sizing(free)
    runs = Runner(free, found.times, found.sizes).run([(0, {})], [range(_RUNS)], free.save)
    finite = [run[_SAMPLES:] for run in runs["lyapunov_vectors"][0] if np.isfinite(run).all()]
    samples = [seen_by(point, among, run) for run in finite]
    samples = [np.concatenate(samples), *samples] if samples else []
    return {
        count: [tuple(among[best_components(sample[..., :count])].tolist()) for sample in samples]
        for count in (range(1, most + 1) if space.threshold else [most])
    }


def wanting_proposals(experiment: Experiment) -> list[int]:
    """The bases that have too many choices of components to try them all."""
    return [
        base
        for base, space in enumerate(experiment.spaces)
        if space.subset
        and (space.threshold or math.comb(len(space.subset.among), space.subset.count) > FEW_CHOICES)
    ]


def propose(job: str, location: str, base: int) -> list[dict[int, list[Components]]]:
    """A Dask task. A system that is beyond the theory gets no proposals."""
    with attempt(job, may_put_off=False):
        experiment = store_of(job, location).specified
        subset = experiment.spaces[base].subset
        with suppress(SpecError):
            point = experiment.point(base)
            most = min(_MOST_DIRECTIONS, _MOST_VALUES // point.dim)
            if subset and subset.count <= most and not point.observations.operator.trees:
                return [_proposals(experiment, base)]
        return [{}]
