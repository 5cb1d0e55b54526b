"""Work that is no longer wanted stops, and long work makes room, whatever it was estimated to take."""

import os
import re
import sys
import time

import distributed
import numpy as np
import pytest
from processes import ROOT, Processes, until
from specs import assert_same_bits, changed, small, stored

# Dearer with each step, and with no saved time to stop at.
SMOOTHER = {
    "model": {"name": "lorenz96", "dim": 7},
    "observations": {"interval": 0.04, "noise_std": 0.5},
    "filter": {"name": "enkf", "particles": 9, "inflation": 1.02, "lag": "all"},
    "ensemble": {"initial_std": 0.3},
    "time": {"dt": 0.02, "end": 4000},
}
ENDLESS = small(time__end=1e7, time__save_every=1e6)
# A service and workers that take any run for a trifle, and that are quick to call a task long.
HASTY = """
from twinrun.core.engine import program
from twinrun.service.jobs import plan
from twinrun.worker import attempts, posterior
program.step_seconds = lambda *arguments: 1e-15
plan.Plan.run_seconds = {run_seconds}
attempts._GIVE_WAY_SECONDS, attempts._LONG_SECONDS = 0.3, 2.0
posterior._TURN_SECONDS = 2.0
"""
# A worker whose blocks begin by holding the GIL for longer than it may be silent.
STALLING = """
import ctypes, time
from twinrun.core.interrupts import check_interrupt
from twinrun.core.spec import runner
def simulate(*arguments, whole=runner.simulate):
    ctypes.PyDLL(None).sleep(13)
    for _ in range(20):
        time.sleep(0.1)
        check_interrupt()
    return whole(*arguments)
runner.simulate = simulate
"""
# A worker that is enlisted only after the service has stopped waiting for its answer.
LATE = """
import asyncio
from twinrun.worker import control
async def enlist(dask_worker, whole=control.enlist):
    await asyncio.sleep(11)
    return await whole(dask_worker)
control.enlist = enlist
"""


def spent(process):
    return sum(sum(each.cpu_times()[:2]) for each in process.family())


def is_idle(worker):
    """Whether none of its threads is in a task, be that cancelled or not."""
    with distributed.Client(worker.scheduler, set_as_default=False) as client:
        return not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())


def worker_of(processes, scheduler, *arguments, env=None):
    worker = processes.worker(scheduler, *arguments, env=env)
    worker.scheduler = scheduler.address
    return worker


def works(process, seconds=1):
    enough = spent(process) + seconds
    until(lambda: spent(process) > enough)


def misjudging(processes, run_seconds=1e-6):
    """A service and its one worker."""
    (processes.folder / "sitecustomize.py").write_text(HASTY.format(run_seconds=run_seconds))
    env = {"PYTHONPATH": os.pathsep.join([str(processes.folder), *sys.path]), "TWINRUN_BLOCK_RUNS": "8"}
    scheduler = processes.scheduler()
    worker = worker_of(processes, scheduler, env=env)
    return processes.serve("--scheduler", scheduler.address, env=env), worker


@pytest.fixture(scope="module")
def hasty(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("hasty")) as processes:
        yield misjudging(processes)


def put_off(server):
    return int(re.search(r'outcome="lost"} (\d+)', server.http.get("/metrics").text)[1])


def finishes(server, spec):
    status = server.client.submit(spec)
    until(lambda: server.client.status(status)["state"] == "succeeded")
    return status


def test_long_work_gives_way_and_stops_though_it_was_taken_for_short(hasty):
    server, worker = hasty
    finishes(server, small())
    first = server.client.submit(changed(ENDLESS, ensemble__members=32))
    works(worker)
    finishes(server, small(ensemble__members=24))
    server.client.delete(first)
    until(lambda: is_idle(worker), 20)
    assert "Traceback" not in worker.log + server.log


@pytest.mark.slow
def test_long_experiments_take_turns_and_a_short_one_passes_them_all(hasty):
    server, worker = hasty
    before = put_off(server)
    finishes(server, small())
    endless = [server.client.submit(changed(ENDLESS, ensemble__seed=n)) for n in range(3)]
    until(lambda: put_off(server) == before + 2)
    finishes(server, small())
    longer = small(time__end=5e3, time__save_every=1e3)
    status = server.client.submit(longer)
    until(lambda: put_off(server) == before + 3)
    for each in endless:
        server.client.delete(each)
    assert_same_bits(server.client.dataset(server.client.wait(status)), stored(longer))
    assert "Traceback" not in worker.log + server.log


@pytest.mark.slow
def test_a_long_posterior_lets_short_and_long_experiments_pass_and_stops(hasty):
    server, worker = hasty
    over = {"filter.model_covariance": {"low": 100, "high": 10_000, "log": True}}
    changes = {"filter": {"name": "particle"}, "search": {"over": over, "samples": 1_000_000}}
    status = server.client.submit(
        ROOT / "examples/nile.yaml", overrides=changes | {"ensemble.initial": [1100]}
    )
    until(lambda: server.client.status(status)["runs_done"])
    works(worker, 3)
    finishes(server, small())
    finishes(server, small(time__end=5e3, time__save_every=1e3))
    done = server.client.status(status)["runs_done"]
    until(lambda: server.client.status(status)["runs_done"] > done)
    assert server.client.cancel(status)["state"] == "cancelled"
    until(lambda: is_idle(worker), 20)
    assert "Traceback" not in worker.log + server.log


@pytest.mark.slow
def test_short_work_passes_though_it_was_taken_for_long(processes):
    server, worker = misjudging(processes, run_seconds=1e3)
    finishes(server, small())
    server.client.submit(ENDLESS)
    works(worker, 2)
    finishes(server, small())


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        SMOOTHER,
        changed(ENDLESS, sweep={"filter.gain": [5, 10]}),
        changed(ENDLESS, search={"over": {"filter.gain": {"low": 5, "high": 10}}}),
        small(filter={"name": "climatology", "climatology_time": 1e7}),
        changed(ENDLESS, diagnostics={"exponents": 3}, save=["lyapunov_exponents"]),
    ],
    ids=["smoother", "sweep", "search", "free runs", "exponents"],
)
def test_each_kind_of_work_gives_way_and_stops(hasty, spec):
    server, worker = hasty
    status = server.client.submit(spec)
    works(worker, 3)
    finishes(server, small())
    assert server.client.status(status)["state"] == "running"
    server.client.delete(status)
    until(lambda: is_idle(worker), 20)


@pytest.mark.slow
def test_the_tasks_of_a_killed_service_stop_and_an_idle_one_fills_no_log(processes):
    scheduler = processes.scheduler()
    worker = worker_of(processes, scheduler)
    server = processes.serve("--scheduler", scheduler.address)
    finishes(server, small())
    status = server.client.submit(ENDLESS)
    works(worker)
    server.kill()
    until(lambda: is_idle(worker), 20)

    server = processes.serve("--scheduler", scheduler.address)
    works(worker)
    server.client.cancel(status)
    until(lambda: is_idle(worker), 20)
    time.sleep(2)
    before = scheduler.log
    time.sleep(1.2)
    assert scheduler.log == before


@pytest.mark.slow
def test_a_worker_keeps_no_measurements_of_experiments_that_are_over(hasty, tmp_path):
    server, worker = hasty
    rows, columns = 60_000, 100  # 48 MB

    def run(seed):
        values = np.random.default_rng(seed).normal(size=(rows, columns))
        np.save(tmp_path / "data.npy", np.column_stack([np.arange(1, rows + 1) / 100, values]))
        spec = {
            "model": {"name": "equations", "dim": columns, "stencil": "-x[i]"},
            "observations": {"data": str(tmp_path / "data.npy"), "noise_std": 1},
            "filter": {"name": "var3d", "background_covariance": 1},
            "time": {"dt": 0.01, "end": 1},
        }
        server.client.delete(finishes(server, spec))

    run(0)
    time.sleep(5)
    before = worker.handle.memory_info().rss
    for seed in range(1, 4):
        run(seed)
    until(lambda: worker.handle.memory_info().rss < before + 80e6, 20)


@pytest.mark.slow
def test_a_block_that_silences_its_worker_is_finished_all_the_same(processes):
    (processes.folder / "stalling.py").write_text(STALLING)
    scheduler = processes.scheduler()
    processes.worker(scheduler, "--preload", "stalling.py")
    server = processes.serve("--scheduler", scheduler.address)
    finishes(server, small())
    assert "fallen silent" in server.log


@pytest.mark.slow
def test_waiting_tasks_reach_a_worker_whose_answer_came_too_late(processes):
    (processes.folder / "late.py").write_text(LATE)
    scheduler = processes.scheduler()
    server = processes.serve("--scheduler", scheduler.address, ready=False)
    status = server.client.submit(small())
    processes.worker(scheduler, "--preload", "late.py")
    until(lambda: server.client.status(status)["state"] == "succeeded")
