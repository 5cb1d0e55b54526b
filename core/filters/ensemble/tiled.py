"""The cycle of a localised filter whose particles lie elsewhere, in tiles; see `engine/tiles/`.

The run keeps the estimate and all that concerns the observations. Each `Tile` does the rest of the analysis
for some patches of the grid, with the kernels that a whole ensemble uses.
"""

import hashlib
from contextvars import ContextVar
from typing import Protocol

from ...compiler import Integer, Matrix, PerRun, Record, Size, Vector, kernel, zeros
from ...compiler.callbacks import HANDLERS, call_back
from ...compiler.draws import Stream
from ...grids.neighbours import Neighbours
from ...models.base import Dynamics
from ...models.clock import Clock
from ...models.stepper import Called
from ...observing.sensor import Sensor
from ...schema.section import Floats
from ..ensemble_forecast import Mixing
from ..states import EnsembleState
from .in_place import InPlace, row_moments, stir_in_place
from .transforms import Analysis, Past
from .widening import Relaxation


class Particles(Protocol):
    """What a `Tiled` filter asks of its particles. A record comes as the vector of all its numbers."""

    def draw(self, stream: Floats, estimate: Floats) -> None:
        """Scatter them around the estimate, which becomes their mean."""

    def forecast(self, known: Floats, whose: Floats, stream: Floats, clock: Floats, estimate: Floats) -> None:
        """Step them as the fields of a `Called` model say."""

    def observe(self, sensor: Floats, y: Floats) -> None:
        """As `Sensor.deviate`, of their anomalies."""

    def predict(self, sensor: Floats, out: Floats) -> None:
        """h of each, in a column of its own."""

    def analyse(self, y: Floats, d: Floats, places: Floats, stirring: Floats, estimate: Floats) -> None:
        """`places` are those of the sensors."""

    def variances(self, out: Floats) -> None: ...

    def ranks(self, difference: Floats, out: Floats) -> None:
        """How many lie below the truth in each component, given the estimate less the truth."""


PARTICLES: ContextVar[Particles] = ContextVar("particles")
"""Of the run that this thread advances."""


def _handler(method: str) -> int:
    def call(*arrays: Floats) -> None:
        getattr(PARTICLES.get(), method)(
            *(each[0, :, 0] if each.shape[2] == 1 else each[0] for each in arrays)
        )

    number = int.from_bytes(hashlib.sha256(f"tiles {method}".encode()).digest()[:6])
    HANDLERS[number] = call
    return number


_DRAW, _FORECAST, _OBSERVE, _PREDICT = map(_handler, ("draw", "forecast", "observe", "predict"))
_ANALYSE, _VARIANCES, _RANKS = map(_handler, ("analyse", "variances", "ranks"))


class Stirring(Record):
    """What follows one analysis."""

    more: Integer = 0
    """Whether another follows at the same time. It is the record's first number."""
    inflation: PerRun = zeros()
    mixing: Mixing


class Tiled(InPlace):
    """Its state has no rows of particles."""

    has_window: Size
    stirring: Stirring
    mean: Vector = zeros(0)

    @kernel
    def start(self, stream: Stream, state: EnsembleState) -> None:
        self.stream.flat[:] = stream.flat
        call_back(_DRAW, stream.flat, state.estimate)

    @kernel
    def forecast(self, model: Dynamics, clock: Clock, state: EnsembleState) -> None:
        called = model[Called]
        call_back(_FORECAST, called.known, called.whose, self.stream.flat, clock.flat, state.estimate)

    @kernel
    def recentre(self, particles: Matrix, mean: Vector) -> None:
        """Whatever changes the particles gives their mean too."""

    @kernel
    def shift(self, by: Vector, state: EnsembleState) -> None:
        """Only a linear model's states are measured from the truth, and so need it."""

    @kernel
    def variances(self, state: EnsembleState, out: Vector) -> None:
        call_back(_VARIANCES, out)

    @kernel
    def ranks(self, difference: Vector, out: Vector) -> None:
        call_back(_RANKS, difference, out)

    @kernel
    def deviate(self, sensor: Sensor, state: EnsembleState) -> None:
        """A window's sensor has held the answer since each observation's own time."""
        if self.has_window:
            sensor.deviate(state.particles, self.y)
        else:
            call_back(_OBSERVE, sensor.flat, self.y)

    @kernel
    def predict(self, sensor: Sensor, state: EnsembleState, out: Matrix) -> None:
        call_back(_PREDICT, sensor.flat, out.T)

    @kernel
    def move_particles(self, sensor: Sensor, state: EnsembleState) -> None:
        stirring = self.stirring
        stirring.mixing.draw(self.stream, self.cycles)
        stirring.inflation = self.due_inflation(sensor)
        stirring.more = sensor.more
        places = self.scoring[Neighbours].positions
        call_back(_ANALYSE, self.y, self.d, places, stirring.flat, state.estimate)


class Tile(Record):
    """All particles' values in the components of some patches. Spare rows hold zeros."""

    rows: Size
    count: Size
    observed: Size
    relaxes: Size
    analysis: Analysis
    relaxation: Relaxation
    stirring: Stirring
    past: Past
    """It is empty."""
    particles: Matrix = zeros("rows", "count")
    y: Matrix = zeros("observed", "count")
    d: Matrix = zeros("observed", "count")
    estimate: Vector = zeros("rows")
    """The mean before inflation and mixing, which change it by rounding."""
    mean: Vector = zeros("rows")
    variances: Vector = zeros("rows")
    row: Vector = zeros("count")

    @kernel
    def summarise(self) -> None:
        row_moments(self.particles, self.mean, self.variances)

    @kernel
    def analyse(self) -> None:
        if self.relaxes:
            self.relaxation.note(self.particles)
        self.analysis.apply(self.particles, self.y, self.d, self.particles, self.past, 0)
        if self.relaxes:
            self.relaxation.relax(self.particles, self.stirring.more)
        stir_in_place(self.particles, self.estimate, self.stirring.inflation, self.stirring.mixing, self.row)
