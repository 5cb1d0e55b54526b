"""What a user's own analysis may ask for."""

import numpy as np
import pytest
import twinrun
from grid_problems import axis, drifting, interpolating, places_of, separations, twin
from specs import csv, one_run, point_of

CHANNEL = {"x": axis(8, 4, start=-1), "y": axis(5, 2, periodic=False)}


def recording():
    calls = []

    def update(particles, observed, y, noise_covariance, rng, time, *, places, grid=None, gain=0.0):
        calls.append((particles, observed, time, places, grid))
        return particles

    return twinrun.analysis(update, 4), calls


def test_the_places_of_moving_sensors_on_a_grid():
    filter, calls = recording()
    spec = twin(drifting(CHANNEL), {"kind": "points", "count": 3, "moving": True}, filter)
    one_run(spec)
    assert filter["parameters"] == {"gain": 0}
    assert [call[2] for call in calls] == [1, 2, 3]
    for particles, observed, time, places, grid in calls:
        np.testing.assert_allclose(observed, particles @ interpolating(CHANNEL, places).T, atol=1e-12)
        np.testing.assert_allclose(places["x"], point_of(spec).sensor_places(time, 0).coordinates["x"])
        ways = separations(CHANNEL, places_of(CHANNEL), places)
        np.testing.assert_allclose(grid.distances(places), np.hypot(*ways.values()), atol=1e-12)
        assert (grid.shape, grid.fields, grid.periods) == ((5, 8), ("u",), {"y": np.inf, "x": 4})


def test_on_a_ring_missing_values_have_no_place(tmp_path):
    filter, calls = recording()
    data = csv(tmp_path, time=[0.03, 0.1], a=[1, np.nan], b=[2, 3])
    one_run(
        {
            "model": {"name": "lorenz96", "dim": 6},
            "observations": {
                "data": data,
                "operator": {"kind": "components", "indices": [1, 5]},
                "noise_std": 1,
            },
            "filter": filter | {"estimate": {"forcing": {"guess": 8, "variance": 1}}},
            "time": {"dt": 0.05},
        }
    )
    assert [(call[2], call[3]["x"].tolist()) for call in calls] == [(0.03, [1, 5]), (0.1, [5])]
    *_, places, grid = calls[-1]
    assert grid.distances(places).ravel().tolist() == [1, 2, 3, 2, 1, 0, 0]


def test_a_number_as_default_stays_a_parameter():
    def update(particles, observed, y, noise_covariance, rng, time=7.0):
        return particles * 0 + time

    spec = twin({"name": "linear_map", "matrix": [[1]]}, {"kind": "identity"}, twinrun.analysis(update, 4))
    assert (one_run(spec | {"save": ["estimate"]}).estimate[1:] == 7).all()


def test_asking_for_a_grid_that_is_not_there():
    with pytest.raises(twinrun.FunctionError, match="asks for grid, but the model has neither"):
        one_run(twin({"name": "linear_map", "matrix": [[1]]}, {"kind": "identity"}, recording()[0]))


@pytest.mark.slow
def test_the_records_of_a_window(tmp_path):
    filter, calls = recording()
    data = csv(tmp_path, time=[0.05, 0.1, 0.3], x=[0.5, 4, 2.25], value=[1, 2, 3])
    observations = {"data": data, "operator": {"kind": "points"}, "noise_std": 1, "window": 0.2}
    model, time = {"name": "lorenz96", "dim": 6}, {"dt": 0.05, "end": 0.4}
    one_run({"model": model, "observations": observations, "filter": filter, "time": time})
    assert [(call[2], call[3]["x"].tolist()) for call in calls] == [(0.2, [0.5, 4]), (0.4, [2.25])]
