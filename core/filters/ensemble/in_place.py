"""The cycle of a filter that is localised on a grid. It holds no second copy of the ensemble."""

from ...compiler import Lanes, Matrix, Vector, column, kernel, parallel, zeros
from ...compiler.draws import PARTICLES, Stream, draw_row
from ...observing.sensor import Sensor
from ..ensemble_forecast import centre, mean_of
from ..states import EnsembleState
from .cycle import Sequential


@kernel
def _add_to_rows(means: Vector, anomalies: Matrix) -> None:
    for i in parallel(len(means), anomalies.shape[1]):
        anomalies[i] += means[i]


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
        for i in parallel(len(variances), self.count):
            means[i] = mean_of(particles[i])
            anomalies = particles[i] - means[i]
            variances[i] = (anomalies @ anomalies) * (1.0 / (self.count - 1))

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
        centre(particles, mean, particles)
        particles *= inflation
        if self.mixing.active:
            for i in range(self.width):
                self.mixing.apply(column(particles[i]).T, column(self.row).T)
        _add_to_rows(mean, particles)
