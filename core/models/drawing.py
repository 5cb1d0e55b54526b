"""The record of a map that has random draws."""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from ..compiler import (
    Integer,
    Lanes,
    Matrix,
    PerRun,
    Size,
    Vector,
    anywhere,
    column,
    kernel,
    splat,
    where,
    widely,
    zeros,
)
from ..compiler.draws import PARTICLE_DRAWS, TRUE_DRAWS, Stream
from ..equations.codegen import generated, generated_covariance, generated_sampling
from ..equations.derivation import is_dense
from ..equations.draws import averaged
from ..equations.trees import System
from ..tracing import floats
from .base import Dynamics, Model, Treatment
from .generated import Timed


class Drawing(Timed):
    purpose: Size
    stream: Stream
    step: Integer = 0

    def sample(self, x: Vector, out: Vector, particle: int) -> Lanes:
        """The next state. The result is the fault of an impossible draw, or 0."""
        raise NotImplementedError

    @kernel
    def identify(self, member: Lanes, is_truth: int) -> None:
        self.stream.member = member

    @kernel
    def begin_step(self, stream: Stream, step: int) -> None:
        self.stream.seed = stream.seed
        self.step = step

    @kernel
    def sample_each(self, x: Matrix, out: Matrix) -> Lanes:
        """The result is the sum of the faults."""
        faults = splat(0.0)
        for n in widely(x.shape[1]):
            faults += self.sample(x.T[n], out.T[n], n)
        return faults

    @kernel
    def sample_all(self, x: Matrix, out: Matrix, fault: Lanes) -> Lanes:
        """One impossible draw ends the run, unless its particle was no number already. The result is the
        run's first fault."""
        if anywhere(self.sample_each(x, out) > 0.0):
            for n in range(x.shape[1]):
                own = self.sample(x.T[n], out.T[n], n)
                is_finite = x.T[n] @ x.T[n] < math.inf
                fault = where((fault <= 0.0) & is_finite, own, fault)
                out.T[n] *= where(own > 0.0, math.nan, 1.0)
        if anywhere(fault > 0.0):
            out *= where(fault > 0.0, math.nan, 1.0)
        return fault


class DrawnTruth(Drawing):
    fault: PerRun = zeros()

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        self.fault = self.sample_all(column(x), column(out), self.fault)


class DrawnParticles(Drawing):
    """A single state follows the means."""

    fault: PerRun = zeros()

    @kernel
    def rates(self, x: Matrix, out: Matrix) -> None:
        self.fault = self.sample_all(x, out, self.fault)


@cache
def _generated_class(system: System, noise: System | None, treatment: Treatment) -> type[Timed]:
    is_truth, draws, is_forgiving = treatment
    means = system._replace(trees=tuple(averaged(t, system.estimated, is_forgiving) for t in system.trees))
    methods = {name: generated(means, name) for name in ([] if is_truth else ["rate", "tangent"])}
    methods |= {"diffusion": generated(noise, "rate")} if noise else {}
    if draws:
        methods["sample"] = generated_sampling(system, is_forgiving)
    else:
        methods["add_covariance"] = generated_covariance(system)
    base = DrawnTruth if is_truth else DrawnParticles if draws else Timed
    return type("Generated", (base,), {**methods, "is_dense": is_dense(means)})  # type: ignore


def drawing_dynamics(
    system: System, model: Model, values: Mapping[str, float], noise: System | None, treatment: Treatment
) -> Dynamics:
    """With these parameters, and the inputs of `model`."""
    kind = _generated_class(system, noise, treatment)
    purpose = TRUE_DRAWS if treatment.is_truth else PARTICLE_DRAWS
    return kind(
        parameters=floats([*values.values()]),
        dense=model.size + len(system.estimated) if kind.is_dense else 0,
        known=np.zeros(1 + len(model.inputs)),
        **({"purpose": purpose, "stream": Stream()} if treatment.draws else {}),
    )
