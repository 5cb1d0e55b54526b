"""Windows, against the four-dimensional LETKF of Hunt et al. (2007) in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import twinrun
from twinrun.tests.specs import changed, one_run, refusal, results, warned

DIM, DT, INFLATION, STD = 8, 0.05, 1.1, 0.5
FIRST = 3 + np.random.default_rng(0).normal(size=(6, DIM))
RING = {
    "model": {"name": "lorenz96", "dim": DIM},
    "filter": {"name": "enkf", "particles": 6, "inflation": INFLATION, "initial_particles": FIRST.tolist()},
    "observations": {"noise_std": STD, "window": 0.2},
    "time": {"dt": DT},
    "save": ["particles"],
}


def rate(x):
    return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8


def step(x, dt):
    a = rate(x)
    b = rate(x + dt / 2 * a)
    c = rate(x + dt / 2 * b)
    return x + dt / 6 * (a + 2 * b + 2 * c + rate(x + dt * c))


def taper(r):
    near = 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    far = 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * np.maximum(r, 1))
    return np.where(r < 1, near, np.where(r < 2, far, 0))


def analysis(x, seen, values, sites, radius):
    count, mean, new = len(x), x.mean(0), x.copy()
    y, v = (seen - seen.mean(0)) / STD, (values - seen.mean(0)) / STD
    for site in range(DIM):
        distances = np.minimum(abs(sites - site), DIM - abs(sites - site))
        weights = taper(distances / (1.82 * radius)) if radius else 1.0
        sizes, axes = np.linalg.eigh((count - 1) * np.eye(count) + (y * weights) @ y.T)
        shift = axes @ (axes.T @ (y * weights) @ v / sizes)
        root = axes * np.sqrt((count - 1) / sizes) @ axes.T
        new[:, site] = mean[site] + (shift + INFLATION * root) @ (x[:, site] - mean[site])
    return new


def expected(frame, radius=None, observe=lambda x: x):
    x, now, seen, taken = FIRST, 0.0, [], []
    for time in np.union1d(frame.time.round(9), (DT * np.arange(1, 13)).round(9)):
        x, now = step(x, time - now), time
        for record in frame[frame.time.round(9) == time].itertuples():
            seen.append(observe(x)[:, record.x])
            taken.append((record.value, record.x))
        if seen and round(time / 0.2, 6) % 1 == 0:
            x, seen, taken = analysis(x, np.transpose(seen), *np.transpose(taken), radius), [], []
    return x


def spread():
    """Two in one window at one site, one on a window's end, and a window with none."""
    times = [0, 0.03, 0.1, 0.1, 0.17, 0.2 + 1e-13, 0.41, 0.45, 0.58]
    values = np.random.default_rng(1).normal(4, 1, 9)
    return pd.DataFrame({"time": times, "x": [1, 0, 2, 5, 2, 7, 3, 3, 6], "value": values})


def as_table(frame):
    return frame.pivot(index="time", columns="x", values="value").reindex(columns=range(DIM)).add_prefix("c")


def on(data, **changes):
    spec = changed(RING, **changes)
    return spec | {"observations": spec["observations"] | {"data": data}}


@pytest.mark.parametrize("radius", [None, 1.0])
@pytest.mark.parametrize("records", [False, True])
def test_each_value_is_compared_with_the_ensemble_at_its_own_time(records, radius):
    frame = spread()
    operator = {"kind": "points" if records else "identity"}
    spec = on(
        frame if records else as_table(frame),
        observations__operator=operator,
        filter__localization_radius=radius,
    )
    run = one_run(spec)
    assert run.time.values == pytest.approx([0, 0.2, 0.6])
    np.testing.assert_allclose(run.particles[-1], expected(frame, radius), atol=1e-9)


def test_a_nonlinear_operator():
    frame = spread()
    operator = {"kind": "points", "expression": "x[i] * x[i + 1] / 4"}
    run = one_run(on(frame, observations__operator=operator))
    np.testing.assert_allclose(
        run.particles[-1], expected(frame, None, lambda x: x * np.roll(x, -1, -1) / 4), atol=1e-9
    )


def test_more_records_at_one_time_than_are_read_at_once():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(
        {"time": np.repeat([0.1, 0.55], 150), "x": rng.integers(0, DIM, 300), "value": rng.normal(4, 1, 300)}
    )
    run = one_run(on(frame, observations__operator={"kind": "points"}))
    np.testing.assert_allclose(run.particles[-1], expected(frame), atol=1e-9)


def test_a_twin_gathers_the_observations_that_it_would_make_without():
    twin = changed(RING, observations__interval=0.1, time__end=0.6, truth={"initial": "3 + sin(i)"})
    made = one_run(changed(twin, observations__window=None, save=["observed"])).observed[1:]
    frame = made.to_series().rename("value").rename_axis(["time", "x"]).reset_index()
    run = one_run(changed(twin, save=["particles", "truth"]))
    np.testing.assert_allclose(run.particles[-1], expected(frame), atol=1e-9)
    errors = np.sqrt(((run.particles.mean("particle") - run.truth) ** 2).mean("component"))
    assert run.analysis_rmse == pytest.approx(errors[1:].mean().item())


def test_what_cannot_take_a_window_is_refused():
    table = as_table(spread())
    assert "unlike kalman; remove it, or use one of enkf, analysis" in refusal(
        on(table, filter={"name": "kalman"})
    )
    assert "observations.window" in refusal(on(table, observations__window=0.12))
    correlated = {
        "observations__noise_std": None,
        "observations__noise_covariance": (np.eye(DIM) + 1).tolist(),
    }
    assert "needs independent noise" in refusal(on(table, **correlated))
    assert "the last window" in warned(on(table, time__end=0.59))


def lorenz96(offsets, cycles):
    """The truth at the ends of the cycles, and each site measured its offset before each."""
    rng, period = np.random.default_rng(3), max(0.05, np.ceil(offsets.max() / 0.05) * 0.05)
    x = 8 + rng.normal(size=40)
    for _ in range(200):
        x = step(x, 0.05)
    truths, rows = [x], []
    for cycle in range(1, cycles + 1):
        now = 0.0
        for time in np.union1d((period - offsets).round(12), np.arange(1, round(period / 0.05) + 1) * 0.05):
            x, now = step(x, time - now), time
            sites = np.flatnonzero((period - offsets).round(12) == time)
            rows += [((cycle - 1) * period + time, cycle * period, n, x[n] + rng.normal()) for n in sites]
        truths.append(x)
    return np.array(truths), pd.DataFrame(rows, columns=["time", "end", "x", "value"]), period


def score(truths, frame, period, window, inflation):
    spec = {
        "model": {"name": "lorenz96"},
        "ensemble": {"initial": truths[0].tolist(), "initial_std": 1},
        "filter": {"name": "enkf", "particles": 20, "inflation": inflation, "localization_radius": 6},
        "observations": {"data": frame.pivot(index="time", columns="x", values="value").add_prefix("c")},
        "time": {"dt": 0.05, "save_every": period},
        "save": ["estimate"],
    }
    spec["observations"] |= {"noise_std": 1, "window": window}
    errors = results(spec).estimate.values[0, 0] - truths
    return np.sqrt((errors[100:] ** 2).mean(axis=1)).mean()


@pytest.mark.slow
def test_forty_near_equal_stamps_score_as_one():
    truths, frame, period = lorenz96(1e-6 * np.arange(40), 600)
    one = score(truths, frame.assign(time=frame.end), period, None, 1.02)
    forty, apart = (score(truths, frame, period, window, 1.02) for window in (period, None))
    assert forty == pytest.approx(one, rel=0.1) and apart > 2 * one


@pytest.mark.slow
def test_a_window_over_spread_times_beats_ignoring_them():
    truths, frame, period = lorenz96(0.005 * (7 * np.arange(40) % 40), 400)
    ignoring = min(
        score(truths, frame.assign(time=frame.end), period, None, each) for each in (1.1, 1.3, 1.6)
    )
    windowed = score(truths, frame, period, period, 1.1)
    assert windowed < 0.7 * ignoring


@pytest.mark.slow
def test_a_restart_goes_on_from_the_end_of_a_window(tmp_path):
    frame = spread()
    spec = on(frame, observations__operator={"kind": "points"}, save=["particles", "restart"])
    assert "must be a multiple of observations.window" in refusal(spec | {"time": {"dt": DT, "end": 0.3}})
    first = twinrun.run(spec | {"time": {"dt": DT, "end": 0.2}}, tmp_path / "first.zarr")
    later = twinrun.run(spec | {"restart": first}).dataset
    np.testing.assert_allclose(later.particles[0, 0, -1], expected(frame), atol=1e-9)
