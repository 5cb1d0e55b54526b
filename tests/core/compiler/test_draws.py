"""No random number comes twice, however large the state."""

import numpy as np
import pytest
from records import after
from reference import draws
from twinrun.core.compiler import Matrix, Record, Size, Vector, kernel, splat, whole, zeros
from twinrun.core.compiler.draws import ROW, Stream, draw, draw_row
from twinrun.core.compiler.variates import gamma, poisson
from twinrun.core.observing.laws import Laplace, Lognormal, Student

FAR_ROWS = [0, 1, 2**16, 2**16 + 1, 2**22, 2**22 + 2**16, 2**23, 2**31]


class Filling(Record):
    single_run: Size
    stream: Stream
    wide: Matrix = zeros(3, 2**17 + 3)
    tall: Matrix = zeros(2**16 + 9, 1)
    rows: Vector
    far: Matrix = zeros(len(FAR_ROWS), 2)

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        draw(self.stream, 1, 7, self.wide, False)
        draw(self.stream, 2, 7, self.tall, False)
        for n in range(len(self.rows)):
            draw_row(self.stream, 3, -7, whole(self.rows[n]), self.far[n], False)


@pytest.mark.parametrize("single_run", [0, 1])
def test_long_rows_and_many_rows_have_numbers_of_their_own(single_run):
    record = Filling(single_run=single_run, stream=Stream(), rows=np.array(FAR_ROWS, float))
    wide, tall, far = (after(record, field) for field in (Filling.wide, Filling.tall, Filling.far))
    numbers = np.concatenate([wide, tall, far], axis=None)
    assert len(np.unique(numbers)) == len(numbers)
    assert wide.ravel()[2**17 : 2**17 + 2].tolist() == draws.uniform_pair(1, 7, 2**16)
    assert tall.ravel()[-1] == draws.uniform_pair(2, 7, 2**16 + 8 << 16)[0]
    assert far.reshape(-1, 2).tolist() == [draws.uniform_pair(3, -7, row << 16) for row in FAR_ROWS]


class Noises(Record):
    single_run: Size = 1
    stream: Stream
    student: Student
    laplace: Laplace
    lognormal: Lognormal
    noise: Matrix = zeros(5, 2**17)

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        for i in range(2**17):
            self.noise[0, i] = self.student.noise(self.stream, 0, i, splat(1.0))
            self.noise[1, i] = self.laplace.noise(self.stream, 0, i, splat(1.0))
            self.noise[2, i] = self.lognormal.noise(self.stream, 0, i, splat(1.0))
            self.noise[3, i] = gamma(self.stream, 0, 0, i * ROW, splat(0.5))
            self.noise[4, i] = poisson(self.stream, 0, 0, i * ROW, splat(30.0))


def test_non_gaussian_noise_is_independent_past_65536_observed_values():
    law = {"observed": 2**17, "stds": np.full(2**17, 0.5)}
    record = Noises(
        stream=Stream(), student=Student(**law, degrees=9), laplace=Laplace(**law), lognormal=Lognormal(**law)
    )
    for halves in after(record, Noises.noise).reshape(5, 2, -1):
        assert abs(np.corrcoef(halves)[0, 1]) < 4 / 2**8  # standard errors
