"""Check every point of an experiment, and measure what running and storing it will take."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .driver import describe
from .errors import SpecError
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
    supplied: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    @property
    def times(self) -> Floats:
        return saved_times(self.save_every, self.end)

    def _include(self, point: Point, layout: Layout, save: list[str]) -> None:
        names = [name for name in save if supplies(layout, name)]
        self.supplied.update(names)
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


def survey(experiment: Experiment) -> Survey:
    """Raise a `SpecError` for the first invalid point."""
    found: Survey | None = None
    layouts: dict[object, Layout] = {}
    warned: dict[str, str] = {}
    for index in range(experiment.count):
        with experiment.at(index):
            point = experiment.point(index)
            point.check()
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
    for name in experiment.save:
        if name not in found.supplied:
            raise SpecError(("save", f"{name} needs {VARIABLES[name].source}; remove it"))
    found.sizes["time"] = _count_times(found.save_every, found.end)
    found.warnings = list(warned.values())
    return found
