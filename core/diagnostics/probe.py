"""A probe gathers a quantity inside the kernel. Unlike a filter it sees the truth, and changes nothing."""

from typing import ClassVar

from ..compiler import Integer, PerRun, Record, Size, Vector, optional, zeros
from ..compiler.draws import Stream
from ..filters.base import Algorithm
from ..filters.gate import Gate
from ..filters.states import FilterState
from ..models.base import Dynamics
from ..models.clock import Clock
from ..models.firing import Events, Jump
from ..observing.groups import Withholding
from ..observing.sensor import Sensor
from .context import Context


class JointState(Record):
    """Everything that the integrator advances."""

    dim: Size
    true_dim: Size
    """0 with measurements, which have no truth."""
    truth: Vector = zeros("true_dim")
    filter: FilterState
    probes: Record
    """What the probes carry. `state[SomeClass]` finds one."""


class RunStream(Stream):
    """For the draws that are a member's own: its start, its observations' noise and its particles."""


class Watched(Record):
    """A run, as a probe sees it. `run[SomeProbe]` finds another probe."""

    persistent = ("state",)

    width: Size
    state: JointState
    clock: Clock
    """These two come first, since a filter may hold further states and clocks of its own."""
    filter: Algorithm[FilterState]
    model: Dynamics
    events: Events
    """Of the filter's model."""
    true_model: Dynamics
    sensor: Sensor
    gate: Gate
    passive: Withholding
    stream: RunStream
    first_tick: Integer
    """0, unless the run goes on from an earlier one."""
    relative: Integer
    """Whether the filter's states are held as differences from the truth."""
    difference: Vector = zeros("width")
    """The estimate less the truth. It is up to date in `before_update`, `update` and `measure`."""
    error: PerRun = zeros()
    """In `measure`: the length of `difference`, or NaN if the run has diverged."""
    active: PerRun
    """0 once the run has stopped below `stop_below`. It may go on for a while, beside the others."""

    @optional
    def innovate(self, state: JointState) -> None:
        """Bring the innovation of a continuous observation up to date for this state."""


class Probe(Record):
    needs_whole_run: ClassVar[bool] = False
    """Whether it must start at t = 0, and so cannot at a restart."""

    @classmethod
    def of(cls, context: Context) -> "Probe":
        raise NotImplementedError

    @classmethod
    def reads_matrix(cls, context: Context) -> bool:
        """Whether it reads `sensor.matrix`."""
        return False

    @classmethod
    def carried(cls, context: Context) -> Record | None:
        """Arrays that the integrator should advance for it."""
        return None

    @optional
    def start(self, run: Watched) -> None:
        """At t = 0, after the filter's; and again at a restart."""

    @optional
    def adapt(self, sensor: Sensor) -> None:
        """Whenever H changes."""

    @optional
    def begin_step(self, run: Watched, step: int) -> None:
        """Before the step from t = step dt."""

    @optional
    def jump(self, run: Watched, event: Jump) -> None:
        """Take what it carries through an event: after `begin_step`, and before the filter does so."""

    @optional
    def rate(self, run: Watched, state: JointState, out: JointState) -> None:
        """At each stage, after the filter's: the derivative of what it carries."""

    @optional
    def end_step(self, run: Watched, step: int) -> None:
        """After that step, and after each part of it if it is cut."""

    @optional
    def foresee(self, run: Watched, out: Vector) -> None:
        """At each saved time, before its observations are taken. `out` is the kernel's output."""

    @optional
    def expect(self, run: Watched) -> None:
        """Once a discrete observation has its innovation, and before passive or gated rows are left out."""

    @optional
    def before_update(self, run: Watched, step: int) -> None:
        """Just before the filter's analysis, after so many whole steps, while its state is the forecast."""

    @optional
    def update(self, run: Watched, step: int) -> None:
        """Just after that analysis."""

    @optional
    def measure(self, run: Watched, step: int) -> None:
        """At each saved time."""
