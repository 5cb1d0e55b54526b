"""A large Kalman update of all observations at once, in half the operations of taking them one by one."""

from ...compiler import (
    Lanes,
    Matrix,
    Record,
    Size,
    Vector,
    block,
    corner,
    disjoint,
    kernel,
    parallel,
    splat,
    symmetric,
    zeros,
)
from ...compiler.factor import add_identity, cholesky, log_determinant, solve_lower

PANEL = 24  # columns
_DEEP = 4 * PANEL  # columns that are read at a time where there are so many, since short rows waste the cache


@kernel
def _subtract(panel: Matrix, left: Matrix, right: Matrix) -> None:
    """`left` and `right` come from the columns before the panel."""
    panel, left = disjoint(panel, left)
    panel, right = disjoint(panel, right)
    panel -= left @ right.T


class Information(Record):
    """With Y = HX whitened and I + Y'Y = LL', the new root is X inverse(L')."""

    width: Size
    observed: Size
    directions: Size
    padded: Size
    """The directions, rounded up to whole panels."""
    panel: Size = PANEL
    y: Matrix = zeros("observed", "directions")
    transposed: Matrix = zeros("directions", "observed")
    factor: Matrix = zeros("padded", "padded")
    rows: Matrix = zeros("stacked", "padded")
    """Those of X, and then Y'v; at least as many as `factor` has."""
    stacked: Size
    inverse: Matrix = zeros("panel", "panel")
    """Of the present block on the diagonal of L."""
    spare: Matrix = zeros("stacked", "panel")

    @kernel
    def eliminate(self, rows: Matrix, pivots: Matrix, first: int) -> None:
        """Take from the panel at `first` what the earlier panels explain. `pivots` are its rows of L."""
        panel = block(rows, 0, first, len(rows), PANEL)
        deep = first // _DEEP * _DEEP
        if self.padded > _DEEP:
            for earlier in range(0, deep, _DEEP):
                _subtract(
                    panel, block(rows, 0, earlier, len(rows), _DEEP), block(pivots, 0, earlier, PANEL, _DEEP)
                )
        for earlier in range(deep, first, PANEL):
            _subtract(
                panel, block(rows, 0, earlier, len(rows), PANEL), block(pivots, 0, earlier, PANEL, PANEL)
            )

    @kernel
    def divide(self, rows: Matrix, pivots: Matrix, first: int, spare: Matrix) -> None:
        self.eliminate(rows, pivots, first)
        target = block(rows, 0, first, len(rows), PANEL)
        spare[:] = target
        target[:] = spare @ self.inverse.T

    @kernel
    def update(self, v: Vector, root: Matrix, estimate: Vector) -> tuple[Lanes, Lanes]:
        """Once `y` is set. It gives v' inverse(I + YY') v, and ln det(I + YY')."""
        factor = self.factor
        weights = corner(self.rows[self.width], root[0])
        log_det = splat(0.0)
        factor[:] = 0.0
        self.transposed[:] = self.y.T
        symmetric(block(factor, 0, 0, self.directions, self.directions))[:] = self.transposed @ self.y
        add_identity(factor, 1.0)
        corner(self.rows, root)[:] = root
        weights[:] = self.transposed @ v
        for first in range(0, self.padded, PANEL):
            pivots = block(factor, first, 0, PANEL, self.padded)
            self.eliminate(pivots, pivots, first)
            diagonal = block(factor, first, first, PANEL, PANEL)
            cholesky(diagonal)
            log_det += log_determinant(diagonal)
            self.inverse[:] = 0.0
            add_identity(self.inverse, 1.0)
            solve_lower(diagonal, self.inverse)
            for n in parallel(self.padded // PANEL, PANEL * self.padded):
                if n * PANEL > first:
                    spare = block(self.spare, n * PANEL, 0, PANEL, PANEL)
                    below, above = disjoint(block(factor, n * PANEL, 0, PANEL, self.padded), pivots)
                    self.divide(below, above, first, spare)
            self.divide(self.rows, pivots, first, self.spare)
        root[:] = corner(self.rows, root)
        estimate += root @ weights
        return v @ v - weights @ weights, log_det


def information(width: int, observed: int, directions: int) -> Information:
    padded = -(-directions // PANEL) * PANEL
    return Information(
        width=width, observed=observed, directions=directions, padded=padded, stacked=max(width + 1, padded)
    )
