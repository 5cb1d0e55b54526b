"""The peak memory of the API's process, for large and for hostile requests. Needs Linux."""

import gzip
import json
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import scipy.io
import xarray as xr
from measure import heading, main, row

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from processes import Processes

MANY = "&".join(f"tolerance={0.5**n}" for n in range(32))
DECAY = {
    "model": {"name": "linear", "matrix": [[-1e-4]]},
    "filter": {"name": "none"},
    "ensemble": {"members": 1, "initial_std": 1},
}


@contextmanager
def service():
    heading("request", "status", "seconds", "API, peak MB")
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        server = processes.serve("--workers", 1)
        server.http.timeout, server.folder = None, Path(folder)
        yield server


def measured(server, name, *requests):
    """They are sent at once. The peak is theirs, on top of whatever the earlier ones left."""
    process = Path(f"/proc/{server.handle.pid}")
    (process / "clear_refs").write_text("5")
    start = time.perf_counter()
    with ThreadPoolExecutor(len(requests)) as pool:
        answers = list(pool.map(lambda request: request(), requests))
    peak = int((process / "status").read_text().split("VmHWM:")[1].split()[0]) * 1024 // 10**6
    statuses = ", ".join(map(str, sorted({answer.status_code for answer in answers})))
    row(name, statuses, time.perf_counter() - start, peak)
    return answers[0]


def get(server, path):
    with server.http.stream("GET", path) as answer:
        for _ in answer.iter_raw():
            pass
    return answer


def post(server, path, spec):
    return partial(server.http.post, f"/v1/{path}", json=spec)


def read(server, name, spec, *routes, together=0):
    status = measured(server, f"{name}: submit", post(server, "experiments", spec)).json()
    path = f"/v1/experiments/{server.client.wait(status)['id']}"
    requests = [partial(get, server, f"{path}/{route}") for route in routes]
    for route, request in zip(routes, requests, strict=True):
        measured(server, f"`{route.replace(MANY, '...')}`", request)
    if together:
        measured(server, "these at once", *requests * together)
    server.client.delete(status)


def saved(times, **changes):
    return DECAY | {"time": {"dt": 0.01, "end": (times - 1) / 100, "save_every": 0.01}} | changes


def seeds(count):
    return {"ensemble.seed": list(range(count))}


def points():
    with service() as server:
        routes = "statistics", f"statistics?limit=1000&{MANY}", "statistics.csv"
        plots = (f"plots/{kind}.png" for kind in ("error", "convergence", "sweep"))
        read(
            server,
            "100 points of 500,001 times",
            saved(500_001, sweep=seeds(100)),
            *routes,
            *plots,
            together=1,
        )


def times():
    with service() as server:
        routes = "statistics", f"statistics.csv?{MANY}", "plots/error.png?point=0", "plots/convergence.svg"
        spec = saved(10_000_001, sweep=seeds(2), save=["estimate"])
        read(server, "2 points of 10,000,001 times", spec, *routes, "plots/estimate.png")


def members():
    with service() as server:
        spec = saved(11, ensemble={"members": 4_000_000, "initial_std": 1})
        read(server, "4,000,000 members", spec, f"statistics?{MANY}", "plots/error.png")


def advice():
    with service() as server:
        spec = {
            "model": {"name": "lorenz96", "dim": 120},
            "filter": {"name": "none"},
            "ensemble": {"members": 8},
            "time": {"dt": 0.01, "end": 10, "save_every": 0.1},
            "save": ["lyapunov_exponents", "detectability_history", "lyapunov_vectors"],
        }
        read(server, "Lyapunov vectors, d = 120", spec, "advice", "plots/spectrum.png", together=3)


def write_csv(path, rows, columns, first=str):
    values = [
        ",".join(f"{value:.6f}" for value in line)
        for line in np.random.default_rng(0).normal(size=(20, columns))
    ]
    with path.open("w") as file:
        file.write(",".join(["time", *(f"x{n}" for n in range(columns))]) + "\n")
        file.writelines(f"{first(n)},{values[n % 20]}\n" for n in range(rows))
    return path


def upload(server, name, path):
    def send():
        with path.open("rb") as file:
            return server.http.post("/v1/datasets", content=file)

    answer = measured(server, f"{name} ({path.stat().st_size / 1e6:.0f} MB)", send).json()
    assert not answer.get("warnings"), answer
    return answer.get("id")


def on_data(id, filter, **format):
    observations = {"data": id, "columns": ["x0"], "noise_std": 1, "format": format}
    return DECAY | {"observations": observations, "filter": filter, "time": {"dt": 1}}


def csv():
    with service() as server:
        path = server.folder / "data.csv"
        id = upload(server, "CSV, 8,000,000 rows of 4", write_csv(path, 8_000_000, 3))
        nudged = on_data(id, {"name": "luenberger", "gain": 0.1})
        measured(server, "validate on it, four at once", *[post(server, "validate", nudged)] * 4)
        spec = on_data(id, {"name": "kalman"}) | {"save": ["estimate"]}
        read(server, "a Kalman filter on it", spec, "statistics", "plots/estimate.png")
        upload(server, "CSV, 2,000 rows of 20,000", write_csv(path, 2000, 19_999))
        upload(server, "CSV, 2,600 rows of 20,000", write_csv(path, 2600, 19_999))


def formats():
    with service() as server:
        path, packed = server.folder / "file", server.folder / "packed"
        with (
            write_csv(path, 13_000_000, 1, lambda n: 13_000_000 - n).open("rb") as file,
            gzip.open(packed, "wb", 1) as out,
        ):
            shutil.copyfileobj(file, out)
        id = upload(server, "gzip, 13,000,000 rows of 2, unsorted", packed)
        measured(
            server,
            "validate on it",
            post(server, "validate", on_data(id, {"name": "luenberger", "gain": 0.1})),
        )
        for engine, rows in (("h5netcdf", 8_000_000), ("scipy", 8_000_000)):
            values = np.ones((rows, 3), np.float32)
            xr.Dataset({"x": (("time", "n"), values)}, {"time": np.arange(rows, dtype=float)}).to_netcdf(
                path, engine=engine
            )
            upload(server, f"NetCDF by {engine}, {rows:,} rows of 4", path)
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for n in range(300_000):
            sheet.append([n, n / 7, f"note {n}"] if n else ["time", "x", "note"])
        book.save(path)
        upload(server, "xlsx, 300,000 rows of 3", path)
        path.write_bytes(gzip.compress(b"1," * 250_000_000, 1))
        upload(server, "gzip of one line of 500 MB", path)


def arrays():
    """Each is about the largest of its kind that is accepted. The first three must be sorted."""
    with service() as server:
        path = server.folder / "file"
        times = np.arange(13_000_000.0)[::-1]
        pd.DataFrame({"time": times.astype("datetime64[s]"), "x0": times % 7}).to_parquet(path)
        with path.open("rb") as file:
            name = "Parquet, 13,000,000 dates and values"
            id = measured(server, name, partial(server.http.post, "/v1/datasets", content=file)).json()["id"]
        spec = on_data(id, {"name": "luenberger", "gain": 0.1}, time_unit="second")
        measured(server, "validate on it", post(server, "validate", spec))
        columns = {"t": times[-10_000_000:], "x0": times[-10_000_000:] % 7}
        with path.open("wb") as file:
            np.savez_compressed(file, **columns)
        upload(server, "npz, 10,000,000 rows of 2", path)
        scipy.io.savemat(path, columns, appendmat=False, do_compression=True)
        upload(server, "mat, the same", path)
        rows = np.arange(2_800_000)
        labels = pd.Categorical.from_codes(rows % 2, ["x0", "x1"])
        pd.DataFrame({"time": rows // 2, "name": labels, "value": rows % 7}).to_parquet(path)
        upload(server, "Parquet, a long table of 2,800,000 rows", path)


def bodies():
    aliases = f"a: &a {'x' * 50_000}\nb: [{'*a,' * 4000}]"
    matrix = json.dumps(saved(11) | {"model": {"name": "linear", "matrix": (-np.eye(700) / 3).tolist()}})
    cases = {
        "16 MB of numbers": ("toml", f"a = [{'1,' * 8_000_000}]"),
        "12 MB of numbers": ("toml", f"a = [{'1,' * 6_000_000}]"),
        "12 MB of strings": ("toml", "a = " + '"" ' * 4_000_000),
        "one key of 30,000 parts": ("toml", "a." * 30_000 + "a = 1"),
        "one number of 12 MB": ("toml", "a = " + "1" * 12_000_000),
        "240,000 tables": ("toml", "".join(f"[k{n}.a.b.c.d.e.f.g]\n" for n in range(30_000))),
        "16 MB of lists": ("json", f"[{'[],' * 5_000_000}1]"),
        "a matrix of 490,000 values": ("json", matrix),
        "16 MB of zeros": ("yaml", f"[{'0,' * 8_000_000}]"),
        "16 MB of digits": ("yaml", "1" * 16_000_000 + "x"),
        "200 MB by aliases": ("yaml", aliases),
        "the same matrix": ("yaml", matrix),
    }
    with service() as server:
        requests = {
            f"{syntax.upper()}, {name}": partial(
                server.http.post,
                "/v1/validate",
                content=body.encode(),
                headers={"Content-Type": f"application/{syntax}"},
            )
            for name, (syntax, body) in cases.items()
        }
        for name, request in requests.items():
            measured(server, name, request)
        measured(server, "these at once, three times each", *[*requests.values()] * 3)


if __name__ == "__main__":
    main([points, times, members, advice, csv, formats, arrays, bodies])
