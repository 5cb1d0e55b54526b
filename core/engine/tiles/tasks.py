"""What is done to one particle, or to one tile. Any process that has the point and the folder can do it."""

from typing import NamedTuple

import numpy as np

from ...compiler import Field, Matrix, Size, Vector, column, kernel, sqrt, zeros
from ...compiler.draws import PARTICLE_NOISE, PARTICLES, Stream, draw_row
from ...filters.ensemble.enkf import Enkf
from ...filters.ensemble.tiled import Stirring, Tile
from ...filters.ensemble.widening import Relaxation
from ...grids.neighbours import Neighbours
from ...models.calls import Call, make_call
from ...models.clock import Clock
from ...observing.noise import Colouring, colouring
from ...observing.sensor import Sensor
from ...schema.section import Floats
from ..assembly import sensor_of
from ..point import Point
from .pieces import Folder, Generation
from .tiling import Tiling
from .workspace import Standalone, Workspace

_SUMMARISE, _ANALYSE, _DEVIATE, _PREDICT = range(4)


class _Noise(Standalone):
    """What `EnsembleForecast` adds to one particle: at its start, or after a step."""

    size: Size
    purpose: Size
    colouring: Colouring
    stream: Stream
    clock: Clock
    white: Vector = zeros("size")
    noise: Vector = zeros("size")

    @kernel
    def work(self, number: int) -> None:
        draw_row(self.stream, self.purpose, self.clock.tick, number, self.white, True)
        self.white *= sqrt(self.clock.length)
        self.colouring.add(self.white, self.noise)


class _Observation(Standalone):
    size: Size
    observed: Size
    sensor: Sensor
    x: Vector = zeros("size")
    y: Matrix = zeros("observed", 1)

    @kernel
    def work(self, number: int) -> None:
        if number == _DEVIATE:
            self.sensor.deviate(column(self.x), self.y)
        else:
            self.sensor.predict(self.x, self.y.T[0])


class _OfTile(Standalone):
    tile: Tile

    @kernel
    def work(self, number: int) -> None:
        if number == _ANALYSE:
            self.tile.analyse()
        else:
            self.tile.summarise()


class Step(NamedTuple):
    """The names of the generations that a round of tasks reads and writes."""

    source: str
    target: str
    """It also holds what the run gives all the round's tasks."""


class Tasks:
    """Each takes a `Step`, the number of a particle or a tile, and perhaps some plain data."""

    def __init__(self, point: Point, tiling: Tiling, folder: Folder) -> None:
        assert isinstance(point.filter, Enkf)
        self.point, self.filter, self.tiling, self.folder = point, point.filter, tiling, folder

    def generation(self, name: str) -> Generation:
        return Generation(self.folder, self.tiling, name)

    def _given(self, step: Step, name: str) -> Floats:
        return self.folder.read([f"{step.target}/{name}"])[0]

    def _noise(self, step: Step, particle: int, purpose: int, spread: Colouring) -> Floats:
        clock = Clock(dt=1.0, length=1.0, inputs=0)
        space = Workspace(
            _Noise(size=self.point.dim, purpose=purpose, colouring=spread, stream=Stream(), clock=clock)
        )
        space.fill(Stream, self._given(step, "stream"))
        if purpose == PARTICLE_NOISE:
            space.fill(Clock, self._given(step, "clock"))
        space.work(particle)
        return space[_Noise.noise]

    def draw(self, step: Step, particle: int) -> None:
        x = self._noise(step, particle, PARTICLES, colouring(self.filter.initial_root(self.point.setting)))
        target = self.generation(step.target)
        target.add_row("estimate", 1.0, x)
        target.write_row(particle, x)

    def _stepped(self, step: Step, particle: int, call: Call) -> Floats:
        """A particle that is no longer finite is not stepped."""
        x = np.empty(self.point.dim)
        self.generation(step.source).read_row(particle, x)
        return make_call(call._replace(particle=particle), x) if np.isfinite(x).all() else x + np.nan

    def forecast(self, step: Step, particle: int, call: Call) -> None:
        x = self._stepped(step, particle, call)
        if diffusion := self.filter.diffusion(self.point.setting):
            noise = self._noise(step, particle, PARTICLE_NOISE, diffusion)
            x = np.add(x, noise, out=noise)
        self.generation(step.target).write_row(particle, x)

    def observe(self, step: Step, particle: int, of_anomaly: bool) -> Floats:
        point, source = self.point, self.generation(step.source)
        space = Workspace(
            _Observation(size=point.dim, observed=point.observed, sensor=sensor_of(point, False))
        )
        space.fill(Sensor, self._given(step, "sensor"))
        source.read_row(particle, space[_Observation.x])
        if of_anomaly:
            source.add_row("mean", -1.0, space[_Observation.x])
        space.work(_DEVIATE if of_anomaly else _PREDICT)
        return space[_Observation.y][:, 0].copy()

    def _loaded(self, generation: str, tile: int) -> tuple[Workspace, slice]:
        """With the rows that the tile fills."""
        record = self.filter.tile(self.point.setting, self.tiling.patches_of(tile), self.tiling.most_rows)
        space, rows = Workspace(_OfTile(tile=record)), slice(len(self.tiling.components(tile)))
        self.generation(generation).read_tile(tile, space[Tile.particles][rows])
        return space, rows

    def _observed(self, generation: str, tile: int) -> tuple[Workspace, slice, Floats]:
        """The same and the mean, with the rounding that `InPlace.deviate` leaves in a whole ensemble."""
        space, rows = self._loaded(generation, tile)
        particles = space[Tile.particles][rows]
        mean = self.generation(generation).read_piece("mean", tile)[:, None]
        particles -= mean
        particles += mean
        return space, rows, mean

    def _write_moments(self, generation: str, tile: int, space: Workspace, rows: slice) -> None:
        space.work(_SUMMARISE)
        moments = {"mean": space[Tile.mean][rows], "variances": space[Tile.variances][rows]}
        self.generation(generation).write_pieces(tile, moments)

    def summarise(self, step: Step, tile: int) -> None:
        self._write_moments(step.source, tile, *self._loaded(step.source, tile))

    def rank(self, step: Step, tile: int) -> None:
        space, rows, mean = self._observed(step.source, tile)
        target = self.generation(step.target)
        anomalies = space[Tile.particles][rows]
        anomalies -= mean
        below = anomalies < -target.read_piece("difference", tile)[:, None]
        target.write_pieces(tile, {"ranks": below.sum(axis=1, dtype=float)})

    def analyse(self, step: Step, tile: int, is_first: bool) -> None:
        """Of several analyses at one time, relaxation goes back to the spread before the first."""
        space, rows, _ = self._observed(step.source, tile)
        for field, name in ((Tile.y, "y"), (Tile.d, "d"), (Neighbours.positions, "places")):
            space[field][:] = self._given(step, name).reshape(space[field].shape)
        space.fill(Stirring, self._given(step, "stirring"))
        if self.filter.relaxation and not is_first:
            space[Field(Relaxation, "waiting")][...] = 1
            space[Relaxation.prior][rows] = self.generation(step.source).read_piece("prior", tile)
        particles = space[Tile.particles][rows]
        is_fixed = np.isin(self.tiling.components(tile), self.point.guessed_components.fixed)
        on_walls = particles[is_fixed]
        space.work(_ANALYSE)
        particles[is_fixed] = on_walls
        target = self.generation(step.target)
        target.write_tile(tile, particles)
        target.write_pieces(tile, {"estimate": space[Tile.estimate][rows]})
        if self.filter.relaxation:
            target.write_pieces(tile, {"prior": space[Relaxation.prior][rows]})
        self._write_moments(step.target, tile, space, rows)


def tiling_of(point: Point, tiles: int) -> Tiling:
    assert isinstance(point.filter, Enkf)
    vicinity = point.filter.vicinity(point.setting)
    assert vicinity
    return Tiling.of(vicinity.patches(), point.dim, tiles)
