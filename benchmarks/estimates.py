"""Validation's estimates against what runs take. It fails if one is out by more than a factor of three.

python benchmarks/estimates.py [seconds] [memory]
"""

import math
import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import twinrun
from measure import heading, main, row
from twinrun.client.validation import planned
from twinrun.core.engine import climate
from twinrun.core.spec.limits import DEFAULT
from twinrun.core.spec.overrides import override
from twinrun.core.spec.runner import Runner

FACTOR = 3
ENOUGH = 0.15  # seconds


def halfway(particles, observed, y, noise_covariance, rng):
    return particles + (y + rng.normal(size=observed.shape) - observed) / 2


def ring(dim, name, every=1, **options):
    """Lorenz 96, with every so many components observed."""
    operator = {"kind": "components", "indices": [*range(0, dim, every)]}
    return {
        "model": {"name": "lorenz96", "dim": dim} if dim > 3 else {"name": "lorenz63"},
        "truth": {"initial": {"kind": "normal"}},
        "observations": {"interval": 0.04, "noise_std": 0.5, "operator": operator},
        "filter": {"name": name, **options},
        "ensemble": {"initial_std": 0.3},
        "time": {"dt": 0.02, "end": 0.08},
    }


def continuous(dim, name, every=1, **options):
    changes = {"observations.interval": None, "observations.noise_std": 0.1, "time.dt": 0.005}
    return override(ring(dim, name, every, **options), changes)


def cases(folder):
    for dim in (3, 40, 300):
        yield ring(dim, "kalman", inflation=2)
        yield ring(dim, "enkf", inflation=1.05)
        yield continuous(dim, "luenberger", gain=5)
    for dim in (3, 20, 100):
        yield ring(dim, "unscented", inflation=2)
        yield ring(dim, "var4d", background_covariance=0.1, lag=4)
        yield ring(dim, "iterative_enkf", inflation=1.05, particles=dim // 2 + 5, lag=3)
        yield ring(dim, "particle", particles=300 if dim < 100 else 1000)
        yield continuous(dim, "extended_kalman_bucy", model_weight=1)
        yield continuous(dim, "tangent_splitting")
    for dim in (3, 40, 2000):
        yield ring(dim, "none")
        yield ring(dim, "var3d", eta=1)
        yield continuous(dim, "var3d", eta=0.2)
        yield ring(dim, "climatology")
    yield ring(7, "enkf", particles=9, inflation=1.02, lag="all")
    yield ring(40, "enkf", inflation=1.05, lag=20)
    yield ring(40, "enkf", particles=100, update="perturbed", rotate=True)
    yield ring(40, "enkf", inflation="adaptive")
    yield ring(40, "enkf", particles=10, inflation=1.05, localization_radius=3)
    yield ring(1000, "enkf", inflation=1.05, localization_radius=4)
    yield ring(40, "enkf", particles=10, inflation=1.05, localization_radius=3, lag=10)
    yield ring(1000, "enkf", 50, particles=50, model_covariance=0.1, localization_radius=10)
    yield ring(40, "iterative_enkf", particles=10, inflation=1.05, localization_radius=3)
    yield ring(10, "iterative_enkf", particles=10, inflation=1.02, lag=20)
    yield ring(10, "iterative_enkf", particles=10, inflation=1.02, lag=5, iterations=1)
    yield ring(10, "var4d", background_covariance=0.1, lag=12, shift=1)
    yield ring(10, "var4d", background_covariance=0.1, lag=12, iterations=1)
    yield ring(10, "kalman", model_covariance=0.1, lag=30)
    yield ring(10, "kalman", model_covariance=0.1, lag="all")
    yield ring(100, "kalman", 4, model_covariance=0.1)
    yield ring(50, "kalman", inflation=2, lag=10)
    yield ring(10, "unscented", model_covariance=0.1, lag=10)
    yield ring(20, "kalman_aus", directions=10, inflation=2)
    yield ring(200, "kalman_aus", directions=80, inflation=2)
    yield ring(3, "particle", particles=50, model_covariance=1)
    yield ring(3, "particle", particles=20_000, model_covariance=1, lag=20)
    yield ring(10, "optimal_interpolation")
    yield ring(300, "optimal_interpolation", 2)
    yield ring(40, "var3d", climatology_scale=0.02)
    yield ring(10, "none") | {"filter": twinrun.analysis(halfway, particles=20)}
    yield continuous(200, "tangent_splitting", directions=20)
    yield override(continuous(8, "bilinear_riccati"), {"model": {"name": "burgers", "dim": 8}})
    yield override(continuous(64, "bilinear_riccati"), {"model": {"name": "burgers", "dim": 64}})
    yield override(ring(40, "enkf", inflation=1.05), {"time.dt": 0.002})
    yield override(ring(10, "kalman", inflation=2), {"ensemble.members": 40})
    yield override(ring(20, "none"), {"save": ["lyapunov_exponents"]})
    yield override(ring(20, "enkf", inflation=1.05), {"diagnostics.leads": [0.4, 2], "time.end": 2.56})
    yield override(ring(3, "enkf", inflation=1.05), {"time.integrator": "stiff"})
    yield override(ring(10, "kalman", inflation=2), {"time.integrator": "stiff"})
    yield override(ring(128, "enkf", inflation=1.05), {"model": {"name": "kuramoto_sivashinsky", "dim": 128}})
    yield override(ring(50, "enkf"), {"model": {"name": "linear", "matrix": [-0.1] * 50}})
    yield override(ring(100, "enkf"), {"observations.operator": {"kind": "fourier", "count": 60}})
    yield override(ring(40, "var3d", eta=1), {"observations.operator": {"kind": "random", "count": 30}})
    yield from other_models()
    yield from on_data(folder)


def damped(t, x, dt):
    return 0.9 * x


def other_models():
    whole = {"observations.operator": {"kind": "identity"}}
    pendulum = {"name": "equations", "equations": {"a": "b", "b": "-sin(a) - 0.1 * tanh(b) + cos(t)"}}
    waves = {"name": "equations", "dim": 100, "stencil": "sin(x[i+1]) - x[i] + exp(-x[i-1]**2)"}
    for model in (pendulum, waves, {"name": "euler2d"}, twinrun.stepper(damped, dim=10)):
        for name in ("enkf", "kalman"):
            yield override(ring(3, name), whole) | {"model": model}
    two_scale = {"model": {"name": "lorenz96_two_scale"}, "time.dt": 0.0005, "truth": {}}
    yield override(ring(3, "enkf"), two_scale)
    squares = {"observations.operator": {"kind": "equations", "stencil": "x[i] + 0.01 * x[i]**2"}}
    yield override(ring(40, "var3d", eta=1), squares)
    yield override(ring(40, "enkf", inflation=1.05), squares)
    yield override(ring(10, "particle", particles=500), {"save": ["crps"]})
    yield override(ring(40, "enkf", particles=100), {"save": ["crps", "estimate", "spread"]})
    yield override(ring(20, "kalman", inflation=2), {"save": ["covariance_eigenvalues"]})
    yield override(ring(10, "none"), {"save": ["estimate", "truth"]})


def on_data(folder):
    yield level(folder, 1_000_000)
    yield level(folder, 1_000_000, lag="all")
    yield level(folder, 100_000, lag=100)
    yield level(folder, 100_000, name="enkf", lag=10)
    yield level(folder, 20_000, name="particle")


def label(spec):
    options = [f"{key} {value}" for key, value in spec["filter"].items() if key in _SHOWN]
    timing = [] if any(map(spec["observations"].get, ("interval", "data"))) else ["continuous"]
    return ", ".join([spec["filter"]["name"], *timing, *options])


_SHOWN = ("particles", "directions", "localization_radius", "lag", "shift", "iterations")


def cpu_seconds(spec):
    """Of its runs and its free runs, once compiled."""
    plan = planned(spec, None, DEFAULT)
    sizing = plan.sizing

    def once():
        start = time.process_time()
        runner = Runner(plan.experiment, sizing.times, sizing.sizes)
        status = runner.run([(0, {})], [range(sizing.members)], sizing.variables)["status"]
        assert not status.any(), f"{label(spec)} ended early"
        return time.process_time() - start

    return min(once(), once())


def long_enough(spec):
    """With its seconds."""
    while (taken := cpu_seconds(spec)) < ENOUGH and "end" in spec["time"]:
        longer = spec["time"]["end"] * min(2 ** math.ceil(math.log2(ENOUGH / taken)), 64)
        spec = override(spec, {"time.end": longer})
    return spec, taken


def judge(ratios):
    print(f"\nestimate / measured is from {min(ratios):.2f} to {max(ratios):.2f}")
    if not 1 / FACTOR <= min(ratios) <= max(ratios) <= FACTOR:
        sys.exit(f"an estimate is out by more than a factor of {FACTOR}")


def seconds():
    climate._moments = climate._moments.__wrapped__  # so that every run makes its own
    heading("filter", "model", "d", "estimate, s", "CPU, s", "ratio")
    ratios = []
    with TemporaryDirectory() as folder:
        for spec, taken in map(long_enough, cases(folder)):
            estimate = twinrun.validate(spec)["core_seconds"]
            ratios.append(estimate / taken)
            model = spec["model"]
            row(label(spec), model["name"], model.get("dim"), estimate, taken, ratios[-1])
    judge(ratios)


def level(folder, rows, **options):
    """A random walk, measured with noise."""
    rng = np.random.default_rng(0)
    path = Path(folder, f"{rows}.npy")
    np.save(path, np.column_stack([np.arange(1, rows + 1), rng.normal(size=rows).cumsum()]))
    return {
        "model": {"name": "equations", "equations": {"x": "x"}, "discrete": True},
        "observations": {"data": str(path), "noise_std": 1},
        "filter": {"name": "kalman", "model_covariance": 1, **options},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }


def large_cases(folder):
    yield ring(3000, "climatology", 3000)
    yield ring(8000, "climatology", 8000)
    yield ring(100_000, "var3d", eta=1)
    yield continuous(100_000, "var3d", eta=1)
    yield override(ring(6000, "var3d", eta=1), {"observations.operator": {"kind": "fourier", "count": 500}})
    yield ring(2500, "optimal_interpolation", 25, climatology_time=2)
    yield ring(2500, "var3d", 25, climatology_scale=0.1, climatology_time=2)
    yield ring(1000, "var4d", 10, eta=1)
    yield ring(1500, "kalman", 10)
    yield ring(700, "unscented", 10)
    yield continuous(1200, "extended_kalman_bucy", 10)
    yield ring(50_000, "enkf", particles=40, localization_radius=4)
    yield ring(10, "particle", particles=500_000)
    yield override(ring(40, "kalman", inflation=2, lag="all"), {"time.end": 200, "time.save_every": 0.04})
    yield override(ring(40, "none"), {"time.end": 5000, "time.save_every": 0.02, "save": ["estimate"]})
    yield level(folder, 1_000_000)
    yield level(folder, 1_000_000, lag="all")


def growth(spec):
    """The most bytes that a whole run adds to its process."""

    def resident(which):
        return 1024 * int(re.search(rf"{which}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    with warnings.catch_warnings(action="ignore"):
        twinrun.run(ring(3, "none"), workers=1)
        before = resident("VmRSS")
        twinrun.run(spec, workers=1)
    return resident("VmHWM") - before


def memory():
    heading("filter", "model", "d", "estimate, MB", "measured, MB", "ratio")
    ratios = []
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for spec in large_cases(folder):
            fresh.submit(growth, spec).result()  # to compile
            taken = fresh.submit(growth, spec).result()
            estimate = twinrun.validate(spec)["memory_bytes"]
            ratios.append(estimate / taken)
            model = spec["model"]
            row(label(spec), model["name"], model.get("dim"), estimate / 1e6, taken / 1e6, ratios[-1])
    judge(ratios)


if __name__ == "__main__":
    main([seconds, memory])
