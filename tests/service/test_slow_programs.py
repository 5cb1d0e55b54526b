"""A program's calls among the workers, with faults. `programs.calls` counts them."""

import os
import sys
from collections import Counter

import numpy as np
import psutil
import pytest
import twinrun
from processes import ROOT, until
from programs import START, TWIN, calls, relaxing, spans
from specs import assert_same_bits, changed, stored

CYCLES = 4
SPEC = changed(TWIN, time__end=CYCLES)
FORECASTS = [(t, t + 1) for t in range(CYCLES)]
QUICK = changed(TWIN, model={"name": "lorenz63"}, time__dt=0.01)
# While the file `gate` exists, particle 1 does not end its third forecast. Its process id goes to `held`.
GATE = """
import time
gate = diary.replace('diary', 'gate')
if float(start) == 2 and os.path.exists(gate):
    print(os.getpid(), file=open(diary.replace('diary', 'held'), 'a'), flush=True)
    while os.path.exists(gate):
        time.sleep(0.05)
"""
PLUGIN = f"""
from pathlib import Path
from programs import relaxing
model = relaxing(Path(__file__).parent, {GATE!r}, start=None)
"""


def installed(folder):
    """The environment of a process that has the plug-in `gated`."""
    (record := folder / "gated-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: gated\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[twinrun.plugins]\ngated = gated:model\n")
    (folder / "gated.py").write_text(PLUGIN)
    (folder / "gate").touch()
    np.save(folder / "start.npy", START)
    return {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT / "tests"), *sys.path])}


def held(folder, count):
    path = folder / "held"
    until(lambda: path.exists() and len(path.read_text().split()) >= count)
    return [*map(int, path.read_text().split())]


def test_more_runs_than_threads_share_one_truth(tmp_path):
    spec = changed(SPEC, model=relaxing(tmp_path), ensemble__members=2, truth__per_member=False)
    twinrun.run(spec | {"sweep": {"filter.inflation": [1, 1.1]}}, workers=2)
    noted = calls(tmp_path)
    assert spans(noted, -1) == FORECASTS
    assert Counter(spans(noted, 2)) == dict.fromkeys(FORECASTS, 4)


def test_a_run_whose_program_kept_failing_goes_on_from_that_cycle(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fault = "assert float(start) < 3 or os.path.exists(diary + '.mended')"
    spec = SPEC | {"model": relaxing(tmp_path, fault, retries=0)}
    for _ in range(2):
        with pytest.raises(twinrun.FunctionError, match="particle 1"):
            twinrun.run(spec, tmp_path / "a.zarr")
    assert spans(calls(tmp_path), 1) == [*FORECASTS, FORECASTS[-1]]
    (tmp_path / "diary.mended").touch()
    found = stored(spec, store=tmp_path / "a.zarr")
    assert {each.start for each in calls(tmp_path)} == {3}
    assert_same_bits(found, stored(spec))


@pytest.mark.slow
def test_a_search_runs_its_truth_once(tmp_path):
    search = {"over": {"filter.inflation": {"low": 1, "high": 2}}, "budget": 12}
    twinrun.run(changed(TWIN, model=relaxing(tmp_path), truth__per_member=False) | {"search": search})
    noted = calls(tmp_path)
    assert spans(noted, -1) == FORECASTS[:2] and len(spans(noted, 0)) > 10


@pytest.mark.slow
def test_a_service_shares_its_worker_and_loses_one_cycle_to_a_cancel_or_its_own_death(processes, tmp_path):
    env = installed(site := tmp_path / "site")
    scheduler = processes.scheduler()
    processes.worker(scheduler, env=env)
    server = processes.serve("--scheduler", scheduler.address, env=env)
    status = server.client.submit(SPEC | {"model": {"name": "program", "function": "gated"}})
    (program,) = held(site, 1)
    assert server.client.wait(server.client.submit(QUICK))["state"] == "succeeded"
    calls(site)
    server.client.cancel(status)
    until(lambda: not psutil.pid_exists(program))
    server.client.resume(status)
    _, program = held(site, 2)
    server.kill()
    until(lambda: not psutil.pid_exists(program))
    (site / "gate").unlink()
    client = processes.serve("--scheduler", scheduler.address, env=env).client
    found = client.dataset(client.wait(status)).load()
    noted = calls(site)
    assert min(each.start for each in noted) == 2
    assert spans(noted, 1) == [(2, 3), (2, 3), (3, 4)]
    assert_same_bits(found, stored(SPEC | {"model": relaxing(tmp_path)}))
