"""Drawing a starting state inside a kernel."""

import numpy as np

from ..compiler import Integer, PerRun, Record, Vector, column, kernel, optional, splat, sqrt, where, whole
from ..compiler.draws import Stream, draw
from ..errors import SpecError
from ..grids.correlation import Smoothing, SmoothRoot
from ..models.base import Dynamics, Model
from ..models.clock import Clock
from ..models.initial import Initial, Uniform, centre_and_scale
from ..models.own_start import start_function
from ..models.profiles import Components, Root
from ..schema.section import Floats
from .sections import Ensemble


class Start(Record):
    @optional
    def draw(self, stream: Stream, purpose: int, slot: int, out: Vector) -> None:
        """Fill `out`. This base class leaves it as it is."""

    @optional
    def set_time(self, clock: Clock) -> None:
        """Before that."""


class _Evaluated(Start):
    """`model.initial`. The kernel works it out, since a live filter's inputs are not known before."""

    function: Dynamics
    guess: Vector
    """Zeros, and then any estimated parameters."""

    @kernel
    def set_time(self, clock: Clock) -> None:
        self.function.set_time(clock.now, clock)

    @kernel
    def draw(self, stream: Stream, purpose: int, slot: int, out: Vector) -> None:
        self.function.rate(self.guess, out)


def own_start(model: Model, guess: Floats, estimated: tuple[str, ...] = ()) -> Start:
    """Of a model with named variables."""
    return _Evaluated(function=start_function(model, estimated), guess=guess)


class _Drawn(Start):
    centre: Vector
    scale: Vector
    smoothing: Smoothing
    normal: Integer
    """Whether the draw is Gaussian, and not uniform."""
    mean_weight: PerRun
    """1 / (the components that may move) to subtract their mean, or 0."""
    norm: PerRun
    """The length to scale it to, or 0."""
    walls: Vector
    """The components that keep their centre."""

    @kernel
    def draw(self, stream: Stream, purpose: int, slot: int, out: Vector) -> None:
        draw(stream, purpose, slot, column(out).T, self.normal != 0)
        self.smoothing.apply(out)
        out[:] = self.centre + self.scale * out
        total = splat(0.0)
        for i in range(len(out)):
            total += out[i]
        out -= total * self.mean_weight
        for n in range(len(self.walls)):
            out[whole(self.walls[n])] = self.centre[whole(self.walls[n])]
        out *= where(self.norm > 0.0, self.norm / sqrt(out @ out), 1.0)


def _drawn(
    centre: Floats, root: Root, components: Components, normal: bool, zero_mean: bool, norm: float | None
) -> Start:
    is_smooth = isinstance(root, SmoothRoot)
    return _Drawn(
        centre=centre,
        scale=root.scales if is_smooth else root,
        smoothing=root.correlation.smoothing() if is_smooth else Smoothing(),
        normal=normal,
        mean_weight=1 / (components.size - len(components.fixed)) if zero_mean else 0.0,
        norm=norm or 0.0,
        walls=components.fixed,
    )


def start(initial: Initial, components: Components, field: str) -> Start:
    centre, scale = centre_and_scale(initial, components, field)
    zero_mean, norm = getattr(initial, "zero_mean", False), getattr(initial, "norm", None)
    constant = np.ptp(centre) == 0 if zero_mean else not centre.any()
    if norm and ((constant and not scale.any()) or (zero_mean and components.size == 1)):
        raise SpecError((f"{field}.norm", "cannot scale a state that is zero; remove norm"))
    if norm and len(components.fixed) and np.abs(centre[components.fixed]).max() > 1e-12 * abs(centre).max():
        raise SpecError((f"{field}.norm", "would scale the values on fixed walls too; remove it"))
    root = components.root(scale, getattr(initial, "length_scale", None), f"{field}.length_scale")
    return _drawn(centre, root, components, not isinstance(initial, Uniform), zero_mean, norm)


def perturbation(ensemble: Ensemble, components: Components) -> Start:
    """What is added to each member's first estimate."""
    norm = ensemble.initial_norm or None
    stds = components.stds(1.0 if norm else ensemble.initial_std or 0.0, "ensemble.initial_std")
    root = components.root(stds, ensemble.initial_length_scale, "ensemble.initial_length_scale")
    return _drawn(np.zeros(components.size), root, components, True, False, norm)
