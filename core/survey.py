"""Check every point of an experiment, and measure what running and storing it will take."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .driver import describe
from .errors import SpecError
from .limits import Limits
from .simd import WIDTH
from .simd.records import Layout
from .spec.experiment import Experiment
from .spec.point import Point
from .spec.section import Floats
from .variables import VARIABLES


def step_seconds(point: Point, layout: Layout) -> float:
    """A rough time for one step of one run. It sizes blocks and slices, and changes no result."""
    state = layout.data["state"][1].size
    columns = state / point.dim
    stage = state * (4 + 3 * columns) + point.model.terms * columns + point.dim * point.observed + 50
    return stage * (4 if point.time.integrator == "rk4" and not point.model.is_map else 2) * 4e-11


def supplies(layout: Layout, name: str) -> bool:
    return all(path in layout for path in VARIABLES[name].needs)


def saved_times(every: float, end: float) -> Floats:
    """The multiples of `every` up to `end`, and then `end` if it is none of them."""
    count = _count_times(every, end)
    decimals = 13 - math.floor(math.log10(end))
    times = np.append(every * np.arange(count - 1), end)
    return times.round(decimals) if abs(decimals) < 23 else times


def _count_times(every: float, end: float) -> int:
    return math.ceil(end / every * (1 - 1e-12)) + 1


@dataclass
class Survey:
    """The largest or the total of each quantity over the points."""

    members: int
    save_every: float
    end: float = 0.0
    sizes: dict[str, int] = field(default_factory=dict)
    """Of the store's dimensions, besides point and member."""
    seconds: float = 0.0
    """Estimated, for one member at every point."""
    recorded: int = 0
    """The numbers that a run records at each saved time."""
    working: int = 0
    """The numbers that a run holds while it is integrated."""
    stored: int = 0
    """The numbers that a run adds to the store."""
    supplied: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    @property
    def times(self) -> Floats:
        return saved_times(self.save_every, self.end)

    @property
    def run_bytes(self) -> int:
        """A run's share of a block's memory: what it records, and that again on its way to the store."""
        return 8 * (self.recorded * self.sizes["time"] + 3 * self.stored)

    def _include(self, point: Point, layout: Layout, save: list[str]) -> None:
        names = [name for name in save if supplies(layout, name)]
        self.supplied.update(names)
        self.working = max(self.working, layout.size)
        paths = {path for name in names for path in VARIABLES[name].needs}
        self.recorded = max(self.recorded, 1 + sum(layout.positions(path).size for path in paths))
        for name in names:
            for dim, size in VARIABLES[name].sizes(point, layout).items():
                self.sizes[dim] = max(self.sizes.get(dim, 0), size)


def _warnings(point: Point, tolerances: list[float]) -> Iterator[tuple[str, str]]:
    stop, ensemble = point.time.stop_below, point.ensemble
    if stop and tolerances and stop > min(tolerances):
        yield "time.stop_below", f"ends runs before they can reach the tolerance {min(tolerances):g}"
    perturbed = ensemble.initial is not None or ensemble.initial_std or ensemble.initial_norm
    disturbed = point.truth.model or point.truth.noise_std or point.observations.noisy(point.dim)
    if not perturbed and not disturbed and point.filter.name != "none":
        yield "ensemble.initial_std", "is not set, so every estimate starts at the truth and stays there"


def _check(point: Point, experiment: Experiment) -> None:
    """Sizes come first, since the other checks build matrices."""
    limits, dim = experiment.limits, point.dim
    limits.enforce("runs", experiment.count * point.ensemble.members, "ensemble.members")
    limits.enforce("dimension", dim, "model")
    limits.enforce("dimension", point.observed, "observations.operator")
    limits.enforce("steps", point.spinup_steps + point.time.steps, "time.end")
    limits.enforce("block_bytes", 8 * (WIDTH + 3) * point.footprint, "model")
    point.check()


def _total(found: Survey, experiment: Experiment, limits: Limits) -> None:
    found.sizes["time"] = _count_times(found.save_every, found.end)
    shapes = [("time",), (), (), *(VARIABLES[name].dims for name in found.supplied)]
    found.stored = sum(math.prod(found.sizes[dim] for dim in dims) for dims in shapes)
    limits.enforce("store_bytes", 8 * found.stored * found.members * experiment.count, "time.save_every")
    limits.enforce("block_bytes", found.run_bytes, "time.save_every")
    limits.enforce("block_bytes", 8 * (WIDTH + 3) * found.working, "filter")


def _survey(experiment: Experiment, indices: Iterable[int]) -> Survey:
    found: Survey | None = None
    layouts: dict[object, Layout] = {}
    warned: dict[str, str] = {}
    for index in indices:
        with experiment.at(index):
            point = experiment.point(index)
            _check(point, experiment)
            every = point.time.save_every or float(f"{point.stride * point.time.dt:.14g}")
            found = found or Survey(point.ensemble.members, every)
            if point.ensemble.members != found.members:
                raise SpecError(("ensemble.members", "must be the same at every point; use the largest"))
            if not math.isclose(every, found.save_every, rel_tol=1e-12):
                raise SpecError(("time.save_every", "differs between points; set one value for all"))
        # Points that differ only in their numbers have the same sizes.
        key = (point.dim, point.observed, point.filter.name, repr(point.filter.carried(point)))
        if key not in layouts:
            layouts[key] = describe(point).layout
            found._include(point, layouts[key], experiment.save)
        steps = point.spinup_steps + point.time.steps
        found.seconds += steps * step_seconds(point, layouts[key]) + 2e-5
        found.end = max(found.end, point.time.end)
        for name, message in _warnings(point, experiment.tolerances):
            place = f" ({experiment.label(index)})" if experiment.shape and name not in warned else ""
            warned.setdefault(name, f"{name}: {message}{place}")
    assert found
    _total(found, experiment, experiment.limits)
    found.warnings = list(warned.values())
    return found


def survey(experiment: Experiment) -> Survey:
    """Raise a `SpecError` for an invalid point, or for a total past its limit."""
    if experiment.count > 1000:
        _survey(experiment, experiment.extremes())  # so that a refusal comes quickly
    found = _survey(experiment, range(experiment.count))
    for name in experiment.save:
        if name not in found.supplied:
            raise SpecError(("save", f"{name} needs {VARIABLES[name].source}; remove it"))
    return found
