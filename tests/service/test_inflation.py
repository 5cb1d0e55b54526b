"""The warning of a spread that inflation grows without bound."""

import numpy as np
import pytest
import twinrun
from specs import csv


def test_an_unobserved_constant_is_warned_of_unless_it_is_not_inflated(tmp_path):
    result = twinrun.run(
        {
            "model": {"name": "linear", "matrix": np.zeros((2, 2))},
            "observations": {
                "data": csv(tmp_path, time=np.arange(1, 41), a=np.zeros(40)),
                "operator": {"kind": "components", "indices": [0]},
                "noise_std": 1,
            },
            "filter": {"name": "kalman"},
            "ensemble": {"initial": [0, 0]},
            "time": {"dt": 1},
            "sweep": {"filter.inflation": [1, 1.21]},
        }
    )
    plain, inflated = (" ".join(each.get("warnings", ())) for each in result.statistics()["points"])
    assert float(result.dataset.estimate_std[1, 0, -1, 1]) == pytest.approx(1.1**40)
    assert "component 1 grew throughout the run, from 1 to 45.3" in inflated
    assert "grew" not in plain
