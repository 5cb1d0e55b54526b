"""How validation's estimates scale. `benchmarks/estimates.py` compares them with what runs take."""

import numpy as np
import pytest
import twinrun
from specs import changed, csv, halfway, refusal
from twinrun.core.compiler import WIDTH
from twinrun.core.filters import AnyFilter
from twinrun.core.schema.messages import sections_in, tag_of

RING = {
    "model": {"name": "lorenz96", "dim": 10},
    "observations": {"interval": 0.04, "noise_std": 0.5},
    "ensemble": {"initial_std": 0.3, "members": WIDTH},
    "time": {"dt": 0.02, "end": 400},
}
OPTIONS = {
    "analysis": twinrun.analysis(halfway, particles=5),
    "var3d": {"eta": 1},
    "var4d": {"eta": 1},
    "kalman_aus": {"directions": 2},
}


def ring(name, **changes):
    return changed(RING | {"filter": {"name": name} | OPTIONS.get(name, {})}, **changes)


def seconds(name, **changes):
    return twinrun.validate(ring(name, **changes))["core_seconds"]


def memory(spec):
    return twinrun.validate(spec)["memory_bytes"]


@pytest.mark.parametrize("kind", list(sections_in(AnyFilter)), ids=tag_of)
def test_work_is_in_proportion_to_the_length_and_grows_with_the_size(kind):
    timing = {} if "discrete" in kind.timings else {"observations__interval": None}

    def work(dim, end):
        model = {"name": "burgers", "dim": dim}
        return seconds(tag_of(kind), model=model, time__end=end, time__save_every=end, **timing)

    assert work(10, 1e6) / work(10, 1e5) == pytest.approx(10, rel=0.15)
    assert work(1000, 1e5) > 2 * work(10, 1e5)


def test_smoothing_an_ensemble_over_all_observations_is_quadratic_and_a_kalman_filter_linear():
    def growth(name):
        long, short = (seconds(name, filter__lag="all", time__end=end) for end in (200, 20))
        return long / short

    assert growth("enkf") == pytest.approx(100, rel=0.15)
    assert growth("kalman") == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("name", ["enkf", "kalman", "unscented", "particle", "iterative_enkf", "var4d"])
def test_a_long_lag_costs_in_proportion(name):
    long, short = (seconds(name, filter__lag=lag, time__end=40_000) for lag in (4000, 1000))
    assert 3 < long / short < 4.5


@pytest.mark.parametrize("name", ["iterative_enkf", "var4d"])
def test_iterations_count_until_a_usual_fit_has_converged(name):
    one, three, many, most = (seconds(name, filter__lag=5, filter__iterations=n) for n in (1, 3, 100, 1000))
    assert 1.5 * one < three <= many == most
    swept = seconds(name, filter__lag=5, sweep={"filter.iterations": [*range(1, 65)]})
    assert swept > 1.3 * seconds(name, filter__lag=5, filter__iterations=1, ensemble__members=64 * WIDTH)


def test_free_runs_count_once_for_each_model():
    short = {"model__dim": 1000, "time__end": 0.04}
    one = seconds("climatology", **short)
    assert one > 100 * seconds("none", **short)
    values = np.linspace(7, 8, 50).tolist()
    assert seconds("climatology", **short, sweep={"observations.noise_std": values}) < 1.2 * one
    assert seconds("climatology", **short, sweep={"model.forcing": values}) == pytest.approx(
        50 * one, rel=0.1
    )


def test_idle_lanes_count():
    one, two, full, twice = (seconds("kalman", ensemble__members=n) for n in (1, 2, WIDTH, 2 * WIDTH))
    assert two == pytest.approx(full, rel=0.15)
    assert one < two, "an only run takes the idle lanes itself"
    assert twice == pytest.approx(2 * full, rel=0.1)


@pytest.mark.parametrize(
    "spec",
    [
        ring("climatology"),
        ring("var3d"),
        ring("var3d", filter={"name": "var3d", "background_covariance": 0.1}),
        ring("var3d", observations__interval=None),
        ring("var3d", observations__operator={"kind": "fourier", "count": 5}),
        ring("luenberger", observations__interval=None),
    ],
)
def test_memory_is_linear_in_the_dimension_where_the_method_is(spec):
    small, large = (memory(changed(spec, model__dim=dim, time__end=0.04)) for dim in (10_000, 100_000))
    assert large < min(11 * small, 1e9)


def test_a_long_scalar_smoother_has_no_copies_in_idle_lanes(tmp_path):
    rows = 100_000
    spec = {
        "model": {"name": "linear", "matrix": [[0]]},
        "observations": {
            "data": csv(tmp_path, time=np.arange(rows) + 1, x=np.sin(range(rows))),
            "noise_std": 1,
        },
        "filter": {"name": "kalman", "model_covariance": 1},
        "time": {"dt": 1},
    }
    assert memory(changed(spec, filter__lag="all")) - memory(spec) < 300 * rows


@pytest.mark.parametrize(
    "changes",
    [
        {"filter": {"name": "var3d", "climatology_scale": 1}},
        {"filter": {"name": "optimal_interpolation"}},
        {"filter": {"name": "var4d", "eta": 1}},
        {"observations__operator": {"kind": "equations", "stencil": "x[i]**2"}},
    ],
)
def test_a_method_that_needs_a_huge_matrix_is_refused(changes):
    spec = ring("var3d", model__dim=100_000, observations__operator={"kind": "components", "indices": [0]})
    assert "block_bytes" in refusal(changed(spec, **changes))


def test_the_limit_is_on_all_that_a_block_holds(monkeypatch):
    spec = ring("climatology", model__dim=3000, time__end=0.04)
    monkeypatch.setenv("TWINRUN_LIMITS__BLOCK_BYTES", str(memory(spec) - 1))
    assert "block_bytes" in refusal(spec)
