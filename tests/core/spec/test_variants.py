"""Points that share a template are checked, warned of and run as each would be on its own."""

from pathlib import Path

import numpy as np
import pytest
import twinrun
from specs import assert_same_bits, changed, refusal, results, small
from twinrun.core.spec import sizing

SPEC = small(ensemble__members=1)


@pytest.mark.parametrize(
    "sweep",
    [
        {"filter.gain": [1, 7.5, 1e5, 3, 12], "model.forcing": [8, 4.5]},
        {"observations.noise_std": [0.1, 0, 0.3, 0, 2], "ensemble.seed": [0, 2**40, 5]},
        {
            "ensemble.initial_std": [0.1, None, 0.2, 0.3],
            "truth.spinup": [0, 0.5],
            "ensemble.first_member": [0, 9],
        },
    ],
)
def test_each_point_of_a_sweep_has_the_bits_that_it_has_alone(sweep):
    swept = results(changed(SPEC, ensemble__members=2, sweep=sweep))
    for point, places in enumerate(np.ndindex(*map(len, sweep.values()))):
        values = {path: sweep[path][n] for path, n in zip(sweep, places, strict=True)}
        assert_same_bits(swept.isel(point=[point]), results(changed(SPEC, ensemble__members=2, **values)))


def test_a_thousand_points_are_checked_as_a_few(monkeypatch):
    checked, check = [], sizing.check
    monkeypatch.setattr(sizing, "check", lambda point: checked.append(point) or check(point))
    twinrun.validate(SPEC | {"sweep": {"filter.gain": {"start": 1, "stop": 20, "num": 1000}}})
    assert len(checked) == 2  # once plain, and once traced


@pytest.mark.parametrize(
    ("path", "wrong", "message"),
    [
        ("filter.gain", -1, "greater than or equal to 0"),
        ("observations.noise_std", -0.5, "is negative"),
        ("ensemble.seed", 2.5, "whole number"),
        ("truth.spinup", 0.005, "not a multiple"),
    ],
)
def test_the_first_invalid_point_among_many_is_named(path, wrong, message):
    found = refusal(SPEC | {"sweep": {path: [1, 2, 3, 4, 5, wrong, 6, wrong, 7]}})
    assert message in found and f"at point 5: {path} = {wrong}" in found


def test_a_warning_has_the_numbers_of_the_first_point_that_earns_it():
    (warning,) = twinrun.validate(SPEC | {"sweep": {"filter.gain": [1, 2, 3, 250, 260, 900]}})["warnings"]
    assert "a rate of 250," in warning and "at point 3" in warning


@pytest.mark.parametrize("name", ["nile-fit", "airline"])
def test_the_settings_of_a_fit_are_checked_as_one(name, monkeypatch):
    """Otherwise each costs more than its run, and the search takes its rounds for long ones."""
    checked, check = [], sizing.check
    monkeypatch.setattr(sizing, "check", lambda point: checked.append(point) or check(point))
    twinrun.validate(Path(twinrun.__file__).parent / "examples" / f"{name}.yaml")
    assert len(checked) == 2  # once plain, and once traced
