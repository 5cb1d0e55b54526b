"""The square-root update of a few components, without the root itself.

In the letters of `transforms.py`, a row x of X becomes xT, and its mean moves by (xT) . (d'YT). As in
`inverse_root`, T is a Legendre series. Here each term takes a product with only those few rows.
"""

from ...compiler import Integer, Matrix, PerRun, Record, Size, Vector, anywhere, kernel, sqrt, whole, zeros
from ...compiler.factor import add_identity, frobenius
from ..ensemble_forecast import mean_of

_TOLERANCE = 2e-15
_PRODUCTS = 12  # of whole matrices, which `inverse_root` takes where the two methods meet
_FEWEST_TERMS = 24  # that are worth the code


def series(components: int, particles: int) -> "Series":
    """For up to so many components at once. If the root is quicker for them, it has no `rows`."""
    most = _PRODUCTS * particles // (components + 1)
    if not components or most < _FEWEST_TERMS:
        return Series(rows=0, particles=0, most_terms=0)
    return Series(rows=components + 1, particles=particles, most_terms=most)


class Series(Record):
    rows: Size
    particles: Size
    most_terms: Size
    terms: Integer = 0
    radius: PerRun = zeros()
    """r. The roots of the eigenvalues of M = (1 - r)^2 (I + Y'Y) lie within r of 1."""
    u: Matrix = zeros("particles", "particles")
    """(1 + r^2 - M) / 2."""
    taken: Integer = 0
    components: Vector = zeros("rows")
    given: Matrix = zeros("rows", "particles")
    """d'Y, and then the anomalies of the components."""
    even: Matrix = zeros("rows", "particles")
    odd: Matrix = zeros("rows", "particles")

    @kernel
    def begin(self, gram: Matrix, pull: Vector) -> bool:
        """From Y'Y and Y'd. The answer is whether the series is short enough."""
        r = 1.0 - 2.0 / (1.0 + sqrt(1.0 + frobenius(gram)))
        terms, rest = 0, 1.0 / (1.0 - r)
        while terms < self.most_terms and not anywhere(rest < _TOLERANCE):
            terms += 2
            rest *= r * r
        self.terms = terms
        self.radius = r
        self.u[:] = (-0.5 * (1.0 - r) * (1.0 - r)) * gram
        add_identity(self.u, r)
        self.given[0] = pull
        self.taken = 1
        return anywhere(rest < _TOLERANCE)

    @kernel
    def take(self, particles: Matrix, component: int) -> None:
        self.components[self.taken] = component
        self.given[self.taken] = particles[component] - mean_of(particles[component])
        self.taken += 1

    @kernel
    def recur(self, n: int, later: Matrix, latest: Matrix) -> None:
        """One turn of Clenshaw's (1955) sum, which replaces `latest`."""
        ahead, behind = (2 * n + 1) / (n + 1), self.radius * self.radius * ((n + 1) / (n + 2))
        latest[:] = self.given + ahead * (later @ self.u) - behind * latest

    @kernel
    def correct(self, particles: Matrix) -> None:
        """Move the components that it has taken."""
        even, odd = self.even, self.odd
        even[:] = 0.0
        odd[:] = 0.0
        for n in range(self.terms - 2, -1, -2):
            self.recur(n + 1, even, odd)
            self.recur(n, odd, even)
        even *= 1.0 - self.radius
        for row in range(1, self.taken):
            shift = even[row] @ even[0]
            particles[whole(self.components[row])] += even[row] - self.given[row] + shift
