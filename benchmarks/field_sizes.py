"""The LETKF's time and memory on large grids. Each run is a whole `twinrun.run`, in its own process."""

import json
import subprocess
import sys

from measure import heading, in_turns, main, on_cores, row

PARTICLES, RADIUS = 32, 4  # in spacings
SIZES = {256: 6_250, 1024: 100_000}
"""The observations for so many points along a side."""
MOST_RATIO, MOST_COPIES, MOST_EXTRA = 20, 4, 400e6

CHILD = """
import json, resource, sys, time, warnings
import twinrun

warnings.simplefilter("ignore")
run = twinrun.run
start = time.process_time()
status = run(json.loads(sys.argv[1]), workers=1).dataset["status"].values.item()
assert status == 0, "the run failed"
print(time.process_time() - start, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def measured(spec):
    """The seconds of CPU time, and the peak bytes."""
    printed = subprocess.check_output([sys.executable, "-c", CHILD, json.dumps(spec)], text=True)
    return [*map(float, printed.split())]


def analysis_seconds(spec, rounds):
    """Of all its analyses: what it takes beyond a run whose first observation would come after its end."""
    unobserved = spec | {"observations": spec["observations"] | {"interval": 2 * spec["time"]["end"]}}
    measured(unobserved)  # which compiles
    with_them, without = in_turns(lambda: measured(spec)[0], lambda: measured(unobserved)[0], rounds=rounds)
    return with_them - without


def one_cycle(points, observations):
    dt = 0.001
    return {
        "model": {"name": "navier_stokes", "points": points, "viscosity": 0.001},
        "observations": {
            "operator": {"kind": "points", "count": observations},
            "interval": dt,
            "noise_std": 1,
        },
        "filter": {"name": "enkf", "particles": PARTICLES, "localization_radius": RADIUS * 6.283185 / points},
        "ensemble": {"members": 1, "initial_std": 1},
        "time": {"dt": dt, "end": dt},
    }


def large():
    heading("grid", "observations", "analysis, s", "ensemble, MB", "peak, MB", "allowed, MB")
    seconds = []
    for points, observations in SIZES.items():
        spec, ensemble = one_cycle(points, observations), 8 * PARTICLES * points**2
        peak = measured(spec)[1]
        with on_cores(1):
            seconds.append(analysis_seconds(spec, rounds=7 if points < 1000 else 3))
        allowed = MOST_COPIES * ensemble + MOST_EXTRA
        row(f"{points} x {points}", observations, seconds[-1], ensemble / 1e6, peak / 1e6, allowed / 1e6)
    print(
        f"\nThe larger analysis takes {seconds[1] / seconds[0]:.1f} times as long; {MOST_RATIO} is allowed."
    )


def basin():
    """Sakov & Oke's sizes, with an observation at each step so that the analyses outweigh the forecast."""
    cycles, dt = 100, 1.25
    filter = {"name": "enkf", "particles": 25, "inflation": 1.04}
    spec = {
        "model": {"name": "quasi_geostrophic"},
        "truth": {"spinup": 1000},
        "observations": {"operator": {"kind": "tracks", "count": 300}, "interval": dt, "noise_std": 2},
        "filter": filter | {"localization_radius": 10 / 128, "localization_patch": 2},
        "ensemble": {"members": 1, "initial_std": 1, "initial_length_scale": 0.08},
        "time": {"dt": dt, "end": cycles * dt, "save_every": cycles * dt},
    }
    heading("basin", "analysis, ms")
    with on_cores(1):
        row("25 particles, 300 tracks", 1e3 * analysis_seconds(spec, rounds=3) / cycles)


if __name__ == "__main__":
    main([large, basin])
