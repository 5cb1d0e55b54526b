"""Time and memory on a global ocean: making its grid, checking a spec, and one cycle of an LETKF.

Run it as `python benchmarks/meshes.py [longitudes]`. The default of 660 gives about ten million components.
"""

import json
import resource
import sys
import time

import numpy as np
import twinrun
from twinrun.core.grids.mesh import grid_of


def report(stage: str, since: float) -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{stage}: {time.process_time() - since:.1f} s of CPU, peak {peak:.0f} MB", flush=True)
    return time.process_time()


def main(columns: int) -> None:
    lon, lat = np.arange(columns) * 360 / columns, np.linspace(-90, 90, columns // 2 + 1)
    depth = np.geomspace(5, 5000, 30)
    floor = 2500 + 5000 * np.sin(np.radians(3 * lon)) * np.cos(np.radians(4 * lat))[:, None]
    missing = depth[:, None, None] > floor + np.random.default_rng(0).normal(0, 100, floor.shape)
    make_stepper, validate = twinrun.stepper, twinrun.validate
    start = report("imports", 0)
    fields = {"temp": missing, "salt": missing, "ssh": missing[0]}
    grid = grid_of({"z": depth, "lat": lat, "lon": lon}, fields).model_dump(exclude_defaults=True)
    size = sum(int((~each).sum()) for each in fields.values())
    start = report(f"{size:,} components in a spec of {len(json.dumps(grid)):,} bytes", start)
    spec = {
        "model": make_stepper(lambda t, x, dt: 0.9 * x, grid=grid, names=[*fields]),
        "truth": {"initial": {"kind": "normal", "length_scale": 500}},
        "observations": {
            "operator": {"kind": "points", "field": "temp", "count": 20_000},
            "interval": 1,
            "noise_std": 0.3,
        },
        "filter": {"name": "enkf", "particles": 8, "localization_radius": 300, "localization_patch": 2},
        "ensemble": {"members": 1, "initial_std": 1, "initial_length_scale": 500},
        "time": {"dt": 1, "end": 1},
    }
    print(validate(spec)["warnings"])
    start = report("checking", start)
    print(twinrun.run(spec).dataset["analysis_rmse"].values.item())
    report("running", start)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 660)
