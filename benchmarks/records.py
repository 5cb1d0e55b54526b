"""The time and peak memory of whole processes that read records from a file, assimilate and store them."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import heading, main, row

CHILD = """
import json, re, sys, time, warnings
import twinrun
warnings.simplefilter("ignore")
twinrun.run(json.loads(sys.argv[1]), workers=1).statistics()
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(int(peak) * 1024 / 1e6, time.process_time())
"""
SIDE, EACH_WINDOW = 32, 5000


def measured(count, folder):
    """Each record has a place of its own, and each window has records at ten times."""
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(0, SIDE, count).round(4) for name in "xy"}
    times = (1 + np.arange(count) // (EACH_WINDOW // 10)) / 10
    path = Path(folder, "records.csv")
    pd.DataFrame({"time": times, **columns, "value": rng.normal(size=count).round(4)}).to_csv(
        path, index=False
    )
    grid = {axis: {"points": SIDE, "length": SIDE} for axis in "xy"}
    spec = {
        "model": {"name": "equations", "grid": grid, "stencil": {"u": "0.1 * laplacian(u)"}},
        "observations": {"operator": {"kind": "points"}, "data": str(path), "noise_std": 1, "window": 1},
        "filter": {"name": "enkf", "particles": 16, "localization_radius": 0.5, "model_covariance": 0.1},
        "ensemble": {"initial": "0", "initial_std": 1},
        "time": {"dt": 0.1},
    }
    output = subprocess.check_output([sys.executable, "-c", CHILD, json.dumps(spec)], text=True)
    return [*map(float, output.split())]


def records():
    heading("records in a CSV file", "MB", "seconds")
    with tempfile.TemporaryDirectory() as folder:
        measured(EACH_WINDOW, folder)  # which compiles the kernel
        for count in (EACH_WINDOW, 100_000, 1_000_000):
            row(f"{count:,}", *measured(count, folder))


if __name__ == "__main__":
    main([records])
