"""How busy one service keeps 2,000 cores. It is a simulation: each task sleeps for its block's length.

The service, its plan of blocks and the Dask scheduler are real. The cores are threads of a few workers.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import twinrun
from measure import heading, machine, row
from twinrun.core.spec.limits import DEFAULT
from twinrun.core.spec.overrides import override
from twinrun.service.jobs.plan import Plan

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from processes import Processes, until

WORKERS, THREADS = 8, 250
SPEC = override(
    twinrun.preset("frank2018-fig3"),
    {"ensemble.members": 2_000_000, "time.end": 2000, "time.save_every": 200},
)
# Dask samples every thread 100 times a second, which would fill this machine.
QUIET = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
STAND_IN = """
import time
from twinrun.worker import task

def sleep(job, location, block, *limits):
    start = time.time()
    time.sleep(block.runs * {run_seconds})
    with open("intervals.txt", "a") as file:
        file.write(f"{{start}} {{time.time()}}\\n")

task._compute = sleep
"""

plan = Plan.of(SPEC, DEFAULT)
with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
    Path(folder, "stand_in.py").write_text(STAND_IN.format(run_seconds=plan.run_seconds))
    scheduler = processes.scheduler()
    for _ in range(WORKERS):
        processes.worker(scheduler, "--preload", "stand_in.py", "--nthreads", THREADS, env=QUIET)
    server = processes.serve("--scheduler", scheduler.address)
    until(lambda: f"twinrun_workers {WORKERS}.0" in server.http.get("/metrics").text)
    before = sum(sum(each.handle.cpu_times()[:2]) for each in (server, scheduler))
    submitted, status = time.time(), server.client.submit(SPEC)
    until(Path(folder, "intervals.txt").exists)  # or else the stand-in no longer fits the task
    while server.client.status(status)["runs_done"] < plan.runs:
        time.sleep(1)
    spent = sum(sum(each.handle.cpu_times()[:2]) for each in (server, scheduler)) - before
    starts, ends = np.loadtxt(Path(folder, "intervals.txt")).T

print(machine())
heading(
    "cores",
    "blocks",
    "seconds each",
    "seconds in all",
    "busy, from submission to the last block",
    "CPU ms a block",
)
whole, cores = ends.max() - submitted, WORKERS * THREADS
row(
    cores,
    len(ends),
    np.median(ends - starts),
    whole,
    f"{(ends - starts).sum() / whole / cores:.0%}",
    1e3 * spent / len(ends),
)
