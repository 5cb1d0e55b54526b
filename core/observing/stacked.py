"""Several sensors as one, inside a kernel: a first, and the rest. They see all of their rows, and only the
whole knows which are missing."""

from collections.abc import Sequence

import numpy as np

from ..compiler import Array, Lanes, Matrix, Size, Vector, as_matrix, block, column, kernel, where, zeros
from ..compiler.draws import Stream
from ..compiler.records import layout_of
from ..models.clock import Clock
from ..schema.section import Floats
from .angles import angles
from .laws import Law
from .operators import Fitting, Observing
from .sensor import Sensor


class Stacked(Sensor):
    width: Size
    top: Size
    bottom: Size
    """The rows of the first and of the rest."""
    first: Sensor
    rest: Sensor
    both_move: Size
    places: Matrix
    """Of all rows at the start, if some move."""
    rows: Size
    """Of the matrix, which is empty unless the filter reads it."""
    matrix: Matrix = zeros("rows", "width")
    values: Vector = zeros("observed")
    pull: Vector = zeros("width")

    @kernel
    def blank(self, rows: Matrix) -> None:
        for i in range(self.observed):
            for n in range(rows.shape[1]):
                rows[i, n] = where(self.present[i] > 0.0, rows[i, n], 0.0)

    @kernel
    def apply(self, x: Matrix, out: Matrix) -> None:
        self.first.apply(x, block(out, 0, 0, self.top, out.shape[1]))
        self.rest.apply(x, block(out, self.top, 0, self.bottom, out.shape[1]))
        self.blank(out)

    @kernel
    def deviate(self, deviations: Matrix, out: Matrix) -> None:
        self.first.deviate(deviations, block(out, 0, 0, self.top, out.shape[1]))
        self.rest.deviate(deviations, block(out, self.top, 0, self.bottom, out.shape[1]))
        self.blank(out)

    @kernel
    def adjoint(self, values: Array, out: Array) -> None:
        own = column(self.values)
        for n in range(as_matrix(values).shape[1]):
            target = as_matrix(out).T[n]
            self.values[:] = self.present * as_matrix(values).T[n]
            self.first.adjoint(block(own, 0, 0, self.top, 1).T[0], target)
            self.rest.adjoint(block(own, self.top, 0, self.bottom, 1).T[0], self.pull)
            target += self.pull

    @kernel
    def predict(self, x: Vector, out: Vector) -> None:
        self.first.predict(x, block(column(out), 0, 0, self.top, 1).T[0])
        self.rest.predict(x, block(column(out), self.top, 0, self.bottom, 1).T[0])

    @kernel
    def signal(self, truth: Vector, padded: Vector, out: Vector) -> None:
        self.first.signal(truth, padded, block(column(out), 0, 0, self.top, 1).T[0])
        self.rest.signal(truth, padded, block(column(out), self.top, 0, self.bottom, 1).T[0])

    @kernel
    def collect(self) -> None:
        """Once the parts have their innovations."""
        own = column(self.innovation)
        block(own, 0, 0, self.top, 1)[:] = column(self.first.innovation)
        block(own, self.top, 0, self.bottom, 1)[:] = column(self.rest.innovation)
        self.angles.wrap(self.innovation)
        self.blank(own)
        self.follow()

    @kernel
    def follow(self) -> None:
        if self.nonlinear:
            self.mask()
            self.changed = 1

    @kernel
    def innovate(self, measured: Vector, estimate: Vector) -> None:
        self.first.innovate(block(column(measured), 0, 0, self.top, 1).T[0], estimate)
        self.rest.innovate(block(column(measured), self.top, 0, self.bottom, 1).T[0], estimate)
        self.collect()

    @kernel
    def innovate_simulated(self, noise: Vector, truth: Vector, estimate: Vector, difference: Vector) -> None:
        top, bottom = (
            block(column(noise), 0, 0, self.top, 1),
            block(column(noise), self.top, 0, self.bottom, 1),
        )
        self.first.innovate_simulated(top.T[0], truth, estimate, difference)
        self.rest.innovate_simulated(bottom.T[0], truth, estimate, difference)
        self.collect()

    @kernel
    def move(self, x: Vector) -> None:
        self.first.move(x)
        self.rest.move(x)
        self.follow()

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.first.set_time(time, clock)
        self.rest.set_time(time, clock)

    @kernel
    def change(self, stream: Stream, step: int, count: int) -> None:
        """Parts that move take other draws."""
        self.first.change(stream, step, 2 * count if self.both_move else count)
        self.rest.change(stream, step, 2 * count + 1 if self.both_move else count)
        self.mask()

    @kernel
    def locate(self, positions: Matrix) -> None:
        if len(self.places):
            positions[:] = self.places
            self.first.locate(block(positions, 0, 0, self.top, 3))
            self.rest.locate(block(positions, self.top, 0, self.bottom, 3))

    @kernel
    def mask(self) -> None:
        if self.rows:
            block(self.matrix, 0, 0, self.top, self.width)[:] = self.first.matrix
            block(self.matrix, self.top, 0, self.bottom, self.width)[:] = self.rest.matrix
            self.blank(self.matrix)


def _of_part(fitting: Fitting, observed: int) -> Fitting:
    law = Law(observed=0, stds=np.zeros(0))
    shared = {"observed": observed, "present": np.ones(observed), "angles": angles(np.zeros(0)), "law": law}
    return fitting._replace(with_gaps=False, shared=shared)


def stacked(parts: Sequence[Observing], fitting: Fitting, places: Floats) -> Sensor:
    head, *others = parts
    if not others:
        return head.sensor(fitting)
    top, bottom = head.size(fitting.dim), sum(each.size(fitting.dim) for each in others)
    first = head.sensor(_of_part(fitting, top))
    rest = stacked(others, _of_part(fitting, bottom), places[top:])
    others_move = any(each.moves for each in others)
    return Stacked(
        **fitting.shared,
        hold=int(head.moves or others_move),
        nonlinear=any(layout_of(each).constants["nonlinear"] for each in (first, rest)),
        width=fitting.width,
        top=top,
        bottom=bottom,
        first=first,
        rest=rest,
        both_move=head.moves and others_move,
        places=places,
        rows=top + bottom if fitting.with_matrix else 0,
    )
