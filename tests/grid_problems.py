"""Small problems on grids, whose steppers need no compiled model."""

import numpy as np
import twinrun


def drift(t, x, dt):
    """Mildly nonlinear, and it mixes neighbours in the state's order."""
    return 0.8 * x + 0.3 * np.sin(np.roll(x, 1, axis=-1))


def axis(points, length, **options):
    return {"points": points, "length": length, **options}


def drifting(grid, fields=("u",)):
    """The section of a model. Its walls are free."""
    size = len(fields) * int(np.prod([each["points"] for each in grid.values()]))
    model = twinrun.stepper(drift, dim=size) | {"grid": grid, "names": list(fields), "batch": "rows"}
    has_walls = not all(each.get("periodic", True) for each in grid.values())
    return model | {"walls": dict.fromkeys(fields if has_walls else (), "no_flux")}


def twin(model, operator, filter=None, **observations):
    return {
        "model": model,
        "observations": {"operator": operator, "interval": 1, "noise_std": 0.5, **observations},
        "filter": filter or {"name": "enkf", "particles": 6},
        "ensemble": {"initial_std": 1},
        "time": {"dt": 1, "end": 3},
    }


def along(options):
    """The coordinates of an axis' points."""
    periodic = options.get("periodic", True)
    return options.get("start", 0) + np.linspace(
        0, options["length"], options["points"], endpoint=not periodic
    )


def places_of(grid):
    """Each site's coordinates, by axis."""
    names = sorted(grid, reverse=True)
    meshes = np.meshgrid(*(along(grid[name]) for name in names), indexing="ij")
    return {name: mesh.ravel() for name, mesh in zip(names, meshes, strict=True)}


def separations(grid, first, second):
    """By axis, how far each of the first places is from each of the second, by the shorter way."""
    found = {}
    for name, options in grid.items():
        way = np.abs(np.subtract.outer(first[name], second[name]))
        length = options["length"]
        found[name] = np.minimum(way % length, -way % length) if options.get("periodic", True) else way
    return found


def interpolating(grid, places):
    """H of one field, as products of hat functions."""
    ways = separations(grid, places, places_of(grid))
    return np.prod([(1 - way / np.diff(along(grid[name]))[0]).clip(0) for name, way in ways.items()], axis=0)
