"""One field of one run, as a request chooses it."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....core.engine.batch import Status
from ....core.errors import SpecError
from ....core.grids.mesh_domain import MeshDomain
from ....core.schema.section import Floats, Integers
from .canvas import Request, literal


class Chosen:
    """Reading it takes the memory of one field at one time."""

    def __init__(self, request: Request) -> None:
        request.check_member()
        self._request, self._store = request, request.store
        self._run = request.best, request.member
        self.point = self._store.experiment.point(request.best)
        if (domain := self.point.model.domain) is None:
            raise SpecError(("point", f"the model of point {request.best} has no grid; choose another"))
        self.domain, self.grid = domain, domain.grid
        self.number = 0 if request.field is None else domain.field_number(request.field, "field")
        self.name = literal(domain.fields[self.number], 24)
        self.times = self._store.times
        search = self._store.experiment.search
        self.has_std = self.point.context.knows_spread or bool(search and search.samples)

    def __contains__(self, name: str) -> bool:
        return name in self._store.variables

    @cached_property
    def _status(self) -> Status:
        return Status(int(self._store.read("status", *self._run)))

    @property
    def has_diverged(self) -> bool:
        return self._status == Status.DIVERGED

    @cached_property
    def last(self) -> int:
        """The index of the last time at which the run has states; 0 if it has none."""
        end = float(self._store.read("end_time", *self._run))
        if math.isnan(end):
            return 0
        return max(int(np.abs(self.times - end).argmin()) - self.has_diverged, 0)

    @cached_property
    def index(self) -> int:
        """Of the saved time that is nearest to the one asked for; by default the `last`."""
        time, first, end = self._request.time, self.times[0], self.times[-1]
        if time is None:
            return self.last
        if not first - 1e-9 * end <= time <= end * (1 + 1e-9):
            raise SpecError(("time", f"{time:g} is outside the experiment; use {first:g} to {end:g}"))
        return int(np.abs(self.times - time).argmin())

    def spaced(self, first: int, last: int, most: int) -> Integers:
        """At most so many indices of times, evenly spaced up to the `last`."""
        return np.arange(last, first - 1, -math.ceil((last - first + 1) / most))[::-1]

    @cached_property
    def layer(self) -> int | None:
        """On three axes: the index along z of the slice that a map shows."""
        z = self._request.z
        if not self.grid.z and z is not None:
            raise SpecError(("z", "the grid has no such axis; leave it out"))
        if isinstance(self.domain, MeshDomain):
            return self._level(self.domain, z) if self.grid.z else None
        axis = self.domain.grid.z
        if axis is None or z is None:
            return axis and axis.points // 2
        if not axis.start <= z <= axis.start + axis.length:
            raise SpecError(
                ("z", f"{z:g} is outside the grid; use {axis.start:g} to {axis.start + axis.length:g}")
            )
        return round((z - axis.start) / axis.spacing) % axis.points

    @property
    def has_levels(self) -> bool:
        domain = self.domain
        return not (
            isinstance(domain, MeshDomain) and domain.fields[self.number] in domain.grid.without_levels
        )

    def _level(self, domain: MeshDomain, z: float | None) -> int:
        """By default the surface, which is all that a field without levels has."""
        if z is None or not self.has_levels:
            return domain.grid.surface_level
        low, high = domain.limits("z")
        if not low <= z <= high:
            raise SpecError(("z", f"{z:g} is outside the grid; use {low:g} to {high:g}"))
        return int(np.abs(domain.axes["z"].coordinates - z).argmin())

    def read(self, name: str, index: int, layer: int | None = None) -> Floats:
        """In the grid's shape, or one `layer` of that."""
        part = () if layer is None else (layer,)
        if "field" in self._store.dims(name):
            return self._store.read(name, *self._run, index, self.number, *part)
        values = self._store.read(name, *self._run, index, self.domain.span(self.number))
        if isinstance(self.domain, MeshDomain):
            given, values = values, np.full(self.domain.shape, np.nan)
            values[self.domain.present[self.number]] = given
        return values.reshape(self.grid.shape)[part]

    def sensors(self, index: int) -> dict[str, Floats]:
        """Those of the latest observation that see this field, near the `layer`. None if all sites do."""
        point, trials = self.point, self._store.experiment.trials
        if point.observations.operator.kind == "identity" or not point.filter.needs_observations:
            return {}
        member = (
            point.ensemble.first_member + self._run[1] + (trials[self._run[0]].first_member if trials else 0)
        )
        if (places := point.sensor_places(float(self.times[index]), member)) is None:
            return {}
        shown = np.isin(places.fields, (self.number, -1))
        if isinstance(self.domain, MeshDomain):
            return self._on_mesh(self.domain, places.coordinates, shown)
        if (axis := self.domain.grid.z) and self.layer is not None:
            away = np.abs((places.coordinates["z"] - axis.start) / axis.spacing - self.layer)
            shown &= (np.minimum(away, axis.points - away) if axis.periodic else away) < 1 - 1e-9
        if not shown.any() or (
            shown.sum() >= self.domain.sites and not point.observations.operator.has_network
        ):
            return {}
        found = {name: values[shown] for name, values in places.coordinates.items()}
        for name, axis in self.domain.grid.axes.items():
            if axis.periodic and self.grid.y:  # an image ends half a spacing after its last point
                found[name][found[name] > axis.start + axis.length - axis.spacing / 2] -= axis.length
        return found

    def _on_mesh(
        self, domain: MeshDomain, places: dict[str, Floats], shown: NDArray[np.bool_]
    ) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        if self.layer is not None:
            shown = shown & (np.abs(domain.axes["z"].positions(places["z"]) - self.layer) < 1 - 1e-9)
        for name, line in domain.axes.items():
            found[name] = line.wrapped(
                places[domain.grid.key(name)][shown], line.knots.min() - line.edges.min()
            )
        return found

    def title(self, when: str, index: int) -> str:
        notes = {
            Status.PENDING: "; the run is not done",
            Status.FAILED: "; the run failed",
            Status.DIVERGED: "; the run diverged" + (" after that" if index == self.last else ""),
            Status.STOPPED: "; the run had stopped" if index > self.last else "",
        }
        run = f"{self._request.title([self._run[0]])}, member {self._run[1]}"
        return f"{run}: {self.name} {when}{notes.get(self._status, '')}"
