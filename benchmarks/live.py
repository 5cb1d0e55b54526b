"""A live filter's update beside filterpy's, and many live filters on a service."""

import http.client
import json
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import psutil
import twinrun
from filterpy.kalman import KalmanFilter
from measure import TWINRUN, Ratio, heading, in_turns, main, row

UPDATES = 20_000
FILTERS, ROUNDS, SENDERS = 1000, 5, 4
STEP = np.kron(np.eye(2), [[1, 0.1], [0, 1]])
MODEL_NOISE = 0.01 * np.kron(np.eye(2), [[0.1**3 / 3, 0.1**2 / 2], [0.1**2 / 2, 0.1]])
TRACKER = {
    "model": {"name": "linear_map", "matrix": STEP},
    "observations": {"operator": {"kind": "components", "indices": [0, 2]}, "noise_std": 0.5},
    "filter": {"name": "kalman", "initial_covariance": 10, "model_covariance": MODEL_NOISE},
    "ensemble": {"initial": [0, 0, 0, 0]},
    "time": {"dt": 1},
}
"""A point that moves in a plane at a nearly constant velocity."""


def update():
    """Each reads its estimate after every measurement."""
    values = 0.5 * np.random.default_rng(0).normal(size=(UPDATES, 2))
    ends = {}

    def ours():
        live = twinrun.Filter(TRACKER)
        start = time.perf_counter()
        for step, measured in enumerate(values, 1):
            live.update(step, measured)
            ends["ours"] = live.estimate
        return time.perf_counter() - start

    def theirs():
        peer = KalmanFilter(dim_x=4, dim_z=2)
        peer.x, peer.P, peer.F, peer.Q = np.zeros(4), 10 * np.eye(4), STEP, MODEL_NOISE
        peer.H, peer.R = np.eye(4)[[0, 2]], 0.25 * np.eye(2)
        start = time.perf_counter()
        for measured in values:
            peer.predict()
            peer.update(measured)
            ends["theirs"] = peer.x
        return time.perf_counter() - start

    own, peer = in_turns(ours, theirs, rounds=7)
    np.testing.assert_allclose(ends["ours"], ends["theirs"], rtol=1e-9)
    yield Ratio("a live Kalman filter of 4 states: one update", "filterpy", own / UPDATES, peer / UPDATES)


@contextmanager
def _serving():
    with tempfile.TemporaryDirectory() as folder:
        command = [TWINRUN, "serve", "--port", "0", "--data-dir", folder, "--workers", "1"]
        with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                port = next(found[1] for line in server.stderr if (found := re.search(r"on .*:(\d+)$", line)))
                ThreadPoolExecutor(1).submit(server.stderr.read)
                yield server, int(port)
            finally:
                server.terminate()


def service():
    """Each request has one measurement for one filter, and is answered once that is on disk."""
    values = 0.5 * np.random.default_rng(0).normal(size=(FILTERS, ROUNDS, 2))

    def send(numbers):
        waits, ends = [], {}
        with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
            for step in range(ROUNDS):
                for n in numbers:
                    body = json.dumps({"time": step + 1, "values": values[n, step].tolist()}).encode()
                    start = time.perf_counter()
                    path = f"/v1/filters/{ids[n]}/measurements"
                    connection.request("POST", path, body, {"Content-Type": "application/json"})
                    ends[n] = json.load(connection.getresponse())["estimate"]
                    waits.append(time.perf_counter() - start)
        return waits, ends

    with _serving() as (server, port), twinrun.Client(f"127.0.0.1:{port}") as client:
        client.delete_filter(client.start_filter(TRACKER))  # which compiles it
        memory, start = server.memory_info().rss, time.perf_counter()
        ids = [client.start_filter(TRACKER)["id"] for _ in range(FILTERS)]
        starting = time.perf_counter() - start
        cpu, start = sum(server.cpu_times()[:2]), time.perf_counter()
        with ThreadPoolExecutor(SENDERS) as pool:
            sent = [*pool.map(send, (range(first, FILTERS, SENDERS) for first in range(SENDERS)))]
        wall, cpu = time.perf_counter() - start, sum(server.cpu_times()[:2]) - cpu
        memory = server.memory_info().rss - memory
    for n, estimate in sent[0][1].items():
        live = twinrun.Filter(TRACKER)
        for step, measured in enumerate(values[n], 1):
            live.update(step, measured)
        assert estimate == live.estimate.tolist()
    count = FILTERS * ROUNDS
    waits = 1e3 * np.percentile([wait for each, _ in sent for wait in each], [50, 99])
    names = "measurements a second", "ms of CPU each", "median wait, ms", "99% wait, ms"
    heading("filters", *names, "ms to start one", "kB each")
    row(FILTERS, count / wall, 1e3 * cpu / count, *waits, 1e3 * starting / FILTERS, memory / FILTERS / 1e3)


if __name__ == "__main__":
    main([service])
