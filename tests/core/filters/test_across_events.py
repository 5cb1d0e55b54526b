"""Filters and smoothers across events, against Kalman's and Rauch's formulas with a matrix for each jump."""

import numpy as np
import pytest
import twinrun
from scipy import linalg
from specs import changed, csv, one_run

A = np.array([[-0.3, 0.5, 0.0], [-0.5, -0.1, 0.2], [0.7, 0.0, 0.0]])
H = np.array([[1.0, 0, 0], [0, 0, 1]])
START, STD = np.array([1.0, -1, 0.5]), 0.5
TIMES = np.arange(1.0, 7)
VALUES = np.array([[0.8, 1.1], [2.0, 0.9], [0.3, 1.2], [np.nan, np.nan], [1.5, 0.4], [0.2, 1.0]])
EVENTS = [
    {"at": [0, 1.5, 3], "set": {"x": "0.5 * x + 1", "y": "x - y"}},
    {"at": [2, 4.5], "set": {"y": "0.3 * x"}},
    {"at": "measurements", "set": {"c": 0}},
]
JUMPS = [
    ((0, 1.5, 3), np.array([[0.5, 0, 0], [1, -1, 0], [0, 0, 1]]), np.array([1.0, 0, 0])),
    ((2, 4.5), np.array([[1, 0, 0], [0.3, 0, 0], [0, 0, 1]]), np.zeros(3)),
    (TIMES, np.diag([1.0, 1, 0]), np.zeros(3)),
]
STEP = linalg.expm(0.5 * A)


def equations_of(matrix):
    rows = zip("xyc", matrix.tolist(), strict=True)
    return {name: "{} * x + {} * y + {} * c".format(*row) for name, row in rows}


def spec_of(folder, filter, is_map=True, **changes):
    equations = equations_of(STEP if is_map else A)
    spec = {
        "model": {"name": "equations", "equations": equations, "discrete": is_map, "events": EVENTS},
        "observations": {
            "data": csv(folder, time=TIMES, x=VALUES[:, 0], c=VALUES[:, 1]),
            "operator": {"kind": "equations", "equations": {"x": "x", "c": "c"}},
            "noise_std": STD,
        },
        "filter": {"initial_covariance": 1} | filter,
        "ensemble": {"initial": START.tolist()},
        "time": {"dt": 0.5},
    }
    return changed(spec, **changes)


def exact(noise=0.0):
    """The means and standard deviations at t = 0 and each row, filtered and smoothed; and the likelihood.

    All states are one Gaussian vector, which is conditioned on one row after another.
    """
    mean, root = START, np.hstack([np.eye(3), np.zeros((3, 36))])
    means, roots = [mean], [root]
    for step in range(12):
        for times, matrix, shift in JUMPS:
            if step / 2 in times:
                mean, root = matrix @ mean + shift, matrix @ root
        mean, root = STEP @ mean, STEP @ root
        root[:, 3 + 3 * step : 6 + 3 * step] = noise * np.eye(3)
        if step % 2:
            means.append(mean)
            roots.append(root)
    mean, covariance = np.concatenate(means), np.vstack(roots) @ np.vstack(roots).T
    filtered, likelihood = [(START, np.ones(3))], 0.0
    for n, y in enumerate(VALUES, 1):
        if not np.isnan(y).all():
            h = np.kron(np.eye(7)[n], H)
            s, v = h @ covariance @ h.T + STD**2 * np.eye(2), y - h @ mean
            gain = covariance @ h.T @ np.linalg.inv(s)
            mean, covariance = mean + gain @ v, covariance - gain @ s @ gain.T
            likelihood -= (v @ np.linalg.solve(s, v) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2
        filtered.append((mean.reshape(7, 3)[n], np.diag(covariance).reshape(7, 3)[n] ** 0.5))
    smoothed = mean.reshape(7, 3), np.diag(covariance).reshape(7, 3) ** 0.5
    return *np.transpose(filtered, (1, 0, 2)), *smoothed, likelihood


def assert_exact(run, noise, tolerance):
    names = "estimate", "estimate_std", "smoothed", "smoothed_std", "log_likelihood"
    for name, expected in zip(names, exact(noise), strict=True):
        assert run[name].values == pytest.approx(expected, abs=tolerance), name


@pytest.mark.parametrize("name", ["kalman", "unscented"])
@pytest.mark.parametrize("noise", [pytest.param(0, marks=pytest.mark.slow), 0.2])
def test_a_square_root_filter_and_its_smoother_are_exact_though_the_covariance_is_singular(
    tmp_path, name, noise
):
    filter = {"name": name, "lag": "all", "model_covariance": noise**2 / 0.5}
    assert_exact(one_run(spec_of(tmp_path, filter)), noise, 1e-9)


@pytest.mark.parametrize(
    "time",
    [
        {"dt": 0.04},
        {"dt": 0.8, "integrator": "stiff", "tolerance": 1e-9},
    ],
)
@pytest.mark.slow
def test_so_they_are_for_a_flow_whose_steps_the_events_cut(tmp_path, time):
    spec = spec_of(tmp_path, {"name": "kalman", "lag": "all"}, is_map=False, time=time | {"end": 6})
    assert_exact(one_run(spec), 0, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("filter", "noise"),
    [
        ({"name": "enkf", "particles": 4000}, 0.2),
        ({"name": "particle", "particles": 100_000}, 0.2),
        ({"name": "particle", "particles": 100_000}, 0),
        ({"name": "iterative_enkf", "particles": 300}, 0),
    ],
)
def test_particles_come_close(tmp_path, filter, noise):
    filter = filter | {"lag": 6, "model_covariance": noise**2 / 0.5}
    run = one_run(spec_of(tmp_path, filter))
    assert_exact(run, noise, 0.2)


@pytest.mark.slow
def test_4d_var_over_one_window_is_the_smoother(tmp_path):
    spec = spec_of(tmp_path, {})
    run = one_run(spec | {"filter": {"name": "var4d", "lag": 5, "background_covariance": 1}})
    assert_exact(run, 0, 1e-9)


@pytest.mark.slow
def test_a_riccati_equation_jumps_with_the_state():
    """The observations have next to no weight, so P follows the model alone."""
    equations = equations_of(A)
    run = one_run(
        {
            "model": {
                "name": "equations",
                "equations": equations,
                "events": [*EVENTS[:2], {"at": [1, 2], "set": {"c": 0}}],
            },
            "observations": {},
            "filter": {"name": "extended_kalman_bucy", "observation_weight": 1e-14, "initial_covariance": 1},
            "ensemble": {"initial": START.tolist()},
            "time": {"dt": 0.02, "end": 2.5, "save_every": 2.5},
            "save": ["estimate", "estimate_std"],
        }
    )
    mean, root = START, np.eye(3)
    for step in range(5):
        for times, matrix, shift in JUMPS:
            if step / 2 in times:
                mean, root = matrix @ mean + shift, matrix @ root
        mean, root = STEP @ mean, STEP @ root
    assert run["estimate"].values[-1] == pytest.approx(mean, abs=1e-4)
    assert run["estimate_std"].values[-1] == pytest.approx(np.linalg.norm(root, axis=1), abs=1e-4)


@pytest.mark.parametrize(
    "filter",
    [
        {"name": "kalman", "initial_covariance": 1},
        {"name": "var4d", "lag": 3, "shift": 1, "background_covariance": 1},
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the innovations")
def test_a_live_filter_fires_them_as_a_whole_run_does(tmp_path, filter):
    random = np.random.default_rng(1)
    times = np.sort(np.append(random.integers(0, 100, 40) * 0.07, [0, 0, 1.5, 3]))
    values = np.where(random.random((44, 1)) < 0.3, np.nan, random.normal(size=(44, 2)))
    amounts = np.where(random.random(44) < 0.6, np.nan, random.random(44))
    events = [*EVENTS, {"at": "AMT", "set": {"x": "x + AMT"}}, {"at": {"every": 0.33}, "set": {"y": "y / 2"}}]
    spec = spec_of(tmp_path, {}, is_map=False, model__events=events, time={"dt": 0.04, "end": times[-1]})
    spec |= {"filter": filter, "inputs": {"columns": ["AMT"]}}
    csv(tmp_path, time=times, x=values[:, 0], c=values[:, 1], AMT=amounts)
    live = twinrun.Filter(spec)
    for time, row, amount in zip(times, values, amounts, strict=True):
        live.update(time, row, inputs={"AMT": amount})
        live.save(tmp_path / "filter.npz")
        live = twinrun.Filter.load(tmp_path / "filter.npz")
    run = one_run(spec)
    assert live.estimate == pytest.approx(run["estimate"].values[-1], rel=1e-11)
    assert live.log_likelihood == pytest.approx(float(run["log_likelihood"]), rel=1e-11)
    ahead = live.forecast([7.5, 8.0]).estimate.values
    for time, expected in zip([7.5, 8.0], ahead, strict=True):
        live.update(time)
        assert live.estimate == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "filter",
    [
        {"name": "kalman", "initial_covariance": 1},
        {"name": "var4d", "lag": 2, "shift": 1, "background_covariance": 1},
    ],
)
def test_a_restart_fires_what_the_last_rows_of_the_earlier_file_left(tmp_path, filter):
    columns = {
        "time": TIMES + 0.013,
        "x": VALUES[:, 0],
        "c": VALUES[:, 1],
        "AMT": np.array([1, 2, 3, np.nan, 4, 5]),
    }
    events = [*EVENTS, {"at": "AMT", "set": {"x": "x + AMT"}}, {"at": {"every": 0.33}, "set": {"y": "y / 2"}}]
    spec = spec_of(tmp_path, {}, is_map=False, model__events=events, time={"dt": 0.04, "end": 6.013})
    spec |= {"filter": filter, "inputs": {"columns": ["AMT"]}, "save": ["estimate", "restart"]}

    def part(name, rows):
        data = csv(tmp_path, name, **{key: values[rows] for key, values in columns.items()})
        return changed(spec, observations__data=data)

    twinrun.run(changed(part("first.csv", slice(3)), time__end=3.013), tmp_path / "first.zarr")
    whole = one_run(part("whole.csv", slice(6)))["estimate"].values[-1]
    for rows in (slice(3, 6), slice(6)):
        later = one_run(part("later.csv", rows) | {"restart": str(tmp_path / "first.zarr")})
        assert later["estimate"].values[-1] == pytest.approx(whole, rel=1e-10)
