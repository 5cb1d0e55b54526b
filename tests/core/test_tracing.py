"""A replay gives what the code does, or says that it cannot."""

import math

import numpy as np
import pytest
from twinrun.core.tracing import Tape, UntraceableError, floats, full


def code(a, b):
    values = np.append(np.sort(full(20, a) ** 2) * full(20, b).max(), floats([b, 2.0, a / b]))
    if values.min() < 0:
        return abs(values)
    roots = np.sqrt(np.where(values > 1, values, 0.5))
    return np.diag(np.sort(roots)) * (roots**2).sum() / np.power(b, 0.3) - roots[20] + np.ptp(values[19:22])


@np.errstate(all="ignore")
def test_a_replay_has_the_bits_of_the_code_wherever_it_decides_alike():
    tape = Tape([2.0, 3.0])
    replay = tape.replay([code(*tape.numbers)])
    numbers = np.random.default_rng(0).uniform(-1, 4, (200, 2))
    alike, (found,) = replay(numbers)
    assert (alike == (numbers > 0).all(axis=1)).all()
    for row in np.flatnonzero(alike):
        assert found[..., row].tobytes() == code(*numbers[row].tolist()).tobytes()
        assert replay.for_one(numbers[row].tolist()).tobytes() == found[..., row].tobytes()


@np.errstate(all="ignore")
def test_one_row_without_arrays_has_the_bits_of_many():
    tape = Tape([2.0, 3.0])
    a, b = tape.numbers
    root = np.sqrt(full(3, a - 1))
    assert (root < b).all()
    replay = tape.replay([np.where(a > b, -a, abs(b - 4) / root), np.power(a, 0.3) * b + 1])
    numbers = np.vstack([np.random.default_rng(0).uniform(0, 4, (200, 2)), [0, 0]])
    alike, outputs = replay(numbers)
    expected = [
        each if is_alike else None
        for each, is_alike in zip(np.transpose(outputs).tolist(), alike, strict=True)
    ]
    assert [*map(replay.for_one, numbers.tolist())] == expected and 50 < alike.sum() < 150


@pytest.mark.parametrize(
    "leak",
    [
        float,
        int,
        round,
        hash,
        repr,
        math.sqrt,
        np.exp,
        np.array,
        np.linalg.norm,
        lambda x: x**2,
        lambda x: np.full(2, x),
    ],
)
def test_no_number_leaves_the_tape_unseen(leak):
    with pytest.raises(UntraceableError):
        leak(*Tape([2.0]).numbers)
