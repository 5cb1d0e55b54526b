"""`luenberger` and `tangent_splitting` with an interval between their observations."""

import numpy as np
import pytest
from reference import draws
from reference.dynamics import burgers, gram_schmidt, jacobian, rk4
from specs import changed, csv, refusal, results, warned

RANDOM = np.random.default_rng(0)
H, L = RANDOM.normal(size=(2, 5)), RANDOM.normal(size=(5, 2))
ROWS = {"kind": "matrix", "rows": H}
TWICE = {"kind": "components", "indices": [3, 0, 3]}
DT, INTERVAL, STD = 0.005, 0.05, 0.1
SPEC = {
    "model": {"name": "burgers", "dim": 5},
    "observations": {"operator": ROWS, "interval": INTERVAL, "noise_std": STD},
    "filter": {"name": "luenberger", "gain": 30},
    "ensemble": {"members": 3, "initial_std": 0.5},
    "time": {"dt": DT, "end": 0.2},
    "save": ["truth", "estimate"],
}


@pytest.mark.parametrize(
    ("options", "operator", "gain"),
    [
        ({"name": "luenberger", "gain": 30}, ROWS, lambda h, q: 30 * h.T),
        ({"name": "luenberger", "gain": 30}, TWICE, lambda h, q: 30 * h.T),
        ({"name": "luenberger", "gain": L}, ROWS, lambda h, q: L),
        ({"name": "tangent_splitting"}, ROWS, lambda h, q: 10 * q @ (h @ gram_schmidt(h.T @ h @ q)[0]).T),
        (
            {"name": "tangent_splitting", "directions": 3},
            TWICE,
            lambda h, q: 10 * q @ (h @ gram_schmidt(h.T @ h @ q)[0]).T,
        ),
    ],
)
def test_each_sample_is_a_backward_euler_step_of_the_papers_correction(options, operator, gain):
    h = H if operator is ROWS else np.eye(5)[operator["indices"]]
    save = SPEC["save"] + ["basis"] * (options["name"] == "tangent_splitting")
    run = results(changed(SPEC, filter=options, observations__operator=operator, save=save))
    run = run.isel(point=0, member=2)
    z, x = run.truth.values[0], run.estimate.values[0]
    q = run.basis.values[0] if "basis" in save else np.eye(5)
    errors = []
    for n in range(4):
        for _ in range(10):
            z, x, q = rk4(lambda z, x, q: [burgers(z), burgers(x), jacobian(burgers, x) @ q], [z, x, q], DT)
            q = gram_schmidt(q)[0]
        y = h @ z + STD * draws.normal(draws.OBSERVATION_NOISE, n, 1, len(h), member=2)[0]
        pull, forecast = INTERVAL * gain(h, q), x
        x = np.linalg.solve(np.eye(5) + pull @ h, forecast + pull @ y)
        errors.append(np.linalg.norm([forecast - z, x - z], axis=1) / 5**0.5)
        np.testing.assert_allclose(run.estimate[n + 1], x, rtol=0, atol=1e-9)
    np.testing.assert_allclose([run.forecast_rmse, run.analysis_rmse], np.mean(errors, axis=0), atol=1e-9)


def test_they_see_the_samples_of_a_kalman_filter_and_a_swept_gain_keeps_its_bits():
    cases = {f"gain {gain}": {"filter.gain": gain} for gain in (10, 30, 90)}
    cases |= {name: {"filter": {"name": name}} for name in ("tangent_splitting", "kalman")}
    spec = SPEC | {"save": ["observed", "estimate"]}
    runs = results(spec | {"cases": cases})
    assert np.isfinite(runs.observed[:, :, 1:]).all() and np.isfinite(runs.analysis_rmse).all()
    for point in range(1, 5):
        np.testing.assert_allclose(runs.observed[point], runs.observed[0], rtol=0, atol=1e-14)
    swept = results(spec | {"sweep": {"filter.gain": [10, 30, 90]}})
    np.testing.assert_array_equal(swept.estimate, runs.estimate[:3])


@pytest.mark.parametrize("name", ["luenberger", "tangent_splitting"])
def test_they_tend_to_the_continuous_filter_in_proportion_to_the_interval(name):
    spec = changed(SPEC, filter={"name": name, "gain": 2}, observations__noise_std=0, time__save_every=0.2)
    ends = results(spec | {"sweep": {"observations.interval": [None, 0.01, 0.005]}}).estimate[:, 0, -1]
    coarse, fine = np.linalg.norm(ends[1:] - ends[0], axis=1)
    assert coarse / fine == pytest.approx(2, rel=0.1)


def test_the_errors_exponent_follows_its_closed_form():
    spec = changed(SPEC, model={"name": "linear", "matrix": [[3]]}, observations={"interval": INTERVAL})
    cases = {name: {"filter": {"name": name, "gain": 1e4}} for name in ("luenberger", "tangent_splitting")}
    spec |= {"cases": cases, "save": ["error_exponents"]}
    np.testing.assert_allclose(results(spec).error_exponents, 3 - np.log1p(1e4 * INTERVAL) / INTERVAL)
    assert "time.dt" not in warned(spec)


def test_what_has_no_sampled_form_is_refused(tmp_path):
    for gain in (-30, -30 * H.T):
        assert "check its sign" in refusal(changed(SPEC, filter__gain=gain))
    data = csv(tmp_path, t=[0.1, 0.2], a=[1, 2], b=[3, 5])
    assert "data's own times" in refusal(changed(SPEC, observations__data=data, save=[]))
    assert "is a map" in refusal(changed(SPEC, model={"name": "linear_map", "matrix": [1] * 5}))
