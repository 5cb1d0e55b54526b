"""A real service under load: time, memory and latency. Needs Linux."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import twinrun
from measure import TWINRUN, heading, in_turns, main, on_cores, row, run_seconds, seconds
from twinrun.core.spec.experiment import Experiment
from twinrun.core.spec.overrides import override
from twinrun.core.spec.sizing import sizing

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from processes import Processes, until

FIGURE_3 = twinrun.preset("frank2018-fig3")
SHORT = override(FIGURE_3, {"time.end": 1, "tolerances": [0.5]})


def swept(points, members, spec=SHORT):
    gains = {"filter.gain": {"start": 1, "stop": 20, "num": points}}
    return override(spec, {"ensemble.members": members, "sweep": gains})


@contextmanager
def service(workers=2):
    """Every worker has loaded the kernel."""
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        server = processes.serve("--workers", workers)
        until(lambda: f"twinrun_workers {workers}.0" in server.http.get("/metrics").text)
        finish(server, swept(40, 1000))
        yield server


def finish(server, spec):
    return server.client.wait(server.client.submit(spec))


def peak_megabytes(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) // 1024


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


def fetching(server, path, repeats=3):
    def fetch():
        with server.http.stream("GET", path) as answer:
            for _ in answer.raise_for_status().iter_bytes():
                pass

    return seconds(fetch, repeats)


def million():
    heading("runs of 100 steps", "seconds", "API, peak MB", "worker, peak MB")
    for points in (100, 1000):
        with service() as server:
            start = time.perf_counter()
            path = f"/v1/experiments/{finish(server, swept(points, 1000))['id']}"
            taken, workers = time.perf_counter() - start, max(map(peak_megabytes, server.family()[1:]))
            row(f"{points:,} points of 1,000 members", taken, peak_megabytes(server.handle), workers)
            if points == 1000:
                heading("then, of the million", "seconds", "API, peak MB")
                for route in (
                    "statistics?offset=500",
                    "statistics?tolerance=0.3",
                    "statistics.csv?tolerance=0.3",
                ):
                    row(f"`{route}`", fetching(server, f"{path}/{route}", 1), peak_megabytes(server.handle))
                for route in ("plots/error.png", "plots/sweep.png", "results.zip"):
                    row(f"`{route}`", fetching(server, f"{path}/{route}", 1), peak_megabytes(server.handle))


def shapes():
    heading("10,000 runs of", "one point, seconds", "10,000 points, seconds", "ratio")
    with service() as server:
        for steps in (2_000, 100):
            spec = override(FIGURE_3, {"time.end": steps / 100, "time.save_every": steps / 1000})
            pair = swept(1, 10_000, spec), swept(10_000, 1, spec)
            members, points = (seconds(lambda each=each: finish(server, each), 1) for each in pair)
            row(f"{steps:,} steps", members, points, points / members)


def workers():
    spec = override(FIGURE_3, {"ensemble.members": 800})
    with on_cores(1), service(1) as one, on_cores(2), service(2) as two:
        timers = (partial(seconds, partial(finish, server, spec), 1) for server in (one, two))
        taken = in_turns(*timers, rounds=5)
    heading("Figure 3 with 800 members", "one worker, seconds", "two workers", "ratio")
    row("a core for each worker", *taken, taken[0] / taken[1])


def load():
    heading("with both workers busy", "milliseconds")
    with service() as server:
        huge = server.client.submit(swept(100, 1000, FIGURE_3))
        until(lambda: server.client.status(huge)["runs_done"])
        path = f"/v1/experiments/{huge['id']}"

        def poll(_):
            with httpx.Client(base_url=server.url) as http:
                return [
                    (seconds(lambda: http.get(path).raise_for_status(), 1), time.sleep(0.1))[0]
                    for _ in range(100)
                ]

        with ThreadPoolExecutor(20) as pool:
            delays = list(itertools.chain(*pool.map(poll, range(20))))
        row("status, 95th percentile, 20 clients polling ten times a second", 1e3 * np.quantile(delays, 0.95))
        row("a small experiment, from submission to its end", 1e3 * seconds(lambda: finish(server, SHORT), 1))
        row("cancel, until no worker can write", 1e3 * seconds(lambda: server.client.cancel(huge), 1))
        for name, changes in {
            "points": {"sweep": swept(10**9, 1)["sweep"]},
            "store_bytes": {"time.end": 1e6},
        }.items():
            spec = override(swept(100_000, 1000), changes)
            taken = seconds(lambda spec=spec: server.http.post("/v1/experiments", json=spec), 1)
            row(f"refusing 100,000 points or more, past the `{name}` limit", 1e3 * taken)


def blocks():
    heading("for each block", "service and scheduler, CPU milliseconds", "worker, CPU milliseconds")
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        server = processes.serve("--workers", 1, env={"TWINRUN_BLOCK_RUNS": "8"})
        finish(server, SHORT)
        before = np.array([cpu_seconds(each) for each in server.family()])
        finish(server, swept(1, 4000))
        spent = (np.array([cpu_seconds(each) for each in server.family()]) - before) / 500 * 1e3
        row("500 blocks with next to no work", spent[0], spent[1:].sum())


def command(spec):
    """The seconds and peak megabytes of a whole `twinrun run`, once its kernel is compiled."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.json").write_text(json.dumps(spec))
        for _ in range(2):
            start, options = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            child = subprocess.Popen(
                [TWINRUN, "run", "spec.json", "--overwrite", "--workers", "1"], cwd=folder, **options
            )
            _, code, usage = os.wait4(child.pid, 0)
            assert code == 0
    return time.perf_counter() - start, usage.ru_maxrss // 1024


def memory():
    heading("whole command", "seconds", "peak MB")
    for steps in (100, 1_000_000):
        time = {"dt": 0.01, "end": steps / 100, "save_every": steps / 100}
        row(
            f"8 runs, {steps:,} steps between saves",
            *command(override(SHORT, {"ensemble.members": 8, "time": time})),
        )
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            data = Path(folder, "data.csv")
            values = np.column_stack(
                [np.arange(1, rows + 1) / 100, np.random.default_rng(0).normal(size=(rows, 3))]
            )
            np.savetxt(data, values, fmt="%.6f", delimiter=",", header="time,x,y,z", comments="")
            spec = {
                "model": {"name": "lorenz63"},
                "observations": {"data": str(data), "noise_std": 1},
                "filter": {"name": "var3d", "eta": 1},
                "time": {"dt": 0.01, "save_every": 10},
            }
            row(f"3DVAR on a CSV file of {rows:,} rows, {data.stat().st_size / 1e6:.0f} MB", *command(spec))


@on_cores(1)
def letkf():
    heading(
        "LETKF, 7 particles", "microseconds a cycle", "working memory of a run, kB", "whole command, peak MB"
    )
    for dim, cycles in ((400, 1000), (4000, 100)):
        spec = {
            "model": {"name": "lorenz96", "dim": dim},
            "truth": {"initial": {"kind": "normal"}, "spinup": 5},
            "observations": {"interval": 0.05, "noise_std": 1},
            "filter": {"name": "enkf", "particles": 7, "inflation": 1.04, "localization_radius": 4},
            "ensemble": {"members": 16, "initial_std": 1},
            "time": {"dt": 0.05, "end": cycles * 0.05},
        }
        _, megabytes = command(spec)
        working = sizing(Experiment(spec)).working * 8 // 1000
        row(f"d = {dim:,}", run_seconds(spec) / 16 / cycles * 1e6, working, megabytes)


if __name__ == "__main__":
    main([million, shapes, workers, load, blocks, memory, letkf])
