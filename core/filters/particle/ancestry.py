"""The smoother of a particle filter: a past state is averaged over the ancestors of the present particles."""

from ...compiler import Matrices, Matrix, PerRun, Size, Vector, kernel, splat, where, zeros
from ..smoothing import Smoother
from .weights import follow, weighted_covariance, weighted_mean


class Paths(Smoother):
    persistent = ("particles", "parents", "fewest")

    count: Size
    particles: Matrices = zeros("kept", "width", "count")
    parents: Matrix = zeros("kept", "count")
    """For each particle of the next saved time, or of the present, its ancestor at this one."""
    lineage: Vector = zeros("count")
    values: Vector = zeros("count")
    fewest: PerRun
    """The least effective number of ancestors that a smoothed state has rested on."""

    @kernel
    def look_back(self, weights: Vector) -> None:
        first, last = self.release()
        for n in range(self.count):
            self.lineage[n] = n
        for saved in range(self.saved - 1, first - 1 if first < last else self.saved, -1):
            slot = saved % self.kept
            follow(self.parents[slot], self.lineage, self.lineage)
            if saved < last:
                self.count_ancestors(weights)
                for i in range(self.width):
                    follow(self.particles[slot][i], self.lineage, self.values)
                    mean = self.means[slot, i] = weighted_mean(weights, self.values)
                    self.variances[slot, i] = weighted_covariance(
                        weights, self.values, mean, self.values, mean
                    )

    @kernel
    def count_ancestors(self, weights: Vector) -> None:
        """Resampling keeps the order, so the heirs of one particle lie side by side."""
        squares = splat(0.0)
        family = weights[0]
        for n in range(1, self.count):
            other = self.lineage[n] > self.lineage[n - 1]
            squares += where(other, family * family, 0.0)
            family = where(other, 0.0, family) + weights[n]
        effective = 1.0 / (squares + family * family)
        self.fewest = where(effective < self.fewest, effective, self.fewest)
