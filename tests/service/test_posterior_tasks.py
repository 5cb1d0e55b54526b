"""A posterior's task and store, against the sampler called directly."""

import json
import os
import shutil
import sys

import numpy as np
import pytest
import twinrun
from processes import ROOT, until
from programs import as_stepper, relaxing
from specs import assert_same_bits, changed, csv, refusal, stored
from twinrun.client import verifying
from twinrun.client.validation import planned
from twinrun.core.errors import FunctionError
from twinrun.core.inference.posterior.requests import LogLikelihoods
from twinrun.core.inference.posterior.sampling import sample
from twinrun.core.spec.limits import DEFAULT
from twinrun.worker import posterior, rounds, winners
from twinrun.worker.attempts import present_attempt
from twinrun.worker.store.journal import FOLDER, Journal

R, Q = "observations.noise_covariance", "filter.model_covariance"
OVER = {R: {"low": 1000, "high": 100_000, "log": True}, Q: {"low": 100, "high": 10_000, "log": True}}
NILE = {
    "model": {"name": "equations", "equations": {"volume": 0}},
    "observations": {"data": str(ROOT / "examples/nile.csv"), "format": {"origin": 1871}},
    "filter": {"name": "kalman", "initial_covariance": 1e7},
    "ensemble": {"initial": [0]},
    "time": {"dt": 1},
    "search": {"over": OVER, "samples": 100, "budget": 4000},
}
CASES = changed(NILE, search__over={Q: OVER[Q]}) | {
    "cases": {"known": {R: 15_000}, "open": {"search.over": {R: OVER[R]}}}
}
NOISY = changed(
    NILE,
    filter={"name": "particle", "particles": 200, "initial_covariance": 1e5},
    ensemble__initial=[1100],
    search__budget=3000,
)
# Workers on which each run takes 5 ms longer.
SLEEPY = """
import time
from twinrun.core.inference.posterior.requests import LogLikelihoods
def call(self, request, whole=LogLikelihoods.__call__):
    time.sleep(0.005 * len(request.values))
    return whole(self, request)
LogLikelihoods.__call__ = call
"""


def sampled(spec):
    experiment = planned(spec, None, DEFAULT).experiment
    likelihoods = LogLikelihoods(experiment)
    return sample(experiment, lambda requests: [*map(likelihoods, requests)])


def answers(dataset):
    return json.loads(dataset.attrs["search"])["answers"]


def assert_same(first, second):
    assert_same_bits(first, second)
    assert answers(first) == answers(second)


class Calls:
    """It counts the runs that are computed, and raises in place of any past the `most`."""

    def __init__(self):
        self.runs = self.spread = 0
        self.most = np.inf

    def note(self, request):
        if self.runs >= self.most:
            raise FunctionError("enough")
        self.runs += len(request.values)
        self.spread += len(request.values) if present_attempt().is_subtask else 0


@pytest.fixture
def calls(monkeypatch):
    counted, compute = Calls(), LogLikelihoods.__call__
    monkeypatch.setattr(
        LogLikelihoods, "__call__", lambda self, runs: counted.note(runs) or compute(self, runs)
    )
    return counted


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return twinrun.run(CASES, tmp_path_factory.mktemp("cases") / "a.zarr", workers=1)


def test_the_store_has_the_samplers_draws_medians_and_answers(cases):
    dataset = cases.dataset.load()
    known, both = found = sampled(CASES)
    draws = dataset["posterior"]
    assert draws.dims == ("point", "member", "chain", "draw", "searched")
    assert draws.shape == (2, 1, 4, 50, 2)
    assert np.isnan(draws[0].sel(searched=R)).all() and np.isnan(dataset[R][0])
    assert draws[0].sel(searched=Q).values.ravel().tolist() == known.draws.values.ravel().tolist()
    for column, (path, median) in enumerate(both.values.items()):
        assert draws[1].sel(searched=path).values.ravel().tolist() == both.draws.values[:, column].tolist()
        assert dataset[path][1] == median
    assert answers(dataset) == [each.progress(base) for base, each in enumerate(found)]
    assert (dataset["status"] == 0).all() and np.isfinite(dataset["estimate"]).all()


@pytest.mark.parametrize("workers", [1, 2])
def test_long_rounds_are_spread_if_there_are_threads_and_keep_their_bits(workers, cases, calls, monkeypatch):
    monkeypatch.setattr(rounds, "LONG_ROUND_SECONDS", 0)
    monkeypatch.setattr(rounds, "_SHORTEST", 0)
    monkeypatch.setattr(winners, "_SPREAD_SECONDS", 0)
    assert_same(stored(CASES, workers=workers), cases.dataset)
    assert calls.spread > calls.runs / 2 if workers > 1 else not calls.spread


def test_a_quick_posterior_writes_no_journal(monkeypatch):
    monkeypatch.setattr(posterior, "_SAVE_SECONDS", 1e6)
    monkeypatch.delattr(Journal, "save")
    assert answers(stored(NILE, workers=1))[0]["found"]


def interrupted(spec, store, calls, monkeypatch):
    """In the middle of a round, with every call in the journal. It gives the runs that were done."""
    with monkeypatch.context() as patch:
        patch.setattr(posterior._Sampling, "_is_due", True)
        patch.setattr(rounds, "_IN_PLACE_SECONDS", 1e-9)
        calls.runs, calls.most = 0, 200
        with pytest.raises(twinrun.FunctionError):
            twinrun.run(spec, store, workers=1)
    done, calls.runs, calls.most = calls.runs, 0, np.inf
    return done


@pytest.mark.parametrize("fault", ["flipped", pytest.param("cut", marks=pytest.mark.slow)])
def test_it_goes_on_from_the_sound_pieces_of_its_journal(fault, cases, calls, monkeypatch, tmp_path):
    store = tmp_path / "a.zarr"
    done = interrupted(CASES, store, calls, monkeypatch)
    assert not twinrun.open(store).statistics()["complete"]
    piece = next((store / FOLDER).iterdir())
    content = piece.read_bytes()
    with np.load(piece) as arrays:
        values = arrays["values"]
    flipped = content.replace(values.tobytes(), (values + 1).tobytes())
    piece.write_bytes(flipped if fault == "flipped" else content[:-100])
    done -= len(values)
    assert_same(stored(CASES, store=store, workers=1), cases.dataset)
    assert calls.runs == sum(each["runs"] for each in answers(cases.dataset)) - done
    assert not (store / "checkpoints").exists()


@pytest.mark.slow
def test_the_journal_of_other_measurements_is_not_used(cases, calls, monkeypatch, tmp_path):
    """Both begin with the same draws from the prior."""
    data = csv(tmp_path, year=1871 + np.arange(100), volume=np.arange(100.0))
    interrupted(changed(CASES, observations__data=data), tmp_path / "other.zarr", calls, monkeypatch)
    interrupted(CASES, store := tmp_path / "a.zarr", calls, monkeypatch)
    shutil.rmtree(store / FOLDER)
    shutil.copytree(tmp_path / "other.zarr" / FOLDER, store / FOLDER)
    assert_same(stored(CASES, store=store, workers=1), cases.dataset)


@pytest.mark.parametrize(
    "key", ["posterior/c/1/0/0/0/0", pytest.param(f"{Q}/c/0", marks=pytest.mark.slow), None]
)
def test_only_what_is_damaged_is_written_again(key, cases, calls, tmp_path):
    store = shutil.copytree(cases.location, tmp_path / "a.zarr")
    sound = store / "posterior/c/0/0/0/0/0"
    written = sound.stat().st_mtime_ns
    if key:
        (store / key).write_bytes((store / key).read_bytes()[:-1])
        assert len(verifying.verify(str(store))["damage"]) == 1
    assert twinrun.run(CASES, store, workers=1).dataset.identical(cases.dataset)
    assert not verifying.verify(str(store))["damage"] and sound.stat().st_mtime_ns == written
    assert bool(calls.runs) == bool(key)


def test_without_draws_there_is_no_run(tmp_path):
    result = twinrun.run(changed(NILE, search__budget=10), tmp_path / "a.zarr", workers=1)
    dataset = result.dataset.load()
    (answer,) = answers(dataset)
    assert not answer["found"] and "budget" in " ".join(answer["warnings"])
    assert dataset["members"].item() == 0
    assert all(np.isnan(values).all() for name, values in dataset.items() if name != "status")
    assert result.statistics()["complete"] and not verifying.verify(result.location)["damage"]


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
def test_each_series_has_its_draws_and_a_pool_has_one_set(pooled, tmp_path, monkeypatch):
    monkeypatch.setenv("TWINRUN_BLOCK_RUNS", "2")
    volumes = np.random.default_rng(0).normal(size=(3, 20)) * [[40], [100], [250]]
    data = csv(
        tmp_path, river=np.repeat([*"abc"], 20), time=np.tile(np.arange(20), 3), volume=volumes.ravel()
    )
    spec = changed(NILE, observations={"data": data, "series": "river", "pooled": pooled})
    draws = stored(spec, workers=1)["posterior"].values
    expected = np.array([each.draws.values for each in sampled(spec)])
    assert len(draws) == (1 if pooled else 3) and np.array_equal(draws.reshape(expected.shape), expected)


def test_its_size_is_that_of_the_winners_and_their_draws(cases):
    told = twinrun.validate(CASES)
    assert told["store_bytes"] == 8 * sum(values.size for values in cases.dataset.values())
    assert (
        len({twinrun.validate(changed(CASES, search__budget=n))["core_seconds"] for n in (10**5, 10**6)}) == 1
    )


def test_the_draws_count_against_the_limits(monkeypatch):
    many = changed(NILE, search__samples=1_000_000)
    swept = many | {"sweep": {"filter.inflation": {"start": 1, "stop": 2, "num": 100}}}
    assert "search.samples: needs" in refusal(swept) and "block_bytes" in refusal(swept)
    monkeypatch.setenv("TWINRUN_LIMITS__STORE_BYTES", "10000000")
    assert "search.samples: needs" in refusal(many) and twinrun.validate(NILE)


def relaxation(folder, model):
    over = {"model.parameters.rate": {"low": 0, "high": 1, "log": False}}
    return {
        "model": model,
        "observations": {"data": csv(folder, time=[1], a=[0.8], b=[-1.5]), "noise_std": 0.1},
        "filter": {"name": "none"},
        "ensemble": {"initial": [1, -2]},
        "time": {"dt": 1},
        "search": {"over": over, "samples": 50, "budget": 600},
    }


@pytest.mark.slow
def test_a_function_is_sampled_on_workers_in_other_processes(processes, tmp_path):
    spec = relaxation(tmp_path, as_stepper())
    scheduler = processes.scheduler()
    for _ in range(2):
        processes.worker(scheduler, env={"PYTHONPATH": str(ROOT / "tests")})
    found = stored(spec, scheduler=scheduler.address)
    assert answers(found)[0]["found"]
    assert_same(found, stored(spec, workers=1))


@pytest.mark.slow
def test_a_program_gives_the_posterior_of_the_same_function(tmp_path):
    found = stored(relaxation(tmp_path, relaxing(tmp_path)), workers=2)
    expected = stored(relaxation(tmp_path, as_stepper()), workers=1)
    assert answers(found)[0]["found"]
    np.testing.assert_allclose(found["posterior"], expected["posterior"], rtol=1e-6)


@pytest.mark.slow
def test_the_bits_are_the_same_after_a_cancel_and_a_kill(processes, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLEEPY)
    server = processes.serve("--workers", 2, env={"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])})
    client = server.client
    status = client.submit(NOISY)
    store = server.data / "stores" / f"{status['id']}.zarr"
    until(lambda: client.status(status)["runs_done"])
    cancelled = client.cancel(status)
    assert cancelled["state"] == "cancelled" and not client.statistics(status)["complete"]
    client.resume(status)
    until(lambda: client.status(status)["runs_done"] > cancelled["runs_done"])
    server.kill()
    assert not answers(twinrun.open(store).dataset) and any((store / FOLDER).iterdir())
    client = processes.serve("--workers", 1).client
    done = client.wait(status)
    undisturbed = stored(NOISY, workers=1)
    assert answers(undisturbed)[0]["found"]
    assert done["runs_done"] == done["runs_total"] == answers(undisturbed)[0]["runs"]
    assert_same(twinrun.open(client.download(status, tmp_path / "a.zip")).dataset, undisturbed)
