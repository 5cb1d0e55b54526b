"""An experiment that goes on from another's end, against the unbroken one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import twinrun
import yaml
from grid_problems import axis, drifting
from grid_problems import twin as twin_on_grid
from live_problems import CONTINUOUS, DISCRETE, LEVEL, awkward_rows, driven
from specs import changed, refusal, results, warned

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# What a run has seen of the past, or the filter of the observation at its first time.
AFRESH = {
    "lost",
    "lost_share",
    "truth_std",
    "gated",
    "first_gated_time",
    "last_gated_time",
    "fewest_ancestors",
}
AFRESH |= {"restart", "forecast_innovation_rms", "second_pass_parameters", "second_pass_parameters_std"}
OF_THE_OBSERVATION = {"innovation", "gated_innovation", "observed"}


def saved(spec, **changes):
    return twinrun.run(changed(spec, **changes, save=["restart"]))


def assert_goes_on(later, whole, start):
    """`whole` has its burn-in up to the restart."""
    assert later.time.values.tolist() == [start, *whole.time.values[whole.time > start + 1e-9]]
    assert (later.status == 0).all()
    for name in {*whole.data_vars} - AFRESH:
        found, expected = later[name], whole[name]
        if "time" in found.dims:
            found = found.sel(time=np.intersect1d(later.time[int(name in OF_THE_OBSERVATION) :], whole.time))
            expected = expected.sel(time=found.time)
        np.testing.assert_array_equal(found, expected, name)


def twin(name):
    spec = changed(
        (DISCRETE | CONTINUOUS)[name],
        truth={"spinup": 0.1, "per_member": True, "noise_std": 0.1},
        ensemble={"members": 5, "initial_std": 1},
        time__save_every=0.02,
        save=["estimate", "truth"],
    )
    return changed(spec, observations__interval=0.04) if name in DISCRETE else spec


def some_slow(names, quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", some_slow(DISCRETE | CONTINUOUS, ["enkf", "var4d", "tangent_splitting"]))
def test_a_twin_in_three_parts_has_the_bits_of_the_whole(name):
    spec = twin(name)
    first = saved(spec, time__end=0.06)  # between two observations, and within the first window
    second = saved(spec, time__end=0.28, restart=first.location)
    later = results(changed(spec, time__end=0.6, restart=second.location))
    assert_goes_on(later, results(changed(spec, time__end=0.6, time__burn_in=0.28)), 0.28)


@pytest.mark.parametrize(
    ("name", "operator"),
    [
        ("enkf", {"kind": "tracks", "count": 2}),
        pytest.param("var4d", {"kind": "points", "count": 3, "moving": True}, marks=pytest.mark.slow),
        pytest.param("luenberger", {"kind": "points", "count": 3, "moving": True}, marks=pytest.mark.slow),
    ],
)
def test_moving_sensors_go_on_as_they_would_have(name, operator):
    spec = changed(twin(name), model={"name": "lorenz96", "dim": 8}, observations__operator=operator)
    spec = changed(spec, observations__noise_std=1)
    spec = changed(spec, filter__localization_radius=2) if name == "enkf" else spec
    later = results(changed(spec, time__end=0.4, restart=saved(spec, time__end=0.14).location))
    assert_goes_on(later, results(changed(spec, time__end=0.4, time__burn_in=0.14)), 0.14)


def with_rows(spec, rows):
    return spec | {"observations": spec["observations"] | {"data": rows}}


def run_on(spec, rows, **changes):
    return twinrun.run(with_rows(changed(spec, **changes), rows))


def assert_rows_go_on(spec, rows, ends):
    """Each part is given only its own rows."""
    earlier, start = {}, -1
    for end in ends:
        own = rows[(rows.index > start) & (rows.index <= end)]
        earlier = {"restart": run_on(spec, own, **earlier, save=["restart"]).location}
        start = own.index[-1]
    whole = results(with_rows(changed(spec, time__burn_in=start), rows))
    for given in rows[rows.index > start], rows:
        assert_goes_on(results(with_rows(changed(spec, **earlier), given)), whole, start)


@pytest.mark.parametrize("name", some_slow(DISCRETE, ["kalman", "particle"]))
def test_new_measurements_go_on_with_the_bits_of_the_whole(name):
    rows = awkward_rows(replicates=name not in ("var3d", "optimal_interpolation"))
    assert_rows_go_on(DISCRETE[name], rows, [0.2, 0.24, 0.45])


@pytest.mark.parametrize(
    "spec",
    [
        driven("hold", name="kalman", model_covariance=0.1, estimate={"k": {"guess": 1, "variance": 0.1}}),
        pytest.param(
            driven("linear", name="iterative_enkf", particles=5, lag=3, model_covariance=0.1),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["hold", "linear"],
)
def test_inputs_and_switches_reach_across(spec):
    rows = awkward_rows("xy", count=90)
    rows = rows.assign(valve=1 + np.sin(20 * rows.index), sigma=1 + np.cos(rows.index) ** 2)
    assert_rows_go_on(spec, rows, [0.3, 0.34, 0.6])


@pytest.mark.slow
def test_a_continuous_filter_goes_on_along_its_lines():
    times = pd.Index(np.arange(31) / 50, name="t")
    rows = pd.DataFrame(np.random.default_rng(0).normal([1, 2, 20], size=(31, 3)), times, [*"xyz"])
    spec = changed(CONTINUOUS["extended_kalman_bucy"], time__save_every=0.02)
    first = run_on(spec, rows.loc[:0.3], save=["restart"])
    later = results(with_rows(changed(spec, restart=first.location), rows.loc[0.3:]))
    assert_goes_on(later, results(with_rows(changed(spec, time__burn_in=0.3), rows)), 0.3)


WALK = changed(LEVEL, truth={"noise_std": 1}, ensemble={"members": 3, "initial_std": 1}, time__end=10)
WALK |= {"save": ["estimate", "estimate_std"], "tolerances": []}


@pytest.fixture(scope="module")
def walk():
    return saved(WALK, sweep={"filter.model_covariance": [1, 4]})


def test_each_point_goes_on_from_its_own_and_may_have_other_numbers(walk):
    spec = changed(WALK, time__end=20, restart=walk.location, ensemble__members=2, ensemble__first_member=1)
    later = results(
        changed(spec, sweep={"observations.noise_std": [2, 3, 5], "filter.model_covariance": [4, 1]})
    )
    whole = results(changed(WALK, time__end=20, time__burn_in=10, sweep={"filter.model_covariance": [4, 1]}))
    assert_goes_on(later.isel(point=[0, 1]), whole.isel(member=[1, 2]), 10)
    # The variance follows the textbook recursion with the new noise.
    forecast = whole.estimate_std.sel(time=10).values[:, 0, 0] ** 2 + [4, 1]
    np.testing.assert_allclose(later.estimate_std[4:, 0, 1, 0] ** 2, 1 / (1 / forecast + 1 / 25))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"time__end": 10}, "time.end: is 10, but the earlier experiment ended at 10"),
        (
            {"filter__model_covariance": 2},
            "filter.model_covariance: is 2.0, but the earlier experiment swept",
        ),
        ({"filter__name": "unscented"}, "filter.name: cannot change from"),
        ({"model__matrix": [[1, 0], [0, 1]]}, "model: cannot change from"),
        ({"time__dt": 0.5}, "time.dt: cannot change"),
        ({"ensemble__members": 4}, "ensemble.members: must be among those of the earlier experiment, 0 to 2"),
        ({"ensemble__initial_std": 2}, "ensemble.initial_std: cannot change at a restart"),
        ({"filter__initial_covariance": 2}, "filter.initial_covariance: cannot change at a restart"),
        ({"filter__lag": 2}, "filter.lag: cannot change at this restart"),
        ({"observations__data": [[11, 1], [12, 1]]}, "observations.data: cannot follow a twin"),
        ({"save": ["lyapunov_exponents"]}, "save: lyapunov_exponents builds on the run from t = 0"),
        ({"save": ["restart"], "time__stop_below": 1e-9}, "time.stop_below: ends runs at different times"),
        ({"search": {"over": {"filter.inflation": {"low": 1, "high": 2}}}}, "cannot go with search"),
        ({"restart": "absent.zarr"}, "restart: "),
    ],
)
def test_a_change_that_makes_no_sense_is_refused_by_name(walk, changes, cause):
    assert cause in refusal(changed(changed(WALK, time__end=20, restart=walk.location), **changes))


def test_only_a_saved_restart_of_a_known_format_is_taken(walk, tmp_path):
    spec = changed(WALK, time__end=20)
    assert "run it with save: [restart]" in refusal(spec | {"restart": twinrun.run(WALK).location})
    root = Path(shutil.copytree(walk.location, tmp_path / "later.zarr"), "zarr.json")
    root.write_text(root.read_text().replace('{\\"format\\": 1', '{\\"format\\": 2'))
    assert "from a later twinrun" in refusal(spec | {"restart": root.parent})


def test_a_run_that_diverged_stays_so_and_spoils_no_other():
    spec = changed(WALK, model__matrix=[[2]], filter={"name": "none"}, truth={}, save=["estimate"])
    spec = changed(spec, ensemble__members=12, ensemble__initial_std=1, truth__initial=[0], time__end=27)
    spec["sweep"] = {"model.matrix": [[[2]], [[1.9]]]}
    first = saved(spec)
    later = results(changed(spec, time__end=28, restart=first.location))
    whole = results(changed(spec, time__end=28))
    assert 0 < (first.dataset.status == 2).sum() < 24
    np.testing.assert_array_equal(later.status, whole.status)
    np.testing.assert_array_equal(later.estimate[:, :, -1], whole.estimate[:, :, -1])


def test_dated_files_keep_their_first_day_and_the_new_store_stands_alone(tmp_path):
    days = pd.DataFrame({"date": pd.date_range("2024-02-20", periods=20), "y": np.sin(np.arange(20))})
    for name, part in {"all": days, "old": days[:12], "new": days[12:]}.items():
        part.to_csv(tmp_path / f"{name}.csv", index=False)
    spec = changed(LEVEL, observations__format={"time_unit": "day"}, filter__lag=2)

    def run(name, **changes):
        (path := tmp_path / "spec.yaml").write_text(
            yaml.dump(changed(spec, observations__data=f"{name}.csv", **changes))
        )
        return twinrun.run(path, tmp_path / f"{name}.zarr")

    run("old", save=["restart"])
    later = run("new", restart="old.zarr", observations__format={})
    assert_goes_on(later.dataset, run("all", time__burn_in=11).dataset, 11)
    assert later.dataset.data_time[0] == np.datetime64("2024-03-02")
    (tmp_path / "ahead.csv").write_text((tmp_path / "old.csv").read_text())
    assert "only forecasts" in run("ahead", restart="old.zarr", time__end=15).statistics()["answer"]
    with pytest.raises(twinrun.SpecError, match="live filter starts at t = 0"):
        twinrun.Filter(later.spec)
    again = changed(later.spec, observations__format__origin="2024-03-01")
    assert "observations.format: counts time from 2024-03-01" in refusal(again)
    assert "left out" not in warned(changed(later.spec, observations__data=str(tmp_path / "all.csv")))
    assert "has 12 rows up to the restart" in warned(with_rows(later.spec, days.assign(y=1.0)))
    shutil.rmtree(tmp_path / "old.zarr")
    alone = twinrun.open(tmp_path / "new.zarr")
    assert (
        alone.statistics()["points"][0]["log_likelihood"]["mean"]
        == later.dataset.log_likelihood.values.item()
    )
    alone.report(tmp_path / "report.html")


def test_a_store_is_not_resumed_from_another_restart(tmp_path):
    first = changed(WALK, save=["restart"])
    later = changed(WALK, time__end=20, restart=str(tmp_path / "first.zarr"))
    twinrun.run(first, tmp_path / "first.zarr")
    twinrun.run(later, tmp_path / "later.zarr")
    twinrun.run(later, tmp_path / "later.zarr")
    twinrun.run(changed(first, ensemble__seed=1), tmp_path / "first.zarr", overwrite=True)
    with pytest.raises(twinrun.ConflictError, match="another restart"):
        twinrun.run(later, tmp_path / "later.zarr")


def test_a_service_goes_on_from_an_id_and_from_no_path(server, walk):
    client = twinrun.Client(server.url)
    first = client.wait(client.submit(changed(WALK, save=["restart"])))
    later = client.wait(client.submit(changed(WALK, time__end=20, restart=first["id"])))
    client.delete(first)
    assert_goes_on(client.dataset(later), results(changed(WALK, time__end=20, time__burn_in=10)), 10)
    assert client.statistics(later)["points"][0]["members"] == 3
    with pytest.raises(twinrun.SpecError, match="must be the id of an experiment on this service"):
        client.submit(changed(WALK, time__end=20, restart=walk.location))


def test_a_restart_of_format_1_goes_on_as_it_did():
    """Its files are never to be written again."""
    folder = Path(__file__).with_name("restart_format1")
    later = results(json.loads((folder / "later.json").read_text()) | {"restart": str(folder / "first.zip")})
    np.testing.assert_allclose(later.estimate[:, :, -1], np.load(folder / "estimates.npy"), rtol=1e-7)


def test_a_grid_of_the_same_size_but_another_form_is_refused(tmp_path):
    grid = {"x": axis(4, 1, periodic=False), "y": axis(3, 1)}
    spec = twin_on_grid(drifting(grid, "uv"), {"kind": "points", "count": 2, "field": "u"}, {"name": "none"})
    twinrun.run(spec | {"save": ["restart"]}, tmp_path / "first.zarr")
    later = changed(spec, restart=str(tmp_path / "first.zarr"), time__end=5)
    twinrun.validate(changed(later, model__grid__x__length=2))
    for key, value in [
        ("grid", {"x": grid["y"], "y": grid["x"]}),
        ("grid", grid | {"y": axis(3, 1, periodic=False)}),
        ("names", ["v", "u"]),
        ("walls", {}),
    ]:
        assert "cannot change" in refusal(changed(later, **{f"model__{key}": value}))


@pytest.mark.slow
def test_another_truth_a_local_inflation_and_a_field_of_bias_go_on():
    unknown = {"guess": 15, "variance": 1, "per_site": True}
    spec = {
        "model": {"name": "lorenz96", "dim": 6},
        "truth": {
            "model": {"name": "lorenz96_two_scale", "slow": 6, "fast": 4},
            "substeps": 5,
            "noise_std": 0.1,
        },
        "observations": {"interval": 0.04, "noise_std": 0.1},
        "filter": {"name": "enkf", "particles": 5, "inflation": "local", "localization_radius": 1},
        "ensemble": {"members": 2, "initial_std": 0.1},
        "time": {"dt": 0.02},
        "save": ["truth", "estimate", "inflation"],
    }
    spec = changed(spec, filter__estimate={"forcing": unknown}, filter__relaxation=0.2)
    first = saved(spec, time__end=0.2)
    later = results(changed(spec, time__end=0.4, restart=first.location))
    assert later.inflation.isel(time=0).max() > 1
    assert not first.statistics()["points"][0]["estimated"]
    assert_goes_on(later, results(changed(spec, time__end=0.4, time__burn_in=0.2)), 0.2)
