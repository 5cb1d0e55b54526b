"""One ensemble across a cluster."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import twinrun
from measure import heading, main, row

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from processes import Processes

WORKERS, PARTICLES, CYCLES = 16, 32, 10
# Dask samples every thread 100 times a second, which on a small machine would be most of the work.
QUIET = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
SLEEPER = 'date +%s.%N >> "$3"; cp "$0" "$1"; exec sleep "$2"'


def _busy(folder, seconds, **cluster):
    """The share of the workers' time, from the first call to the last, in which the program slept."""
    np.save(template := folder / "start.npy", np.ones(1))
    (log := folder / "starts.txt").write_text("")
    command = ["sh", "-c", SLEEPER, "{input}", "{output}", seconds, log]
    measured = {"time": np.arange(1.0, CYCLES + 1), "y": np.ones(CYCLES)}
    spec = {
        "model": twinrun.program(command, template),
        "observations": {"data": measured, "noise_std": 1},
        "filter": {"name": "enkf", "particles": PARTICLES},
        "ensemble": {"members": 1, "initial_std": 1},
        "time": {"dt": 1},
    }
    twinrun.run(spec, **cluster)
    starts = np.loadtxt(log)
    return len(starts), len(starts) * seconds / (WORKERS * (np.ptp(starts) + seconds))


def busy():
    """One run on measurements, with a program that sleeps. The workers should be at least 85% busy."""
    heading("workers", "seconds of a call", "calls", "busy, %")
    with tempfile.TemporaryDirectory() as name, Processes(folder := Path(name)) as processes:
        for seconds in (0.5, 1.0, 3.0):
            calls, share = _busy(folder, seconds, workers=WORKERS)
            row(f"{WORKERS} threads", seconds, calls, 100 * share)
        scheduler = processes.scheduler()
        options = "--preload", "twinrun.worker.task", "--memory-limit", 0
        for _ in range(WORKERS // 4):
            for worker in [processes.worker(scheduler, *options, env=QUIET) for _ in range(4)]:
                worker.says("Registered to")
        for seconds in (0.5, 1.0, 3.0):
            calls, share = _busy(folder, seconds, scheduler=scheduler.address)
            row(f"{WORKERS} processes", seconds, calls, 100 * share)


if __name__ == "__main__":
    main([busy])
