"""The record of a model, or of an observation operator, whose kernels are made from its equations."""

from collections.abc import Mapping
from functools import cache
from typing import ClassVar

import numpy as np

from ..compiler import Lanes, Matrix, Size, Vector, across, kernel, zeros
from ..equations.codegen import generated
from ..equations.derivation import is_dense
from ..equations.switching import time_switches
from ..equations.trees import System, depends_on
from ..tracing import floats
from .base import Dynamics, Model
from .clock import Clock


class OfEquations(Dynamics):
    is_dense: ClassVar[bool]
    parameters: Vector
    dense: Size
    """The size of x if `tangent` stores the Jacobian, and otherwise 0."""
    jacobian: Matrix = zeros("dense", "dense")
    known: Vector
    """The time and the inputs."""

    @kernel
    def rates(self, x: Matrix, out: Matrix) -> None:
        for n in across(x.shape[1]):
            self.rate(x.T[n], out.T[n])


class Timed(OfEquations):
    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        clock.known(time, self.known)


class _Switching(OfEquations):
    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        clock.known(clock.within_step(time), self.known)


@cache
def _generated_class(system: System, noise: System | None, skew: bool) -> type[OfEquations]:
    methods = {name: generated(system, name) for name in ["rate", "tangent"] + ["skew"] * skew}
    methods |= {"rates": generated(system, "rates")} if system.fields else {}
    methods |= {"diffusion": generated(noise, "rate")} if noise else {}
    trees = system.trees + (noise.trees if noise else ())
    base = Timed if any(depends_on(tree, "time") for tree in trees) else OfEquations
    if system.kind == "flow" and time_switches(trees, system.estimated):
        base = _Switching
    return type("Generated", (base,), {**methods, "is_dense": is_dense(system)})  # type: ignore


def generated_dynamics(
    system: System, model: Model, values: Mapping[str, float], noise: System | None = None, skew: bool = False
) -> OfEquations:
    """With these parameters, and the inputs of `model`."""
    kind = _generated_class(system, noise, skew)
    return kind(
        parameters=floats([*values.values()]),
        dense=model.size + len(system.estimated) if kind.is_dense else 0,
        known=np.zeros(1 + len(model.inputs)),
    )
