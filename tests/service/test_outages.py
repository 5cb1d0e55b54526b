"""Disks that go away or fill up, and clusters that freeze, grow from nothing or are not there."""

import signal
import subprocess
import time

import httpx
import psutil
import pytest
import twinrun
from processes import cli, free_port, until
from specs import assert_same_bits, figure3, small, stored
from twinrun.core.compiler import compiling
from twinrun.service.jobs.ledger import Ledger
from twinrun.worker import compiler

SPEC = figure3(ensemble__members=96, time__end=200, time__save_every=10)
BLOCKS = {"TWINRUN_BLOCK_RUNS": "8"}
ADAPTIVE = """
import time
from distributed import LocalCluster
if __name__ == "__main__":
    places = dict(dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")
    cluster = LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", protocol="tcp://", **places)
    cluster.adapt(minimum=0, maximum=1, interval="200ms")
    print("at", cluster.scheduler_address, flush=True)
    time.sleep(300)
"""


@pytest.fixture(scope="module")
def undisturbed():
    return stored(SPEC)


def under_way(server):
    status = server.client.submit(SPEC)
    until(lambda: server.client.status(status)["runs_done"])
    return status


def assert_finishes(server, status, undisturbed):
    assert_same_bits(server.client.dataset(server.client.wait(status)), undisturbed)


@pytest.mark.slow
def test_a_folder_that_goes_away_is_waited_for_and_never_started_over(processes, undisturbed):
    env, root, away = (
        BLOCKS | {"TWINRUN_STORE_RETRY_SECONDS": "4"},
        processes.folder / "disk",
        processes.folder / "away",
    )
    server = processes.serve("--workers", 1, "--store", root, env=env)
    status = under_way(server)

    root.rename(away)  # for a moment
    until(lambda: "waiting" in server.client.status(status))
    assert server.http.get(f"/v1/experiments/{status['id']}/statistics").status_code == 503
    away.replace(root)
    until(lambda: "waiting" not in server.client.status(status))

    root.rename(away)  # for longer than the service tries
    with pytest.raises(twinrun.ExperimentError, match="has lasted 4 s; resume"):
        server.client.wait(status)
    away.replace(root)
    assert cli("resume", status["id"], "--url", server.url).returncode == 0
    server.client.cancel(status)
    server.client.resume(status)

    server.kill()  # over a restart, with an empty mount point
    root.rename(away)
    root.mkdir()
    server = processes.serve("--workers", 1, "--store", root, env=env, ready=False)
    until(lambda: "absent or empty" in server.http.get("/readyz").text)
    assert "mount it" in server.client.status(status)["waiting"] and "absent or empty" in server.log
    with pytest.raises(twinrun.ServiceError, match="absent or empty"):
        server.client.submit(small())
    assert not list(root.iterdir())
    away.replace(root)
    assert_finishes(server, status, undisturbed)


@pytest.fixture
def small_disk(processes):
    folder = processes.folder / "data"
    folder.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder], capture_output=True
    ).returncode:
        pytest.skip("needs the right to mount a small disk")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.slow
def test_on_a_full_disk_the_service_starts_and_deleting_makes_room(processes, small_disk, undisturbed):
    env = BLOCKS | {"TWINRUN_STORE_RETRY_SECONDS": "1"}
    server = processes.serve("--workers", 1, env=env)
    large = server.client.wait(server.client.submit(small(time={"dt": 0.01, "end": 9}, save=["estimate"])))
    status = under_way(server)
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(2**23))
    with pytest.raises(twinrun.ExperimentError, match="No space left"):
        server.client.wait(status)
    subprocess.run(f"cat /dev/zero >> {small_disk}/ballast", shell=True, capture_output=True)
    server.kill()
    server = processes.serve("--workers", 1, env=env)
    assert server.client.status(status)["state"] == "failed"
    server.client.delete(large)
    assert_finishes(server, server.client.resume(status), undisturbed)


@pytest.mark.slow
def test_the_others_take_the_work_of_a_frozen_worker(processes, undisturbed):
    scheduler = processes.scheduler()
    frozen, _ = processes.worker(scheduler), processes.worker(scheduler)
    server = processes.serve("--scheduler", scheduler.address, env=BLOCKS)
    until(lambda: "twinrun_workers 2.0" in server.http.get("/metrics").text)
    status, deleted = under_way(server), under_way(server)
    frozen.handle.send_signal(signal.SIGSTOP)
    httpx.delete(f"{server.url}/v1/experiments/{deleted['id']}", timeout=20).raise_for_status()
    later = server.client.submit(small())
    assert_finishes(server, status, undisturbed)
    server.client.wait(later)
    assert "fallen silent" in server.log
    frozen.handle.send_signal(signal.SIGCONT)
    until(lambda: "twinrun_workers 2.0" in server.http.get("/metrics").text)
    server.client.wait(server.client.submit(small(ensemble__members=64)))
    assert_finishes(server, status, undisturbed)
    assert not (server.data / f"stores/{deleted['id']}.zarr").exists()


@pytest.mark.slow
def test_a_frozen_embedded_worker_does_not_hold_up_the_shutdown(processes):
    server = processes.serve("--workers", 1, env=BLOCKS)
    under_way(server)
    worker = max(server.family()[1:], key=lambda each: each.memory_info().rss)
    worker.send_signal(signal.SIGSTOP)
    server.handle.terminate()
    assert server.handle.wait(30) == 0
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, 10)


def test_a_cluster_that_adapts_from_no_workers_starts_one(processes):
    (processes.folder / "adaptive.py").write_text(ADAPTIVE)
    address = processes.start("python", "adaptive.py").says(r"at (tcp\S+)\n")[1]
    assert_same_bits(stored(small(), scheduler=address), stored(small()))


@pytest.mark.slow
def test_a_wrong_scheduler_address_is_named(processes):
    address = f"tcp://127.0.0.1:{free_port()}"
    run = processes.start("twinrun", "run", "frank2018-fig3", "--scheduler", address)
    server = processes.serve("--scheduler", address, ready=False)
    until(lambda: f"scheduler at {address}" in server.http.get("/readyz").text)
    status = server.client.submit(small())
    until(lambda: "check the address" in server.client.status(status).get("waiting", ""))
    assert run.handle.wait(60) == 1 and f"error: cannot reach the Dask scheduler at {address}" in run.log


@pytest.mark.parametrize("start", [0, 4096], ids=["header", "tables"])
def test_a_damaged_ledger_is_named_and_left_alone(tmp_path, start):
    Ledger(path := tmp_path / "ledger.sqlite").close()
    path.write_bytes(damaged := path.read_bytes()[:start].ljust(path.stat().st_size, b"\xfe"))
    refused = cli("serve", "--port", 0, "--data-dir", tmp_path)
    assert refused.returncode == 2 and "is damaged" in refused.stderr and "Traceback" not in refused.stderr
    assert path.read_bytes() == damaged


@pytest.mark.slow
def test_a_long_compile_has_a_time_limit_and_cancel_ends_it(processes):
    names = [f"x{n}" for n in range(60)]
    equations = {name: "*".join(names[:n] + names[n + 1 :]) + f" - {name}" for n, name in enumerate(names)}
    spec = {"model": {"name": "equations", "equations": equations}, "filter": {"name": "kalman"}}
    spec |= {"observations": {"interval": 0.1, "noise_std": 1}, "time": {"dt": 0.1, "end": 1}}
    env = {"TWINRUN_CACHE_DIR": str(processes.folder / "cache"), "TWINRUN_LIMITS__COMPILE_SECONDS": "3"}
    server = processes.serve("--workers", 1, env=env)

    def compilers():
        found = psutil.Process(server.handle.pid).children(recursive=True)
        return [each for each in found if each.is_running() and "twinrun.worker.compiler" in each.cmdline()]

    status = server.client.submit(spec)
    [child] = until(compilers)
    server.client.cancel(status)
    until(lambda: not child.is_running(), 10)
    with pytest.raises(twinrun.ExperimentError, match=r"within the limit of 3 s.*COMPILE_SECONDS"):
        server.client.wait(server.client.resume(status))
    assert not compilers()


def test_a_large_model_is_compiled_apart_and_loaded_from_the_cache(monkeypatch, tmp_path):
    spec = small(
        model={"name": "equations", "dim": 5, "stencil": "-x[i]"}, observations={}, filter={"name": "none"}
    )
    monkeypatch.setattr(compiler, "_LARGE", 0)
    monkeypatch.setenv("TWINRUN_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(
        compiling.backend, "machine_code", lambda *code: pytest.fail("compiled in the worker")
    )
    before = set(compiling._loaded)
    error = stored(spec).error
    assert float(error[0, 0, -1] / error[0, 0, 0]) == pytest.approx(0.1353353)
    assert len(compiling._loaded.keys() - before) == 1


@pytest.mark.slow
def test_a_local_run_goes_on_after_it_was_suspended(processes):
    """For longer than Dask waits for a worker, which is five minutes unless it is set."""
    env = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "2s", "TWINRUN_BLOCK_RUNS": "8"}
    run = processes.start("twinrun", "run", "frank2018-fig3", "-o", "a.zarr", env=env)
    until(lambda: list(processes.folder.glob("a.zarr/status/c/0/*")))
    run.handle.suspend()
    time.sleep(12)
    run.handle.resume()
    assert run.handle.wait(60) == 0
