"""The analysis of an ensemble Kalman filter, given whitened observations.

With N particles, X are their anomalies and Y = HX / sqrt(N - 1). Column n of D is what particle n
should move towards, over sqrt(N - 1). The increments are X Y' inverse(I + YY') D. The square-root
update adds X (T - I), where T is the symmetric root of the inverse of I + Y'Y.
"""

from ..simd import Integer, Matrix, Record, Size, kernel, symmetric, zeros
from ..simd.factor import add_identity, cholesky, inverse_root, solve


class Analysis(Record):
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix) -> None:
        """Add the increments to `out`. It may spoil `d`."""
        raise NotImplementedError


def transform(rows: int, observed: int, particles: int, square_root: bool) -> Analysis:
    """For so many rows of X. It works in the smaller of the spaces of the observations and the particles."""
    if observed > particles:
        return _AmongParticles(size=particles, square_root=square_root)
    return _AmongObservations(size=observed, rows=rows, particles=particles, square_root=square_root)


class _Transform(Analysis):
    size: Size
    square_root: Integer
    gram: Matrix = zeros("size", "size")
    root: Matrix = zeros("size", "size")
    step: Matrix = zeros("size", "size")
    spare: Matrix = zeros("size", "size")


class _AmongParticles(_Transform):
    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix) -> None:
        symmetric(self.gram)[:] = y.T @ y
        add_identity(self.gram, 1.0)
        weights = self.gram
        if self.square_root:
            inverse_root(self.gram, self.root, self.step, self.spare)
            # All columns of D are the same.
            self.step[0] = y.T @ d.T[0]
            self.spare[0] = self.root @ self.step[0]
            self.step[0] = self.root @ self.spare[0]
            for n in range(len(weights)):
                weights[n] = self.root[n] + self.step[0, n]
            add_identity(weights, -1.0)
        else:
            cholesky(self.gram)
            weights = self.step
            weights[:] = y.T @ d
            solve(self.gram, weights)
        out += x @ weights


class _AmongObservations(_Transform):
    rows: Size
    particles: Size
    xy: Matrix = zeros("rows", "size")
    z: Matrix = zeros("size", "particles")

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix) -> None:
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
        self.xy[:] = x @ y.T
        out += self.xy @ d
