"""Tiles on a cluster, with their pieces in the store."""

import os
import shutil
import sys

import pytest
import twinrun
from specs import assert_same_bits, changed, results, stored
from tiled_problems import GRID, basin, drift
from twinrun.core.compiler import paging
from twinrun.worker.store import checkpoints

times = []
faults = set()


def failing(t, x, dt):
    if t in faults:
        raise OSError("the licence has run out")
    times.append(t)
    return drift(t, x, dt)


def failed_in_its_last_cycle(store):
    times.clear()
    spec = basin(model=twinrun.stepper(failing, grid=GRID, names=["u", "v"], batch="none"))
    faults.add(5)
    with pytest.raises(twinrun.FunctionError, match="licence"):
        twinrun.run(spec, store)
    faults.clear()
    times.clear()
    return spec


def test_a_failed_run_goes_on_from_its_last_cycle_to_the_bits_of_a_whole_ensemble(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_PART", 100)  # as if the run were large
    monkeypatch.setattr(paging, "_LARGE", 100)
    spec = failed_in_its_last_cycle(store := tmp_path / "a.zarr")
    assert len([*store.glob("checkpoints/tiles/*/*/0.0")]) == 2  # the last analysis, and the step since
    found = stored(spec, store=store)
    assert min(times) == 4
    assert not (store / "checkpoints").exists()
    assert_same_bits(found, stored(changed(spec, filter__tiles=1)))


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["lost", "altered"])
def test_a_run_whose_pieces_are_damaged_starts_again(tmp_path, harm):
    spec = failed_in_its_last_cycle(store := tmp_path / "a.zarr")
    for piece in store.glob("checkpoints/tiles/*/*/3.1"):
        if harm == "lost":
            shutil.rmtree(piece.parent)
        else:
            piece.write_bytes(bytes(8) + piece.read_bytes()[8:])
    found = stored(spec, store=store)
    assert 0 in times
    assert_same_bits(found, stored(changed(spec, filter__tiles=1)))


@pytest.mark.slow
def test_a_sweep_on_processes_and_a_search(processes):
    spec = basin(sweep={"filter.inflation": [1.0, 1.1, 1.2]}, ensemble__members=2)
    scheduler = processes.scheduler()
    for _ in range(2):
        processes.worker(scheduler, env={"PYTHONPATH": os.pathsep.join(sys.path)})
    found = stored(spec, scheduler=scheduler.address)
    assert found["analysis_rmse"].values.tolist() == results(spec)["analysis_rmse"].values.tolist()
    search = basin(search={"over": {"filter.inflation": {"low": 1, "high": 1.5}}, "budget": 12})
    assert_same_bits(stored(search), stored(changed(search, filter__tiles=1)))
