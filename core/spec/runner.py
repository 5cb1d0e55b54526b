"""Running any points of an experiment."""

import copy
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext

from ..compiler.compiling import compiled
from ..compiler.paging import paging
from ..diagnostics import stored
from ..diagnostics.series import SERIES
from ..engine.climate import climate
from ..engine.point import Point
from ..engine.program import Program
from ..engine.simulate import Arrays, Bound, Keeper, simulate
from ..engine.tiles.ensemble import TiledEnsemble
from ..errors import SpecError
from ..interrupts import check_interrupt
from ..schema.section import Floats
from . import pooling
from .experiment import Experiment
from .sizing import own_times
from .space import Values
from .variants import Setting, Variants


class Runner:
    """It keeps its programs, so that further points cost only their numbers.

    `prepare` is given each point that gets a program, before anything is compiled for it. Variables that are
    `streamed` go to the keeper's `put`, so there must then be one run at a time. `tiled` gives the ensemble
    of a setting and a member, for points that have tiles; without it every ensemble stays whole. The
    `further` variables can be had besides those that the spec saves.
    """

    def __init__(
        self,
        experiment: Experiment,
        times: Floats,
        sizes: Mapping[str, int],
        prepare: Callable[[Point], None] = lambda point: None,
        streamed: Collection[str] = (),
        tiled: Callable[[Setting, int], TiledEnsemble] | None = None,
        further: Sequence[str] = (),
    ) -> None:
        self._save = [*experiment.save, *further]
        self._tiled = None if experiment.pooled else tiled
        self._streamed = streamed
        self._experiment = experiment
        self._times = times
        self._sizes = {dim: size for dim, size in sizes.items() if dim != SERIES}
        self._prepare = prepare
        self._programs = Variants(experiment.apart, self._program)
        self._binding = threading.Lock()
        self.seconds = 0.0
        """Spent on runs so far, without compiling."""

    def sharing(self) -> "Runner":
        """Another, for any thread, that uses and adds to the same programs."""
        other = copy.copy(self)
        other.seconds = 0.0
        return other

    def _program(self, point: Point, keys: Sequence[str]) -> Program:
        check_interrupt()
        self._prepare(point)
        variables = stored(point.context, self._save)
        return Program(
            point,
            variables,
            own_times(point) if self._experiment.series else self._times,
            keys,
            climate,
            streamed=self._streamed,
            may_tile=self._tiled is not None,
        )

    def programs(self, settings: Sequence[Setting]) -> Bound:
        """Each with the setting that each of its rows is. A pool has all of them for each series in turn."""
        if (experiment := self._experiment).pooled:
            firsts = range(0, experiment.apart.bases, experiment.bases)
            settings = [(first + base, values) for first in firsts for base, values in settings]
        bound = []
        with self._binding:
            for program, indices in self._programs.bound(settings):
                if isinstance(program, SpecError):
                    raise program
                bound.append((program, indices))
        return bound

    def programs_of_rows(self, base: int, fixed: Values, paths: Sequence[str], numbers: Floats) -> Bound:
        """The same in less time, for settings that differ only at these paths. It does not know pools."""
        bound = []
        with self._binding:
            for program, rows in self._programs.bound_rows(base, fixed, paths, numbers):
                if isinstance(program, SpecError):
                    raise program
                bound.append((program, rows.tolist()))
        return bound

    def run(
        self,
        settings: Sequence[Setting],
        members: Sequence[range],
        variables: Iterable[str],
        keeper: Keeper | None = None,
    ) -> Arrays:
        """Each array begins with the axes (setting, member)."""
        return self.simulate(self.programs(settings), members, variables, settings, keeper)

    def simulate(
        self,
        bound: Bound,
        members: Sequence[range],
        variables: Iterable[str],
        settings: Sequence[Setting] = (),
        keeper: Keeper | None = None,
    ) -> Arrays:
        """A restart and tiles need the `settings` that were bound."""
        experiment = self._experiment
        earlier = [experiment.earlier_runs(base) for base, _ in settings] if experiment.restart else []
        for program, _ in bound:
            compiled(program.layout)
        tiled = self._tiled if any(program.recording.tiles for program, _ in bound) else None
        ensembles = tiled and (lambda point, member: tiled(settings[point], member))
        started = time.monotonic()
        with paging() if tiled else nullcontext():
            if experiment.pooled:
                arrays = self._pooled(bound, members, [*variables])
            else:
                arrays = simulate(bound, members, variables, self._sizes, earlier, keeper, ensembles)
        self.seconds += time.monotonic() - started
        return arrays

    def _pooled(self, bound: Bound, members: Sequence[range], variables: list[str]) -> Arrays:
        """It keeps no checkpoints."""
        count = len(self._experiment.series)
        apart = simulate(bound, [*members] * count, pooling.needed(variables), self._sizes)
        return pooling.pooled(apart, variables, count)
