"""The C program of the manual gives the results of the built-in model."""

import os
import runpy
import shutil

import numpy as np
import pytest
from c_model import EXAMPLE, START, built
from specs import changed, stored

pytestmark = pytest.mark.skipif(
    not shutil.which("cc") and not os.environ.get("REQUIRE_COMPILER"), reason="there is no C compiler"
)


@pytest.fixture
def spec(tmp_path, monkeypatch):
    built(tmp_path)
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(EXAMPLE / "tune.py"))["spec"]


def test_an_letkf_on_the_program_is_that_on_the_built_in_model(spec):
    """It is short, as chaos magnifies the rounding in which two compilers differ."""
    del spec["search"]
    spec = changed(
        spec,
        truth={"spinup": 1},
        filter__inflation=1.2,
        filter__localization_radius=3,
        time={"dt": 0.05, "end": 1, "save_every": 0.2},
        save=["truth", "estimate", "estimate_std"],
    )
    found = stored(spec | {"sweep": {"model.parameters.forcing": [8, 10]}})
    built_in = changed(spec, model={"name": "lorenz96"}, truth__initial=START.tolist())
    expected = stored(built_in | {"sweep": {"model.forcing": [8, 10]}})
    for name in spec["save"]:
        values = found[name].values.reshape(expected[name].shape)
        np.testing.assert_allclose(values, expected[name], atol=1e-8, rtol=0, equal_nan=False)
    assert np.ptp(found["truth"].values, axis=0).max() > 1
