"""Kalman and particle filters on Lorenz 63 beside dynamax and plain JAX, on one core. Peers get their
observations."""

import os
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import jax_filters
import numpy as np
import pypomp_filter
import twinrun
from dynamax import nonlinear_gaussian_ssm as dynamax
from jax_filters import DT, START, STEPS, VARIANCE
from measure import heading, in_turns, main, on_cores, row, run_seconds, seconds
from twinrun.core.spec.overrides import override

INFLATIONS = {"kalman": 180.0, "unscented": 1.3}
CHECKED = 5


def spec_of(name, members, cycles, inflation):
    return {
        "model": {"name": "lorenz63"},
        "truth": {"per_member": True},
        "observations": {"interval": DT * STEPS, "noise_covariance": VARIANCE},
        "filter": {"name": name, "initial_covariance": VARIANCE, "inflation": inflation},
        "ensemble": {"members": members, "initial": START.tolist()},
        "time": {"dt": DT, "end": cycles * DT * STEPS, "save_every": cycles // CHECKED * DT * STEPS},
        "tolerances": [],
    }


def by_dynamax(name, key, observations):
    """It has no inflation. It begins with an update, so it is given a first observation that says nothing."""
    eye, count = jax.numpy.eye(3), len(observations)
    noise = jax.numpy.concatenate([1e14 * eye[None], jax.numpy.tile(VARIANCE * eye, (count, 1, 1))])
    model = dynamax.ParamsNLGSSM(START, VARIANCE * eye, jax_filters.forecast, 0 * eye, lambda x: x, noise)
    run = dynamax.extended_kalman_filter
    if name == "unscented":
        run = partial(dynamax.unscented_kalman_filter, hyperparams=dynamax.UKFHyperParams(1.0, 2, 0))
    return run(
        model, jax.numpy.vstack([START, observations]), output_fields=["filtered_means"]
    ).filtered_means[1:]


def ratios(name, members):
    """Microseconds for a cycle of one run, and the ratios to dynamax and to JAX."""
    check = twinrun.run(spec_of(name, 1, CHECKED, 1.0) | {"save": ["estimate", "observed"]}).dataset
    observed, expected = (check[each].values[0, 0, 1:] for each in ("observed", "estimate"))
    peers = partial(by_dynamax, name), partial(getattr(jax_filters, name), inflation=1.0)
    for peer in peers:
        np.testing.assert_allclose(peer(None, observed), expected, atol=1e-4)

    def timer(peer, cycles):
        run = partial(jax.jit(jax.vmap(partial(peer, None))), jax_filters.twins(members, cycles)[1])
        run().block_until_ready()
        return lambda: seconds(lambda: run().block_until_ready(), 1) / cycles

    cycles = max(300_000 // members, 8000)
    own = spec_of(name, members, cycles, INFLATIONS[name])
    assert (twinrun.run(own).dataset["status"] == 0).all(), "a run that diverges ends early"
    timers = (timer(peer, 30_000 // members) for peer in peers)
    ours, *theirs = in_turns(lambda: run_seconds(own) / cycles, *timers)
    return ours / members * 1e6, *(each / ours for each in theirs)


@on_cores(1)
def kalman():
    heading("filter", "runs", "microseconds a cycle", "times dynamax", "times JAX")
    for name in INFLATIONS:
        for members in (1, 256):
            row(name, members, *ratios(name, members))


@on_cores(1)
def particles():
    """There are 1,000."""
    spec = twinrun.preset("sakov2012-nonlinear")
    spec = override(spec, spec.pop("cases")["particle"] | {"filter.particles": 1000})
    heading("runs", "microseconds a cycle", "times pypomp", "times JAX")
    for members, cycles in ((1, 12_000), (16, 800)):
        own = override(spec, {"ensemble.members": members, "time.end": cycles / 4, "time.save_every": 10})
        keys, observed = (
            jax.random.split(jax.random.key(1), members),
            jax_filters.twins(members, cycles // 4)[1],
        )
        by_jax = partial(jax.jit(jax.vmap(partial(jax_filters.particle, count=1000))), keys, observed)
        peers = (
            pypomp_filter.particle(observed[0], 1000, members),
            lambda run=by_jax: run().block_until_ready(),
        )
        ours, *theirs = in_turns(partial(run_seconds, own), *(partial(seconds, peer, 1) for peer in peers))
        row(members, ours / members / cycles * 1e6, *(4 * each / ours for each in theirs))


if __name__ == "__main__":
    main([kalman, particles])
