"""After each fault the store equals an undisturbed run's, and no finished block is written again."""

import signal
import time

import psutil
import pytest
import twinrun
from processes import cli, until
from specs import assert_same_bits, figure3, small, stored

SPEC = figure3(ensemble__members=192, time__end=400, time__save_every=10)
ENDLESS = figure3(ensemble__members=64, time__end=1e6, time__save_every=1e4)
BLOCKS = {"TWINRUN_BLOCK_RUNS": "8"}
# A worker on which the block of members 8 to 15 always meets with `fault`.
FAULTY = """
import os
from twinrun.core.spec import runner
def simulate(points, members, *rest, whole=runner.simulate):
    return {fault} if 8 in members[0] else whole(points, members, *rest)
runner.simulate = simulate
"""


@pytest.fixture(scope="module")
def undisturbed():
    return stored(SPEC)


def store_of(server, status):
    return server.data / "stores" / f"{status['id']}.zarr"


def finished(store):
    """When each finished block's errors were written."""
    blocks = [path.name for path in store.glob("status/c/0/*") if path.name.isdigit()]
    return {block: (store / f"error/c/0/{block}/0").stat().st_mtime_ns for block in blocks}


def under_way(server):
    status = server.client.submit(SPEC)
    until(lambda: len(finished(store_of(server, status))) >= 4)
    return status


def assert_recovers(server, status, before, undisturbed):
    assert len(before) < 24
    assert server.client.wait(status)["runs_done"] == 192
    store = store_of(server, status)
    assert_same_bits(twinrun.open(store).dataset, undisturbed)
    assert twinrun.open(store).dataset.time.equals(undisturbed.time)
    assert before.items() <= finished(store).items()
    assert not list(store.rglob("*.partial"))


@pytest.mark.slow
def test_embedded_workers_are_killed(processes, undisturbed):
    server = processes.serve("--workers", 2, env=BLOCKS)
    status = under_way(server)
    before = finished(store_of(server, status))
    for worker in sorted(server.family()[1:], key=lambda each: each.memory_info().rss)[-2:]:
        worker.kill()
    assert_recovers(server, status, before, undisturbed)


@pytest.mark.slow
def test_the_api_is_killed_and_its_workers_go_with_it(processes, undisturbed):
    server = processes.serve("--workers", 2, env=BLOCKS)
    status, children = under_way(server), server.family()[1:]
    server.handle.kill()
    until(lambda: all(map(ended, children)), 20)
    before = finished(store_of(server, status))
    assert_recovers(processes.serve("--workers", 2), status, before, undisturbed)


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_everything_is_killed_and_the_store_is_damaged(processes, undisturbed):
    server = processes.serve("--workers", 2, env=BLOCKS)
    status = under_way(server)
    accepted = server.client.submit(small())
    server.kill()
    store = store_of(server, status)
    before = finished(store)
    half, truncated, missing = list(before)[:3]
    (store / f"status/c/0/{half}").rename(store / f"status/c/0/{half}.1.partial")
    chunk = store / f"error/c/0/{truncated}/0"
    chunk.write_bytes(chunk.read_bytes()[:-20])
    (store / f"rmse/c/0/{missing}").unlink()
    (store / "time/c/0").write_bytes((store / "time/c/0").read_bytes()[:-5])
    server = processes.serve("--workers", 2)
    assert_recovers(server, status, dict(list(before.items())[3:]), undisturbed)
    assert server.client.wait(accepted)["runs_done"] == 8


@pytest.mark.slow
def test_an_external_cluster_outlives_the_api_and_returns_long_after_its_own_death(processes, undisturbed):
    scheduler = processes.scheduler()
    worker = processes.worker(scheduler)
    server = processes.serve("--scheduler", scheduler.address, env=BLOCKS)
    status = under_way(server)
    server.kill()
    before = finished(store_of(server, status))
    server = processes.serve("--scheduler", scheduler.address)
    until(lambda: len(finished(store_of(server, status))) > len(before) + 2)
    scheduler.kill()
    time.sleep(35)  # Dask's client closes for good after 30 s
    assert server.http.get("/readyz").status_code == 503
    assert server.client.status(status)["state"] == "running"
    worker.kill()
    before |= {block: at for block, at in finished(store_of(server, status)).items() if block not in before}
    processes.worker(processes.scheduler(scheduler.port))
    assert_recovers(server, status, before, undisturbed)


@pytest.mark.parametrize(
    ("fault", "cause"), [("simulate(points, members)", "RecursionError"), ("os._exit(1)", "worker died")]
)
@pytest.mark.slow
def test_a_block_that_always_fails_is_marked_and_the_rest_are_kept(processes, fault, cause):
    scheduler, spec = processes.scheduler(), small(ensemble__members=24)
    (processes.folder / "faulty.py").write_text(FAULTY.format(fault=fault))
    processes.worker(scheduler, "--preload", "faulty.py", "--nanny")
    server = processes.serve("--scheduler", scheduler.address, env=BLOCKS)
    status = server.client.submit(spec)
    with pytest.raises(twinrun.ExperimentError, match=f"8 of 24 runs failed.*{cause}"):
        server.client.wait(status)
    found, kept = server.client.dataset(status), {"member": [*range(8), *range(16, 24)]}
    assert found.status.values[0].tolist() == [0] * 8 + [3] * 8 + [0] * 8
    assert_same_bits(found.isel(kept), stored(spec).isel(kept))
    assert server.client.statistics(status)["points"][0]["failed"] == 8


def test_a_full_or_unwritable_store_fails_the_experiment_and_the_service_lives(processes):
    scheduler, root = processes.scheduler(), processes.folder / "results"
    worker = processes.worker(scheduler)
    server = processes.serve(
        "--scheduler", scheduler.address, "--store", root, env={"TWINRUN_STORE_RETRY_SECONDS": "1"}
    )
    root.write_text("a file, where a folder should be")
    assert "cannot write the store" in server.client.submit(small())["error"]
    root.unlink()
    server.client.wait(server.client.submit(small()))
    worker.handle.rlimit(psutil.RLIMIT_FSIZE, (10**5, 10**5))
    with pytest.raises(twinrun.ExperimentError, match=r"cannot write the store.*too large"):
        server.client.wait(server.client.submit(figure3()))
    server.client.wait(server.client.submit(small()))


@pytest.mark.slow
def test_a_worker_of_another_version_is_refused_and_one_that_joins_later_gets_the_work(processes):
    scheduler = processes.scheduler()
    (processes.folder / "old.py").write_text("from twinrun.core import version\nversion.VERSION = '0.0.1'")
    processes.worker(scheduler, "--preload", "old.py")
    server = processes.serve("--scheduler", scheduler.address, ready=False)
    until(lambda: "it has twinrun 0.0.1" in server.http.get("/readyz").text)
    status = server.client.submit(small())
    assert status["state"] == "queued"
    processes.worker(scheduler)
    server.client.wait(status)
    (reason,) = server.http.get("/readyz").raise_for_status().json()["refused"]
    assert "it has twinrun 0.0.1" in reason
    assert "twinrun_workers_refused 1.0" in server.http.get("/metrics").text


def idle(server):
    def spent():
        return sum(sum(process.cpu_times()[:2]) for process in server.family())

    before = spent()
    time.sleep(0.5)
    return spent() - before < 0.15


def test_cancel_keeps_what_is_done_and_delete_leaves_nothing(processes):
    server = processes.serve("--workers", 2, env=BLOCKS)
    status = under_way(server)
    cancelled = server.client.cancel(status)
    written = finished(store_of(server, status))
    assert (cancelled["state"], cancelled["runs_done"]) == ("cancelled", 8 * len(written))
    assert server.client.statistics(status)["points"][0]["done"] == cancelled["runs_done"] < 192

    endless = server.client.submit(ENDLESS)
    until(lambda: not idle(server))
    behind = server.client.wait(server.client.submit(small()))  # which need not wait for it
    server.client.delete(endless)
    server.client.delete(under_way(server))
    until(lambda: idle(server), 20)
    assert set((server.data / "stores").iterdir()) == {store_of(server, status), store_of(server, behind)}
    assert finished(store_of(server, status)) == written


def test_a_second_service_is_refused_and_sigterm_leaves_no_process(processes):
    server = processes.serve("--workers", 2)
    second = cli("serve", "--port", 0, "--data-dir", server.data)
    assert (second.returncode, "another service" in second.stderr) == (2, True)
    status, family = server.client.submit(ENDLESS), server.family()
    until(lambda: not idle(server))
    server.handle.terminate()
    assert server.handle.wait(30) == 0
    until(lambda: all(map(ended, family)), 10)
    assert f"experiment {status['id']}: accepted" in server.log


def test_running_again_mends_the_coordinates(tmp_path):
    spec = small(sweep={"filter.gain": [5, 10], "truth.per_member": [True]}, cases={"a": {}})
    del spec["truth"]
    whole = stored(spec, store=tmp_path)
    (tmp_path / "time/c/0").unlink()
    for name in ("member", "case", "filter.gain"):
        (tmp_path / name / "c/0").write_bytes(b"short")
    with pytest.raises(twinrun.InputError, match="damaged"):
        twinrun.open(tmp_path)
    assert stored(spec, store=tmp_path).identical(whole)


def test_cancel_stops_the_free_runs_of_a_climatology(processes):
    server = processes.serve("--workers", 1)
    server.client.wait(server.client.submit(small(filter={"name": "climatology"})))
    status = server.client.submit(small(filter={"name": "climatology", "climatology_time": 1e7}))
    until(lambda: not idle(server))
    server.client.cancel(status)
    until(lambda: idle(server), 20)


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes(processes, undisturbed, interruption):
    store = processes.folder / "a.zarr"
    sets = ("--set", "ensemble.members=192", "--set", "time={dt: 0.01, end: 400, save_every: 10}")
    running = processes.start("twinrun", "run", "frank2018-fig3", "-o", store, *sets, env=BLOCKS)
    until(lambda: len(finished(store)) >= 4)
    running.handle.send_signal(interruption)
    assert running.handle.wait(30)
    before = finished(store)
    assert len(before) < 24
    assert "Traceback" not in running.log
    with pytest.raises(twinrun.ConflictError, match="another experiment"):
        twinrun.run(small(), store)
    assert_same_bits(twinrun.run(SPEC, store).dataset, undisturbed)
    assert before.items() <= finished(store).items()
