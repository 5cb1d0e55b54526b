"""Matrix factorisations on lanes. None of them branches on a value."""

from .arrays import Array
from .kernels import kernel
from .lanes import Lanes, splat, sqrt, where

# What is left of a dependent column is rounding error, far below this share of the matrix's size.
NEGLIGIBLE = 1e-12


@kernel
def gram_schmidt(a: Array, r: Array, floor: Lanes, rank: Lanes) -> None:
    """Thin QR by modified Gram-Schmidt: `a` becomes Q, and the upper triangle of `r` becomes R.

    A column is dependent if no more than `floor` is left of it, or if `rank` columns came before
    it. It becomes zero, as does its row of R.
    """
    columns = a.T
    for j in range(len(columns)):
        square = columns[j] @ columns[j]
        # Dividing by the square keeps the root off the path from one column to the next.
        weight = where(square <= floor * floor, 0.0, where(rank > 0.5, 1.0 / square, 0.0))
        rank -= where(weight > 0.0, 1.0, 0.0)
        scale = sqrt(square) * weight
        r[j, j] = square * scale
        for later in range(j + 1, len(columns)):
            overlap = columns[j] @ columns[later]
            r[j, later] = overlap * scale
            columns[later] -= overlap * weight * columns[j]
        columns[j] *= scale


@kernel
def orthonormalise(a: Array, r: Array) -> None:
    """Thin QR of a matrix with independent columns."""
    gram_schmidt(a, r, splat(0.0), splat(len(a)))


@kernel
def frobenius(a: Array) -> Lanes:
    total = splat(0.0)
    for i in range(len(a)):
        total += a[i] @ a[i]
    return sqrt(total)
