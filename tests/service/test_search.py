"""Searches, against closed forms, published fits and sweeps that try everything."""

import itertools
import json
import shutil

import numpy as np
import pytest
import twinrun
import xarray as xr
from calibration import ridges
from processes import ROOT, cli, until
from scipy import optimize, stats
from specs import assert_same_bits, changed, csv, refusal
from twinrun.core.inference import tuning
from twinrun.worker import search as search_task

NILE = ROOT / "examples/nile-fit.yaml"
R, Q = "observations.noise_covariance", "filter.model_covariance"
INDICES = "observations.operator.indices"
# x becomes 0.9 x plus noise of variance 1, and is seen with noise of variance 1.
NOISY = {
    "model": {"name": "linear_map", "matrix": [[0.9]]},
    "truth": {"noise_std": 1, "per_member": True, "spinup": 50},
    "observations": {"noise_std": 1},
    "filter": {"name": "kalman"},
    "ensemble": {"initial_std": 1},
    "time": {"dt": 1, "end": 2000, "burn_in": 20, "save_every": 100},
    "tolerances": [],
    "search": {"over": {Q: {"low": 0.03, "high": 300}}},
}
# The error is a standard normal draw, and is multiplied by the matrix at each step.
SHRINKING = {
    "model": {"name": "linear_map", "matrix": [[0.9]]},
    "filter": {"name": "none"},
    "ensemble": {"members": 200, "initial_std": 1},
    "time": {"dt": 1, "end": 50},
    "tolerances": [0.01],
}
FACTOR = "model.matrix.0.0"


def span(low, high):
    return {"low": low, "high": high}


def answer(spec, **options):
    (found,) = twinrun.run(spec, **options).statistics(limit=1)["search"]
    return found


def said(found):
    return " ".join(found["warnings"])


@pytest.fixture(scope="module")
def nile(tmp_path_factory):
    return twinrun.run(NILE, tmp_path_factory.mktemp("nile") / "nile.zarr", workers=2)


def test_the_nile_has_the_published_variances_and_intervals(nile):
    document = nile.statistics(limit=2)
    (found,) = document["search"]
    assert found["values"] == pytest.approx({R: 15099.7, Q: 1468.5}, rel=1e-3)
    assert found["ci95"][R] == pytest.approx([9621, 22126], rel=3e-3)
    assert found["ci95"][Q] == pytest.approx([252, 5984], rel=3e-3)
    assert found["score"] == pytest.approx(-641.58558, abs=1e-4) and not found["warnings"]
    assert document["complete"] and [point["rank"] for point in document["points"]] == [1, None]
    assert document["scopes"]["data"].startswith("A fitted value's interval")


def test_the_store_has_every_setting_and_all_of_the_winner(nile):
    dataset, (found,) = xr.open_zarr(nile.location).load(), nile.statistics(limit=1)["search"]
    assert int((dataset["status"] == 0).sum()) == found["runs"] == dataset.sizes["point"]
    assert dataset["smoothed"][0].notnull().all() and dataset["smoothed"][1:].isnull().all()
    setting = {path: float(dataset[path][77]) for path in (R, Q)}
    alone = twinrun.run(nile.best_spec(), overrides=setting).dataset
    assert alone["log_likelihood"].values.item() == dataset["log_likelihood"].values[77, 0]
    assert {nile.plot(kind).axes[0].has_data() for kind in ("search", "profiles", "fit")} == {True}


def test_the_winning_spec_as_a_file_gives_the_winners_score(nile, tmp_path):
    assert cli("best", nile.location, "-o", tmp_path / "best.yaml").returncode == 0
    (point,) = twinrun.run(tmp_path / "best.yaml").statistics()["points"]
    assert point["log_likelihood"]["mean"] == nile.statistics(limit=1)["search"][0]["score"]


def test_workers_and_blocks_change_nothing(nile, monkeypatch):
    monkeypatch.setenv("TWINRUN_BLOCK_RUNS", "100")
    other = twinrun.run(NILE, workers=1)
    assert other.statistics(limit=1)["search"] == nile.statistics(limit=1)["search"]
    assert_same_bits(other.dataset, nile.dataset)


@pytest.mark.parametrize("lost", ["log_likelihood/c/1/0", f"{Q}/c/0"])
def test_damage_is_seen_and_mended(nile, tmp_path, lost):
    store = shutil.copytree(nile.location, tmp_path / "copy.zarr")
    (store / lost).unlink()
    with pytest.raises(twinrun.TwinrunError, match="damaged"):
        twinrun.open(store).statistics()
    assert_same_bits(twinrun.run(NILE, store).dataset, nile.dataset)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "over", "score", "intervals"),
    [
        (
            "influenza",
            {"beta": (0.5, 50), "gamma": (0.02, 2), "observations.distribution.dispersion": (1, 100)},
            -60.8350,
            {"beta": [1.642, 1.821], "gamma": [0.470, 0.630]},
        ),
        (
            "lynx-hare",
            {
                "a": (0.1, 10),
                "b": (0.001, 0.1),
                "c": (0.05, 5),
                "d": (0.01, 1),
                "observations.noise_std": (0.02, 2),
            }
            | {"ensemble.initial.0": (1, 100), "ensemble.initial.1": (1, 100)},
            -122.9266,
            {"a": [0.438, 0.660], "b": [0.0208, 0.0353]},
        ),
    ],
)
def test_curves_through_real_data(name, over, score, intervals):
    over = {path if "." in path else f"model.parameters.{path}": span(*ends) for path, ends in over.items()}
    hintless = {"model.parameters": {}, "search": {"over": over}}
    hintless |= {"ensemble.initial": [0, 0]} if name == "lynx-hare" else {}
    found = answer(ROOT / f"examples/{name}.yaml", overrides=hintless)
    assert found["score"] == pytest.approx(score, abs=1e-3)
    for parameter, ends in intervals.items():
        assert found["ci95"][f"model.parameters.{parameter}"] == pytest.approx(ends, rel=3e-3)


@pytest.mark.slow
def test_a_particle_filters_noisy_likelihood_gives_the_exact_filters_fit():
    start = {"ensemble.initial": [1100], "time.end": 99}
    exact, noisy = (
        answer(NILE, overrides=start | {"filter": {"initial_covariance": 1e5, **filter}})
        for filter in ({"name": "kalman"}, {"name": "particle", "particles": 1000})
    )
    assert noisy["values"] == pytest.approx(exact["values"], rel=0.1)
    assert noisy["ci95"][Q] == pytest.approx(exact["ci95"][Q], rel=0.15)
    assert noisy["score"] == pytest.approx(exact["score"], abs=0.5)


def fitzhugh_nagumo(tmp_path, seed):
    random, x, rows = np.random.default_rng(seed), np.array([-1.0, 1]), []
    for step in range(1, 4001):
        v, w = x
        x = x + 0.01 * (np.array([3 * (v - v**3 / 3 + w), (0.2 - v - 0.2 * w) / 3]) + random.normal(size=2))
        rows += [x[0] + 0.2 * random.normal()] if step % 50 == 0 else []
    over = {f"model.parameters.{name}": span(0.02, 2) for name in "ab"} | {"model.parameters.c": span(1, 5)}
    return {
        "model": {
            "name": "equations",
            "equations": {"v": "c * (v - v**3 / 3 + w)", "w": "(a - v - b * w) / c"},
            "parameters": {"a": 0.3, "b": 0.3, "c": 2},
        },
        "observations": {
            "data": csv(tmp_path, t=np.arange(1, 81) / 2, v=rows),
            "operator": {"kind": "components", "indices": [0]},
            "noise_std": 0.2,
        },
        "filter": {"name": "unscented", "initial_covariance": 0.01, "model_covariance": 0.01},
        "ensemble": {"initial": [-1, 1]},
        "time": {"dt": 0.1},
        "search": {"over": over | {"observations.noise_std": span(0.02, 2), Q: span(0.001, 0.1)}},
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_an_ensemble_gives_the_unscented_filters_intervals_for_five_paths(tmp_path, seed):
    spec = fitzhugh_nagumo(tmp_path, seed)
    smooth, noisy = answer(spec), answer(changed(spec, filter__name="enkf", filter__particles=100))
    for path, (low, high) in smooth["ci95"].items():
        assert noisy["ci95"][path] == pytest.approx([low, high], abs=(high - low) / 5), path
    assert "fresh runs" not in said(noisy)


@pytest.mark.slow
def test_a_surface_that_no_runs_are_left_to_test_is_called_rough():
    filter = {"name": "particle", "particles": 1000, "initial_covariance": 1e5}
    found = answer(NILE, overrides={"ensemble.initial": [1100], "filter": filter, "search.budget": 100})
    assert "take both as rough; raise search.budget" in said(found)


def line(tmp_path, **over):
    """The slope is a a b, and the data's is near 4."""
    times = np.arange(1.0, 21)
    values = 4 * times + np.random.default_rng(0).normal(size=20)
    spec = {
        "model": {"name": "equations", "equations": {"x": "a * a * b"}, "parameters": {"a": 1, "b": 1}},
        "observations": {"data": csv(tmp_path, t=times, x=values), "noise_std": 1},
        "filter": {"name": "none"},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
        "search": {"over": {f"model.parameters.{name}": span(*ends) for name, ends in over.items()}},
    }
    return spec, times @ values / (times @ times), (times @ times) ** -0.5


def test_a_slope_has_the_interval_of_least_squares(tmp_path):
    spec, slope, error = line(tmp_path, b=(-100, 100))
    found = answer(spec)
    assert found["values"]["model.parameters.b"] == pytest.approx(slope, abs=1e-3 * error)
    assert found["ci95"]["model.parameters.b"] == pytest.approx(
        stats.norm.interval(0.95, slope, error), abs=0.01 * error
    )
    assert not found["warnings"]


def test_a_fit_says_what_is_doubtful(tmp_path):
    two = answer(line(tmp_path, a=(-5, 4))[0])
    assert "different peaks" in said(two) and two["ci95"]["model.parameters.a"] == pytest.approx(
        [-2, 2], abs=0.02
    )
    assert "b sits on its bound, 3" in said(answer(line(tmp_path, b=(0.03, 3))[0]))
    ridge = said(answer(line(tmp_path, a=(0.1, 10), b=(0.1, 10))[0]))
    assert "do not determine model.parameters.b" in ridge and "model.parameters.a" in ridge


def test_a_fit_that_ends_at_a_jump_says_so(tmp_path):
    spec = line(tmp_path, b=(0.1, 10))[0]
    found = answer(spec)
    edge = (found["values"]["model.parameters.b"] + found["ci95"]["model.parameters.b"][1]) / 2
    ((name, formula),) = spec["model"]["equations"].items()
    spec["model"]["equations"][name] = f"{formula} + where(b > {edge}, 5, 0)"
    assert "jumps" in said(answer(spec)) and "jumps" not in said(found)


@pytest.mark.parametrize("budget", [2, 30, 80])
def test_a_search_that_uses_up_its_budget_says_so(budget):
    result = twinrun.run(NILE, overrides={"search.budget": budget})
    (found,) = result.statistics(limit=1)["search"]
    assert "used up its budget" in said(found) and found["runs"] <= budget
    assert found["score"] == pytest.approx(float(result.dataset["log_likelihood"].max()), abs=1e-6)


def test_tuning_finds_the_true_variance_and_scores_it_on_fresh_members():
    result = twinrun.run(NOISY)
    (found,) = result.statistics(limit=1)["search"]
    low, high = found["ci95"][Q]
    assert 0.3 < low < 1 < high < 4 and low <= found["values"][Q] <= high and not found["warnings"]
    winner = result.best_spec()
    assert (winner["ensemble"]["first_member"], winner["ensemble"]["members"]) == (16, 16)
    again = twinrun.run(winner).dataset["analysis_rmse"]
    assert found["score"] == pytest.approx(float(again.mean()), rel=1e-12)
    members = result.dataset["members"].values
    assert members.sum() == found["runs"] and np.median(members) <= 2 and (members == 16).sum() > 1


def test_tuning_recovers_from_an_exploration_that_ends_too_soon(monkeypatch):
    def explore(evaluator, fixed, runs):
        yield from evaluator.measure([{Q: 100.0}], 1)
        return [{Q: 100.0}]

    monkeypatch.setattr(tuning, "explore", explore)
    (found,) = twinrun.run(NOISY).statistics(limit=1)["search"]
    assert 0.4 < found["values"][Q] < 2.5


def test_each_case_is_tuned_over_the_keys_that_it_has_and_then_ranked():
    cases = {"free": {"filter": {"name": "none"}}, "kalman": {}, "own": {"search.over": {Q: span(30, 3000)}}}
    result = twinrun.run(NOISY | {"cases": cases})
    document = result.statistics(limit=3)
    free, kalman, own = document["search"]
    assert [point["rank"] for point in document["points"]] == [3, 1, 2]
    assert free["values"] == {} and own["ci95"][Q][0] == 30 and "bound" in said(own)
    assert result.best_spec()["filter"]["model_covariance"] == kalman["values"][Q]
    assert result.grid()["analysis_rmse"].sel(case="free").mean().values == pytest.approx(free["score"])


def test_a_case_with_nothing_to_search_leaves_the_plot_to_another_and_a_warning_names_its_case(tmp_path):
    exact = {"filter": {"name": "optimal_interpolation"}}
    result = twinrun.run(NOISY | {"cases": {"wide": {"search.over": {Q: span(30, 3000)}}, "fixed": exact}})
    assert result.best_spec()["filter"]["name"] == "optimal_interpolation"
    (axes,) = result.plot("search").axes
    assert "wide" in axes.get_title("left") and len(axes.collections[0].get_offsets()) > 5
    assert f"<li>for case = wide, {Q}" in result.report(tmp_path / "a.html").read_text()


def test_the_winner_of_an_unfinished_search_is_its_best_case_so_far(monkeypatch, tmp_path):
    score = search_task._InOneTask.score

    def stopping(task, found):
        if found.trials.round > 2:
            task._record(found)
            raise twinrun.SpecError(("search", "stopped by the test"))
        return score(task, found)

    monkeypatch.setattr(search_task._InOneTask, "score", stopping)
    monkeypatch.setattr(search_task, "LONG_ROUND_SECONDS", 1e9)
    cases = {"wide": {"search.over": {Q: span(300, 3000)}}, "near": {"search.over": {Q: span(0.5, 2)}}}
    with pytest.raises(twinrun.TwinrunError, match="stopped by the test"):
        twinrun.run(NOISY | {"cases": cases}, tmp_path / "a.zarr")
    winner = twinrun.open(tmp_path / "a.zarr").best_spec()
    assert winner["filter"]["model_covariance"] <= 2 and winner["ensemble"]["first_member"] == 16


def threshold(low, high, end="most", **more):
    over = {FACTOR: span(low, high) | more}
    return SHRINKING | {"search": {"over": over, end: FACTOR, "such_that": {"settled": 0.9}}}


def test_a_threshold_is_where_a_sweep_has_it_and_its_interval_holds_the_exact_one():
    found = answer(threshold(0.5, 1, step=0.002))
    factors = np.arange(0.85, 0.92, 0.002).round(3)
    points = twinrun.run(SHRINKING | {"sweep": {FACTOR: factors}}).statistics()["points"]
    assert found["values"][FACTOR] == factors[[p["tolerances"][0]["settled"] >= 180 for p in points]].max()
    exact = optimize.brentq(lambda factor: 2 * stats.norm.cdf(0.01 / factor**45) - 1.9, 0.5, 1)
    low, high = found["ci95"][FACTOR]
    assert low < exact < high < low + 0.03


def test_a_threshold_says_if_nothing_passes_or_the_outcome_is_not_monotone():
    result = twinrun.run(threshold(1, 2))
    (none,) = result.statistics(limit=1)["search"]
    assert none["values"] == {FACTOR: None} and "nothing in the range passes" in said(none)
    with pytest.raises(twinrun.ConflictError, match="no winner"):
        result.best_spec()
    window = answer(threshold(-2, 2, "least"))
    assert window["values"][FACTOR] == pytest.approx(-0.89, abs=0.03) and "not monotone" in said(window)


@pytest.mark.slow
def test_the_least_number_of_modes_is_that_of_a_full_sweep():
    path, spec = "observations.operator.count", ROOT / "examples/sensors.yaml"
    found = answer(spec, overrides={"sweep": {}, "search": {"least": path, "such_that": {"settled": 0.95}}})
    points = twinrun.run(spec, overrides={"sweep": {path: range(1, 11)}}).statistics()["points"]
    assert found["values"][path] == min(
        p["parameters"][path] for p in points if p["tolerances"][0]["settled"] >= 95
    )


def test_placement_finds_the_components_whose_noise_is_largest():
    stds = [1, 5, 1, 1, 4, 1]
    spec = changed(
        NOISY,
        model__matrix=(0.9 * np.eye(6)).tolist(),
        truth__noise_std=stds,
        filter__model_covariance=np.square(stds).tolist(),
        observations__operator={"kind": "components"},
        search={"over": {INDICES: {"choose": 2}}},
    )
    assert answer(spec)["values"] == {INDICES: [1, 4]}


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "count"), [(8, 3), (12, 4)])
def test_placement_is_not_resolved_from_the_best_of_all_choices(dim, count):
    spec = {
        "model": {"name": "lorenz96", "dim": dim},
        "truth": {"spinup": 20, "per_member": True, "initial": {"kind": "normal"}},
        "observations": {"interval": 0.05, "noise_std": 0.3, "operator": {"kind": "components"}},
        "filter": {"name": "kalman", "inflation": 10},
        "ensemble": {"initial_std": 0.3, "members": 16},
        "time": {"dt": 0.05, "end": 60, "burn_in": 10, "save_every": 5},
        "tolerances": [],
    }
    chosen = answer(spec | {"search": {"over": {INDICES: {"choose": count}}}})["values"][INDICES]
    choices = [list(each) for each in itertools.combinations(range(dim), count)]
    (best,) = twinrun.run(changed(spec, ensemble__seed=1) | {"sweep": {INDICES: choices}}).statistics(
        limit=1
    )["best"]
    assert choices.index(chosen) in (best["point"], *best["indistinguishable"])


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"over": {"filter.inflaton": span(1, 2)}}, "did you mean inflation?"),
        ({"over": {"filter.name": span(1, 2)}}, "is not a number"),
        ({"over": {"model.matrix.0.3": span(1, 2)}}, "has no entry 3"),
        ({"over": {"ensemble.seed": span(1, 9)}}, "mere luck"),
        ({"over": {Q: span(2, 2)}}, "empty range"),
        ({"over": {Q: span(0, 2) | {"log": True}}}, "equal ratios"),
        ({"over": {"filter.inflation": span(-1, 2)}}, "greater than 0"),
        ({"over": {"filter.lag": span(1.2, 1.8)}}, "fewer than two values"),
        ({"over": {INDICES: {"choose": 1}}}, "kind to be components"),
        ({"over": {Q: span(1, 2)}, "budget": 10**12}, "past the budget limit"),
        ({"over": {Q: span(1, 2)}, "least": Q}, "such_that: is required"),
        ({"over": {Q: span(1, 2)}, "least": "filter.lag", "such_that": {"rmse": 1}}, "has no range"),
        ({"over": {Q: span(1, 2)}, "least": Q, "such_that": {"settled": 95}}, "share of the runs"),
        ({"over": {Q: span(1, 2)}, "least": Q, "such_that": {"smoothed_rmse": 1}}, "needs"),
        ({}, "search.over: is required"),
    ],
)
def test_refusals(search, message):
    assert message in refusal(NOISY | {"search": search})


@pytest.mark.slow
def test_a_search_on_a_service_is_cancelled_and_resumed(server, nile):
    client = server.client
    status = client.submit(NILE)
    until(lambda: client.status(status)["runs_done"])
    if client.cancel(status)["state"] == "cancelled":
        assert not client.statistics(status, limit=1)["complete"]
    done = client.wait(client.resume(status))
    (found,) = client.statistics(status, limit=1)["search"]
    assert [found] == nile.statistics(limit=1)["search"] and done["runs_done"] == done["runs_total"] == found[
        "runs"
    ]
    assert client.best_spec(status)["filter"] == nile.best_spec()["filter"]
    assert_same_bits(client.dataset(status), nile.dataset)


@pytest.mark.slow
def test_a_search_gives_the_same_after_a_kill(processes):
    spec = changed(NOISY, time__end=400_000, time__save_every=10_000)
    server = processes.serve("--workers", 2)
    status = server.client.submit(spec)
    until(lambda: server.client.status(status)["runs_done"] > 40)
    server.kill()
    store = server.data / "stores" / f"{status['id']}.zarr"
    assert not json.loads(xr.open_zarr(store).attrs["search"])["finished"]
    processes.serve("--workers", 1).client.wait(status)
    undisturbed = twinrun.run(spec)
    assert twinrun.open(store).statistics()["search"] == undisturbed.statistics()["search"]
    assert_same_bits(twinrun.open(store).dataset, undisturbed.dataset)


def test_a_step_leaves_the_other_intervals_as_they_are(nile):
    (free,) = nile.statistics(limit=1)["search"]
    stepped = answer(NILE, overrides={f"search.over.{R}": span(1000, 100_000) | {"step": 1000}})
    assert stepped["values"][R] == 15_000 and stepped["ci95"][R] == [10_000, 22_000]
    assert stepped["ci95"][Q] == pytest.approx(free["ci95"][Q], rel=0.01) and not stepped["warnings"]


def test_a_coarse_step_is_named_and_a_vast_range_does_no_harm(tmp_path):
    spec, slope, error = line(tmp_path, b=(0, 3e7))
    found = answer(spec)["ci95"]["model.parameters.b"]
    assert found == pytest.approx(stats.norm.interval(0.95, slope, error), abs=0.02 * error)
    spec["search"]["over"]["model.parameters.b"] = span(0, 9) | {"step": 1.5}
    found = answer(spec)
    assert found["ci95"]["model.parameters.b"] == [4.5, 4.5] and "between the steps" in said(found)


def test_the_rmse_of_every_interval_is_over_its_whole_cycle():
    """Of a random walk that is seen exactly every n steps, the squared error averages (n - 1) / 2."""
    spec = changed(NOISY, model__matrix=[[1]], observations__noise_std=1e-3, time={"dt": 1, "end": 24_000})
    search = {"over": {"observations.interval": span(1, 12)}, "most": "observations.interval"}
    spec = changed(spec, filter__model_covariance=1, search=search | {"such_that": {"rmse": 1.5}})
    trials = twinrun.run(spec).dataset.load()
    steps, rmse = trials["observations.interval"].values, trials["rmse"].mean("member").values
    phases = [np.arange(n) for n in steps.astype(int)]
    ends = [(np.sqrt(2 / np.pi * each).mean(), np.sqrt(each.mean())) for each in phases]
    assert all(
        0.95 * low - 0.01 < found < 1.05 * high + 0.01 for found, (low, high) in zip(rmse, ends, strict=True)
    )


def test_the_sentence_claims_no_more_than_the_search_has_shown():
    over = {"over": {FACTOR: span(3, 9)}}
    assert (
        "no setting whose runs do not diverge"
        in twinrun.run(changed(SHRINKING, ensemble__members=4, search=over)).statistics()["answer"]
    )
    search = over | {"most": FACTOR, "such_that": {"settled": 0.9}, "budget": 10}
    document = twinrun.run(changed(SHRINKING, ensemble={"initial_std": 1}, search=search)).statistics()
    assert "that was tried" in document["answer"] and "only 1 of the 4 members" in said(document["search"][0])


def test_one_member_of_a_random_filter_tells_no_points_apart():
    changes = {
        "filter.name": "particle",
        "filter.lag": None,
        "filter.particles": 50,
        "sweep": {Q: [1400, 1450, 1500]},
    }
    document = twinrun.run(ROOT / "examples/nile.yaml", overrides=changes).statistics()
    assert len(document["indistinguishable"]) == 2 and "clearly" not in document["answer"]


def test_a_noisy_fit_follows_a_ridge_that_its_surface_loses():
    """The data show a b, and hardly a alone. Given a, the profile is that of least squares in b."""
    found = ridges.fit(ridges.PRODUCT, 0, ridges.SCATTER)
    noise = ridges.PRODUCT.noise_std * np.random.default_rng(0).normal(size=20)
    centred = 0.02 * (ridges.TIMES - ridges.TIMES.mean())
    slope = 1 + centred @ noise / (centred @ centred)
    high = slope + 1.96 * ridges.PRODUCT.noise_std / np.linalg.norm(centred)
    assert found["ci95"]["model.parameters.a"][1] == pytest.approx(high, rel=0.1)
    assert "thin, curved ridge" in said(found)
    assert not ridges.fit(ridges.LINE, 0, ridges.SCATTER)["warnings"]


def test_a_profile_that_is_steep_at_a_bound_is_no_jump():
    assert "jumps" not in said(ridges.fit(ridges.PRODUCT, 2))
    assert "jumps" in said(ridges.fit(ridges.BROKEN, 2))
