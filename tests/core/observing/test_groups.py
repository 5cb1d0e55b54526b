"""Groups of observations, and passive ones."""

import numpy as np
import pytest
from live_problems import CONTINUOUS, DISCRETE
from specs import changed, csv, one_run, refusal

RING = {
    "model": {"name": "lorenz96", "dim": 8},
    "truth": {"spinup": 1},
    "observations": {"interval": 0.1, "noise_std": 1},
    "filter": {"name": "enkf", "particles": 6, "inflation": 1.1, "localization_radius": 2},
    "ensemble": {"initial_std": 1},
    "time": {"dt": 0.05, "end": 2},
}
QUICK = ("enkf",)
FILTERS = [
    pytest.param(spec, id=name, marks=() if name in QUICK else pytest.mark.slow)
    for name, spec in (DISCRETE | CONTINUOUS).items()
    if name != "bilinear_riccati"
]


@pytest.mark.parametrize("spec", FILTERS)
def test_a_passive_column_changes_neither_the_estimate_nor_the_likelihood(spec, tmp_path):
    times = np.arange(1, 13) / 20
    x, y, z = np.random.default_rng(0).normal([1, 2, 20], 1, (12, 3)).T
    y[3] = x[5] = np.nan
    spec = changed(spec, observations__groups={"buoy": ["y"]}, observations__passive=["buoy"])
    first, second = (
        one_run(changed(spec, observations__data=csv(tmp_path, f"{n}.csv", t=times, x=x, y=each, z=z)))
        for n, each in enumerate([y, y + 100])
    )
    plain = changed(spec, observations__groups={}, observations__passive=[])
    without = one_run(changed(plain, observations__data=csv(tmp_path, t=times, x=x, y=y * np.nan, z=z)))
    for name in {"estimate", "log_likelihood", "innovation_rms"} & set(first):
        np.testing.assert_array_equal(first[name], second[name])
        np.testing.assert_allclose(first[name], without[name], rtol=1e-9)


def test_a_twin_whose_values_are_all_passive_is_neither_corrected_nor_inflated():
    spec = changed(RING, observations__groups={"all": [*range(8)]}, observations__passive=["all"])
    free = changed(spec, observations__interval=2, time__save_every=0.1, filter__inflation=1)
    for name in ("error", "spread"):
        np.testing.assert_allclose(one_run(spec)[name], one_run(free)[name], rtol=1e-9)


@pytest.mark.parametrize(
    ("observations", "message"),
    [
        ({"groups": {"a": [8]}}, "observations.groups.a: 8 is past the last; use 0 to 7"),
        ({"groups": {"a": ["u"]}}, "observations.groups.a: nothing has the name u; use the numbers 0 to 7"),
        ({"groups": {"a": []}}, "observations.groups.a: must be a list of numbers"),
        ({"groups": {"a": [0, 1], "b": [1]}}, "observations.groups.b: row 1 is also in a"),
        ({"groups": {"buoys": [0]}, "passive": ["buoy"]}, "buoy is no group; did you mean buoys?"),
        ({"passive": ["a"]}, "observations.passive: a is no group; name its rows in observations.groups"),
        (
            {"groups": {"a": [0]}, "passive": ["a"], "operator": {"kind": "random", "count": 2}},
            "observations.passive: needs rows that keep their meaning",
        ),
    ],
)
def test_wrong_groups_are_refused(observations, message):
    assert message in refusal(RING | {"observations": RING["observations"] | observations})
