"""Cycle a tiled ensemble on workers that share only an S3 store, and kill one in each phase.

Each worker has its own network namespace and folders, and cannot see the program or its template. The answer
must have the bits of one process that holds the whole ensemble. It needs root, and `ip` from iproute2.

The workers need addresses of their own, so all of this runs within a new network namespace that has no way in
or out.
"""

import argparse
import math
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import distributed
import httpx
import numpy as np
import psutil
import twinrun
import xarray as xr
from processes import BIN, Processes, until
from specs import assert_same_bits, changed

HUB, WORKERS, PARTICLES, CYCLES, LEVELS = "10.0.0.1", 3, 32, 2, 4
PHASES = ("draw", "forecast", "summarise", "observe", "rank", "analyse")
DRIVING = "with_functions"  # in the key of the run's own task
S3 = {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_ENDPOINT_URL": f"http://{HUB}:9000",
    "AWS_EC2_METADATA_DISABLED": "true",
}
# It waits for its end of a cable, covers the user's folder with an empty one, and becomes the worker.
WORKER = """
until ip link show "$1" >/dev/null 2>&1; do sleep 0.1; done
ip link set lo up && ip address add "$2/24" dev "$1" && ip link set "$1" up || exit
mount -t tmpfs none "$3" || exit
shift 3
exec "$@"
"""


def ip(*arguments):
    subprocess.run(["ip", *map(str, arguments)], check=True)


def ocean(folder, gigabytes):
    """A twin on a globe with a continent, whose ensemble has at least that size."""
    rows = math.ceil(math.sqrt(gigabytes * 1e9 / (8 * PARTICLES * 2 * LEVELS * 2 * 0.9)))
    lat, lon = np.linspace(-89, 89, rows), np.linspace(0, 360, 2 * rows, endpoint=False)
    is_land = (abs(lat[:, None]) < 44) & (lon > 100) & (lon < 170)
    wave = np.where(is_land, np.nan, np.cos(np.radians(lat[:, None])) * np.sin(np.radians(3 * lon)))
    depth = np.geomspace(10, 1000, LEVELS)
    fields = {
        name: (("depth", "lat", "lon"), np.multiply.outer(scale / depth, wave))
        for name, scale in (("temp", 10), ("salt", 3))
    }
    xr.Dataset(fields, {"depth": depth, "lat": lat, "lon": lon}).to_netcdf(
        folder / "restart.nc", engine="h5netcdf"
    )
    script = shutil.copy(Path(__file__).with_name("ocean.py"), folder)
    command = [
        sys.executable,
        script,
        "{input}",
        "{output}",
        "{start}",
        "{end}",
        "{particle}",
        folder.parent / "calls",
    ]
    return {
        "model": twinrun.program(command, folder / "restart.nc", ["temp", "salt"]),
        "observations": {
            "operator": {"kind": "points", "field": "temp", "count": 3000},
            "interval": 1,
            "noise_std": 0.1,
        },
        "filter": {
            "name": "enkf",
            "particles": PARTICLES,
            "localization_radius": 60_000 / rows,
            "localization_patch": 4,
            "inflation": 1.05,
        }
        | ({"tiles": 8} if gigabytes < 0.3 else {}),
        "ensemble": {"members": 1, "initial_std": 0.5},
        "time": {"dt": 1, "end": CYCLES},
        "save": ["estimate", "estimate_std"],
    }


def start_worker(processes, number, hidden, limit):
    own, cable, address = processes.folder / f"worker{number}", f"far{number}", f"10.0.0.{10 + number}"
    own.mkdir()
    options = ["--host", address, "--nthreads", 1, "--memory-limit", limit, "--no-dashboard"]
    command = [BIN / "dask", "worker", f"tcp://{HUB}:8786", *options, "--dashboard-address", "127.0.0.1:0"]
    apart = [shutil.which("unshare"), "--net", "--mount", f"--wd={own}", "sh", "-c", WORKER, "sh"]
    worker = processes.start(*apart, cable, address, hidden, *command, env={"TMPDIR": str(own)})
    until(
        lambda: Path(f"/proc/{worker.handle.pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink()
    )
    ip("link", "add", f"near{number}", "type", "veth", "peer", "name", cable, "netns", worker.handle.pid)
    ip("link", "set", f"near{number}", "master", "hub", "up")
    return worker


def worker_process(worker):
    """That which its nanny has started."""
    return next((each for each in worker.handle.children() if "spawn_main" in " ".join(each.cmdline())), None)


def watch_memory(named, peaks, ended):
    while not ended.wait(0.05):
        for name, find in named.items():
            with suppress(psutil.Error):
                peaks[name] = max(peaks[name], process.memory_info().rss if (process := find()) else 0)


def kill_in(phase, client, workers, run):
    def busy():
        assert not run.done(), run.exception() or f"the run ended before a worker was killed in {phase}"
        time.sleep(0.2)
        tasks = client.processing().items()
        return next((address for address, keys in tasks if any(phase in str(key) for key in keys)), None)

    address = until(busy, 3600)
    victim = until(lambda: worker_process(workers[int(address.rsplit(":", 1)[0][-1])]))
    victim.kill()
    print(f"Killed {address} in {phase}.", flush=True)
    until(lambda: address not in client.processing())


def check(folder, gigabytes, limit):
    ip("link", "set", "lo", "up")
    ip("link", "add", "hub", "type", "bridge")
    ip("address", "add", f"{HUB}/24", "dev", "hub")
    ip("link", "set", "hub", "up")
    os.environ.update(S3)
    (users := folder / "user").mkdir()
    spec = ocean(users, gigabytes)
    with Processes(folder) as processes, ThreadPoolExecutor(1) as pool:
        processes.start("moto_server", "-H", HUB, "-p", 9000).says("Running on")
        httpx.put(f"{S3['AWS_ENDPOINT_URL']}/results", trust_env=False).raise_for_status()
        options = "--host", HUB, "--port", 8786, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        scheduler = processes.start("dask", "scheduler", *options)
        workers = [start_worker(processes, number, users, limit) for number in range(WORKERS)]
        named = {f"worker {n}": lambda each=each: worker_process(each) for n, each in enumerate(workers)}
        named |= {"scheduler": lambda: scheduler.handle, "service": psutil.Process}
        peaks, ended = Counter(), threading.Event()
        threading.Thread(target=watch_memory, args=(named, peaks, ended), daemon=True).start()
        with distributed.Client(f"tcp://{HUB}:8786", timeout=120, set_as_default=False) as client:
            client.wait_for_workers(WORKERS)
            started = time.monotonic()
            run = pool.submit(twinrun.run, spec, "s3://results/ocean.zarr", scheduler=f"tcp://{HUB}:8786")
            for phase in PHASES:
                kill_in(phase, client, workers, run)
            until(lambda: f"{CYCLES - 1}" in {line[0] for line in calls(folder)}, 3600)
            kill_in(DRIVING, client, workers, run)
            result = run.result()
        ended.set()
        print(
            f"It took {time.monotonic() - started:.0f} s. Calls by their start:",
            dict(Counter(line.split()[0] for line in calls(folder))),
        )
        print("Peak memory:", ", ".join(f"{name} {peak / 1e6:.0f} MB" for name, peak in peaks.items()))
        tiled = result.dataset.load()
        assert not any("exceeded" in worker.log for worker in workers), "a worker ran out of memory"
    print(f"The ensemble has {8e-9 * PARTICLES * int(tiled.estimate[0, 0, 0].notnull().sum()):.2f} GB.")
    assert_same_bits(tiled, twinrun.run(changed(spec, filter__tiles=1), folder / "whole.zarr").dataset.load())
    print("Its results have the bits of one process.")


def calls(folder):
    return (folder / "calls").read_text().splitlines()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2.0)
    parser.add_argument("--memory-limit", default="950MB")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if not given.inside:
        os.execvp("unshare", ["unshare", "--net", sys.executable, *sys.argv, "--inside"])
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder), given.gigabytes, given.memory_limit)
