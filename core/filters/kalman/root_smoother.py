"""The smoother of Rauch, Tung & Striebel (1965), for a filter that carries a root X of its covariance.

Such a filter says that the state is its mean plus Xz, for a standard normal z. The smoother works on z, so it
inverts nothing, and a singular covariance does no harm. For each saved time it keeps what the filter had
learnt of that z by the next one: a mean, the covariance that was removed, and the link to the next z.
"""

from typing import cast

from ...compiler import Lanes, Matrices, Matrix, Record, Size, Vector, corner, kernel, symmetric, zeros
from ...compiler.factor import add_identity
from ..smoothing import Smoother


class RootSmoother(Smoother):
    persistent = ("centres", "roots", "offsets", "removed", "links")

    directions: Size
    """The length of z."""
    block: Size
    """The leading entries of z that model noise mixes with."""
    centres: Matrix = zeros("kept", "width")
    roots: Matrices = zeros("kept", "width", "directions")
    offsets: Matrix = zeros("kept", "directions")
    removed: Matrices = zeros("kept", "directions", "directions")
    links: Matrices = zeros("kept", "directions", "directions")
    mean: Vector = zeros("directions")
    total: Matrix = zeros("directions", "directions")
    spare: Matrix = zeros("directions", "directions")
    mixed: Matrix = zeros("directions", "block")

    @kernel
    def remember(self, slot: int, estimate: Vector, root: Matrix) -> None:
        self.centres[slot] = estimate
        self.roots[slot][:] = root
        self.offsets[slot] = 0.0
        self.removed[slot][:] = 0.0
        self.links[slot][:] = 0.0
        add_identity(self.links[slot], 1.0)

    @kernel
    def inflate(self, growth: Lanes) -> None:
        link = self.links[self.newest()]
        link *= 1.0 / growth

    @kernel
    def mix(self, old_from_new: Matrix) -> None:
        """Model noise has come in, and the root has been made square again."""
        link = corner(self.links[self.newest()], self.mixed)
        self.mixed[:] = link @ old_from_new
        link[:] = self.mixed

    @kernel
    def learn(self, gain: Vector, variance: Lanes, residual: Lanes) -> None:
        """From one observation, whose gain for the newest z this is."""
        slot = self.newest()
        self.offsets[slot] += residual * gain
        for i in range(self.directions):
            self.removed[slot][i] += (variance * gain[i]) * gain

    @kernel
    def look_back(self) -> None:
        first, last = self.release()
        self.mean[:] = 0.0
        self.total[:] = 0.0
        for n in range(self.saved - 1, first - 1 if first < last else self.saved, -1):
            slot = n % self.kept
            link = self.links[slot]
            root = self.roots[slot]
            row = self.spare[0]
            row[:] = self.offsets[slot] + link @ self.mean
            self.mean[:] = row
            self.spare[:] = link @ self.total
            symmetric(self.total)[:] = self.removed[slot] + self.spare @ link.T
            if n < last:
                self.means[slot] = self.centres[slot] + root @ self.mean
                for i in range(self.width):
                    row[:] = root[i] - self.total @ root[i]
                    self.variances[slot, i] = abs(root[i] @ row)


class _Absent(Record):
    kept: Size = 0


NO_SMOOTHER = cast(RootSmoother, _Absent())
