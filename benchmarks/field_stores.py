"""The peak memory of whole processes that run, store and summarise large fields."""

import json
import subprocess
import sys

from measure import heading, main, row

CHILD = """
import json, resource, sys, time, warnings
import twinrun
warnings.simplefilter("ignore")
spec, side = json.loads(sys.argv[1])
grid = {axis: {"points": side, "length": side} for axis in "xy"}
spec = {"model": twinrun.stepper(lambda t, x, dt: 0.99 * x, grid=grid), "tolerances": []} | spec
twinrun.run(spec, workers=1).statistics()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6, time.process_time())
"""
ONE = {"members": 1, "initial_std": 1}


def measured(spec, side):
    """Megabytes, and seconds of CPU time."""
    output = subprocess.check_output([sys.executable, "-c", CHILD, json.dumps([spec, side])], text=True)
    return map(float, output.split())


def streaming():
    heading("512 x 512 points, 500 times", "MB", "seconds")
    spec = {"filter": {"name": "none"}, "ensemble": ONE, "time": {"dt": 1, "end": 500, "save_every": 1}}
    row("no states", *measured(spec, 512))
    row("2.1 GB of states", *measured(spec | {"save": ["truth", "estimate"]}, 512))


def ensembles():
    heading("one cycle of the LETKF with 32 particles", "the ensemble's MB", "MB", "seconds")
    for side in (256, 1024):
        sensors = {"kind": "points", "count": 100_000 * side**2 // 1024**2}
        spec = {
            "observations": {"operator": sensors, "interval": 1, "noise_std": 1},
            "filter": {"name": "enkf", "particles": 32, "localization_radius": 3, "localization_patch": 4},
            "ensemble": ONE,
            "time": {"dt": 1, "end": 1},
        }
        row(f"{side} x {side}", 8 * 32 * side**2 / 1e6, *measured(spec, side))


def largest():
    heading("10 million components", "MB", "seconds")
    spec = {"filter": {"name": "none"}, "ensemble": ONE, "time": {"dt": 1, "end": 2}, "save": ["estimate"]}
    row("a free run, saved", *measured(spec, 3162))


if __name__ == "__main__":
    main([streaming, ensembles, largest])
