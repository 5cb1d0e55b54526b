"""Add up the time that an experiment's points will take."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable

from ..compiler.layouts import Layout
from ..diagnostics.uncertainty.second_pass import MEAN
from ..engine.climate import climate_seconds, free_runs
from ..engine.cost import kernel_seconds
from ..engine.template import Template

_RUN_SECONDS, _POINT_SECONDS = 2e-5, 3e-4
_FILLING_SECONDS = 4e-9  # for each number of a run's working state


class Workload:
    """Its seconds are for one member at every point."""

    def __init__(self, members: int, is_bound: bool = False) -> None:
        """If it `is_bound`, the points only stand for many that will share their programs."""
        self._is_bound = is_bound
        self.first_climate_seconds = 0.0
        """They are spent once, however many runs there are, and so are not among the others."""
        self._members = members
        self._other_seconds = 0.0
        self._climates: set[Hashable] = set()
        self._kernel_seconds: dict[Hashable, float] = defaultdict(float)
        self._runs: Counter[tuple[int, Hashable]] = Counter()
        """By the lanes of their kernel, and by what runs must agree on to share those."""

    def add(self, points: Template, layout: Layout, variables: tuple[str, ...]) -> None:
        """Of bound points, the first and the last stand for all: an option such as `iterations` may vary."""
        point, count = points.point, len(points.numbers)
        ends = [points.point_at(row) for row in {0, count - 1}]
        seconds = sum(kernel_seconds(each, layout) for each in ends) / len(ends)
        seconds += _FILLING_SECONDS * layout.size
        timing = point.time.dt, point.time.end, point.timeline.interval_steps, point.data and point.data.label
        group = (
            layout.runs,
            (layout, timing, tuple(getattr(point.observations.operator, "indices", None) or ())),
        )
        self._runs[group] += count * self._members
        self._kernel_seconds[group] += count * seconds
        second_pass = layout.runs * seconds + _POINT_SECONDS if MEAN in variables else 0.0
        self._other_seconds += count * (_RUN_SECONDS + second_pass)
        self._other_seconds += 0 if points.keys or self._is_bound else _POINT_SECONDS / self._members
        self._add_climates(points)

    def _add_climates(self, points: Template) -> None:
        if not (free := free_runs(points.point)):
            return
        with_covariance = points.point.filter.reads_climate_covariance(points.point.setting)
        spec = free.sections.model_dump_json(), with_covariance
        varied = [n for n, key in enumerate(points.keys) if key.startswith(("model.", "truth."))]
        new = {(spec, *row) for row in points.numbers[:, varied].tolist()} - self._climates
        seconds = climate_seconds(free, with_covariance) if new else 0.0
        if not self._climates:
            self.first_climate_seconds = seconds
        self._other_seconds += seconds * (len(new) if self._climates else len(new) - 1) / self._members
        self._climates |= new

    def seconds(self, with_idle_lanes: bool) -> float:
        """A lane that is idle takes as long as one with a run."""
        total = self._other_seconds
        for group, runs in self._runs.items():
            lanes = group[0] if with_idle_lanes else 1
            total += self._kernel_seconds[group] * math.ceil(runs / lanes) * lanes / runs
        return total
