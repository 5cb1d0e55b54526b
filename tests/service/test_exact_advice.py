"""Exact advice on integer systems whose Jordan form is known, in coordinates that hide it."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import block_diag
from twinrun.core.spec.experiment import Experiment
from twinrun.service.results.advice import criterion, exact

# Each block with its eigenvalues.
BLOCKS = [
    *(([[value]], [value]) for value in (-2, -1, 0, 1, 2)),
    ([[0, 1], [0, 0]], [0, 0]),
    ([[1, 1], [0, 1]], [1, 1]),
    ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [0, 0, 0]),
    ([[0, 1], [-1, 0]], [1j, -1j]),
    ([[1, 1], [-1, 1]], [1 + 1j, 1 - 1j]),
]


def rank(matrix):
    """By elimination in fractions."""
    rows, found = [[Fraction(int(entry)) for entry in row] for row in matrix], 0
    for column in range(matrix.shape[1]):
        if pivot := next((row for row in rows if row[column]), None):
            rows = [
                [a - b * row[column] / pivot[column] for a, b in zip(row, pivot, strict=True)] for row in rows
            ]
            found += 1
    return found


def point(a, h, name="linear", **sections):
    spec = {
        "model": {"name": name, "matrix": a},
        "observations": {"operator": {"kind": "matrix", "rows": h}},
        "filter": {"name": "none"},
        "time": {"dt": 1, "end": 1000},
    }
    return Experiment(spec | sections).point(0)


@pytest.mark.parametrize("name", ["linear", "linear_map"])
def test_against_ranks_in_exact_arithmetic(name):
    random = np.random.default_rng(0)
    for _ in range(60):
        blocks, values = zip(*(BLOCKS[n] for n in random.integers(len(BLOCKS), size=3)), strict=True)
        jordan, values = block_diag(*blocks), np.concatenate(values)
        lasting = np.abs(values) >= 1 if name == "linear_map" else values.real >= 0
        dim, count = len(values), lasting.sum()
        h = random.integers(-1, 2, size=(random.integers(1, dim + 1), dim))
        h[0, random.integers(dim)] = 1
        seen = np.vstack([h @ np.linalg.matrix_power(jordan, n) for n in range(dim)])
        turn = np.linalg.qr(random.normal(size=(dim, dim)))[0] * random.uniform(0.5, 2, dim)
        hidden = point(turn @ jordan @ np.linalg.inv(turn), h @ np.linalg.inv(turn), name)

        directions = exact.directions(hidden)
        assert directions.spectrum.lasting == count
        assert (exact.verdict(hidden) == "yes") == (rank(seen[:, lasting]) == count)
        # tangent_splitting needs H itself to see all of those modes.
        assert (criterion.judge(hidden, directions).verdict == "yes") == (rank(h[:, lasting]) == count)
        shared = (dim - np.linalg.matrix_rank(jordan - value * np.eye(dim)) for value in values[lasting])
        assert exact.least_observations(hidden) == max(shared, default=0)


def test_slow_modes_beside_fast_ones_keep_their_signs():
    chain = np.diag([1e-6, -1e-6, -2e-6, -1e3]) + np.diag([1.0, 1, 1], 1)
    assert exact.spectrum(point(chain, np.eye(4))).exponents.tolist() == [1e-6, -1e-6, -2e-6, -1e3]


@pytest.mark.parametrize(("interval", "verdict"), [(1, "yes"), (2, "no"), (3, "yes")])
def test_a_mode_that_changes_sign_hides_behind_a_steady_one_at_even_intervals(interval, verdict):
    observations = {"operator": {"kind": "matrix", "rows": [[1, 1]]}, "interval": interval}
    assert exact.verdict(point([2, -2], None, "linear_map", observations=observations)) == verdict
