"""The analysis of an ensemble Kalman filter, given whitened observations.

With N particles, X are their anomalies and Y = HX / sqrt(N - 1). Column n of D is what particle n
should move towards, over sqrt(N - 1). The increments are X Y' inverse(I + YY') D. The square-root
update adds X (T - I), where T is the symmetric root of the inverse of I + Y'Y.
"""

from ..simd import Array, Fields, Record, kernel, symmetric
from ..simd.factor import add_identity, cholesky, inverse_root, solve


def transform(rows: int, observed: int, particles: int, square_root: bool) -> Record:
    """`apply(x, y, d, out)` adds the increments of `rows` components to `out`, and may spoil `d`.

    It works in the smaller of the spaces of the observations and of the particles.
    """
    n = min(observed, particles)
    squares = dict.fromkeys(["gram", "root", "step", "spare"], (n, n))
    if observed > particles:
        return Record(**squares, square_root=square_root, apply=_among_particles)
    work = {"xy": (rows, observed), "z": (observed, particles)}
    return Record(**squares, **work, square_root=square_root, apply=_among_observations)


@kernel
def _among_particles(own: Fields, x: Array, y: Array, d: Array, out: Array) -> None:
    symmetric(own.gram)[:] = y.T @ y
    add_identity(own.gram, 1.0)
    weights = own.gram
    if own.square_root:
        inverse_root(own.gram, own.root, own.step, own.spare)
        # All columns of D are the same.
        own.step[0] = y.T @ d.T[0]
        own.spare[0] = own.root @ own.step[0]
        own.step[0] = own.root @ own.spare[0]
        for n in range(len(weights)):
            weights[n] = own.root[n] + own.step[0, n]
        add_identity(weights, -1.0)
    else:
        cholesky(own.gram)
        weights = own.step
        weights[:] = y.T @ d
        solve(own.gram, weights)
    out += x @ weights


@kernel
def _among_observations(own: Fields, x: Array, y: Array, d: Array, out: Array) -> None:
    if own.square_root:
        # With S = I + YY' and Z the root of its inverse, T - I = -Y' inverse(S) inverse(I + Z) Y.
        symmetric(own.gram)[:] = y @ y.T
        add_identity(own.gram, 1.0)
        inverse_root(own.gram, own.root, own.step, own.spare)
        add_identity(own.root, 1.0)
        cholesky(own.root)
        own.z[:] = y
        solve(own.root, own.z)
        d -= own.z
    symmetric(own.gram)[:] = y @ y.T
    add_identity(own.gram, 1.0)
    cholesky(own.gram)
    solve(own.gram, d)
    own.xy[:] = x @ y.T
    out += own.xy @ d
