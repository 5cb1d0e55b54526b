"""One analysis of particles that come from outside, with no forecast."""

import zlib

import numpy as np

from ..diagnostics import of_groups
from ..diagnostics.innovations.gated import Gated
from ..diagnostics.innovations.innovation import Innovations
from ..diagnostics.probe import RunStream
from ..filters.states import EnsembleState
from ..schema.section import Floats
from .point import Point
from .program import Program


class GivenAnalysis:
    """An ordinary run that ends at t = 0, where all the point's measurements lie.

    A filter adds its first draws to the particles that it finds, so the point must start at zero with no
    variance. The particles are held once, in the run's own record.
    """

    def __init__(self, point: Point) -> None:
        probes = [Innovations, Gated] if point.filter.is_gated else [Innovations]
        probes += [probe for variable in of_groups(point.context) for probe in variable.probes]
        self._program = Program(point, (), np.zeros(0), probes=tuple(dict.fromkeys(probes)))
        self.state = self._program.start([0])
        self.particles = self.state.view(EnsembleState.particles)
        """One in each column. They are the forecast's until `run`, and then those of the analysis."""
        measured = np.nan_to_num(point.tables.measured.table.values)
        self._checksum = zlib.crc32(measured.tobytes(), zlib.crc32(str(point.ensemble.seed).encode()))

    def put(self, number: int, particle: Floats) -> None:
        self.particles[:, number] = particle
        self._checksum = zlib.crc32(particle.data, self._checksum)

    def run(self) -> None:
        """Nothing counts the cycles, so the seed follows the particles and the measurements."""
        self.state.view(RunStream.seed)[...] = self._checksum
        lanes = self.state.lanes
        if lanes.shape[2] > 1:  # spare lanes repeat the run
            lanes[:, :, 1:] = lanes[:, :, :1].copy()
        self._program.advance(self.state, 0)
