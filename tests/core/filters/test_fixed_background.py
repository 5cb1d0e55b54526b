"""Diagonal backgrounds and long climates take little memory, and give what the whole matrices do."""

import tracemalloc

import numpy as np
import pytest
from specs import changed, csv, one_run, program_of
from twinrun.core.engine import climate

PICKED = [4, 0, 2]
TWIN = {
    "model": {"name": "lorenz96", "dim": 5},
    "observations": {"noise_std": [0.5, 1, 2], "operator": {"kind": "components", "indices": PICKED}},
    "filter": {"name": "var3d", "background_covariance": [0.1, 0.2, 0.3, 0.4, 0.5]},
    "ensemble": {"initial_std": 1},
    "time": {"dt": 0.01, "end": 0.5},
    "save": ["estimate"],
}


def with_gaps(folder):
    values = np.random.default_rng(0).normal(size=(3, 10))
    values[np.abs(values) < 0.3] = np.nan
    data = csv(folder, time=0.05 * np.arange(1, 11), **dict(zip("abc", values, strict=True)))
    return changed(TWIN, observations__data=data, filter__gate=2, ensemble={"initial": [1, 2, 3, 4, 5]})


@pytest.mark.parametrize(
    "make",
    [with_gaps, lambda _: TWIN, lambda _: TWIN | {"filter": {"name": "luenberger", "gain": 3}}],
    ids=["discrete", "continuous", "luenberger"],
)
def test_picked_components_give_what_their_matrix_does(make, tmp_path):
    spec = make(tmp_path)
    picked = one_run(spec)
    dense = one_run(changed(spec, observations__operator={"kind": "matrix", "rows": np.eye(5)[PICKED]}))
    for name in picked.data_vars:
        np.testing.assert_allclose(picked[name], dense[name], rtol=1e-10, atol=1e-12, err_msg=name)


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setattr(climate, "_moments", climate._moments.__wrapped__)


def climate_of(name, dim, **changes):
    spec = changed(TWIN, model__dim=dim, observations__interval=0.05, **changes)
    return program_of(spec | {"filter": {"name": name, "climatology_time": 20}}).climate


def test_a_climate_in_stretches_is_that_of_all_samples_at_once(monkeypatch, uncached):
    whole = climate_of("optimal_interpolation", 5)
    monkeypatch.setattr(climate, "_HELD", 7000)
    full, diagonal = climate_of("optimal_interpolation", 5), climate_of("climatology", 5)
    np.testing.assert_allclose(full.mean, whole.mean, rtol=1e-11)
    np.testing.assert_allclose(full.covariance, whole.covariance, atol=1e-10)
    np.testing.assert_allclose(diagonal.covariance, whole.covariance.diagonal(), rtol=1e-11)
    assert np.isnan(climate_of("climatology", 5, model__forcing=1e4).mean).all()


def test_a_climate_never_holds_all_its_samples(monkeypatch, uncached):
    monkeypatch.setattr(climate, "_HELD", 7000)
    climate_of("climatology", 5)  # to compile
    tracemalloc.start()
    try:
        climate_of("climatology", 5)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 16 * 2000 * 5
