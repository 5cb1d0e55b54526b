"""The runs that a sampler asks for, and their log-likelihoods."""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from ...engine.point import Point
from ...engine.program import Program
from ...filters.smoothing import Smooths
from ...interrupts import check_interrupt
from ...schema.section import Floats, Integers
from ...spec.experiment import Experiment
from ...spec.sizing import check_point
from ...spec.space import Value
from ...spec.variants import Variants
from ..likelihood import of_runs, scoring_program

PARTICLES = "filter.particles"


class Request(NamedTuple):
    base: int
    values: Floats
    """As (run, path), in the order of the base's paths."""
    members: Integers
    """The member whose random draws each run has."""
    particles: int | None = None
    """In place of the spec's."""

    def take(self, rows: slice | Integers) -> "Request":
        return self._replace(values=self.values[rows], members=self.members[rows])


class LogLikelihoods:
    """It keeps its programs, for any thread. `prepare` is given each point that gets one."""

    def __init__(self, experiment: Experiment, prepare: Callable[[Point], None] = lambda point: None) -> None:
        self._experiment = experiment
        self._prepare = prepare
        self._programs = Variants(experiment.apart, self._program)
        self._unsmoothed = cache(self._without_smoother)
        self._binding = threading.Lock()

    def _without_smoother(self, base: int) -> dict[str, Value]:
        """It changes no likelihood."""
        filter = self._experiment.apart.point(base).filter
        return {"filter.lag": cast(Value, None)} if isinstance(filter, Smooths) and filter.lag else {}

    def _program(self, point: Point, keys: Sequence[str]) -> Program:
        check_interrupt()
        check_point(point, self._experiment)
        self._prepare(point)
        return scoring_program(point, keys, self._experiment)

    @np.errstate(all="ignore")
    def __call__(self, request: Request) -> Floats:
        """Minus infinity for values that the spec does not allow, and where the filter diverges."""
        experiment = self._experiment
        paths = experiment.spaces[request.base].paths
        fixed = self._unsmoothed(request.base)
        if request.particles is not None:
            fixed = fixed | {PARTICLES: request.particles}
        total = np.zeros(len(request.values))
        for base in range(request.base, experiment.apart.bases, experiment.bases):  # the series of a pool
            with self._binding:
                bound = [*self._programs.bound_rows(base, fixed, paths, request.values)]
            found = np.full(len(total), -np.inf)
            for program, rows in bound:
                if isinstance(program, Program) and program.recording.variables:
                    found[rows] = of_runs(program, request.members[rows], np.arange(len(rows)))
            total += np.where(np.isfinite(found), found, -np.inf)
        return total
