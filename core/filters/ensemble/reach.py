"""The sites that each observation reaches, and its weight at each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compiler import (
    Lanes,
    Matrix,
    Record,
    Size,
    Vector,
    anywhere,
    kernel,
    optional,
    splat,
    sqrt,
    whole,
    zeros,
)
from ...compiler.records import layout_of
from ...grids.mesh_domain import MeshDomain
from ...grids.neighbours import Neighbours
from ...grids.positions import ring_grid
from ...grids.ring import Ring
from ...observing.sensor import Sensor
from ...schema.section import Floats
from .nearby import Vicinity
from .taper import REACH, taper


class Geometry(NamedTuple):
    sites: Neighbours
    sensors: Neighbours

    @classmethod
    def of(cls, vicinity: Vicinity) -> "Geometry":
        """The fields of a mesh differ in their land, so there each component is a site."""
        domain = vicinity.domain
        sites = np.arange(domain.size if isinstance(domain, MeshDomain) else domain.sites)
        return cls(vicinity._replace(positions=domain.positions(sites)).neighbours(), vicinity.neighbours())

    @classmethod
    def on_ring(cls, ring: Ring, sites: int, sensors: Floats, radius: float) -> "Geometry":
        """The first so many components stand for the sites."""
        own, observed = (np.outer(each % ring.sites, [0, 0, 1]) for each in (ring.places[:sites], sensors))
        return cls(
            *(Neighbours.among(ring_grid(ring.sites), each, REACH * radius) for each in (own, observed))
        )


class Reach(Record):
    """This base class is the global case: one site, at which every observation has its full weight.

    Row r of the filter's state is at site r % sites, but for the last rows, which are global parameters.
    """

    sites: Size = 1
    observed: Size

    @optional
    def follow(self, sensor: Sensor) -> None:
        """Note where the sensors are now."""

    @kernel
    def visit_sites(self, row: int, take: Callable[[int, Lanes], None]) -> None:
        """Call `take(site, weight)` for each site that an observation reaches."""
        take(0, splat(1.0))

    @kernel
    def visit_later(self, row: int, take: Callable[[int, Lanes], None]) -> None:
        """The same for each later observation."""
        for later in range(row + 1, self.observed):
            take(later, splat(1.0))

    @kernel
    def is_telling(self, y: Matrix, row: int) -> bool:
        """A row in which the particles agree, as a missing one, corrects nothing."""
        return anywhere(y[row] @ y[row] > 0.0)


@kernel
def _weigh(
    places: Neighbours, point: Vector, first: int, last: int, after: int, take: Callable[[int, Lanes], None]
) -> None:
    for entry in range(first, last):
        square = places.squared_distance(entry, point)
        place = whole(places.order[entry])
        if place > after and anywhere(square < places.reach * places.reach):
            take(place, taper(2.0 * sqrt(square) / places.reach))


class _Searched(Reach):
    """For the single-run layout."""

    of_sites: Neighbours
    of_sensors: Neighbours
    axes: Size
    point: Vector = zeros("axes")

    @kernel
    def follow(self, sensor: Sensor) -> None:
        sensor.locate(self.of_sensors.positions)
        self.of_sites.sort(lambda site: True)
        self.of_sensors.sort(lambda row: True)

    @kernel
    def visit(self, places: Neighbours, row: int, after: int, take: Callable[[int, Lanes], None]) -> None:
        places.put(self.of_sensors.positions[row], self.point)
        places.visit(self.point, lambda first, last: _weigh(places, self.point, first, last, after, take))

    @kernel
    def visit_sites(self, row: int, take: Callable[[int, Lanes], None]) -> None:
        self.visit(self.of_sites, row, -1, take)

    @kernel
    def visit_later(self, row: int, take: Callable[[int, Lanes], None]) -> None:
        self.visit(self.of_sensors, row, row, take)


def reach(geometry: Geometry | None, observed: int) -> Reach:
    if geometry is None:
        return Reach(observed=observed)
    sizes = layout_of(geometry.sites).constants
    return _Searched(
        sites=sizes["count"],
        axes=sizes["axes"],
        observed=observed,
        of_sites=geometry.sites,
        of_sensors=geometry.sensors,
    )
