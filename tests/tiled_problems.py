"""A small twin whose ensemble is in tiles."""

import numpy as np
import twinrun
from specs import changed

GRID = {"x": {"points": 10, "length": 10}, "y": {"points": 7, "length": 6, "periodic": False}}


def drift(t, x, dt, speed=0.3):
    u, v = x.reshape(2, 7, 10)
    return np.ravel(
        [u + speed * (np.roll(v, 1, 1) - u) + 0.1 * np.sin(t), v + 0.2 * np.sin(np.roll(u, 1, 0))]
    )


def stirred(t, x, dt, rng):
    return drift(t, x, dt) + 0.1 * rng.normal(size=len(x))


def basin(**changes):
    spec = {
        "model": twinrun.stepper(drift, grid=GRID, names=["u", "v"], batch="none"),
        "observations": {
            "operator": {"kind": "points", "field": "u", "count": 12, "moving": True},
            "interval": 2,
            "noise_std": 0.3,
        },
        "filter": {"name": "enkf", "particles": 9, "localization_radius": 1.5, "inflation": 1.05, "tiles": 3},
        "ensemble": {"members": 1, "initial_std": 1},
        "time": {"dt": 1, "end": 6},
        "save": ["estimate", "estimate_std"],
    }
    return changed(spec, **changes)
