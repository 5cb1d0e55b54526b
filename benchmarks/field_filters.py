"""Whole filters on the built-in flows: beside the same methods in JAX and NumPy, and on two cores."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import twinrun
from measure import Ratio, in_turns, on_cores, run_seconds, seconds
from scipy import fft
from twinrun.core.filters.ensemble.taper import HALF_WIDTH, tapers
from twinrun.core.observing.operators import Occasion
from twinrun.core.spec.experiment import Experiment

jax.config.update("jax_enable_x64", True)

SIDE, DIRECTIONS, GAIN, DT = 64, 30, 10.0, 0.02
BASIN, PARTICLES, TRACKS, NOISE, RADIUS, INFLATION = 129, 25, 300, 2.0, 10, 1.04


def splitting_spec(steps):
    end = round(steps * DT, 9)
    return {
        "model": {"name": "navier_stokes", "points": SIDE},
        "observations": {"operator": {"kind": "fourier", "count": DIRECTIONS}},
        "filter": {"name": "tangent_splitting", "gain": GAIN},
        "ensemble": {"members": 1, "initial_std": 0.1, "initial_length_scale": 0.5},
        "time": {"dt": DT, "end": end, "save_every": end},
        "tolerances": [],
    }


def splitting_in_jax(h):
    """It stays in the spectrum, where H picks a few waves, and keeps its basis orthonormal by Cholesky."""
    kx, ky = np.meshgrid(fft.rfftfreq(SIDE, 1 / SIDE), fft.fftfreq(SIDE, 1 / SIDE))
    squares = kx**2 + ky**2
    to_psi = 1 / np.where(squares > 0, squares, np.inf)
    dx, dy = (1j * k * (2 * abs(k) < SIDE) for k in (kx, ky))
    factors = np.array([dy * to_psi, -dx * to_psi, dx, dy])[:, None]
    kept = 3 * np.maximum(kx, abs(ky)) < SIDE
    damping = 0.01 * squares + 0.1
    forcing = fft.rfft2(np.outer(4 * np.cos(8 * np.pi * np.arange(SIDE) / SIDE), np.ones(SIDE)))
    weights = np.where(kx % (SIDE // 2) == 0, 1, 2).ravel() / SIDE**2
    rows = fft.rfft2(h.reshape(-1, SIDE, SIDE)).reshape(len(h), -1).conj() * weights
    seen = np.flatnonzero(np.abs(rows).max(axis=0) > 1e-9)
    solve = jax.scipy.linalg.solve_triangular

    def as_real(y):
        y = y.reshape(len(y), -1)
        return jnp.hstack([y.real, y.imag])

    def factor(y):
        scaled = as_real(y) * np.tile(weights, 2) ** 0.5
        return jnp.linalg.cholesky(scaled @ scaled.T)

    def combined(shares, y):
        return jax.lax.complex(jnp.tensordot(shares, y.real, 1), jnp.tensordot(shares, y.imag, 1))

    def rate(w, is_orthonormal=False):
        """The rows are the truth, the estimate, and the directions."""
        u, v, along_x, along_y = jnp.fft.irfft2(factors * w)
        own = u[:2] * along_x[:2] + v[:2] * along_y[:2]
        turned = u[1] * along_x[2:] + u[2:] * along_x[1] + v[1] * along_y[2:] + v[2:] * along_y[1]
        slope = -damping * w - kept * jnp.fft.rfft2(jnp.concatenate([own, turned]))
        observed = (w.reshape(len(w), -1)[:, seen] @ rows[:, seen].T).real
        q, r = jnp.linalg.qr(observed[2:].T)
        pull = jnp.sign(jnp.diag(r)) * ((observed[0] - observed[1]) @ q)
        if not is_orthonormal:
            pull = solve(factor(w[2:]).T, pull)
        return slope.at[:2].add(-forcing).at[1].add(GAIN * combined(pull, w[2:]))

    def step(_, w):
        first = rate(w, is_orthonormal=True)
        second = rate(w + DT / 2 * first)
        third = rate(w + DT / 2 * second)
        w = w + DT / 6 * (first + 2 * (second + third) + rate(w + DT * third))
        return w.at[2:].set(combined(solve(factor(w[2:]), jnp.eye(DIRECTIONS), lower=True), w[2:]))

    return jax.jit(lambda w, steps: jnp.fft.irfft2(jax.lax.fori_loop(0, steps, step, jnp.fft.rfft2(w))))


def splitting_on_a_flow():
    steps, few = 600, 40
    run = twinrun.run(splitting_spec(few) | {"save": ["truth", "estimate", "basis"]}, workers=1).dataset
    run = run.squeeze()
    basis = run["basis"].transpose("time", "direction", ...).values
    first, last = np.hstack([run["truth"].values[:, None], run["estimate"].values[:, None], basis])
    spec = splitting_spec(steps)
    with on_cores(1):
        advance = splitting_in_jax(Experiment(spec).point(0).observations.operator.matrix(SIDE**2))
        np.testing.assert_allclose(advance(first, few), last, atol=1e-8)
        twinrun.run(splitting_spec(1), workers=1)
        own, theirs = in_turns(
            partial(run_seconds, spec), lambda: seconds(lambda: advance(first, few).block_until_ready(), 1)
        )
    work = f"tangent splitting, Navier-Stokes, {SIDE}², {DIRECTIONS} directions"
    yield Ratio(work, "JAX", own, theirs * steps / few, 2.5)


def basin_spec(cycles):
    """As the preset sakov2008-basin, from smooth random fields with its size and its spread."""
    return {
        "model": {"name": "quasi_geostrophic", "points": BASIN},
        "truth": {"initial": {"kind": "normal", "std": 5, "length_scale": 0.1}},
        "observations": {"operator": {"kind": "tracks", "count": TRACKS}, "interval": 5, "noise_std": NOISE},
        "filter": {
            "name": "enkf",
            "particles": PARTICLES,
            "inflation": INFLATION,
            "localization_radius": RADIUS / (BASIN - 1),
            "localization_patch": 2,
        },
        "ensemble": {"members": 1, "initial_std": 2, "initial_length_scale": 0.05},
        "time": {"dt": 1.25, "end": 5 * cycles},
        "tolerances": [],
    }


def basin_forecast(psi):
    """Four steps of one state. It integrates the potential vorticity."""
    h, dt = 1 / (BASIN - 1), 1.25
    along = -((2 / h * np.sin(np.pi * h / 2 * np.arange(1, BASIN - 1))) ** 2)
    eigenvalues = np.add.outer(along, along) - 1600
    wind = 2 * np.pi * np.sin(2 * np.pi * h * np.arange(1, BASIN - 1))[:, None]

    def walled(inside):
        whole = np.zeros((BASIN, BASIN))
        whole[1:-1, 1:-1] = inside
        return whole

    def laplacian(a):
        return walled((a[2:, 1:-1] + a[:-2, 1:-1] + a[1:-1, 2:] + a[1:-1, :-2] - 4 * a[1:-1, 1:-1]) / h**2)

    def stream(q):
        return walled(fft.idstn(fft.dstn(q[1:-1, 1:-1], 1) / eigenvalues, 1))

    def rate(q):
        psi = stream(q)
        psi_x, q_x = (a[:, 2:] - a[:, :-2] for a in (psi, q))
        psi_y, q_y = (a[2:] - a[:-2] for a in (psi, q))
        flux_x = psi[1:-1] * q_y - q[1:-1] * psi_y
        flux_y = q[:, 1:-1] * psi_x - psi[:, 1:-1] * q_x
        jacobian = psi_x[1:-1] * q_y[:, 1:-1] - psi_y[:, 1:-1] * q_x[1:-1]
        jacobian += flux_x[:, 2:] - flux_x[:, :-2] + flux_y[2:] - flux_y[:-2]
        friction = 2e-12 * laplacian(laplacian(q + 1600 * psi))[1:-1, 1:-1]
        return walled(-psi_x[1:-1] / (2 * h) - 1e-5 / (12 * h**2) * jacobian - friction - wind)

    q = laplacian(psi) - 1600 * psi
    for _ in range(4):
        first = rate(q)
        second = rate(q + dt / 2 * first)
        third = rate(q + dt / 2 * second)
        q = q + dt / 6 * (first + 2 * (second + third) + rate(q + dt * third))
    return stream(q)


def basin_analysis(particles, rows, columns, observed):
    """The LETKF, for patches of 2 by 2 sites. All patches are taken at once, by LAPACK."""
    count, half = len(particles), (BASIN + 1) // 2
    mean = particles.mean(axis=0)
    anomalies = particles - mean
    y = anomalies[:, rows, columns].T / (NOISE * (count - 1) ** 0.5)
    d = (observed - mean[rows, columns]) / (NOISE * (count - 1) ** 0.5)
    centres = np.minimum(2 * np.arange(half) + 0.5, BASIN - 1)[:, None]
    squares = ((centres - rows) ** 2)[:, None] + (centres - columns) ** 2
    r = np.sqrt(squares.reshape(half**2, -1)) / (HALF_WIDTH * RADIUS)
    weights = np.zeros(r.shape)
    weights[r < 2] = tapers(r[r < 2])
    grams = weights @ (y[:, :, None] * y[:, None]).reshape(len(y), -1)
    values, vectors = np.linalg.eigh(grams.reshape(-1, count, count))
    x = np.pad(anomalies, ((0, 0), (0, 1), (0, 1))).reshape(count, half, 2, half, 2)
    turned = x.transpose(1, 3, 2, 4, 0).reshape(-1, 4, count) @ vectors
    pulls = ((weights * d) @ y)[:, None] @ vectors / (1 + values[:, None])
    moved = turned @ pulls.mT + INFLATION * (turned / np.sqrt(1 + values[:, None])) @ vectors.mT
    moved = moved.reshape(half, half, 2, 2, count).transpose(4, 0, 2, 1, 3).reshape(count, 2 * half, -1)
    return mean + moved[:, :BASIN, :BASIN]


def basin_cycle():
    cycles, few = 50, 2
    run = twinrun.run(basin_spec(few) | {"save": ["truth", "particles", "observed"]}, workers=1).dataset
    run = run.squeeze()
    ensembles = run["particles"].transpose("time", "particle", ...).values
    spec = basin_spec(cycles)
    point = Experiment(spec).point(0)

    def numpy_seconds():
        truth, particles = run["truth"].values[0], ensembles[0]
        start = time.perf_counter()
        for n, observed in enumerate(run["observed"].values[1:]):
            places = point.observations.operator.positions(Occasion(point.ensemble.seed, 0, n))
            truth = basin_forecast(truth)
            particles = np.array([basin_forecast(psi) for psi in particles])
            particles = basin_analysis(particles, *places.round().astype(int).T[-2:], observed)
        spent = time.perf_counter() - start
        np.testing.assert_allclose(particles, ensembles[-1], atol=1e-8)
        return spent * cycles / few

    with on_cores(1):
        twinrun.run(basin_spec(1), workers=1)
        own, theirs = in_turns(partial(run_seconds, spec), numpy_seconds)
    yield Ratio(f"the basin's whole cycle, N = {PARTICLES}", "NumPy", own, theirs, 4)


def one_field_run_on_two_cores():
    def timed(spec, cores, errors):
        with on_cores(cores):
            start = time.perf_counter()
            result = twinrun.run(spec, workers=cores)
            spent = time.perf_counter() - start
        errors.add(result.dataset["error"].values.tobytes())
        return spent

    for work, spec_of, length in (
        ("the basin", basin_spec, 60),
        ("tangent splitting", splitting_spec, 700),
    ):
        twinrun.run(spec_of(1), workers=1)
        errors = set()
        two, one = in_turns(*(partial(timed, spec_of(length), cores, errors) for cores in (2, 1)))
        assert len(errors) == 1, "the bits depend on the cores"
        yield Ratio(f"one run on two cores: {work}", "one core", two, one, 1.7)
