"""Operators whose rows are sensors at places of a grid or a ring."""

import math
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..compiler.draws import OPERATOR, uniform_rows
from ..compiler.records import layout_of
from ..equations.language import MAX_CHARACTERS, Expression, parse
from ..equations.lookups import length_of
from ..equations.trees import Tree, depends_on
from ..errors import SpecError
from ..grids.grid import Axis
from ..grids.interpolation import Interpolation
from ..grids.mesh_domain import MeshDomain
from ..grids.mesh_places import Coastal, Sampling
from ..grids.positions import COLUMNS, extents, three_axes
from ..models.base import Model
from ..schema.section import Count, Floats, Index, Integers, one_of
from .derived import Expressions, derived_sensor
from .networks import AtPlaces, Network, Placeable, Scattered, ScatteredOnMesh, Tracking
from .operators import FIELD, FIRST, Fitting, Occasion, OfField, Placed, refuse_mesh
from .sensor import Sensor

_ROUNDING = 1e-9  # spacings, by which a place may lie beyond a wall
_POWER_STEPS = 30

_Observed = Annotated[
    Expression | Annotated[list[Expression], Field(min_length=1, max_length=20)],
    one_of("an expression, or a list of 1 to 20"),
]
_Coordinates = Annotated[list[float], Field(min_length=1)] | None


class _Rows(NamedTuple):
    """H in the sparse form of a `Network`."""

    cells: Integers
    weights: Floats


class _Interpolating(TypedDict):
    """The fields of a network that finds its own corners."""

    observed: int
    corners: int
    interpolation: Interpolation


class _Sensors(OfField):
    expression: _Observed | None = None
    """An expression to observe in place of a `field`, such as `dy(psi)`. It may use the model's definitions.
    With a list, every sensor observes every expression: the observed values are all those of the first
    expression, then all those of the second, and so on."""

    @property
    def sensors(self) -> int:
        raise NotImplementedError

    @property
    def texts(self) -> dict[str, str]:
        """The expressions, each under the key that an error in it should name."""
        if isinstance(self.expression, list):
            return {f"{FIELD}.expression.{n}": text for n, text in enumerate(self.expression)}
        return {} if self.expression is None else {f"{FIELD}.expression": self.expression}

    @property
    def characters(self) -> int:
        return length_of(self.texts.values())

    def _expressions(self, model: Model) -> Expressions:
        self.check_domain(FIELD)
        refuse_mesh(model, f"{FIELD}.expression", "an expression")
        trees = tuple(parse(text, model.scope, key) for key, text in self.texts.items())
        return Expressions(model, trees, model.values)

    @property
    def trees(self) -> tuple[Tree, ...]:
        return self._expressions(self.model).trees if self.texts else ()

    @property
    def is_linear(self) -> bool:
        return not self.texts or self._expressions(self.model).is_convolution

    @property
    def relinearises(self) -> bool:
        return bool(self.texts) and (self.moves or not self._expressions(self.model).has_one_jacobian)

    def size(self, dim: int) -> int:
        return self.sensors * (len(self.texts) or 1)

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        if not self.texts:
            super().check(dim, dt, field)
            return
        if self.field:
            raise SpecError((f"{field}.expression", "cannot go with field; keep one"))
        if self.characters > MAX_CHARACTERS:
            raise SpecError((f"{field}.expression", f"is past the limit of {MAX_CHARACTERS:,} characters"))
        self._expressions(self.model).check(f"{field}.expression")
        for key, tree in zip(self.texts, self.trees, strict=True):
            if not depends_on(tree, "state"):
                raise SpecError((key, f"depends on no field; use {' or '.join(self.model.fields)}"))

    @property
    def has_network(self) -> bool:
        return True

    def positions(self, occasion: Occasion) -> Floats:
        raise NotImplementedError

    def network(self) -> Network:
        raise NotImplementedError

    def placed(self, model: Model, occasion: Occasion = FIRST) -> Placed:
        positions = np.tile(self.positions(occasion), (len(self.texts) or 1, 1))
        return Placed(positions, np.full(len(positions), -1 if self.texts else self.field_number))

    def sites(self, model: Model) -> Floats | None:
        return None if self.moves else self.placed(model).positions[:, 2]

    @cached_property
    def rows(self) -> _Rows:
        """If the sensors move, these are typical ones."""
        return _Rows(*self.domain.corners(self.positions(FIRST), self.field_number))

    def sparse_rows(self, dim: int) -> tuple[Integers, Floats]:
        return self.rows

    def matrix(self, dim: int) -> Floats:
        cells, weights = self.rows
        matrix = np.zeros((len(cells), dim))
        np.add.at(matrix, (np.arange(len(cells))[:, None], cells), weights)
        return matrix

    def terms(self, dim: int) -> int:
        deriving = self._expressions(self.model).terms if self.texts else 0
        return deriving + self.size(dim) * 2 ** len(self.domain.grid.axes)

    def footprint(self, dim: int) -> int:
        deriving = self._expressions(self.model).footprint if self.texts else 0
        return deriving + self.size(dim) * (3 + 2 * 2 ** len(self.domain.grid.axes))

    def squared_norm(self, dim: int) -> float:
        return math.nan if self.texts else self._squared_norm

    @cached_property
    def _squared_norm(self) -> float:
        """By the power method, which converges from ones since H has no negative entry."""
        cells, weights = self.rows
        touched = np.unique(cells, return_inverse=True)[1].reshape(cells.shape)
        values = np.ones(len(cells))
        for _ in range(_POWER_STEPS):
            spread = np.bincount(
                touched.ravel(), (weights * values[:, None] / np.linalg.norm(values)).ravel()
            )
            values = (weights * spread[touched]).sum(axis=1)
        return float(np.linalg.norm(values))

    def sensor(self, fitting: Fitting) -> Sensor:
        if self.texts:
            true = self._expressions(fitting.true_model) if fitting.true_model else None
            return derived_sensor(fitting, self._expressions(self.model), true, self.network(), self.moves)
        return AtPlaces(**self.matrix_free(fitting), network=self.network(), hold=int(self.moves))


class Points(_Sensors):
    """Observes a field at the sensors' positions, by linear interpolation on the grid or ring.

    Give the positions as coordinates, or give a `count` of random ones. With neither, the positions come from
    the records in `observations.data`.
    """

    kind: Literal["points"] = "points"
    x: _Coordinates = None
    """The x coordinate of each sensor, in the grid's unit of length. On a ring the unit is one site."""
    y: _Coordinates = None
    """The y coordinate of each sensor."""
    z: _Coordinates = None
    """The z coordinate, or the level, of each sensor."""
    lon: _Coordinates = None
    """On the sphere, in place of `x`: each sensor's longitude in degrees east, from 0 to 360 or from -180 to
    180."""
    lat: _Coordinates = None
    """On the sphere, in place of `y`: each sensor's latitude in degrees north."""
    count: Count | None = None
    """The number of sensors to put at uniformly random positions, in place of `x`, `y` and `z`."""
    moving: bool = False
    """With `count`: draw new positions for each observation time and each member."""
    seed: Index = 0
    """The seed of the random positions, if they are not `moving`. All members share them, and raising `count`
    keeps the earlier positions."""
    indices: Annotated[list[Index], Field(min_length=1)] | None = None
    """Use only these sensors, counted from 0. A search can choose them."""

    @property
    def moves(self) -> bool:
        return self.moving

    @property
    def _given(self) -> dict[str, list[float]]:
        lists = {"x": self.x, "y": self.y, "lon": self.lon, "lat": self.lat, "z": self.z}
        return {name: values for name, values in lists.items() if values}

    @property
    def takes_records(self) -> bool:
        return not (self._given or self.count)

    @property
    def place_count(self) -> int:
        """With those that `indices` leaves out."""
        return self.count or len(next(iter(self._given.values()), [0]))

    @property
    def sensors(self) -> int:
        return len(self.indices) if self.indices else self.place_count

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        super().check(dim, dt, field)
        domain, given = self.domain, [*self._given]
        axes = domain.coordinate_names
        lists = " and ".join(reversed(axes))
        if self.count and given:
            raise SpecError((f"{field}.count", f"cannot go with {given[0]}; keep the places or their number"))
        if not self.count and not given:
            remedy = f"give {lists}, or a count of random ones, or records in observations.data"
            raise SpecError((field, f"needs the sensors' places; {remedy}"))
        if self.moving and not self.count:
            raise SpecError(
                (f"{field}.moving", f"is for random places; remove it, or give count for {lists}")
            )
        if self.seed and (self.moving or not self.count):
            raise SpecError((f"{field}.seed", "is for random places that stay where they are; remove it"))
        for name in given:
            if name not in axes:
                raise SpecError((f"{field}.{name}", f"is no axis of the model, which has {lists}; remove it"))
        if given and isinstance(domain, MeshDomain):
            self._check_on_mesh(domain, field)
        elif given:
            for name, axis in reversed(self.even_domain.grid.axes.items()):
                _check_count(getattr(self, name), self.place_count, given[0], f"{field}.{name}")
                _check_along(axis, getattr(self, name), f"{field}.{name}")
        if self.indices and self.moving:
            raise SpecError((f"{field}.indices", "picks among places that stay; remove it, or moving"))
        if self.indices and max(self.indices) >= self.place_count:
            message = f"{max(self.indices)} is not one of the places; use 0 to {self.place_count - 1}"
            raise SpecError((f"{field}.indices", message))

    def _check_on_mesh(self, domain: MeshDomain, field: str) -> None:
        given, name = self._given, domain.fields[self.field_number]
        is_flat = name in domain.grid.without_levels
        if is_flat and self.z:
            raise SpecError((f"{field}.z", f"is given, but {name} has no levels; remove it"))
        for key in reversed(domain.coordinate_names):
            if key != "z" or not is_flat:
                _check_count(given.get(key), self.place_count, next(iter(given)), f"{field}.{key}")
        positions, inside = self._located(domain)
        wrong = ~inside | domain.on_land(positions, self.field_number)
        if wrong.any():
            n = int(wrong.argmax())
            place = ", ".join(f"{key} = {values[n]:.10g}" for key, values in given.items())
            cause = f"is on land, where {name} has no value" if inside[n] else f"is outside: {domain.extent}"
            count = f"{wrong.sum():,} of {len(wrong):,} places cannot be observed"
            remedy = "remove those, or give records, of which such ones are left out"
            raise SpecError((field, f"{count}. Number {n}, at {place}, {cause}; {remedy}"))

    def _located(self, domain: MeshDomain) -> tuple[Floats, NDArray[np.bool_]]:
        keys = {name: domain.grid.key(name) for name in domain.axes}
        places = {name: np.array(self._given[key]) for name, key in keys.items() if key in self._given}
        return domain.locate(places, np.full(self.place_count, self.field_number))

    def positions(self, occasion: Occasion) -> Floats:
        return self.all_positions(occasion)[self.indices or slice(None)]

    def all_positions(self, occasion: Occasion = FIRST) -> Floats:
        domain = self.domain
        if self.count:
            seed, member, number, *_ = occasion if self.moving else FIRST._replace(seed=self.seed)
            uniform = uniform_rows(seed, member, OPERATOR, number, self.count, 3)
            if isinstance(domain, MeshDomain):
                return Sampling.of(domain, self.field_number).positions(uniform)
            return uniform * extents(domain.grid)
        if isinstance(domain, MeshDomain):
            return self._located(domain)[0]
        positions = np.zeros((self.place_count, 3))
        for name, axis in domain.grid.axes.items():
            along = (np.array(getattr(self, name)) - axis.start) / axis.spacing
            positions[:, COLUMNS[name]] = (
                along % axis.points if axis.periodic else along.clip(0, axis.intervals)
            )
        return positions

    def network(self) -> Network:
        if not self.moving:
            return Network(cells=self.rows.cells, weights=self.rows.weights)
        shared, first = self._interpolating, self.first_component
        if isinstance(self.domain, MeshDomain):
            return ScatteredOnMesh(
                **shared, first=first, sampler=Sampling.of(self.domain, self.field_number).sampler()
            )
        return Scattered(**shared, first=first)

    @property
    def _interpolating(self) -> _Interpolating:
        domain = self.domain
        interpolation = (
            Coastal.of(domain) if isinstance(domain, MeshDomain) else Interpolation.on(domain.grid)
        )
        corners = 2 ** layout_of(interpolation).constants["axes"]
        return {"observed": self.sensors, "corners": corners, "interpolation": interpolation}


class AtRecords(Points):
    """`count` rows, which are wherever the records of each time are. No spec names it."""

    @property
    def moves(self) -> bool:
        return True

    @property
    def takes_records(self) -> bool:
        return True

    @property
    def field_number(self) -> int:
        return 0

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        if self.texts:
            _Sensors.check(self, dim, dt, field)

    def network(self) -> Network:
        return Placeable(**self._interpolating, first=0)


def _check_count(given: list[float] | None, count: int, first: str, where: str) -> None:
    if given is None:
        raise SpecError((where, "is required, since the grid has this axis; give one for each sensor"))
    if len(given) != count:
        raise SpecError(
            (where, f"has {len(given)} values, but {first} has {count}; give one for each sensor")
        )


def _check_along(axis: Axis, given: list[float], where: str) -> None:
    """A periodic axis goes on for one more turn each way. A place beyond that has the wrong unit."""
    margin = (axis.length if axis.periodic else 0.0) + _ROUNDING * axis.spacing
    low, high = axis.start, axis.start + axis.length
    values = np.array(given)
    if len(outside := np.flatnonzero((values < low - margin) | (values > high + margin))):
        cause = f"{given[outside[0]]:.10g} is outside the grid, which spans {low:.10g} to {high:.10g}"
        raise SpecError((f"{where}.{outside[0]}", f"{cause} along this axis; move the sensor inside"))


class Tracks(_Sensors):
    """Observes sites that are evenly spaced in the state vector, like a satellite's tracks across an ocean.

    With S sites, sensor i is at site floor(i S / count) plus a random offset below floor(S / count). The
    offset is drawn anew for each observation time and each member (Sakov & Oke 2008).
    """

    kind: Literal["tracks"] = "tracks"
    count: Count
    """The number of observed sites."""

    @property
    def moves(self) -> bool:
        return True

    @property
    def is_orthonormal(self) -> bool:
        return not self.texts

    @property
    def sensors(self) -> int:
        return self.count

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        refuse_mesh(self.model, f"{field}.kind", "tracks")
        super().check(dim, dt, field)
        if self.count > (sites := self.domain.sites):
            raise SpecError((f"{field}.count", f"a field has only {sites} sites; use 1 to {sites}"))

    def positions(self, occasion: Occasion) -> Floats:
        sites = self.domain.sites
        offsets = sites // self.count
        uniform = uniform_rows(occasion.seed, occasion.member, OPERATOR, occasion.number, 1, 1).item()
        offset = min(int(uniform * offsets), offsets - 1)
        return self.domain.positions(np.arange(self.count) * sites // self.count + offset)

    def network(self) -> Network:
        _, y, x = three_axes(self.even_domain.grid)
        return Tracking(
            observed=self.count,
            corners=1,
            first=self.first_component,
            nx=x.points,
            ny=y.points,
            sites=self.domain.sites,
        )
