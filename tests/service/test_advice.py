import numpy as np
import pytest
import twinrun
from specs import figure3


def test_the_advice_on_lorenz96_agrees_with_ensembles():
    points = twinrun.advise(figure3(sweep={"observations.operator.count": [5, 6, 7, 8]}))["points"]
    assert [point["verdict"] for point in points] == ["no", "marginal", "yes", "yes"]
    assert {point["least_observations"] for point in points} == {6}
    measured = twinrun.run(figure3(ensemble__initial_std=0.01)).statistics()["points"][0]["decay_rate"]
    assert points[3]["decay_rate"] == pytest.approx(measured, rel=0.25)
    assert all(point["proposal"]["converged"] >= 90 for point in points)


def test_a_slowly_settling_basis_does_not_pass_for_detectability():
    spec = {
        "model": {"name": "linear"},
        "observations": {"operator": {"kind": "components", "indices": [1]}},
        "filter": {"name": "tangent_splitting"},
        "time": {"dt": 0.05, "end": 10},
        "sweep": {"model.matrix": [[0.02, -0.05], [0.005, -0.005], [-0.05, 0.02]]},
    }
    points = twinrun.advise(spec, check=False)["points"]
    assert [point["verdict"] for point in points] == ["no", "marginal", "yes"]


def test_the_advice_on_a_linear_system_is_exact(server):
    spec = {
        "model": {"name": "linear", "matrix": [-1, 0.2, 0.1]},
        "observations": {"operator": {"kind": "components", "indices": [0]}},
        "filter": {"name": "tangent_splitting", "gain": 1},
        "time": {"dt": 0.05, "end": 10},
        "sweep": {"observations.operator.indices": [[0, 1], [1, 2]]},
    }
    document = server.client.advice(server.client.wait(server.client.advise(spec)))
    blind, seeing = document["points"]
    assert "local" in document["note"]
    assert (blind["verdict"], seeing["verdict"], blind["proposal"]["components"]) == ("no", "yes", [1, 2])
    np.testing.assert_allclose(seeing["lyapunov_exponents"], [0.2, 0.1, -1], atol=1e-4)
    assert (seeing["least_gain"], seeing["decay_rate"]) == pytest.approx((0.2, -0.8), abs=1e-4)


def test_a_conservative_system_is_marginal_and_its_blown_up_runs_are_named():
    spec = {
        "model": {"name": "equations", "equations": {"x": "x - x*y", "y": "x*y - y"}},
        "truth": {"initial": {"kind": "normal", "mean": 1, "std": 1}},
        "observations": {"operator": {"kind": "components", "indices": [0]}},
        "filter": {"name": "tangent_splitting"},
        "time": {"dt": 0.01, "end": 10},
    }
    (point,) = twinrun.advise(spec, check=False)["points"]
    assert (point["verdict"], point["least_observations"]) == ("marginal", 2)
    assert "blew up" in point["warnings"][0]
