"""Matrix factorisations on lanes. No lane's values affect another's result."""

from .arrays import across, block, local, symmetric, unrolled
from .kernels import kernel
from .lanes import anywhere, single_run, splat, sqrt, where
from .logarithm import log
from .values import Array, Lanes, Matrix, Scalar

# What is left of a dependent column is rounding error, far below this share of the matrix's size.
NEGLIGIBLE = 1e-12
_ROOT_TOLERANCE = 2e-15
_PANEL = 12  # columns
_WRITTEN_OUT = 12  # the most rows of a triangle that is gone through without loops


@kernel
def _panel(a: Matrix, r: Matrix, floor: Lanes, rank: Lanes) -> Lanes:
    """Modified Gram-Schmidt. It returns what is left of the rank."""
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
    return rank


@kernel
def _narrow(a: Matrix, r: Matrix, floor: Lanes, rank: Lanes) -> None:
    """The same for a few columns. One pass over the rows removes a column, and finds the next one's
    overlaps."""
    rows, count = a.shape
    overlaps, shares = local(count), local(count)
    for later in unrolled(count):
        overlaps[later] = 0.0
    for i in range(rows):
        for later in unrolled(count):
            overlaps[later] += a[i, 0] * a[i, later]
    for j in unrolled(count):
        square = overlaps[j]
        weight = where(square <= floor * floor, 0.0, where(rank > 0.5, 1.0 / square, 0.0))
        rank -= where(weight > 0.0, 1.0, 0.0)
        scale = sqrt(square) * weight
        for later in unrolled(j, count):
            r[j, later] = overlaps[later] * scale
            shares[later] = overlaps[later] * weight
            overlaps[later] = 0.0
        for i in range(rows):
            entry = a[i, j]
            for later in unrolled(j + 1, count):
                a[i, later] -= shares[later] * entry
                overlaps[later] += a[i, j + 1] * a[i, later]
            a[i, j] = entry * scale


@kernel
def _project(panel: Matrix, later: Matrix, r: Matrix) -> None:
    r[:] = panel.T @ later
    later -= panel @ r


@kernel
def gram_schmidt(a: Matrix, r: Matrix, floor: Lanes, rank: Lanes) -> None:
    """Thin QR by modified Gram-Schmidt: `a` becomes Q, and the upper triangle of `r` becomes R.

    A column is dependent if no more than `floor` is left of it, or if `rank` columns came before
    it. It becomes zero, as does its row of R. The single-run layout takes a panel of columns at a time,
    so that most of the work is in products.
    """
    rows, count = a.shape
    if count <= _PANEL and not single_run():
        _narrow(a, r, floor, rank)
        return
    rest = count % _PANEL if single_run() else count
    whole = count - rest
    for j in range(0, whole, _PANEL):
        panel = block(a, 0, j, rows, _PANEL)
        rank = _panel(panel, block(r, j, j, _PANEL, _PANEL), floor, rank)
        for k in range(j + _PANEL, whole, _PANEL):
            _project(panel, block(a, 0, k, rows, _PANEL), block(r, j, k, _PANEL, _PANEL))
        if rest:
            _project(panel, block(a, 0, whole, rows, rest), block(r, j, whole, _PANEL, rest))
    if rest:
        _panel(block(a, 0, whole, rows, rest), block(r, whole, whole, rest, rest), floor, rank)


@kernel
def orthonormalise(a: Matrix, r: Matrix) -> None:
    """Thin QR of a matrix with independent columns."""
    gram_schmidt(a, r, splat(0.0), splat(len(a)))


@kernel
def frobenius(a: Matrix) -> Lanes:
    total = splat(0.0)
    for i in range(len(a)):
        total += a[i] @ a[i]
    return sqrt(total)


@kernel
def trace(a: Matrix) -> Lanes:
    total = splat(0.0)
    for i in range(len(a)):
        total += a[i, i]
    return total


@kernel
def add_identity(a: Matrix, multiple: Scalar) -> None:
    for i in range(len(a)):
        a[i, i] += multiple


@kernel
def keep(target: Matrix, new: Matrix, chosen: Lanes) -> None:
    """`new` replaces `target` in the lanes where `chosen` is positive."""
    for i in range(len(target)):
        for j in range(target.shape[1]):
            target[i, j] = where(chosen > 0.0, new[i, j], target[i, j])


@kernel
def cholesky(a: Matrix) -> Lanes:
    """A = LL' in place. L lies below the diagonal, and the diagonal holds 1 / L_jj.

    A pivot that is not clearly positive gives a zero there, which the solvers below treat as an
    absent row. Returns how many did.
    """
    absent = splat(0.0)
    outer, inner = (unrolled, unrolled) if len(a) <= _WRITTEN_OUT else (range, across)
    for j in outer(len(a)):
        pivot = a[j, j]
        for k in inner(j):
            pivot -= a[j, k] * a[j, k]
        inverse = where(pivot > NEGLIGIBLE * abs(a[j, j]), sqrt(pivot) * (1.0 / pivot), 0.0)
        absent += where(inverse > 0.0, 0.0, 1.0)
        a[j, j] = inverse
        for i in outer(j + 1, len(a)):
            rest = a[i, j]
            for k in inner(j):
                rest -= a[i, k] * a[j, k]
            a[i, j] = rest * inverse
    return absent


@kernel
def lower_root(a: Matrix) -> None:
    """A becomes the plain triangular L with LL' = A. It may be singular."""
    cholesky(a)
    for i in range(len(a)):
        a[i, i] = where(a[i, i] > 0.0, 1.0 / a[i, i], 0.0)
        for j in range(i + 1, len(a)):
            a[i, j] = 0.0


@kernel
def solve_lower(factor: Matrix, b: Array) -> None:
    """Forward substitution: b becomes inverse(L) b, for the L that `cholesky` left in `factor`."""
    for i in range(len(factor)):
        for k in range(i):
            b[i] -= factor[i, k] * b[k]
        b[i] *= factor[i, i]


@kernel
def solve_upper(factor: Matrix, b: Array) -> None:
    """Back substitution: b becomes inverse(L') b."""
    loop = unrolled if len(b) <= _WRITTEN_OUT and len(b.shape) == 1 else range
    for i in loop(len(b) - 1, -1, -1):
        for k in loop(len(b) - 1, i, -1):
            b[i] -= factor[k, i] * b[k]
        b[i] *= factor[i, i]


@kernel
def solve(factor: Matrix, b: Array) -> None:
    """Solve A x = b in place, given the `cholesky` factor of A."""
    solve_lower(factor, b)
    solve_upper(factor, b)


@kernel
def log_determinant(factor: Matrix) -> Lanes:
    """ln det A from the `cholesky` factor of A, over the rows that are present."""
    total = splat(0.0)
    for i in range(len(factor)):
        total -= 2.0 * log(where(factor[i, i] > 0.0, factor[i, i], 1.0))
    return total


@kernel
def _legendre(m: Matrix, r: Lanes, spare: Matrix, exact: bool) -> None:
    """M = 1 + r^2 - 2rt becomes the sum of P_n(t) r^n up to n = 4, or exactly I in a lane whose r is 0.

    As a polynomial in U = rt, that is c (U^2 + 2U/7 + b)^2 + gU + d, which takes two products. Only if M is
    `exact`ly symmetric may they be mirrored: otherwise that spoils the iteration for an ill-conditioned M.
    """
    q = r * r
    c = where(r > 0.0, 35.0 / 8.0, 0.0)
    b = (32.0 / 245.0) - (3.0 / 7.0) * q
    m *= -0.5
    add_identity(m, 0.5 + 0.5 * q)
    square, result = (symmetric(spare), symmetric(m)) if exact else (spare, m)
    square[:] = m @ m + (2.0 / 7.0) * m
    add_identity(spare, b)
    result[:] = c * (spare @ spare) + where(r > 0.0, 1.0 - 1.5 * q - 2.5 * b, 0.0) * m
    add_identity(m, 1.0 - 0.5 * q + 0.375 * q * q - c * b * b)


@kernel
def _refine(a: Matrix, root: Matrix, following: Matrix, step: Matrix, r: Lanes) -> None:
    """One turn of `inverse_root`. It leaves the next `a` in `following`, and the next root in `a`."""
    following[:] = a @ step
    step[:] = root @ following
    _legendre(step, r, a, False)
    a[:] = step @ root


@kernel
def inverse_root(a: Matrix, out: Matrix, step: Matrix, spare: Matrix) -> None:
    """The symmetric root of the inverse of `a`, whose eigenvalues are at least 1. `a` is lost.

    A coupled Newton-Schulz iteration of order five. If the roots of the eigenvalues of M lie within r of 1,
    the Legendre series gives the root of its inverse, and five terms of that bring them within r^5.
    """
    add_identity(a, -1.0)
    scale = 2.0 / (1.0 + sqrt(1.0 + frobenius(a)))
    add_identity(a, 1.0)
    a *= scale * scale
    step[:] = a
    r = where(scale < 1.0, 1.0 - scale, 0.0)
    _legendre(step, r, spare, True)
    out[:] = step
    turns = 0
    while turns < 30:
        r = r * r * r * r * r
        r = where(r > _ROOT_TOLERANCE, r, 0.0)
        if not anywhere(r > 0.0):
            break
        # The three matrices take each other's parts in turn, which saves copying them.
        if turns % 3 == 0:
            _refine(a, out, spare, step, r)
        elif turns % 3 == 1:
            _refine(spare, a, out, step, r)
        else:
            _refine(out, spare, a, step, r)
        turns += 1
    if turns % 3 == 0:
        step[:] = out
    elif turns % 3 == 1:
        step[:] = a
    else:
        step[:] = spare
    out[:] = (0.5 * scale) * (step + step.T)
