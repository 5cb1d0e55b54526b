"""The kernels' own arithmetic, against NumPy's."""

import numpy as np
from twinrun.core.engine.batch import into_lanes
from twinrun.core.engine.compiling import compiled
from twinrun.core.observing.sources import Data
from twinrun.core.simd import Record, Size, Vector, across, kernel
from twinrun.core.simd.buffers import aligned_zeros
from twinrun.core.simd.exponential import decay
from twinrun.core.simd.records import layout_of, write


def after(record, field):
    """Its value once the record's `advance` has run."""
    layout, nothing = layout_of(record), np.zeros(0, np.intp)
    write(record, start := np.zeros(layout.size))
    groups = into_lanes(start[None], layout.runs)
    compiled(layout)(groups, aligned_zeros(1, 1), 0, nothing, nothing, Data(*[np.zeros((0, 0))] * 3))
    return groups[0, layout.positions(field), 0]


class Decaying(Record):
    alone: Size = 1
    x: Vector

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        for n in across(len(self.x)):
            self.x[n] = decay(self.x[n])


def test_the_exponential_is_right_to_the_last_bit_but_one():
    x = np.concatenate([-np.geomspace(1e-20, 708, 5000), [0, -746, -1e300, -np.inf, np.nan]])
    np.testing.assert_allclose(after(Decaying(x=x), Decaying.x), np.exp(x), rtol=4.5e-16, atol=0)
