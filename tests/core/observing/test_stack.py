"""A stack of operators observes what its parts do."""

import numpy as np
import pytest
from specs import changed, one_run, point_of, refusal

PARTS = {
    "tracks": {"kind": "tracks", "count": 5},
    "moorings": {"kind": "points", "x": [0.5, 7.25]},
    "squares": {"kind": "points", "count": 3, "moving": True, "expression": "x[i]^2"},
}
RING = {
    "model": {"name": "lorenz96", "dim": 20},
    "truth": {"spinup": 2},
    "observations": {"operator": {"kind": "stack", "operators": PARTS}, "interval": 0.05, "noise_std": 0},
    "filter": {"name": "none"},
    "ensemble": {"initial_std": 1},
    "time": {"dt": 0.05, "end": 0.5},
    "save": ["truth", "estimate", "innovation"],
}


def test_its_rows_are_those_of_its_parts_at_the_places_that_it_reports():
    run, point = one_run(RING), point_of(RING)
    powers = np.repeat([1, 2], [7, 3])[:, None]
    errors, cells = [], []
    for time in run["time"].values[1:]:
        now, places = run.sel(time=time), point.sensor_places(time, 0).coordinates["x"]
        fields = now["truth"].values ** powers - now["estimate"].values ** powers
        errors.append(
            [np.interp(x, range(20), row, period=20) for x, row in zip(places, fields, strict=True)]
        )
        cells.append(np.floor(places[7:] + 0.5) % 20)
    np.testing.assert_allclose(run["innovation"][1:], errors, atol=1e-10)
    assert dict(zip(run["group"].values, run["group_count"].values, strict=True)) == {
        "tracks": 50,
        "moorings": 20,
        "squares": 30,
    }
    counts = run["innovation_map_count"].sel(group="squares")
    np.testing.assert_array_equal(counts, np.bincount(np.ravel(cells).astype(int), minlength=20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("filter", "expression"),
    [
        ({"name": "kalman"}, "x[i]^2"),
        ({"name": "enkf", "particles": 6, "localization_radius": 2, "localization_patch": 2}, "x[i]^2"),
        ({"name": "iterative_enkf", "particles": 6}, "x[i]^2"),
        ({"name": "var3d", "background_covariance": 1, "solver": "iterative"}, "x[i+1] - x[i]"),
        ({"name": "luenberger", "gain": 2}, "x[i+1] - x[i]"),
    ],
    ids=lambda each: each["name"] if isinstance(each, dict) else "",
)
def test_a_filter_takes_it_as_it_takes_one_operator_with_the_same_rows(filter, expression):
    places = {"kind": "points", "x": [0.5, 7.25, 13]}
    parts = {"values": places, "derived": places | {"expression": expression}}
    spec = changed(RING, filter=filter, observations__noise_std=[1, 1, 1, 2, 2, 2])
    whole = one_run(changed(spec, observations__operator=places | {"expression": ["x[i]", expression]}))
    spec = changed(spec, observations__operator={"kind": "stack", "operators": parts})
    stacked = one_run(changed(spec, observations__noise_std={"derived": 2, "values": 1}))
    np.testing.assert_allclose(stacked["estimate"], whole["estimate"], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise_std": {"tracks": 1}}, "is required, since the stack has this operator"),
        (
            {"noise_std": {"track": 1}},
            "observations.noise_std.track: is no operator of the stack; did you mean",
        ),
        ({"noise_std": {"a": 1}, "operator": {"kind": "identity"}}, "is a mapping, which needs a stack"),
        (
            {
                "operator": {
                    "kind": "stack",
                    "operators": {"a": {"kind": "points", "count": 1, "expression": "q"}},
                }
            },
            "observations.operator.operators.a.expression:",
        ),
    ],
)
def test_a_wrong_stack_is_refused(changes, message):
    assert message in refusal(RING | {"observations": RING["observations"] | changes})
