"""How well H sees a basis Q: the factorisation Q~ R~ = H'HQ of Frank & Zhuk (2018), (32).

With H' = UT and U orthonormal, H'HQ = U (THQ). So only the small matrix THQ is orthonormalised,
into `seen`, and Q~ = U `seen`.
"""

from .simd import Array, Fields, Record, kernel, splat, where
from .simd.factor import NEGLIGIBLE, frobenius, gram_schmidt


def sight(dim: int, observations: int, directions: int) -> Record:
    return Record(
        t=(observations, observations),
        th=(observations, dim),
        seen=(observations, directions),
        r=(directions, directions),
        floor=(),
        rank=(),
        adapt=_adapt,
        look=_look,
    )


@kernel
def _adapt(own: Fields, h: Array) -> None:
    own.th[:] = h
    gram_schmidt(own.th.T, own.t, NEGLIGIBLE * frobenius(h), splat(h.shape[1]))
    own.th[:] = own.t @ h
    own.floor = NEGLIGIBLE * frobenius(own.th)
    own.rank = splat(0.0)
    for i in range(len(h)):
        own.rank += where(own.t[i, i] > 0.0, 1.0, 0.0)


@kernel
def _look(own: Fields, q: Array) -> None:
    """A column of Q~ that depends on those before it is zero (footnote 9)."""
    own.seen[:] = own.th @ q
    gram_schmidt(own.seen, own.r, own.floor, own.rank)
