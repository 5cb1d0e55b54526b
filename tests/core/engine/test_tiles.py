"""An ensemble in tiles has the bits of a whole one, which other tests compare with NumPy."""

import numpy as np
import pytest
import twinrun
from specs import assert_same_bits, changed, csv, refusal, results, warned
from tiled_problems import GRID, basin, drift, stirred
from twinrun.core.engine.tiles.ensemble import TiledEnsemble
from twinrun.core.engine.tiles.tasks import Tasks, tiling_of


class InMemory(dict):
    def names(self):
        return [*self]

    def read(self, names):
        return [self[name] for name in names]

    def write(self, vectors):
        self.update({name: vector.copy() for name, vector in vectors.items()})

    def remove(self, prefix):
        for name in [name for name in self if name.startswith(f"{prefix}/")]:
            del self[name]


def assert_tiles_change_nothing(spec):
    folder, done = InMemory(), set()

    def tiled(experiment, setting, member):
        point = experiment.setting(*setting)
        tasks = Tasks(point, tiling_of(point, point.filter.tiles), folder)

        def do(name, arguments):
            done.add(name)
            return [getattr(tasks, name)(*each) for each in arguments[::-1]][::-1]

        return TiledEnsemble(tasks, do)

    whole = results(spec)
    assert (whole.status == 0).all()
    assert_same_bits(results(spec, tiled), whole)
    assert {"forecast", "analyse"} <= done
    assert not folder


def test_a_twin_with_walls_noise_patches_relaxation_and_rotation():
    options = {"localization_patch": 2, "relaxation": 0.5, "rotate": True, "model_covariance": 0.01}
    assert_tiles_change_nothing(basin(**{f"filter.{key}": value for key, value in options.items()}))


@pytest.mark.slow
def test_a_stepper_that_draws():
    assert_tiles_change_nothing(basin(model=twinrun.stepper(stirred, grid=GRID, names=["u", "v"])))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"filter.update": "perturbed", "ensemble.members": 2},
        {"filter.update": "deterministic", "truth.noise_std": 0.1, "ensemble.initial_length_scale": 2},
        {"filter.inflation": "adaptive", "filter.tiles": 1000},
        {"filter.gate": 1.5, "observations.operator": {"kind": "identity"}},
        {"observations.interval": 1, "observations.window": 3},
        {"sweep": {"filter.inflation": [1.0, 1.1, 1.2, 1.3], "model.parameters.speed": [0.2, 0.4]}},
        {
            "model": twinrun.stepper(drift, dim=140, batch="none"),
            "observations.operator": {"kind": "components", "indices": [*range(0, 140, 7)]},
        },
    ],
    ids=["perturbed", "deterministic", "adaptive", "gated", "window", "swept", "ring"],
)
def test_other_filters_and_sensors(changes):
    assert_tiles_change_nothing(basin(**changes))


@pytest.mark.slow
def test_records(tmp_path):
    rng = np.random.default_rng(0)
    columns = {"x": 10 * rng.random(30), "y": 6 * rng.random(30), "value": rng.normal(size=30)}
    data = csv(tmp_path, time=np.sort(rng.choice([0, 1, 3, 6], 30)), **columns)
    observations = {"operator": {"kind": "points", "field": "u"}, "data": data, "noise_std": 0.3}
    assert_tiles_change_nothing(basin(observations=observations, ensemble__initial="0"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"filter.lag": 2}, "filter.lag"),
        ({"save": ["particles"]}, "particles in save"),
        ({"filter.localization_radius": None}, "localization_radius"),
        ({"model": {"name": "lorenz96"}, "observations.operator": {"kind": "identity"}}, "no program"),
    ],
)
def test_what_needs_the_whole_ensemble_is_refused(changes, cause):
    message = refusal(basin(**changes))
    assert "filter.tiles" in message
    assert cause in message


def test_a_large_ensemble_is_tiled_unasked_or_warned_of():
    grid = {"x": {"points": 1024, "length": 1}, "y": {"points": 512, "length": 1}}
    model = twinrun.stepper(drift, grid=grid, names=["u", "v"], batch="none")
    spec = basin(model=model, filter__particles=100, filter__tiles=None, filter__localization_radius=0.1)
    ensemble_bytes = 8 * 2**20 * 100
    assert twinrun.validate(spec)["memory_bytes"] < ensemble_bytes / 2
    assert "whole ensemble of 0.84 GB" in warned(changed(spec, filter__update="serial"))
