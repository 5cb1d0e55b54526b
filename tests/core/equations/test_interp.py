"""Lookup tables."""

import numpy as np
import pytest
import twinrun
from scipy import stats
from specs import csv, one_run, refusal

PLACES = np.sort(np.random.default_rng(0).uniform(-3, 3, 5000))
VALUES = np.sin(3 * PLACES)
TABLE = f"{PLACES.tolist()}, {VALUES.tolist()}"


def stepped(model, start, **more):
    return {
        "model": {"name": "equations", "discrete": True} | model,
        "truth": {"initial": list(start)},
        "filter": {"name": "none"},
        "time": {"dt": 1, "end": 1},
        "save": ["truth"],
    } | more


def test_a_long_table_has_numpys_values_and_the_slopes_of_its_lines():
    start = np.array([-7, PLACES[0], -1.234, PLACES[17], 0.5, 2.9, PLACES[-1], 40])
    spec = stepped({"dim": 8, "stencil": f"interp(x[i], {TABLE})"}, start.tolist())
    spec |= {"filter": {"name": "kalman"}, "observations": {"interval": 2, "noise_std": 1}}
    run = one_run(spec | {"time": {"dt": 1, "end": 2, "save_every": 1}, "save": ["truth", "estimate_std"]})
    found = np.interp(start, PLACES, VALUES)
    assert run["truth"].values[1] == pytest.approx(found, abs=1e-14)
    slopes = (np.interp(start + 1e-8, PLACES, VALUES) - found) / 1e-8
    assert run["estimate_std"].values[1] == pytest.approx(np.abs(slopes), abs=1e-6)


@pytest.mark.slow
def test_on_a_grid_and_in_a_switch():
    model = {
        "grid": {"x": {"points": 8, "length": 8}},
        "stencil": "interp(u, [0, 4], [1, 3]) + interp(x, [2, 3], [0, 1])",
    }
    expected = np.interp(range(8), [0, 4], [1, 3]) + (np.arange(8) > 2)
    assert one_run(stepped(model, range(8)))["truth"].values[1].ravel() == pytest.approx(expected)
    pulse = {"equations": {"x": "where(interp(t, [0.3, 0.4, 0.5], [0, 2, 0]) > 1, 1, 0)"}, "discrete": False}
    assert one_run(stepped(pulse, [0]))["truth"].values[1] == pytest.approx(0.1)


@pytest.mark.slow
def test_values_may_be_parameters(tmp_path):
    model = {"name": "equations", "equations": {"x": 0}, "parameters": {"a": 1}}
    operator = {"kind": "equations", "equations": {"y": "x + interp(t, [0, 2, 3], [a, 2 * a, -1])"}}
    spec = {
        "model": model | {"initial": {"x": "interp(a, [0, 4], [0, 1])"}},
        "observations": {
            "data": csv(tmp_path, time=range(5), y=np.ones(5)),
            "noise_std": 1,
            "operator": operator,
        },
        "filter": {"name": "none"},
        "time": {"dt": 1},
    }
    expected = stats.norm.logpdf(1, 0.75 + np.interp(range(5), [0, 2, 3], [3, 6, -1])).sum()
    assert twinrun.likelihood(spec, ["model.parameters.a"])([3]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("interp(x, [0, 1], [1, 2, 3])", "2 places, but 3 values"),
        ("interp(x, [0, 2, 1], [1, 2, 3])", "1 follows 2"),
        ("interp(x, [0], [1])", "from 2 to"),
        ("interp(x, [0, x], [1, 2])", "must be numbers"),
        ("interp(x, [0 1], [1, 2])", "commas"),
        ("interp(x, [0, 1e999], [1, 2])", "no finite number"),
        ("interp(x, 1, 2)", "expected a list"),
    ],
)
def test_a_wrong_table_is_named(text, words):
    assert words in refusal(stepped({"equations": {"x": text}}, [0]))


def test_numpys_interp_is_traced():
    def rates(t, x, a=2.0):
        return np.interp(x, PLACES, VALUES, left=5) + np.interp(t, [0, 1], [a, 0])

    model = twinrun.model(rates, dim=2, discrete=True)
    expected = rates(0, np.array([-9, 0.3]))
    assert one_run(stepped(model, [-9, 0.3]))["truth"].values[1] == pytest.approx(expected)
