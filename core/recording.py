"""What a kernel must carry and record so that some variables can be stored."""

import math
from functools import cached_property

import numpy as np

from .batch import Integers, Schedule
from .driver import describe
from .spec.point import Point
from .spec.section import Floats
from .variables import VARIABLES


class Recording:
    def __init__(self, point: Point, names: tuple[str, ...]) -> None:
        self.point, self.names = point, names
        self.paths = list(
            dict.fromkeys(["error", *(p for name in names for p in VARIABLES[name].paths(point))])
        )
        self.record = describe(
            point, {path.split(".")[1] for path in self.paths if path.startswith("probes.")}
        )
        self.layout = self.record.layout

    @cached_property
    def picks(self) -> Integers:
        return np.concatenate([self.layout.positions(path).ravel() for path in self.paths])

    @property
    def step_seconds(self) -> float:
        """A rough time for one step of one run. It sizes blocks and slices, and changes no result."""
        point, state = self.point, self.layout.data["state"][1].size
        columns, sensor = state / point.dim, self.layout.data["sensor"][1].size
        stages = 4 if point.time.integrator == "rk4" and not point.model.is_map else 1.5
        work = stages * (4 * state + point.model.terms * columns + 50)
        return (
            work + (3 * state * columns + sensor) * (stages if point.timing == "continuous" else 1)
        ) * 4e-11

    def schedule(self, times: Floats) -> Schedule:
        """For those of the store's times that this point reaches."""
        steps = np.round(times / self.point.time.dt)
        saves = steps[times <= self.point.time.end * (1 + 1e-12)].astype(np.intp)
        return Schedule(
            self.layout, self.point.spinup_steps, saves, self.picks, self.point.feed, self.step_seconds
        )

    def split(self, recorded: Floats) -> dict[str, Floats]:
        """From (run, time, pick) to one array for each path."""
        fields, first = {}, 0
        for path in self.paths:
            shape = self.layout.shape(path)
            fields[path] = recorded[:, :, first : first + math.prod(shape)].reshape(
                *recorded.shape[:2], *shape
            )
            first += math.prod(shape)
        return fields
