"""A slow stepper's calls go to the workers. Each call is written to a file, and so can be counted."""

import ctypes
import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import distributed
import numpy as np
import pytest
import twinrun
from processes import until
from specs import assert_same_bits, stored
from twinrun.worker.control import SILENT_SECONDS

PARTICLES, CYCLES = 4, 8
CALLS = PARTICLES + 2  # in a cycle: the truth has one to move it, and one to measure its speed
FAULTY_RATE = 0.9
SPEC = {
    "truth": {"initial": [1, 2, 3], "noise_std": 0.1},
    "observations": {"interval": 1, "noise_std": 1},
    "filter": {"name": "enkf", "particles": PARTICLES},
    "ensemble": {"members": 1, "initial_std": 1},
    "time": {"dt": 1, "end": CYCLES},
    "tolerances": [],
    "save": ["estimate", "truth"],
}


class Made(NamedTuple):
    time: float
    first: float
    """Of the state's components."""
    states: int
    process: int


class Model:
    """From the time in its gate on, a call waits for the gate to move. From that in `fault` on, it raises."""

    def __init__(self, folder):
        self._folder = folder
        self.set(gate=np.inf, fault=np.inf)

    def set(self, **times):
        for name, value in times.items():
            (self._folder / "draft").write_text(str(value))
            (self._folder / "draft").replace(self._folder / name)

    def spec(self, seconds, batch="none", mixing=None, **sections):
        folder, faulty = str(self._folder), FAULTY_RATE

        def step(t, x, dt, rate=FAULTY_RATE):
            if seconds:
                with Path(folder, "calls").open("a") as file:
                    file.write(f"{t} {float(x.flat[0])!r} {x.size // 3} {os.getpid()}\n")
                while t >= float(Path(folder, "gate").read_text()):
                    time.sleep(0.02)
                if rate == faulty and t >= float(Path(folder, "fault").read_text()):
                    raise OSError("the licence has run out")
                time.sleep(seconds)
            return rate * x + np.sin(x[..., ::-1]) + (mixing or 0) * len(x)

        return SPEC | {"model": twinrun.stepper(step, 3, batch=batch)} | sections

    @property
    def calls(self):
        path = self._folder / "calls"
        rows = map(str.split, path.read_text().splitlines() if path.exists() else [])
        return [Made(float(t), float(first), int(states), int(pid)) for t, first, states, pid in rows]

    def hold_at(self, cycle):
        """Let the run go on to there, and give the count of calls so far."""
        self.set(gate=cycle)
        until(lambda: any(call.time == cycle for call in self.calls))
        return len(self.calls)


@pytest.fixture
def model(tmp_path):
    return Model(tmp_path)


def cluster_of(processes, count):
    scheduler = processes.scheduler()
    workers = [processes.worker(scheduler, "--preload", "twinrun.worker.search") for _ in range(count)]
    return scheduler, {each.says(r"Start worker at: +(\S+)")[1]: each for each in workers}


def driver_of(scheduler):
    def found():
        with distributed.Client(scheduler.address, set_as_default=False) as client:
            tasks = client.processing()
        return next((worker for worker, keys in tasks.items() if "with_functions" in str(keys)), None)

    return until(found)


def test_blocks_that_share_a_truth_compute_it_once(model, monkeypatch):
    monkeypatch.setenv("TWINRUN_BLOCK_RUNS", "1")
    sections = {"sweep": {"filter.inflation": [1.0, 1.1, 1.2]}, "truth": {"initial": [1, 2, 3]}}
    found = stored(model.spec(0.021, **sections), workers=2)
    assert_same_bits(found, stored(model.spec(0, **sections)))
    calls = Counter((call.time, call.first) for call in model.calls)
    truth = found["truth"].values[0, 0, :, 0]
    assert [calls[t, truth[t]] for t in range(1, CYCLES)] == [1] * (CYCLES - 1)


def test_a_run_that_failed_goes_on_from_its_last_cycle(model, tmp_path):
    spec, store = model.spec(0.021), tmp_path / "store.zarr"
    model.set(fault=CYCLES - 2)
    with pytest.raises(twinrun.FunctionError, match="licence"):
        twinrun.run(spec, store)
    before = len(model.calls)
    model.set(fault=np.inf)
    assert_same_bits(stored(spec, store=store), stored(model.spec(0)))
    assert Counter(call.time for call in model.calls[before:]) == dict.fromkeys((6, 7), CALLS)
    assert not (store / "checkpoints").exists()


def test_when_one_run_of_a_block_fails_the_others_go_on_from_its_checkpoint(model, tmp_path):
    sections = {"sweep": {"model.parameters.rate": [0.8, FAULTY_RATE]}, "time": {"dt": 1, "end": 5}}
    model.set(fault=3)
    with pytest.raises(twinrun.FunctionError, match="1 of 2 runs failed"):
        twinrun.run(model.spec(0.021, **sections), store := tmp_path / "store.zarr")
    assert Counter(call.time for call in model.calls)[1] == 2 * CALLS
    found, expected = twinrun.open(store).dataset.load(), stored(model.spec(0, **sections))
    assert_same_bits(found.isel(point=0), expected.isel(point=0))


@pytest.mark.slow
def test_the_truth_and_the_particles_are_forecast_at_the_same_time(model, processes):
    scheduler, _ = cluster_of(processes, 3)
    sections = {"filter": {"name": "enkf", "particles": 2}}
    model.set(gate=3)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(stored, model.spec(0.1, **sections), scheduler=scheduler.address)
        try:
            until(lambda: len({call.process for call in model.calls if call.time == 3}) == 3)
        finally:
            model.set(gate=np.inf)
    assert_same_bits(running.result(), stored(model.spec(0, **sections)))
    assert len(model.calls) == 4 * CYCLES + 1


@pytest.mark.slow
def test_a_batch_is_cut_only_if_that_keeps_its_bits(model, processes):
    scheduler, _ = cluster_of(processes, 2)
    for batch, mixing, sizes in (("auto", None, {1, 2}), ("rows", None, {1, 2}), ("rows", 1e-15, {1, 4})):
        before = len(model.calls)
        found = stored(model.spec(0.1, batch, mixing), scheduler=scheduler.address)
        assert_same_bits(found, stored(model.spec(0, batch, mixing)))
        assert {call.states for call in model.calls[before:] if call.time == CYCLES - 1} == sizes


@pytest.mark.slow
def test_only_the_unfinished_cycle_is_lost_with_each_of_five_driving_workers(model, processes):
    scheduler, workers = cluster_of(processes, 7)
    model.set(gate=1)
    marks = {}
    with ThreadPoolExecutor() as pool:
        running = pool.submit(stored, model.spec(0.1), scheduler=scheduler.address)
        try:
            for cycle in range(1, 6):
                marks[cycle] = model.hold_at(cycle)
                workers.pop(driver_of(scheduler)).kill()
        finally:
            model.set(gate=np.inf)
    assert_same_bits(running.result(), stored(model.spec(0)))
    for cycle, mark in marks.items():
        assert min(call.time for call in model.calls[mark:]) == cycle
    assert len(model.calls) <= (CYCLES + len(marks)) * CALLS + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fate", "is_driver"), [("SIGKILL", False), ("SIGSTOP", False), ("SIGSTOP", True)], ids=str
)
def test_the_calls_of_a_dead_or_frozen_worker_go_to_others(model, processes, fate, is_driver):
    scheduler, workers = cluster_of(processes, 3)
    model.set(gate=3)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(stored, model.spec(0.1), scheduler=scheduler.address)
        try:
            until(lambda: len({call.process for call in model.calls if call.time == 3}) == 3)
            driver = workers.pop(driver_of(scheduler))
            (driver if is_driver else workers.popitem()[1]).handle.send_signal(getattr(signal, fate))
        finally:
            model.set(gate=np.inf)
    assert_same_bits(running.result(), stored(model.spec(0)))
    assert len(model.calls) <= CYCLES * CALLS + 1 + (CALLS if is_driver else 1)


@pytest.mark.slow
def test_a_stepper_that_silences_its_workers_by_holding_the_gil_is_not_called_again(processes, tmp_path):
    scheduler, _ = cluster_of(processes, 2)
    diary = str(tmp_path / "diary")

    def step(t, x, dt):
        with Path(diary).open("a") as file:
            file.write(f"{t}\n")
        ctypes.PyDLL(None).sleep(int(SILENT_SECONDS) + 3)
        return 0.9 * x

    spec = SPEC | {"model": twinrun.stepper(step, 1, batch="none"), "truth": {}, "time": {"dt": 1}}
    spec |= {"observations": {"data": {"time": [1, 2, 3], "y": [0, 0, 0]}, "noise_std": 1}}
    spec |= {"filter": {"name": "enkf", "particles": 2}, "save": ["estimate"]}
    twinrun.run(spec, scheduler=scheduler.address)
    assert Path(diary).read_text().split()[-5:] == ["0.0", "1.0", "1.0", "2.0", "2.0"]


@pytest.mark.slow
def test_only_the_unfinished_cycle_is_lost_with_the_scheduler(model, processes):
    scheduler, workers = cluster_of(processes, 2)
    model.set(gate=5)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(stored, model.spec(0.1), scheduler=scheduler.address)
        mark = model.hold_at(5)
        scheduler.kill()
        model.set(gate=np.inf)
        processes.worker(processes.scheduler(scheduler.port))
    assert_same_bits(running.result(), stored(model.spec(0)))
    assert min(call.time for call in model.calls[mark:]) == 5
    until(lambda: all(each.handle.poll() is not None for each in workers.values()))


@pytest.mark.slow
def test_a_search_shares_its_truth_between_rounds_and_keeps_every_cycle(model, processes):
    scheduler, workers = cluster_of(processes, 3)
    search = {"over": {"filter.inflation": {"low": 1, "high": 2}}, "budget": 12}
    sections = {"search": search, "truth": {"initial": [1, 2, 3]}}
    model.set(gate=5)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(stored, model.spec(0.03, **sections), scheduler=scheduler.address)
        try:
            mark = model.hold_at(5)
            workers.pop(driver_of(scheduler)).kill()
        finally:
            model.set(gate=np.inf)
    assert_same_bits(running.result(), stored(model.spec(0, **sections)))
    assert model.calls[mark].time == 5
    calls = Counter((call.time, call.first) for call in model.calls)
    truth = running.result()["truth"].values[0, 0, :, 0]
    assert [calls[t, truth[t]] for t in (1, 2, 3, 4, 6, 7)] == [1] * 6
