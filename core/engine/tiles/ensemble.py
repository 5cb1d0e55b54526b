"""The particles of one run, as that run sees them: each thing that it asks for is a round of tasks."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from ...filters.ensemble.tiled import PARTICLES
from ...models.stepper import Stepper
from ...schema.section import Floats
from .tasks import Step, Tasks

Round: TypeAlias = Callable[[str, Sequence[tuple[object, ...]]], Iterable[Floats | None]]
"""Calls the method of `Tasks` that has this name with each tuple of arguments, and gives the results."""


class TiledEnsemble:
    """It is the `Particles` of a `Tiled` filter."""

    def __init__(self, tasks: Tasks, do: Round) -> None:
        self.generation = ""
        """The name of the present one."""
        self._kept = ""
        self._tasks, self._do, self._folder = tasks, do, tasks.folder
        self._particles, self._tiles = range(tasks.filter.particles), tasks.tiling.tiles
        self._is_first = True
        """Whether the next analysis is the first at its time."""

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Around the run. What a checkpoint names outlasts it."""
        token = PARTICLES.set(self)
        try:
            yield
        finally:
            PARTICLES.reset(token)
        self._move_on(Step(self.generation, self._kept))

    def keep(self, generation: str) -> None:
        """A checkpoint names this generation, which is the present one, and no longer any other.

        After the run, the name "" lets the last one go.
        """
        outdated, self._kept, self.generation = self._kept, generation, generation
        if outdated and outdated != generation:
            self._folder.remove(outdated)

    def take_up(self, generation: str) -> bool:
        """Go on from a checkpoint's generation, unless some of it has been lost."""
        piece = self._tasks.generation(generation).piece
        needed = {piece(row, tile) for row in (*self._particles, "mean", "variances") for tile in self._tiles}
        if not needed <= set(self._folder.names()):
            return False
        self.keep(generation)
        self._clear()
        return True

    def _clear(self) -> None:
        """Of what earlier tries have left."""
        for generation in {name.partition("/")[0] for name in self._folder.names()} - {self._kept}:
            self._folder.remove(generation)

    def _step(self, **given: Floats) -> Step:
        """Its target's name is new, since a worker that was frozen may still be writing an earlier try's."""
        step = Step(self.generation, secrets.token_hex(8))
        self._folder.write({f"{step.target}/{name}": values.ravel() for name, values in given.items()})
        return step

    def _for_each(self, numbers: range, name: str, step: Step, *rest: object) -> None:
        for _ in self._do(name, [(step, number, *rest) for number in numbers]):
            pass

    def _move_on(self, step: Step) -> None:
        self.generation = step.target
        if step.source and step.source != self._kept:
            self._folder.remove(step.source)

    def _read(self, row: str, out: Floats) -> None:
        self._tasks.generation(self.generation).read_row(row, out)

    def _summarise(self, mean: Floats) -> None:
        self._for_each(self._tiles, "summarise", Step(self.generation, self.generation))
        self._read("mean", mean)

    def draw(self, stream: Floats, estimate: Floats) -> None:
        self._clear()
        step = self._step(stream=stream)
        self._tasks.generation(step.target).write_row("estimate", estimate)
        self._for_each(self._particles, "draw", step)
        self._move_on(step)
        self._summarise(estimate)

    def forecast(self, known: Floats, whose: Floats, stream: Floats, clock: Floats, estimate: Floats) -> None:
        model = self._tasks.point.model
        assert isinstance(model, Stepper)
        step = self._step(stream=stream, clock=clock)
        self._for_each(self._particles, "forecast", step, model.call(known.tolist(), whose.tolist()))
        self._move_on(step)
        self._summarise(estimate)

    def _observe(self, sensor: Floats, out: Floats, of_anomalies: bool) -> None:
        step = self._step(sensor=sensor)
        for n, seen in enumerate(self._do("observe", [(step, n, of_anomalies) for n in self._particles])):
            out[:, n] = seen
        self._folder.remove(step.target)

    def observe(self, sensor: Floats, y: Floats) -> None:
        self._observe(sensor, y, of_anomalies=True)

    def predict(self, sensor: Floats, out: Floats) -> None:
        self._observe(sensor, out, of_anomalies=False)

    def analyse(self, y: Floats, d: Floats, places: Floats, stirring: Floats, estimate: Floats) -> None:
        step = self._step(y=y, d=d, places=places, stirring=stirring)
        self._for_each(self._tiles, "analyse", step, self._is_first)
        self._is_first = not stirring[0]
        self._move_on(step)
        self._read("estimate", estimate)

    def variances(self, out: Floats) -> None:
        self._read("variances", out)

    def ranks(self, difference: Floats, out: Floats) -> None:
        step = self._step()
        target = self._tasks.generation(step.target)
        target.write_row("difference", difference)
        self._for_each(self._tiles, "rank", step)
        target.read_row("ranks", out)
        self._folder.remove(step.target)
