"""The cycle of a filter that is localised on a grid. It holds no second copy of the ensemble."""

from ...compiler import Lanes, Matrix, Vector, column, kernel, parallel, zeros
from ...compiler.draws import PARTICLES, Stream, draw_row
from ...observing.sensor import Sensor
from ..ensemble_forecast import Mixing, centre, mean_of
from ..states import EnsembleState
from .cycle import Sequential


@kernel
def _add_to_rows(means: Vector, anomalies: Matrix) -> None:
    for i in parallel(len(means), anomalies.shape[1]):
        anomalies[i] += means[i]


@kernel
def row_moments(particles: Matrix, means: Vector, variances: Vector) -> None:
    for i in parallel(len(variances), particles.shape[1]):
        means[i] = mean_of(particles[i])
        anomalies = particles[i] - means[i]
        variances[i] = (anomalies @ anomalies) * (1.0 / (particles.shape[1] - 1))


@kernel
def stir_in_place(particles: Matrix, mean: Vector, inflation: Lanes, mixing: Mixing, row: Vector) -> None:
    """Inflate the anomalies, and mix them. `row` is room for one of the particles' rows."""
    centre(particles, mean, particles)
    particles *= inflation
    if mixing.active:
        for i in range(len(particles)):
            mixing.apply(column(particles[i]).T, column(row).T)
    _add_to_rows(mean, particles)


class InPlace(Sequential):
    """Where anomalies are needed all at once, the particles become them for a moment."""

    anomalies: Matrix = zeros(0, "count")
    row: Vector = zeros("count")

    @kernel
    def recentre(self, particles: Matrix, mean: Vector) -> None:
        for i in parallel(self.width, self.count):
            mean[i] = mean_of(particles[i])

    @kernel
    def anomaly(self, state: EnsembleState, component: int, particle: int) -> Lanes:
        return state.particles[component, particle] - state.estimate[component]

    @kernel
    def draw_first(self, stream: Stream, particles: Matrix) -> None:
        for n in range(self.count):
            draw_row(stream, PARTICLES, 0, n, self.mean, True)
            self.first.add(self.mean, particles.T[n])

    @kernel
    def summarise(self, particles: Matrix, means: Vector, variances: Vector) -> None:
        row_moments(particles, means, variances)

    @kernel
    def variances(self, state: EnsembleState, out: Vector) -> None:
        self.summarise(state.particles, self.mean, out)

    @kernel
    def deviate(self, sensor: Sensor, state: EnsembleState) -> None:
        centre(state.particles, self.mean, state.particles)
        sensor.deviate(state.particles, self.y)
        _add_to_rows(self.mean, state.particles)

    @kernel
    def stir(self, particles: Matrix, mean: Vector, inflation: Lanes) -> None:
        stir_in_place(particles, mean, inflation, self.mixing, self.row)
