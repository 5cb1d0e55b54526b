"""Small problems on listed coordinates, and their geometry in plain NumPy."""

from typing import NamedTuple

import numpy as np
import twinrun
from grid_problems import drift
from twinrun.core.grids.mesh import grid_of

EARTH = 6371.0


class World(NamedTuple):
    coordinates: dict
    """In the order of a field's dimensions."""
    missing: dict
    periods: dict = {}

    def model(self, **options):
        grid = grid_of(self.coordinates, self.missing, periodic=self.periods, **options)
        section = grid.model_dump(exclude_defaults=True)
        return twinrun.stepper(drift, grid=section, names=[*self.missing], batch="rows")

    @property
    def places(self):
        """Of each component, with the name of its field. The first level is the surface."""
        meshes = np.meshgrid(*self.coordinates.values(), indexing="ij")
        found = {
            name: np.concatenate(
                [(mesh if mesh.ndim == m.ndim else mesh[0])[~m] for m in self.missing.values()]
            )
            for name, mesh in zip(self.coordinates, meshes, strict=True)
        }
        return found | {"field": np.repeat([*self.missing], [(~m).sum() for m in self.missing.values()])}

    def distances(self, first, second, stretch=0.0):
        ways = {name: np.abs(np.subtract.outer(first[name], second[name])) for name in self.coordinates}
        up = stretch * ways.pop("z", 0)
        if "lon" in ways:
            cosines = np.outer(np.cos(np.radians(first["lat"])), np.cos(np.radians(second["lat"])))
            north, east = (np.sin(np.radians(ways[name]) / 2) ** 2 for name in ("lat", "lon"))
            return np.hypot(2 * EARTH * np.arcsin(np.sqrt(np.clip(north + cosines * east, 0, 1))), up)
        ways |= {name: np.minimum(ways[name] % p, -ways[name] % p) for name, p in self.periods.items()}
        return np.sqrt(up**2 + sum(way**2 for way in ways.values()))

    def interpolating(self, places):
        """H: products of hat functions over the cells that a field has, scaled to a sum of one."""
        own = self.places
        h = np.equal.outer(places["field"], own["field"]).astype(float)
        for name, values in self.coordinates.items():
            period = 360 if name == "lon" else self.periods.get(name)
            hats = {at: np.interp(places[name], *_hat(values, at), period=period) for at in values}
            h *= np.column_stack([hats[at] for at in own[name]])
        return h / h.sum(axis=1, keepdims=True)


def _hat(values, at):
    ordered = np.sort(values)
    return ordered, ordered == at


def with_land(coordinates, **periods):
    """Two fields whose floors differ, and one without levels."""
    shape = tuple(map(len, coordinates.values()))
    floors = np.random.default_rng(1).integers(0, 2 * shape[0], (2, *shape[1:]))
    below = np.arange(shape[0])[:, None, None] >= floors[:, None]
    return World(coordinates, {"temp": below[0], "ssh": floors[0] == 0, "salt": below[1]}, periods)


DEPTHS = np.array([5.0, 20, 100])
GLOBE = with_land(
    {
        "z": DEPTHS,
        "lat": np.array([90.0, 75, 40, 10, -30, -70, -90]),
        "lon": np.array([-180.0, -140, -80, -45, 0, 50, 95, 140]),
    }
)
PACIFIC = with_land(
    {
        "z": DEPTHS,
        "lat": np.array([50.0, 52, 55, 59, 60]),
        "lon": np.array([-170.0, -174, -179, 178, 172, 169]),
    }
)
CHANNEL = with_land(
    {"z": -DEPTHS, "y": np.array([9.0, 7, 6, 2, 0]), "x": np.array([1.0, 2, 5, 6, 8, 9])}, x=9
)
