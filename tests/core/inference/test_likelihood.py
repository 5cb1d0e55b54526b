"""`twinrun.likelihood`, against published values, closed forms and whole runs."""

import pickle

import numpy as np
import pytest
import twinrun
from problems import oscillator
from processes import ROOT
from scipy import optimize, stats
from specs import changed, csv, results, small

NILE = ROOT / "examples/nile-fit.yaml"
R, Q = "observations.noise_covariance", "filter.model_covariance"


@pytest.fixture(scope="module")
def nile():
    return twinrun.likelihood(NILE, [R, Q])


def test_scipy_finds_the_published_peak_of_the_nile(nile):
    assert nile([15099, 1469.1]) == pytest.approx(-641.5855785, abs=1e-7)
    found = optimize.minimize(lambda logs: -nile(np.exp(logs)), [7, 9], method="Nelder-Mead")
    assert np.exp(found.x) == pytest.approx([15099.7, 1468.5], rel=1e-3)


def test_rows_give_an_array_with_the_bits_of_single_calls(nile):
    rows = np.random.default_rng(0).uniform(0, 2e4, (3, 7, 2))
    rows[1, 2] = 1e4, 0
    rows[2, 0] = 0, 1e3
    found = nile(rows)
    assert found.shape == (3, 7) and np.isfinite(found).all() and isinstance(nile(rows[0, 0]), float)
    assert found.ravel().tolist() == [nile(row) for row in rows.reshape(-1, 2)]
    assert nile(np.zeros((0, 2))).shape == (0,)


def test_values_that_are_not_allowed_have_minus_infinity(nile):
    found = nile([[15099, 1469.1], [-1, 1], [1, -1], [np.nan, 1], [np.inf, 1], [15099, 1469.1]])
    assert np.isneginf(found).tolist() == [False, True, True, True, True, False]


def test_a_curve_has_the_likelihood_of_its_residuals_until_it_blows_up(tmp_path):
    times = np.arange(1.0, 11)
    values = np.exp(0.1 * times) + 0.1 * np.sin(times)
    spec = {
        "model": {"name": "equations", "equations": {"x": "a * x"}},
        "observations": {"data": csv(tmp_path, t=times, x=values)},
        "filter": {"name": "none"},
        "ensemble": {"initial": [1]},
        "time": {"dt": 0.01},
    }
    f = twinrun.likelihood(spec, ["model.parameters.a", "ensemble.initial.0", "observations.noise_std"])
    for a, start, std in [(0.1, 1, 0.1), (-0.3, 2, 1), (0.2, 0.5, 3), (0, 0, 1)]:
        assert f([a, start, std]) == pytest.approx(
            stats.norm.logpdf(values, start * np.exp(a * times), std).sum()
        )
    assert f([50, 1, 1]) == f([0.1, 1, 0]) == -np.inf


@pytest.mark.parametrize(
    ("filter", "key", "values", "variable"),
    [
        ({"name": "kalman", "lag": 2}, "observations.noise_covariance.0.0", [0.5, 0.9, 2], "log_likelihood"),
        ({"name": "enkf", "particles": 5}, "filter.inflation", [1, 1.1, 1.3], "log_likelihood"),
        ({"name": "iterative_enkf", "particles": 5, "lag": 2}, Q, [0], "log_likelihood"),
        ({"name": "kalman", "gate": 9}, "filter.gate", [1, 1.5, 9], "censored_log_likelihood"),
    ],
)
def test_it_is_the_mean_over_the_members_of_what_a_run_stores(tmp_path, filter, key, values, variable):
    spec = changed(oscillator(tmp_path), filter=filter, ensemble__members=3)
    expected = results(spec | {"sweep": {key: values}})[variable].values.mean(axis=1)
    assert twinrun.likelihood(spec, [key])(np.array(values)[:, None]).tolist() == expected.tolist()


def test_it_can_be_sent_to_another_process_without_its_file(tmp_path):
    f = twinrun.likelihood(oscillator(tmp_path), ["filter.initial_covariance"])
    sent = pickle.dumps(f)
    (tmp_path / "m.csv").unlink()
    assert pickle.loads(sent)(2.0) == f([2.0])


@pytest.mark.parametrize(
    ("spec", "keys", "message"),
    [
        (NILE, R, "must be a list"),
        (NILE, [R, R], "twice"),
        (NILE, ["filter.inflaton"], "did you mean inflation"),
        (NILE, ["filter.name"], "is not a number"),
        (NILE, ["model.parameters.k"], "is in no equation"),
        (small(), ["filter.gain"], "observations.data: is required"),
        (small(sweep={"filter.gain": [1, 2]}), ["model.forcing"], "sweep: makes several points"),
    ],
)
def test_a_mistake_is_named_at_once(spec, keys, message):
    with pytest.raises(twinrun.InputError, match=message):
        twinrun.likelihood(spec, keys)


def test_wrong_values_and_a_filter_without_a_likelihood_are_refused(nile, tmp_path):
    for values in ([1], [1, 2, 3], np.ones((2, 3)), ["a", "b"]):
        with pytest.raises(twinrun.InputError, match="values"):
            nile(values)
    with pytest.raises(twinrun.SpecError, match="luenberger gives no likelihood"):
        twinrun.likelihood(changed(oscillator(tmp_path), filter={"name": "luenberger"}), ["filter.gain"])
