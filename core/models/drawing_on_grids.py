"""The record of a map on a grid that has random draws.

Each draw becomes a further field, so that neighbours and derivatives can take it. In turn, each has its
arguments worked out on the whole grid, and is then drawn at every point.
"""

import math
from collections.abc import Mapping
from typing import Literal, cast

import numpy as np

from ..compiler import Lanes, Matrix, PerRun, Record, Size, Vector, kernel, splat, where, zeros
from ..compiler.draws import Stream
from ..equations.draws import averaged, draws_in, fault_of, pointwise, with_fields
from ..equations.trees import System, Tree, nodes
from ..grids.domain import Domain
from .base import Dynamics, Model, Treatment
from .clock import Clock
from .drawing import Drawing, DrawnParticles, DrawnTruth, drawing_dynamics
from .gridded import gridded_dynamics


class _Stage(Record):
    """Gives the next state, once all draws are made."""

    function: Dynamics

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.function.set_time(time, clock)

    @kernel
    def finish(self, owner: Drawing, fields: Vector, out: Vector, number: int) -> Lanes:
        """No other stage or particle has this `number`. The result is a fault, or 0."""
        self.function.rate(fields, out)
        return splat(0.0)


class _Draw(_Stage):
    """Its function gives the arguments."""

    sites: Size
    room: Size
    first: Size
    """Of its field."""
    faults: Size
    """Of the draws that are numbered before it."""
    law: Drawing
    later: _Stage
    arguments: Vector = zeros("room")
    drawn: Vector = zeros("room")

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.function.set_time(time, clock)
        self.later.set_time(time, clock)

    @kernel
    def finish(self, owner: Drawing, fields: Vector, out: Vector, number: int) -> Lanes:
        self.function.rate(fields, self.arguments)
        self.law.stream.flat[:] = owner.stream.flat
        self.law.step = owner.step
        fault = self.law.sample(self.arguments, self.drawn, number)
        for i in range(self.sites):
            fields[self.first + i] = self.drawn[i]
        later = self.later.finish(owner, fields, out, number + 1)
        return where(fault > 0.0, fault + self.faults, later)


class _OnGrid(Drawing):
    size: Size
    room: Size
    count: Size
    """Of the draws."""
    means: Dynamics
    stages: _Stage
    fields: Vector = zeros("room")
    result: Vector = zeros("room")

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.means.set_time(time, clock)
        self.stages.set_time(time, clock)

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        self.means.tangent(x, v, out)

    @kernel
    def diffusion(self, x: Vector, out: Vector) -> None:
        self.means.diffusion(x, out)

    @kernel
    def sample(self, x: Vector, out: Vector, particle: int) -> Lanes:
        """An impossible draw is no number, and counts only if the next state has it."""
        for i in range(len(x)):
            self.fields[i if i < self.size else i + self.room - len(x)] = x[i]
        fault = self.stages.finish(self, self.fields, self.result, particle * self.count)
        for i in range(len(x)):
            out[i] = self.result[i] if i < self.size else x[i]
        return where(out @ out < math.inf, 0.0, fault)

    @kernel
    def sample_each(self, x: Matrix, out: Matrix) -> Lanes:
        faults = splat(0.0)
        for n in range(x.shape[1]):
            faults += self.sample(x.T[n], out.T[n], n)
        return faults


class _Truth(_OnGrid, DrawnTruth):
    fault: PerRun = zeros()


class _Particles(_OnGrid, DrawnParticles):
    fault: PerRun = zeros()

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        self.means.rate(x, out)


def drawing_on_grid(
    system: System, model: Model, values: Mapping[str, float], noise: System | None, treatment: Treatment
) -> Dynamics:
    domain = model.domain
    assert isinstance(domain, Domain)
    trees = tuple(averaged(tree, system.estimated, treatment.is_forgiving) for tree in system.trees)
    means = gridded_dynamics(system._replace(trees=trees), model, values, noise)
    if not treatment.draws:
        return means
    draws = draws_in(system.trees)
    places = {mark: system.fields + n for n, mark in enumerate(draws)}
    names = tuple(mark.text for mark in draws)
    wider = domain._replace(fields=domain.fields + names, walls=domain.walls + ("no_flux",) * len(draws))

    def function(trees: tuple[Tree, ...], kind: Literal["map", "output"]) -> Dynamics:
        own = System(
            tuple(with_fields(tree, places) for tree in trees), len(wider.fields), kind, system.estimated
        )
        return gridded_dynamics(own, model, values, tangent=False, domain=wider)

    stages = _Stage(function=function(system.trees, "map"))
    # A draw has more nodes than any in its arguments, so those come before it.
    for mark, draw in sorted(draws.items(), key=lambda pair: -sum(1 for _ in nodes(pair[1]))):
        law = pointwise(draw, treatment.is_forgiving)
        stages = _Draw(
            function=function(draw[1:-1], "output"),
            sites=domain.sites,
            room=domain.sites * law.fields,
            first=domain.sites * places[mark],
            faults=fault_of(places[mark] - system.fields, 0) - fault_of(0, 0),
            law=cast(Drawing, drawing_dynamics(law, model, {}, None, treatment)),
            later=stages,
        )
    return (_Truth if treatment.is_truth else _Particles)(
        parameters=np.zeros(0),
        known=np.zeros(0),
        purpose=0,
        stream=Stream(),
        dense=0,
        size=domain.size,
        room=wider.size + len(system.estimated),
        count=len(draws),
        means=means,
        stages=stages,
    )
