"""A model's long-run mean and covariance, from free runs that share no draw with the truth."""

import json
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..initial import scattered
from ..spec.section import Floats, Positive, steps_in
from .base import Filter

if TYPE_CHECKING:
    from ..spec.point import Point

_MEMBERS, _SAMPLES, _SEED = 16, 2000, 2**53 - 1


class Climatic(Filter):
    climatology_time: Positive | None = None
    """The length of each of the 16 free runs that give the climate. The default is 200, kept
    between 10,000 and 1,000,000 steps."""

    def climate_steps(self, point: "Point") -> int:
        if self.climatology_time:
            return steps_in(self.climatology_time, point.time.dt, "filter.climatology_time")
        return round(min(max(200 / point.time.dt, 1e4), 1e6))

    def climate(self, point: "Point") -> tuple[Floats, Floats]:
        steps, dt, initial = (
            self.climate_steps(point),
            point.time.dt,
            scattered(point.true_initial, point.dim),
        )
        truth: dict[str, Any] = {"initial": initial.model_dump(), "noise_std": point.truth.noise_std}
        time = {"dt": dt, "end": steps * dt, "save_every": max(steps // _SAMPLES, 1) * dt}
        spec = {
            "model": point.model.model_dump(),
            "truth": truth | {"per_member": True, "spinup": steps // 10 * dt},
            "filter": {"name": "none"},
            "ensemble": {"seed": _SEED},
            "time": time | {"integrator": point.time.integrator},
        }
        return _moments(json.dumps(spec))


@lru_cache(maxsize=8)
def _moments(spec: str) -> tuple[Floats, Floats]:
    from ..simulate import free_truths  # which itself needs the filters

    samples = free_truths(json.loads(spec), _MEMBERS)
    mean = samples.mean(axis=0)
    # BLAS sums in an order that depends on its threads, and results must not.
    return mean, np.einsum("ni,nj->ij", samples - mean, samples - mean) / (len(samples) - 1)
