"""Sections that are valid alone, but do not fit together."""

import re

import pytest
import twinrun
from specs import changed, small

NOISY = {"observations__interval": 0.1, "observations__noise_std": 1}
LOCAL = {"name": "enkf", "localization_radius": 2}


@pytest.mark.parametrize(
    ("changes", "field", "reason"),
    [
        ({"diagnostics__exponents": 19}, "diagnostics.exponents", "use 1 to 18"),
        ({"filter": {"name": "kalman"}}, "observations.interval", "needs discrete"),
        (NOISY | {"filter": {"name": "extended_kalman_bucy"}}, "observations.interval", "needs continuous"),
        ({"model": {"name": "linear_map", "matrix": [1] * 8}}, "filter.name", "is a map"),
        ({"filter": {"name": "bilinear_riccati"}}, "filter.name", "does not conserve"),
        (NOISY | {"filter": {"name": "enkf", "particles": 1}}, "filter.particles", "2 or more"),
        (NOISY | {"filter": LOCAL, "model": {"name": "euler2d"}}, "filter.localization_radius", "no lattice"),
        (NOISY | {"filter": LOCAL}, "filter.localization_radius", "at one site"),
        ({"observations__interval": 0.1, "filter": {"name": "kalman"}}, "observations.noise_std", "positive"),
        ({"filter": {"name": "var3d"}}, "filter", "exactly one"),
        (
            {"filter": {"name": "extended_kalman_bucy", "model_weight": -1}},
            "filter.model_weight",
            "eigenvalue",
        ),
        ({"filter": {"name": "ekf"}}, "filter.name", "did you mean kalman"),
        ({"save": ["covariance"]}, "save", "carries a covariance"),
        (
            {"filter": {"name": "extended_kalman_bucy", "estimate": {"force": {"guess": 1, "variance": 1}}}},
            "filter.estimate.force",
            "did you mean forcing",
        ),
    ],
)
def test_the_refusal_gives_the_reason(changes, field, reason):
    with pytest.raises(twinrun.SpecError, match=reason) as caught:
        twinrun.validate(small(**changes))
    assert caught.value.problems[0].field == field


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"filter": {"name": "var3d", "climatology_scale": 1}}, "time.dt: cannot be checked"),
        ({"ensemble": {}}, "ensemble.initial_std: is not set"),
        ({"ensemble": {}, "filter": {"name": "none"}}, "ensemble.initial_std: is not set"),
    ],
)
def test_what_would_mislead_gets_a_warning(changes, warning):
    (found,) = twinrun.validate(small(observations__noise_std=0.1, **changes))["warnings"]
    assert found.startswith(warning)


@pytest.mark.parametrize(
    ("preset", "changes", "cause"),
    [
        ("zhuk2019-fig1", {"time": {"dt": 6.5e-4, "end": 13}}, "model_weight"),
        ("frank2018-fig3", {"filter__gain": 260}, "gain"),
        ("law2014-fig4", {"filter__eta": 5e-5}, "eta"),
    ],
)
def test_a_stiff_step_gets_a_warning_and_a_step_that_does_not(preset, changes, cause):
    assert not twinrun.validate(preset)["warnings"]
    spec = changed(twinrun.preset(preset), **changes)
    (warning,) = twinrun.validate(spec)["warnings"]
    assert warning.startswith(f"time.dt: filter.{cause}")
    assert not twinrun.validate(changed(spec, time__dt=float(re.search(r"use (\S+)$", warning)[1])))[
        "warnings"
    ]


def test_an_override_that_every_point_undoes_is_refused_with_one_that_works():
    spec = small(cases={"k=1.5": {"filter": {"name": "tangent_splitting"}}}, sweep={"model.forcing": [7, 8]})
    with pytest.raises(twinrun.SpecError, match=r"set sweep\.model\.forcing"):
        twinrun.validate(spec, overrides={"model.forcing": 9})
    with pytest.raises(twinrun.SpecError, match="every case") as caught:
        twinrun.validate(spec, overrides={"filter.gain": 260})
    (warning,) = twinrun.validate(spec, overrides={str(caught.value).split()[-1]: 260})["warnings"]
    assert "filter.gain sets a rate of 260" in warning
