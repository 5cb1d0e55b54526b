"""Records, against the same values in a wide table and against a Kalman filter in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import twinrun
from scipy.interpolate import RegularGridInterpolator
from twinrun.tests.specs import changed, one_run, refusal, results, warned

X, Y = np.linspace(1, 4, 4), np.arange(3) * 2.0
DECAY = {"u": 0.5, "v": 0.1}
PLANE = {
    "model": {
        "name": "equations",
        "grid": {
            "x": {"points": 4, "start": 1, "length": 3, "periodic": False},
            "y": {"points": 3, "length": 6},
        },
        "walls": {"u": "no_flux", "v": "no_flux"},
        "stencil": {"u": "-0.5 * u", "v": "-0.1 * v"},
    },
    "ensemble": {"initial": "0"},
    "filter": {"name": "kalman", "initial_covariance": 2.0},
    "observations": {"operator": {"kind": "points"}},
    "time": {"dt": 0.01},
    "save": ["estimate"],
}


def records(count=30, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "time": rng.choice([0.0, 0.1, 0.137, 0.3], count),
        "x": rng.uniform(1, 4, count),
        "y": rng.uniform(-2, 8, count),
        "value": rng.normal(size=count),
        "std": rng.uniform(0.3, 1, count),
        "field": rng.choice(["u", "v"], count),
        "group": rng.choice(["buoys", "ships"], count),
    }
    return pd.DataFrame(columns)


def row_of(record):
    units = np.eye(12).reshape(3, 4, 12)
    around = RegularGridInterpolator((np.append(Y, 6), X), np.concatenate([units, units[:1]]))
    return np.kron(np.eye(2)[int(record.field == "v")], around([record.y % 6, record.x])[0])


def kalman(frame):
    mean, covariance, now, log_likelihood = np.zeros(24), 2 * np.eye(24), 0.0, 0.0
    for time, own in frame.groupby("time"):
        decay = np.repeat(np.exp(-np.array([*DECAY.values()]) * (time - now)), 12)
        mean, covariance, now = decay * mean, np.outer(decay, decay) * covariance, time
        h = np.array([row_of(record) for record in own.itertuples()])
        s, v = h @ covariance @ h.T + np.diag(own["std"] ** 2), own["value"].to_numpy() - h @ mean
        gain = covariance @ h.T @ np.linalg.inv(s)
        mean, covariance = mean + gain @ v, covariance - gain @ h @ covariance
        log_likelihood -= (v @ np.linalg.solve(s, v) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2
    return mean, log_likelihood


def on(frame, **changes):
    spec = changed(PLANE, **changes)
    return spec | {"observations": spec["observations"] | {"data": frame}}


def assert_is_kalman(spec, frame):
    run, (mean, log_likelihood) = one_run(spec), kalman(frame)
    np.testing.assert_allclose(run.estimate[-1], mean, atol=1e-9)
    assert run.log_likelihood == pytest.approx(log_likelihood)
    return run


def test_each_record_has_its_own_time_place_field_and_noise():
    frame = records()
    run = assert_is_kalman(on(frame), frame)
    assert run.group_count.values.tolist() == frame.group.value_counts().sort_index().tolist()


def test_records_outside_the_grid_are_counted_and_missing_ones_are_no_error():
    frame = records()
    others = records(4, seed=1).assign(x=[0.9, 4.1, np.nan, 2], value=[1, 1, 1, np.nan])
    spec = on(pd.concat([frame, others], ignore_index=True))
    assert_is_kalman(spec, frame)
    assert "3 of 33 records lie outside the grid" in warned(spec)
    assert twinrun.validate(spec)["data"]["outside"] == 3
    assert "no record inside the grid" in refusal(on(frame.assign(x=frame.x * 1000)))


def test_a_passive_group_is_scored_but_not_used():
    frame = records()
    run = assert_is_kalman(on(frame, observations__passive=["ships"]), frame[frame.group == "buoys"])
    assert run.group_count.sum() == len(frame)


def test_noise_std_serves_the_records_that_have_none():
    frame = records()
    gaps = frame.assign(std=frame["std"].where(frame.index % 3 > 0))
    assert_is_kalman(on(gaps, observations__noise_std=0.7), gaps.fillna({"std": 0.7}))
    assert "has no value for 'std'" in refusal(on(gaps))
    assert "has no effect" in warned(on(frame, observations__noise_std=0.7))


RING = {
    "model": {"name": "lorenz96", "dim": 12},
    "truth": {"initial": "8 + sin(i)"},
    "ensemble": {"initial_std": 1},
    "filter": {"name": "enkf", "particles": 8, "inflation": 1.05, "localization_radius": 2},
    "observations": {"operator": {"kind": "points"}, "noise_std": 0.5},
    "time": {"dt": 0.05},
    "save": ["estimate"],
}


def stations(times=6):
    rng = np.random.default_rng(2)
    wide = pd.DataFrame(rng.normal(8, 1, (times, 5)), 0.05 * np.arange(1, times + 1), [0.5, 3, 5.25, 8, 11.5])
    wide.iloc[2, 1] = wide.iloc[4, 0] = np.nan
    return wide.rename_axis("time"), wide.rename_axis(index="time", columns="x").stack().rename(
        "value"
    ).reset_index()


@pytest.mark.parametrize(
    "filter",
    [
        RING["filter"],
        {"name": "var3d", "background_covariance": 1.0},
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in [
                {"name": "enkf", "particles": 8, "lag": 2},
                {"name": "kalman", "gate": 2},
                {"name": "unscented"},
                {"name": "particle", "particles": 50},
                {"name": "iterative_enkf", "particles": 8, "lag": 2},
                {"name": "var4d", "background_covariance": 1.0, "lag": 2},
                {"name": "none"},
            ]
        ),
    ],
    ids=lambda filter: filter["name"],
)
def test_stations_as_records_give_what_their_wide_table_does(filter):
    wide, long = stations()
    spec = RING | {"filter": filter}
    fixed = {"operator": {"kind": "points", "x": [*wide.columns]}, "data": wide.set_axis([*"abcde"], axis=1)}
    expected = one_run(spec | {"observations": RING["observations"] | fixed})
    found = one_run(
        spec | {"observations": RING["observations"] | {"data": long.sample(frac=1, random_state=0)}}
    )
    np.testing.assert_allclose(found.estimate, expected.estimate, atol=1e-6)
    assert found.innovation_rms == pytest.approx(float(expected.innovation_rms))


def test_a_twin_observes_its_truth_at_the_records():
    frame = records(600).drop(columns="value").assign(time=np.repeat([0.1, 0.2, 0.3], 200))
    spec = on(
        frame,
        observations__simulate=True,
        truth={"initial": {"u": "x + y", "v": "x * y"}},
        filter={"name": "none"},
        save=["observed", "truth"],
    )
    run = one_run(spec)
    assert run.time.values.tolist() == [0, 0.1, 0.2, 0.3]
    rows = np.array([row_of(record) for record in frame.itertuples()])
    signal = np.einsum("tij,tj->ti", rows.reshape(3, 200, 24), run.truth[1:])
    noise = (run.observed[1:].values - signal).ravel() / frame["std"]
    assert abs(noise.mean()) < 0.15 and noise.std() == pytest.approx(1, abs=0.1)
    assert run.analysis_rmse == pytest.approx(np.sqrt((run.truth[1:] ** 2).mean("component")).mean().item())
    assert "set observations.simulate" in refusal(on(frame))


def test_a_ragged_network_stores_no_row_as_long_as_its_largest_time():
    frame = records(1000).assign(time=np.append(np.zeros(500), np.arange(1, 501) / 100))
    found = results(on(frame, filter={"name": "none"}))
    assert "innovation" not in found and "log_likelihood" in found


@pytest.mark.parametrize(
    ("change", "changes", "words"),
    [
        (lambda f: f.drop(columns="y"), {}, "has no column y"),
        (lambda f: f.drop(columns="field"), {}, "operator.field: is required with several fields"),
        (lambda f: f.assign(field="w"), {}, "w is no field of the model"),
        (lambda f: f.assign(depth=f.x), {}, "the model has no axis z"),
        (lambda f: f.assign(std=-1.0), {}, "zero or more"),
        (lambda f: f.assign(x="north"), {}, "column 'x'"),
        (lambda f: f.drop(columns="time"), {}, "has no column named time"),
        (lambda f: f, {"observations__operator__field": "u"}, "some records are of v"),
        (lambda f: f, {"observations__groups": {"a": [0]}}, "give them a column group"),
        (lambda f: f, {"observations__passive": ["ship"]}, "ship is no group"),
        (lambda f: f, {"filter": {"name": "luenberger", "gain": 1}}, "cannot take records"),
    ],
)
def test_refusals(change, changes, words):
    assert words in refusal(on(change(records()), **changes))


def test_groups_that_are_spelt_almost_alike_are_pointed_out():
    assert "has both 'Ships' and 'ships'" in warned(on(records().replace({"group": {"buoys": "Ships"}})))
