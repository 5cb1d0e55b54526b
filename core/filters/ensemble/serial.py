"""The serial ensemble adjustment filter of Anderson (2003), which takes one observation at a time.

Each adjusts what the particles predict of it. That increment is regressed on the state, and on what they
predict of the later observations (Anderson & Collins 2007), and is tapered with distance.
"""

from ...compiler import Lanes, Matrix, PerRun, Size, Vector, kernel, splat, sqrt, where, zeros
from ...compiler.records import layout_of
from ...observing.sensor import Sensor
from ..ensemble_forecast import mean_of
from .reach import Reach
from .transforms import Analysis, Past


class Serial(Analysis):
    """Column n of `d` must be the observation less what particle n predicts; see `transforms.py`."""

    particles: Size
    sites: Size
    parameters: Size
    """The global ones. An observation's weight on them is its mean over the sites that any reaches."""
    reach: Reach
    reached: Vector = zeros("sites")
    weight: PerRun = zeros()
    """The sum over the sites, for the present observation."""
    anomalies: Vector = zeros("particles")
    """Of what the particles predict of it."""
    increments: Vector = zeros("particles")
    """Of those predictions, over their variance."""

    @classmethod
    def of(cls, reach: Reach, particles: int, parameters: int) -> "Serial":
        sites = layout_of(reach).constants["sites"]
        return cls(particles=particles, sites=sites, parameters=parameters, reach=reach)

    @kernel
    def follow(self, sensor: Sensor) -> None:
        self.reach.follow(sensor)

    @kernel
    def adjust(self, misfits: Vector) -> None:
        innovation = mean_of(misfits)
        self.anomalies[:] = innovation - misfits
        self.anomalies -= mean_of(self.anomalies)  # or its rounding would be regressed on the state's mean
        total = 1.0 + self.anomalies @ self.anomalies
        root = sqrt(total)
        self.increments[:] = innovation / total - (1.0 / (root + total)) * self.anomalies

    @kernel
    def regress(self, values: Vector, weight: Lanes) -> None:
        covariance = values @ self.anomalies
        values += (weight * covariance) * self.increments

    @kernel
    def correct(self, row: int, weight: Lanes, out: Matrix, past: Past) -> None:
        self.regress(out[row], weight)
        if past.kept:
            for n in range(past.oldest, past.saved):
                self.regress(past.particles[n % past.kept][row], weight)

    @kernel
    def correct_site(self, site: int, weight: Lanes, out: Matrix, past: Past) -> None:
        self.weight += weight
        for row in range(site, len(out) - self.parameters, self.sites):
            self.correct(row, weight, out, past)

    @kernel
    def mark(self, site: int) -> None:
        self.reached[site] = 1.0

    @kernel
    def count_reached(self, y: Matrix) -> Lanes:
        self.reached[:] = 0.0
        for row in range(len(y)):
            if self.reach.is_telling(y, row):
                self.reach.visit_sites(row, lambda site, weight: self.mark(site))
        return self.reached @ self.reached

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix, past: Past, site: int) -> None:
        reached = self.count_reached(y) if self.parameters else splat(1.0)
        for row in range(len(d)):
            if self.reach.is_telling(y, row):
                self.adjust(d[row])
                self.weight = 0.0
                self.reach.visit_sites(row, lambda at, weight: self.correct_site(at, weight, out, past))
                self.reach.visit_later(row, lambda later, weight: self.regress(d[later], weight))
                for parameter in range(len(out) - self.parameters, len(out)):
                    self.correct(parameter, where(reached > 0.0, self.weight / reached, 0.0), out, past)
