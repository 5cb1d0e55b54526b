"""Python functions that draw: traced maps, and steppers with an `rng`."""

import numpy as np
import pytest
import twinrun
from specs import assert_same_bits, changed, refusal, results, stored


def epidemic(t, x, dt, rng, beta=0.5):
    s, i = x
    ill = rng.binomial(np.round(s), beta * dt)
    return [s - ill, i + ill + rng.poisson(2) - rng.poisson(2) + rng.gamma(3) * rng.standard_normal()]


def test_each_traced_draw_is_a_definition():
    model = twinrun.model(epidemic, names="S I", discrete=True)
    drawn = ["binomial(round(S), beta * dt)", "poisson(2)", "poisson(2)", "gamma(3, 1)", "normal(0, 1)"]
    assert [*model["definitions"].values()] == drawn
    assert model["equations"] == {"S": "S - d0", "I": "I + d0 + d1 - d2 + d3 * d4"}


def test_a_ring_shares_draws_as_the_function_does():
    def hopping(t, x, rng):
        gone = rng.binomial(x, 0.3)
        return x - gone + np.roll(gone, 1)

    model = twinrun.model(hopping, 8, discrete=True)
    assert (model["definitions"], model["stencil"]) == ({"d0": "binomial(x[i], 0.3)"}, "x[i] - d0 + d0[i-1]")
    common = twinrun.model(lambda t, x, rng: x + rng.normal(), 8, discrete=True)
    assert common["equations"] == {f"x{n}": f"x{n} + d0" for n in range(8)}


def test_what_cannot_be_traced_is_named():
    with pytest.raises(twinrun.TraceError, match=r"no rng\.beta"):
        twinrun.model(lambda t, x, rng: x * rng.beta(1, 2), 2, discrete=True)
    with pytest.raises(twinrun.InputError, match="discrete=True"):
        twinrun.model(lambda t, x, rng: x * rng.normal(), 2)


def white(t, x, dt, rng):
    return rng.normal(size=2)


def noise(**changes):
    spec = {
        "model": twinrun.stepper(white, 2),
        "truth": {"initial": [0, 0], "spinup": 2},
        "observations": {"interval": 4, "noise_std": 1},
        "filter": {"name": "particle", "particles": 6, "initial_covariance": 0},
        "ensemble": {"members": 3},
        "time": {"dt": 1, "end": 4, "save_every": 1},
        "save": ["truth", "particles"],
    }
    return changed(spec, **changes)


@pytest.mark.slow
def test_each_seed_member_particle_and_step_has_its_own_generator():
    runs, other = results(noise()), results(noise(ensemble__seed=5))
    numbers = [
        each for run in (runs, other) for each in (run.truth[0, 0], run.particles.isel(time=slice(1, None)))
    ]
    assert np.unique(np.concatenate(numbers, axis=None), return_counts=True)[1].max() == 1
    assert_same_bits(results(noise(ensemble={"members": 1, "first_member": 2})), runs.isel(member=[2]))


@pytest.mark.slow
def test_workers_draw_the_same():
    assert_same_bits(
        stored(noise(), workers=2)[["truth", "particles"]], results(noise())[["truth", "particles"]]
    )


def test_a_kalman_filter_refuses_a_stepper_that_draws():
    assert "use particle or enkf" in refusal(noise(filter={"name": "kalman"}))


def test_rounding_is_traced():
    """The trace is compared with the function, and refused if they differ."""
    model = twinrun.model(lambda t, x: [round(x[0]), np.rint(x[1]) + np.round(x, 1)[0]], 2, discrete=True)
    assert model["equations"]["x0"] == "round(x0)"


def test_a_free_run_of_a_stepper_that_draws_says_that_it_is_one_path():
    spec = noise(filter={"name": "none"}, save=["truth"])
    assert "one random path" in " ".join(twinrun.validate(spec)["warnings"])
    assert "one random path" not in " ".join(twinrun.validate(noise())["warnings"])


def test_a_generator_in_the_place_of_the_step_is_refused():
    with pytest.raises(twinrun.InputError, match=r"\(t, x, dt\) first, and then rng"):
        twinrun.stepper(lambda x, dt, rng: x + rng.normal(), 1)
