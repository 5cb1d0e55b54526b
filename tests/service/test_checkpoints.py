"""A long block keeps what it has done, says how far it is, and ends with the same bits after any break."""

import contextlib
import random
import time
from pathlib import Path

import numpy as np
import pytest
import twinrun
from live_problems import CONTINUOUS, DISCRETE, awkward_rows
from processes import until
from specs import assert_same_bits, changed, results, small
from twinrun.client.validation import planned
from twinrun.core.engine import batch, simulate
from twinrun.core.spec.limits import DEFAULT
from twinrun.service.jobs import progress
from twinrun.worker import checkpoints
from twinrun.worker.store import writing
from twinrun.worker.store.reading import Store
from twinrun.worker.task import runner_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class KilledError(Exception):
    pass


@pytest.fixture
def short_slices(monkeypatch):
    """Of one step, with a checkpoint before each, in batches of one group of lanes."""
    monkeypatch.setattr(batch, "_SLICE_SECONDS", 1e-12)
    monkeypatch.setattr(simulate, "batch_size", lambda program: program.layout.runs)
    for name in ("_REPORT_SECONDS", "_RARER", "_FAR_RARER"):
        monkeypatch.setattr(checkpoints, name, 0)


def created(spec, folder):
    plan = planned(spec, None, DEFAULT)
    writing.create(
        Store(str(folder)), plan.experiment, plan.sizing, (plan.experiment.count, plan.sizing.members)
    )
    return Store(str(folder))


def tried(store, slices=None):
    """One try at the store's block, which is killed after so many slices: its results, and its reports."""
    (block,) = store.blocks()
    reports = []

    def report(runs, inherited):
        reports.append((runs, inherited))
        if slices and len(reports) > slices:
            raise KilledError

    keeper = checkpoints.Checkpoints(store, block, 1e-12, report, contextlib.nullcontext)
    runner, settings = runner_for("job", store, 120), [*map(store.specified.setting_of, block.points)]
    with contextlib.suppress(KilledError):
        members = [block.members] * len(settings)
        return runner.simulate(runner.programs(settings), members, store.variables, settings, keeper), reports
    return None, reports


def assert_survives_kills(spec, folder):
    store, rng, reached, kills = created(spec, folder), random.Random(0), 0, -1
    arrays = None
    while arrays is None:
        arrays, reports = tried(store, rng.randint(3, 25))
        runs = [each for each, _ in reports]
        assert runs == sorted(runs) and runs[0] == reports[0][1] == reached
        reached, kills = runs[-2] if arrays is None else None, kills + 1
    assert kills > 2
    expected = results(spec)
    assert {*arrays} == {*expected.data_vars}
    for name, values in arrays.items():
        assert values.tobytes() == expected[name].values.tobytes(), name


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("kalman", "particle") else pytest.param(name, marks=pytest.mark.slow)
        for name in DISCRETE | CONTINUOUS
    ],
)
def test_every_filter_keeps_its_bits(name, short_slices, tmp_path):
    spec = changed((DISCRETE | CONTINUOUS)[name], ensemble__members=9)
    if name in DISCRETE:
        rows = awkward_rows(count=20, replicates=name not in ("var3d", "optimal_interpolation"))
        spec["observations"] = spec["observations"] | {"data": rows}
    else:
        spec = changed(spec, time__end=0.3, truth__spinup=0.05)
    assert_survives_kills(spec, tmp_path / "store")


def test_runs_that_end_early_and_several_points(short_slices, tmp_path):
    spec = small(time__end=0.4, time__save_every=0.02, ensemble__members=5, ensemble__initial_std=0.01)
    errors = results(spec).error
    spec = changed(
        spec, time__stop_below=float(errors[0].min("time").quantile(0.4)), sweep={"filter.gain": [10, 0, 1e4]}
    )
    assert {*results(spec).status.values.ravel()} == {0, 1, 2}
    assert_survives_kills(spec, tmp_path / "store")


def test_a_damaged_checkpoint_only_costs_time(short_slices, tmp_path):
    spec = small(time__end=0.1, time__save_every=0.02, ensemble__members=9)
    store, expected = created(spec, tmp_path / "store"), results(spec).error.values
    tried(store, 15)
    files = {path: path.read_bytes() for path in Path(store.location, "checkpoints").glob("*/*")}
    assert len(files) > 3
    for damaged, content in files.items():
        for path, whole in files.items():
            path.write_bytes(whole)
        damaged.write_bytes(content[: len(content) // 2] + b"\xff" * 8 + content[len(content) // 2 + 8 :])
        np.testing.assert_array_equal(tried(store)[0]["error"], expected)


def test_plots_show_the_part_that_is_done(short_slices, tmp_path):
    spec = small(time__end=0.4, time__save_every=0.02, ensemble__members=2, save=["estimate", "truth"])
    tried(created(spec, tmp_path / "store"), 21)
    whole, partial = results(spec).isel(point=0, member=1), twinrun.open(tmp_path / "store")
    drawn = {"error": partial.plot("error"), "estimate": partial.plot("estimate", member=1)}
    for name, expected in {"error": whole.error, "estimate": whole.estimate[:, 0]}.items():
        values = drawn[name].axes[0].lines[-1].get_ydata()
        known = np.isfinite(values).sum()
        assert 3 < known < len(expected) - 3
        np.testing.assert_array_equal(values[:known], expected[:known])


def test_a_local_run_goes_on_from_its_checkpoint_and_removes_it(short_slices, tmp_path, monkeypatch):
    spec = small(time__end=0.4, time__save_every=0.02, ensemble__members=2)
    expected = results(spec)
    tried(created(spec, tmp_path / "store"), 21)
    monkeypatch.setattr(simulate._Runs, "start", None)  # so that no run can start afresh
    assert_same_bits(twinrun.run(spec, tmp_path / "store").dataset.load(), expected)
    assert not (tmp_path / "store" / "checkpoints").exists()


def test_the_time_left_follows_the_pace_and_not_what_a_checkpoint_brought(monkeypatch):
    clock = iter(range(100))
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    job = progress.Progress(2)
    for block, runs, inherited in ("a", 0.1, 0), ("a", 0.2, 0), ("b", 3.1, 3), ("b", 3.2, 3):
        job.hear(block, runs, inherited)
        job.count(2)
    assert (job.runs, job.seconds_left(10)) == (pytest.approx(5.4), 46)


@pytest.mark.slow
def test_a_long_run_outlives_its_worker_a_cancel_and_its_service(processes):
    spec = small(time__end=100, time__save_every=100, ensemble__members=1)
    results(spec)
    started = time.process_time()
    results(spec)
    spec = changed(spec, time__end=100 * round(25 / (time.process_time() - started)))
    scheduler, rng = processes.scheduler(), random.Random(0)
    arguments, env = ("--scheduler", scheduler.address), {"TWINRUN_CHECKPOINT_SECONDS": "0.3"}
    worker = processes.worker(scheduler)
    server = processes.serve(*arguments, env=env)
    id = server.client.submit(spec)["id"]
    store = server.data / "stores" / f"{id}.zarr"

    def kept_tick():
        with np.load(store / "checkpoints/0.0/head") as head:
            return int(head["tick"])

    def goes_on_to(share):
        """No checkpoint on the way is earlier than the one before."""
        ticks = [kept_tick()]
        until(lambda: ticks.append(kept_tick()) or server.client.status(id)["progress"] > share)
        assert ticks == sorted(ticks)
        time.sleep(rng.uniform(0, 0.3))

    until((store / "checkpoints/0.0/preview").exists)
    goes_on_to(0.2)
    status = server.client.status(id)
    assert (status["runs_done"], status["state"]) == (0, "running") and status["seconds_left"] > 5
    assert server.http.get(f"/v1/experiments/{id}/plots/error.png").is_success
    worker.kill()
    processes.worker(scheduler)
    goes_on_to(0.4)
    server.client.cancel(id)
    server.client.resume(id)
    goes_on_to(0.6)
    server.kill()
    server = processes.serve(*arguments, env=env)
    goes_on_to(0.8)
    status = server.client.wait(id)
    assert (status["progress"], status["seconds_left"]) == (1, None)
    assert not (store / "checkpoints").exists()
    assert_same_bits(twinrun.open(store).dataset.load(), results(spec))
