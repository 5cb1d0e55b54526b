"""`Neighbours` on a mesh. The cells of its search are boxes around the points of `space.py`.

So the date line and the poles are places like any other. A chord is no longer than its arc, so the boxes
within reach hold every place that is.
"""

from collections.abc import Callable

import numpy as np
import scipy

from ..compiler import Lanes, Matrix, Vector, anywhere, kernel, unrolled, whole, zeros
from ..schema.section import Floats
from .neighbours import Neighbours, cell_fields
from .space import Embedding, Space, arcs, squared_arc

_SAMPLED = 20_000  # components, by which `uncovered_in` judges
_MOST_PLACES = 1_000_000  # with more, it takes all to be covered


class _OnPlane(Neighbours):
    embedding: Embedding
    spacings: Vector = zeros(0)
    point: Vector = zeros("axes")

    @kernel
    def put(self, position: Vector, out: Vector) -> None:
        self.embedding.put(position[0], position[1], position[2], out)

    @kernel
    def home(self, place: int) -> int:
        """On the sphere, the cells go by level first."""
        self.put(self.positions[place], self.point)
        cell = 0
        for n in unrolled(self.axes):
            axis = (n + 3) % self.axes
            divisions = whole(self.divisions[axis])
            along = whole(abs(self.point[axis]) * self.densities[axis])
            cell = cell * divisions + min(along, divisions - 1)
        return cell


class _OnSphere(_OnPlane):
    points: Matrix = zeros("count", 4)

    @kernel
    def squared_distance(self, entry: int, point: Vector) -> Lanes:
        """Beyond reach it may be too short, but is still beyond."""
        own = self.points[entry]
        a, b, c, up = own[0] - point[0], own[1] - point[1], own[2] - point[2], own[3] - point[3]
        square = a * a + b * b + c * c
        if anywhere(square + up * up < self.reach * self.reach):
            square = squared_arc(square)
        return square + up * up

    @kernel
    def visit(self, point: Vector, take: Callable[[int, int], None]) -> None:
        first, layers = self.span(3, point)
        for layer in range(first, first + layers):
            self.visit_layer(layer, point, lambda start, stop: take(start, stop))


def neighbours_in(space: Space, positions: Floats, reach: float) -> Neighbours:
    return (_OnSphere if space.is_sphere else _OnPlane)(
        **cell_fields(space.lengths, len(positions)),
        reach=reach,
        positions=positions,
        periods=space.periods,
        embedding=space.embedding(),
    )


def uncovered_in(space: Space, positions: Floats, reach: float) -> tuple[float, Floats]:
    """About what share of the state is beyond reach of all these places, and the furthest position."""
    size = space.domain.size
    sample = np.arange(size) if size <= _SAMPLED else np.random.default_rng(0).integers(size, size=_SAMPLED)
    sites = space.domain.positions(sample)
    if not len(positions):
        return 1.0, sites[0]
    if len(positions) > _MOST_PLACES:
        return 0.0, sites[0]
    periods = space.periods
    points, wanted = (np.abs(space.points(each)) % periods for each in (positions, sites))
    boxsize = np.where(np.isinf(periods), 0, periods)
    away = scipy.spatial.KDTree(points, balanced_tree=False, boxsize=boxsize).query(wanted)[0]
    away = np.asarray(away)
    away = np.maximum(arcs(away), away) if space.is_sphere else away
    return float(np.mean(away > reach)), sites[away.argmax()]
