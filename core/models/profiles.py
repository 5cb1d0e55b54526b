"""A value for each component, from the short forms of a spec: numbers, or expressions of the place."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..equations.language import MAX_WITH_TABLES, Scope, parse
from ..equations.trees import Tree, depends_on, nodes, value_of
from ..errors import SpecError
from ..grids.correlation import Correlation, SmoothRoot
from ..grids.domain import Domain
from ..grids.grid import Axis, Grid
from ..grids.mesh_correlation import MeshCorrelation
from ..grids.mesh_domain import AnyDomain, MeshDomain
from ..grids.ring import Ring
from ..grids.walls import Walls
from ..schema.matrices import vector
from ..schema.section import Floats, NonNegative, one_of, suggestion
from ..tracing import floats, full

Text: TypeAlias = Annotated[str, Field(max_length=MAX_WITH_TABLES)]
Profile: TypeAlias = Annotated[
    float | list[float] | Text | dict[str, float | Text],
    one_of("a number or a list of numbers, an expression, or a mapping of fields to numbers or expressions"),
]
Stds: TypeAlias = Annotated[
    NonNegative | list[NonNegative] | Text | dict[str, NonNegative | Text],
    one_of("a number from 0 up, or a list of those, an expression, or a mapping of fields to either"),
]
Root: TypeAlias = Floats | SmoothRoot
"""F, where FF' is the covariance of a state. A diagonal one is a vector."""


class Components(NamedTuple):
    """What the components of a model's state are called, and where they lie."""

    size: int
    variables: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    """If there are no variables. They are equally long, except on a mesh."""
    parameters: dict[str, float] = {}
    """For expressions."""
    domain: AnyDomain | None = None
    ring: Ring | None = None

    @property
    def fixed(self) -> NDArray[np.intp]:
        """Those on fixed walls."""
        domain = self.domain
        return np.flatnonzero(domain.fixed if isinstance(domain, Domain) and domain.has_fixed_walls else [])

    @property
    def movable(self) -> Floats:
        """1 for each component, but 0 on fixed walls."""
        ones = np.ones(self.size)
        ones[self.fixed] = 0.0
        return ones

    @property
    def walls(self) -> Walls:
        return Walls(components=self.fixed)

    def off_walls(self, values: Floats) -> Floats:
        """With zeros on fixed walls."""
        return values * self.movable if len(self.fixed) else values

    def span(self, number: int) -> slice:
        """The components of a field or a variable."""
        if self.domain:
            return self.domain.span(number)
        count = self.size // len(self.variables or self.fields)
        return slice(number * count, (number + 1) * count)

    def values(self, profile: Profile, where: str) -> Floats:
        """A field or a variable that a mapping leaves out is zero. An error names the key `where`."""
        if not isinstance(profile, str | dict):
            return vector(profile, self.size, where)
        names = self.variables or self.fields
        if isinstance(profile, str):
            return self._evaluated(profile, slice(0, self.size), where)
        for name in profile.keys() - set(names):
            what = "variable" if self.variables else "field"
            remedy = suggestion(name, names) if names else "give a list"
            raise SpecError((f"{where}.{name[:70]}", f"is no {what} of the model; {remedy}"))
        parts = [
            self._evaluated(profile.get(name, 0.0), self.span(n), f"{where}.{name}")
            for n, name in enumerate(names)
        ]
        if self.variables:
            return floats([part[0] for part in parts])
        return np.concatenate(parts) if parts else np.zeros(self.size)

    def stds(self, profile: Profile, where: str) -> Floats:
        """As `values`, but zero on fixed walls, and nowhere negative."""
        stds = self.off_walls(self.values(profile, where))
        if (stds < 0).any():
            raise SpecError((where, "is negative; give zero or more"))
        return stds

    def root(self, stds: Floats, length_scale: float | None, where: str) -> Root:
        """Of the covariance with these standard deviations. An error names the length scale, `where`."""
        if length_scale is None:
            return stds
        if isinstance(self.domain, MeshDomain):
            return SmoothRoot(stds, MeshCorrelation(self.domain, length_scale))
        return SmoothRoot(stds, Correlation(self.domain or self._ring_domain(where), length_scale))

    def parameters_in(self, profile: object, where: str) -> Iterator[str]:
        """Those that its expressions name."""
        names = [*self.parameters]
        for text in profile.values() if isinstance(profile, dict) else [profile]:
            if isinstance(text, str):
                yield from (names[n[1]] for n in nodes(self._parsed(text, where)) if n[0] == "parameter")

    def _ring_domain(self, where: str) -> Domain:
        ring = self.ring
        if not ring or ring.sites < 3 or not np.array_equal(ring.places, np.arange(self.size) % ring.sites):
            raise SpecError((where, "needs a model whose fields lie on a grid or on one ring; remove it"))
        fields = tuple(map(str, range(self.size // ring.sites)))
        return Domain.of(Grid(x=Axis(points=ring.sites, length=float(ring.sites))), fields, {})

    @property
    def _coordinates(self) -> tuple[str, ...]:
        """A ring has the number of the site."""
        names = self.domain.coordinate_names if self.domain else ("i",) if self.ring else ()
        return tuple(name for name in names if name not in self.parameters)

    def _along(self, name: str, part: slice) -> Floats:
        """That coordinate of these components, which are whole fields."""
        if self.domain:
            return self.domain.along(name, part)
        assert self.ring
        return self.ring.places[part]

    def _parsed(self, text: str, where: str) -> Tree:
        tree = parse(text, Scope(variables=self._coordinates, parameters=tuple(self.parameters)), where)
        if depends_on(tree, "time"):
            raise SpecError((where, "cannot depend on the time t; put a number in its place"))
        return tree

    @np.errstate(all="ignore")
    def _evaluated(self, text: float | str, part: slice, where: str) -> Floats:
        count = part.stop - part.start
        if not isinstance(text, str):
            return full(count, text)
        tree = self._parsed(text, where)
        used = {self._coordinates[node[1]] for node in nodes(tree) if node[0] == "state"}
        places = {name: self._along(name, part) for name in sorted(used)}
        known = {"state": [*map(places.get, self._coordinates)], "parameter": [*self.parameters.values()]}
        found = value_of(tree, lambda kind, n: known[kind][n]) * np.ones(count)
        if not np.isfinite(found).all():
            n = int(np.isfinite(found).argmin())
            place = ", ".join(f"{name} = {values[n]:g}" for name, values in places.items())
            raise SpecError((where, f"is {found[n]}{place and ' at '}{place}; make it a finite number"))
        return found
