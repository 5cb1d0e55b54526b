"""The analysis of an ensemble Kalman filter, given whitened observations.

With N particles, X are their anomalies and Y = HX / sqrt(N - 1). Column n of D is what particle n
should move towards, over sqrt(N - 1). The increments are X Y' inverse(I + YY') D. The square-root
update adds X (T - I), where T is the symmetric root of the inverse of I + Y'Y.
"""

from ...compiler import (
    Matrices,
    Matrix,
    Record,
    Size,
    Vector,
    block,
    column,
    kernel,
    optional,
    symmetric,
    zeros,
)
from ...compiler.factor import add_identity, cholesky, inverse_root, solve
from ...observing.sensor import Sensor
from ..ensemble_forecast import centre
from ..smoothing import Smoother


class Analysis(Record):
    @optional
    def follow(self, sensor: Sensor) -> None:
        """Note where the sensors are now."""

    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix, past: "Past", site: int) -> None:
        """Add the increments to `out`, and to the past. It may spoil `d`. A local analysis is of one site."""
        raise NotImplementedError


class Past(Smoother):
    """The ensemble smoother of Evensen & van Leeuwen (2000): each analysis acts on the earlier ensembles
    too."""

    persistent = ("particles",)

    count: Size
    rows: Size
    """Of one analysis."""
    particles: Matrices = zeros("kept", "width", "count")
    anomalies: Matrix = zeros("rows", "count")
    mean: Vector = zeros("rows")

    @kernel
    def revise(self, transform: "Transform", y: Matrix, d: Matrix, site: int) -> None:
        for n in range(self.oldest, self.saved):
            stored = self.particles[n % self.kept]
            rows = stored if self.rows == self.width else column(stored[site]).T
            centre(rows, self.mean, self.anomalies)
            transform.increment(self.anomalies, y, d, rows)


def transform(rows: int, observed: int, particles: int, square_root: bool) -> "Transform":
    """For so many rows of X. It works in the smaller of the spaces of the observations and the particles."""
    if observed > particles:
        return among_particles(particles, square_root)
    return _AmongObservations(size=observed, rows=rows, particles=particles, square_root=square_root)


def among_particles(particles: int, square_root: bool) -> "AmongParticles":
    return AmongParticles(size=particles, columns=1 if square_root else particles, square_root=square_root)


class Transform(Analysis):
    size: Size
    square_root: Size
    gram: Matrix = zeros("size", "size")
    root: Matrix = zeros("size", "size")
    step: Matrix = zeros("size", "size")
    spare: Matrix = zeros("size", "size")

    def prepare(self, y: Matrix, d: Matrix) -> None:
        raise NotImplementedError

    def increment(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix) -> None:
        """After `prepare`, for any anomalies."""
        raise NotImplementedError

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix, past: Past, site: int) -> None:
        self.prepare(y, d)
        self.increment(x, y, d, out)
        if past.kept:
            past.revise(self, y, d, site)


class AmongParticles(Transform):
    columns: Size
    """Those of D that differ. For the square root all are the same."""
    pulls: Matrix = zeros("size", "columns")

    @kernel
    def prepare(self, y: Matrix, d: Matrix) -> None:
        symmetric(self.gram)[:] = y.T @ y
        self.pulls[:] = y.T @ block(d, 0, 0, len(d), self.columns)
        self.weigh()

    @kernel
    def weigh(self) -> None:
        """From Y'Y in `gram` and Y'D in `pulls`. The weights of the anomalies end up in `gram`."""
        add_identity(self.gram, 1.0)
        weights = self.gram
        if self.square_root:
            inverse_root(self.gram, self.root, self.step, self.spare)
            self.spare[0] = self.root @ self.pulls.T[0]
            self.step[0] = self.root @ self.spare[0]
            for n in range(len(weights)):
                weights[n] = self.root[n] + self.step[0, n]
            add_identity(weights, -1.0)
        else:
            cholesky(self.gram)
            solve(self.gram, self.pulls)
            weights[:] = self.pulls

    @kernel
    def increment(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix) -> None:
        out += x @ self.gram


class _AmongObservations(Transform):
    rows: Size
    particles: Size
    xy: Matrix = zeros("rows", "size")
    z: Matrix = zeros("size", "particles")

    @kernel
    def prepare(self, y: Matrix, d: Matrix) -> None:
        if self.square_root:
            # With S = I + YY' and Z the root of its inverse, T - I = -Y' inverse(S) inverse(I + Z) Y.
            symmetric(self.gram)[:] = y @ y.T
            add_identity(self.gram, 1.0)
            inverse_root(self.gram, self.root, self.step, self.spare)
            add_identity(self.root, 1.0)
            cholesky(self.root)
            self.z[:] = y
            solve(self.root, self.z)
            d -= self.z
        symmetric(self.gram)[:] = y @ y.T
        add_identity(self.gram, 1.0)
        cholesky(self.gram)
        solve(self.gram, d)

    @kernel
    def increment(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix) -> None:
        self.xy[:] = x @ y.T
        out += self.xy @ d
