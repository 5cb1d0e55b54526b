"""Several rows at one time as one observation, so that an ensemble filter makes one analysis of them all."""

from ...compiler import Integer, Lanes, Matrix, PerRun, Record, Size, Vector, kernel, sqrt, where, zeros
from ...observing.noise import Whitening
from ...observing.sensor import Sensor


class Pool(Record):
    """With independent noise, the mean of a column's values, weighted by their precisions, says all that they
    do about the state. With `observed` 0 nothing is pooled."""

    observed: Size = 0
    count: Size = 0
    waiting: Integer = 0
    """Whether more rows of this time are to come."""
    precisions: Vector = zeros("observed")
    """Their sum in each column."""
    scales: Vector = zeros("observed")
    """What whitens the pooled observation."""
    innovation: Vector = zeros("observed")
    y: Matrix = zeros("observed", "count")
    bias: Vector = zeros("observed")
    scatter: PerRun = zeros()
    """What the newest row added to the whitened squares of the values around their means."""
    misfit: PerRun = zeros()
    log_det: PerRun = zeros()
    """These two are the score of the pooled observation before the newest row."""

    @kernel
    def add(self, sensor: Sensor, noise: Whitening, y: Matrix, v: Vector, bias: Vector) -> None:
        """Take in a row. Its `y`, innovation and `bias`, none of them whitened, become those of the pool."""
        if not self.waiting:
            self.precisions[:] = 0.0
            self.innovation[:] = 0.0
            self.misfit = 0.0
            self.log_det = 0.0
        self.waiting = sensor.more
        self.scatter = 0.0
        self.scales[:] = 1.0
        noise.apply(self.scales)
        for i in range(self.observed):
            earlier = self.precisions[i]
            own = self.scales[i] * self.scales[i]
            share = where(own > 0.0, own / (earlier + own), 0.0)
            difference = v[i] - self.innovation[i]
            self.scatter += earlier * share * difference * difference
            self.innovation[i] += share * difference
            self.precisions[i] = earlier + own
            self.scales[i] = sqrt(earlier + own)
            self.bias[i] = where(earlier > 0.0, self.bias[i], bias[i])
            for n in range(self.count):
                self.y[i, n] = where(earlier > 0.0, self.y[i, n], y[i, n])
        y[:] = self.y
        v[:] = self.innovation
        bias[:] = self.bias

    @kernel
    def newest_score(self, misfit: Lanes, log_det: Lanes) -> tuple[Lanes, Lanes]:
        """From the score of the pooled observation, that of the newest row given those before."""
        added_misfit = misfit - self.misfit + self.scatter
        added_log_det = log_det - self.log_det
        self.misfit = misfit
        self.log_det = log_det
        return added_misfit, added_log_det
