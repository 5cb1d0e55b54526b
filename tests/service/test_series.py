"""Many series in one file: each a point, or pooled. The references are plain NumPy, and each series alone."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import twinrun
from scipy import optimize, stats
from twinrun.core.spec.limits import DEFAULT
from twinrun.core.spec.runner import Runner
from twinrun.service.data import read_file
from twinrun.service.jobs.plan import Plan

LENGTHS = {"P10": 4, "P2": 7, "ann": 5}
LABELS = ["ann", "P2", "P10"]


def frame(lengths=LENGTHS):
    """x decays to the series' own level, from 5. The rows are shuffled."""
    random = np.random.default_rng(0)
    parts = []
    for n, (label, length) in enumerate(lengths.items()):
        times = np.cumsum(random.uniform(0.2, 1, length)).round(2)
        x = curve(times, n, 0.5 + 0.1 * (n % 5)) + 0.1 * random.normal(size=length)
        parts.append(pd.DataFrame({"who": label, "level": n, "time": times, "x": x}))
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


def curve(times, level, rate):
    return level + (5 - level) * np.exp(-rate * times)


def exact(rows, rate=0.6, std=0.1):
    return stats.norm.logpdf(rows["x"], curve(rows["time"], rows["level"], rate), std).sum()


@pytest.fixture
def spec(tmp_path):
    def made(data=None, pooled=False, **changes):
        (frame() if data is None else data).to_csv(tmp_path / "data.csv", index=False)
        observations = {
            "data": str(tmp_path / "data.csv"),
            "series": "who",
            "pooled": pooled,
            "noise_std": 0.1,
        }
        return {
            "model": {"name": "equations", "equations": {"x": "k * (level - x)"}, "parameters": {"k": 0.6}},
            "inputs": {"columns": ["level"]},
            "filter": {"name": "none"},
            "ensemble": {"initial": [5]},
            "time": {"dt": 0.02},
            **changes,
            "observations": observations | changes.get("observations", {}),
        }

    return made


def own(label, data=None):
    data = frame() if data is None else data
    return data[data["who"] == label].sort_values("time")


def test_each_series_is_a_point_with_its_own_times(spec, tmp_path):
    twinrun.run(spec(), store=tmp_path / "a.zarr")
    result = twinrun.open(tmp_path / "a.zarr")
    dataset = result.dataset
    assert dataset["series"].values.tolist() == LABELS and dataset.sizes["time"] == 8
    assert dataset["log_likelihood"].values[:, 0] == pytest.approx([exact(own(n)) for n in LABELS], abs=1e-5)
    assert dataset["time"].values[0] == 0 and np.isnan(dataset["time"].values[1])
    for point, label in enumerate(LABELS):
        rows, run = own(label), result.series(label).isel(point=0, member=0)
        assert run["time"].values.tolist() == [0, *rows["time"]]
        assert dataset["series_time"][point, 0].dropna("time").values.tolist() == [0, *rows["time"]]
        assert run["estimate"].values[1:, 0] == pytest.approx(
            curve(rows["time"], rows["level"], 0.6), abs=1e-7
        )
    table = result.table()
    assert table["series"].tolist() == LABELS and "rank" not in table
    assert "each of the 3 series" in result.statistics()["answer"].lower()
    axes = result.plot("fit", series="P2").axes[0]
    assert "P2" in axes.get_title() and len(own("P2")) in [len(line.get_xdata()) for line in axes.lines]
    with pytest.raises(twinrun.TwinrunError, match="no series 'bob'"):
        result.series("bob")


@pytest.mark.slow
def test_a_sweep_is_ranked_within_each_series(spec):
    rates = [0.5, 0.6, 0.7]
    result = twinrun.run(spec(sweep={"model.parameters.k": rates}))
    expected = np.array([[exact(own(label), rate) for rate in rates] for label in LABELS])
    assert result.grid()["log_likelihood"].values[..., 0] == pytest.approx(expected, abs=1e-4)
    ranks = (-expected).argsort(axis=1).argsort(axis=1) + 1
    assert result.table()["rank"].tolist() == ranks.ravel().tolist()
    assert result.statistics()["points"][8]["difference"]["from_point"] == 6 + expected[2].argmax()


def best_rate(rows):
    return optimize.minimize_scalar(lambda rate: -exact(rows, rate), bounds=(0.1, 2), method="bounded").x


SEARCH = {"over": {"model.parameters.k": {"low": 0.1, "high": 2}}}


@pytest.mark.slow
def test_a_search_fits_each_series_or_the_pool(spec):
    answers = twinrun.run(spec(search=SEARCH)).statistics()["search"]
    assert [each["parameters"]["series"] for each in answers] == LABELS
    for answer, label in zip(answers, LABELS, strict=True):
        assert answer["values"]["model.parameters.k"] == pytest.approx(best_rate(own(label)), rel=1e-3)
    pooled = twinrun.run(spec(pooled=True, search=SEARCH))
    (answer,) = pooled.statistics()["search"]
    assert answer["values"]["model.parameters.k"] == pytest.approx(best_rate(frame()), rel=1e-3)
    for end in answer["ci95"]["model.parameters.k"]:
        assert answer["score"] - exact(frame(), end) == pytest.approx(1.92, abs=0.05)
    again = twinrun.run(pooled.best_spec()).dataset["log_likelihood"].values.item()
    assert again == pytest.approx(answer["score"])


def test_a_pool_sums_its_series(spec):
    result = twinrun.run(spec(pooled=True, sweep={"model.parameters.k": [0.6, 0.7]}))
    dataset, data = result.dataset, frame()
    assert dataset["estimate"].dims == ("point", "member", "series", "time", "component")
    assert dataset["series"].values.tolist() == LABELS
    assert dataset["log_likelihood"].values[:, 0] == pytest.approx([exact(data), exact(data, 0.7)], abs=1e-4)
    assert dataset["series_log_likelihood"].sel(series="P2")[0, 0] == pytest.approx(
        exact(own("P2")), abs=1e-5
    )
    rms = np.sqrt(np.mean((data["x"] - curve(data["time"], data["level"], 0.6)) ** 2))
    point = result.statistics()["points"][0]
    assert point["innovation_rms"]["mean"] == pytest.approx(rms, rel=1e-6)
    assert point["normalised_innovation_squared"]["mean"] == pytest.approx((rms / 0.1) ** 2, rel=1e-6)
    assert "series P10" in result.plot("estimate", series="P10").axes[0].get_title()


@pytest.mark.slow
def test_a_pool_names_the_series_that_diverges(spec):
    data = frame()
    data["level"] = np.where(data["who"] == "P2", -1.0, 1.0)
    model = {"name": "equations", "equations": {"x": "-level * x^2"}}
    (point,) = twinrun.run(spec(data, True, model=model)).statistics()["points"]
    assert point["diverged"] == 1 and point["log_likelihood"]["mean"] is None
    assert [each.split(",")[0] for each in point["warnings"] if "diverged" in each] == ["in the series 'P2'"]


def test_the_likelihood_of_a_pool(spec):
    function = twinrun.likelihood(spec(pooled=True), ["model.parameters.k", "observations.noise_std"])
    rows = [[0.4, 0.05], [0.9, 0.3], *np.random.default_rng(0).uniform([0.4, 0.05], [0.9, 0.3], (5, 2))]
    singly = [function(row) for row in [*rows, *rows]]
    assert singly[:7] == pytest.approx([exact(frame(), *row) for row in rows], rel=1e-6)
    assert singly[:7] == singly[7:] == function(rows).tolist()
    assert function([0.5, -1]) == -np.inf
    with pytest.raises(twinrun.SpecError, match=r"observations\.pooled"):
        twinrun.likelihood(spec(), ["model.parameters.k"])


@pytest.mark.slow
def test_equal_series_have_their_own_particles(spec):
    twins = pd.concat([own("P2"), own("P2").assign(who="copy")])
    filter = {"name": "particle", "particles": 50, "initial_covariance": 0.1}
    parts = twinrun.run(spec(twins, True, filter=filter)).dataset["series_log_likelihood"].values.ravel()
    assert parts[0] != parts[1]
    assert twinrun.run(spec(own("P2"), filter=filter)).dataset["log_likelihood"].values.item() == parts[1]


def test_dated_series_start_at_their_own_first_rows_and_so_do_their_inputs(spec, tmp_path):
    data = frame()
    starts = (
        data["who"].map({"ann": "2020-01-01", "P2": "2021-06-01", "P10": "2020-01-02"}).pipe(pd.to_datetime)
    )
    data["time"] -= data.groupby("who")["time"].transform("min")
    dated = data.assign(time=starts + pd.to_timedelta(data["time"].round(2), unit="D").dt.round("s"))
    dated.drop(columns="x").to_csv(tmp_path / "inputs.csv", index=False)
    inputs = {"data": str(tmp_path / "inputs.csv"), "columns": ["level"]}
    given = spec(dated.drop(columns="level"), inputs=inputs, observations={"format": {"time_unit": "day"}})
    result = twinrun.run(given)
    expected = [exact(own(label, data)) for label in LABELS]
    assert result.dataset["log_likelihood"].values[:, 0] == pytest.approx(expected, rel=1e-6)
    assert (
        result.series("P2")["data_time"].values.tolist()
        == own("P2", dated)["time"].to_numpy("M8[us]").tolist()
    )


def test_frames_and_arrays_with_a_dimension_for_the_series(spec):
    given, indexed = spec(pooled=True), frame().set_index(["who", "time"])
    for data in (indexed, indexed.to_xarray()):
        given["observations"]["data"] = data
        function = twinrun.likelihood(given, ["model.parameters.k"])
        assert function([0.6]) == pytest.approx(exact(frame()), abs=1e-4)


@pytest.mark.slow
def test_a_service_reads_series_from_a_dataset(spec, server, tmp_path):
    given = spec()
    given["observations"]["data"] = server.client.upload(tmp_path / "data.csv")["id"]
    id = server.client.submit(given)["id"]
    server.client.wait(id)
    found = [point["log_likelihood"]["mean"] for point in server.client.statistics(id)["points"]]
    assert found == pytest.approx([exact(own(label)) for label in LABELS], abs=1e-5)
    images = [server.client.plot(id, "fit", tmp_path / "a.svg", series=n).read_bytes() for n in ("ann", "P2")]
    assert images[0] != images[1]


def test_a_fit_binds_its_numbers_to_one_program_for_each_series(spec):
    search = {"over": SEARCH["over"] | {"observations.noise_std": {"low": 0.01, "high": 1}}}
    plan = Plan.of(spec(pooled=True, search=search), DEFAULT, partial(read_file, limits=DEFAULT))
    runner = Runner(plan.experiment, plan.sizing.times, plan.sizing.sizes)
    settings = [(0, {"model.parameters.k": x, "observations.noise_std": x}) for x in (0.2, 0.3, 0.4, 0.5)]
    programs = [program for program, _ in runner.programs(settings)]
    assert len(programs) == 3 and len({program.layout for program in programs}) == 1


def test_labels_within_a_series_still_become_columns(spec):
    long = frame().melt(["who", "time"], var_name="variable")
    found = twinrun.run(spec(long, True)).dataset["log_likelihood"].values.item()
    assert found == pytest.approx(exact(frame()), abs=1e-4)


@pytest.mark.slow
def test_a_store_is_resumed_only_for_the_same_series(spec, tmp_path):
    for _ in range(2):
        twinrun.run(spec(pooled=True), store=tmp_path / "a.zarr")
    swapped = frame().replace({"who": {"ann": "P2", "P2": "ann"}})
    with pytest.raises(twinrun.TwinrunError, match="other measurements"):
        twinrun.run(spec(swapped, True), store=tmp_path / "a.zarr")


@pytest.mark.parametrize("pooled", [False, True])
def test_what_is_lacking_is_named(spec, tmp_path, pooled):
    data = frame()
    with pytest.raises(twinrun.SpecError, match="no measurements in the series 'P10'"):
        twinrun.validate(spec(data.assign(x=data["x"].where(data["who"] != "P10")), pooled))
    with pytest.raises(twinrun.SpecError, match="row 5, column 'who': the label of the series is missing"):
        twinrun.validate(spec(data.assign(who=data["who"].where(data.index != 3)), pooled))
    data[data["who"] != "P2"].drop(columns="x").to_csv(tmp_path / "inputs.csv", index=False)
    inputs = {"data": str(tmp_path / "inputs.csv"), "columns": ["level"]}
    with pytest.raises(twinrun.SpecError, match="has no rows for the series P2"):
        twinrun.validate(spec(data, pooled, inputs=inputs))
    warnings = twinrun.validate(spec(own("ann"), pooled, inputs=inputs))["warnings"]
    assert any("no measurements in the series P10" in each for each in warnings)


def test_what_cannot_go_with_series_is_refused(spec):
    with pytest.raises(twinrun.SpecError, match="a live filter follows one"):
        twinrun.Filter(spec())
    with pytest.raises(twinrun.SpecError, match=r"needs observations\.series"):
        twinrun.validate(spec(own("ann"), True, observations={"series": None}))
    with pytest.raises(twinrun.SpecError, match="cannot go with a restart"):
        twinrun.validate(spec(save=["restart"]))
    with pytest.raises(twinrun.SpecError, match=r"observations\.series"):
        twinrun.validate(spec(frame().rename(columns={"who": "subject"}), observations={"series": None}))


@pytest.mark.parametrize("pooled", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_series_too_short_for_a_lead_has_no_origins(spec, pooled):
    data = pd.DataFrame({"who": [*"aaaab"], "level": 1, "time": [1, 2, 3, 4, 1], "x": [3, 2, 1.5, 1, 3]})
    result = twinrun.run(spec(data, pooled, diagnostics={"leads": [2]}))
    assert result.dataset["lead_origins"].values.ravel().tolist() == ([2] if pooled else [2, 0])
    expected = stats.norm.logpdf([1.5, 1], curve(np.array([3, 4]), 1, 0.6), 0.1).mean()
    assert result.dataset["lead_log_score"].values.flat[0] == pytest.approx(expected)
    assert "Forecasts at lead 2" in result.statistics()["answer"] or not pooled
    with pytest.raises(twinrun.SpecError, match="shorten them"):
        twinrun.validate(spec(data, pooled, diagnostics={"leads": [4]}))


def test_the_size_of_a_fit_s_store_counts_curves_for_its_winners_alone(spec):
    def size(**time):
        search = {"over": {"model.parameters.k": {"low": 0.1, "high": 2}}, "budget": 1000}
        given = spec(pooled=True, time={"dt": 0.02, **time})
        return np.array(
            [twinrun.validate(each)["store_bytes"] for each in (given, given | {"search": search})]
        )

    one_run, fit = size(save_every=0.02) - size()
    assert fit == one_run > 0


def test_a_store_goes_by_the_contents_of_its_files(spec, tmp_path):
    def run(folder, level):
        inputs = pd.DataFrame({"who": LABELS, "time": 0, "level": level})
        inputs.to_csv(tmp_path / "inputs.csv", index=False)
        given = spec(frame().drop(columns="level"), True)
        given["inputs"]["data"] = str(folder / "inputs.csv")
        given["observations"]["data"] = str(folder / "data.csv")
        return twinrun.run(given, store=tmp_path / "a.zarr").dataset["log_likelihood"].values.item()

    assert run(tmp_path, 1) == run(tmp_path / ".." / tmp_path.name, 1)
    with pytest.raises(twinrun.ConflictError, match="other inputs"):
        run(tmp_path, 2)
