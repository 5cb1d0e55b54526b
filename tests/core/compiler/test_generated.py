"""Random kernels give NumPy's answer, or are refused.

The number of lanes is fixed in a process, so this file also runs as a script.
"""

import os
import random
import re
import subprocess
import sys

import pytest
from kernel_bodies import as_kernel, assert_as_python, record_of, refusal
from twinrun.core.compiler import WIDTH
from twinrun.core.compiler.checking import checking

KERNELS = 60  # for each layout and number of lanes

# U, V and W stand for vectors, A, B and C for matrices, E for a vector expression, S for a number, K for an
# index, and D for an offset. An index is in range, or else known while compiling.
STATEMENTS = [
    "U[:] = E",
    "U += E",
    "U *= V",
    "U[:] = A @ V + W",
    "U -= S * (A @ V)",
    "A[:] = B + S * C",
    "block(A, K % 4, 1, 8, 3)[:] = block(B, 2, K % 5, 8, 5) @ block(C, 0, 4, 5, 3)",
    "block(A, 1, K % 2, 9, 9)[:] += block(B, 1, 1, 9, 9)",
    "U[K] = V @ W",
    "U[K], V[K] = S, S",
    "U[K] = where(V[K] > S, S, W[K]) + (K or 4) // (K - 12) + K % (K - 12)",
    "add(V, W, U)",
    "pass_on(A, V, U)",
    "copy(V, U)",
    "for i in across(1, 10):\n    U[i] = V[i + D] * W[i] + A[K, 10 - i]",
    "for i in across(11):\n    A[i, K] = B[i] @ V",
    "s = S\nfor i in across(n, 11):\n    s += V[i] * W[i]\nU[K] = s",
    "for i in parallel(11, 4000):\n    A[i] += V[i] * B[i]",
    "for i in range(9, 0, -2):\n    U[i] += U[i + D]\n    if i < K:\n        break",
    "if K > 2 and not K % 2:\n    U[:] = E\nelse:\n    V[K] = S",
]
HAZARDS = [
    "d = E\nV[K] = S\nU[:] = d",
    "U[:], V[:] = E, E",
    "s = S\nfor i in across(11):\n    s *= V[i]\nU[0] = s",
    "s = S\nfor i in across(11):\n    s += V[i]\n    U[i] = s",
    "for i in across(1, 10):\n    U[i + D] = U[i + D] + S",
    "for i in across(1, 10):\n    A[i + D] = A[i] + V",
    "for i in parallel(10, 4000):\n    A[i + 1] += A[i + D]",
    "for i in range(11):\n    U[i] = V[i + D]",
    "for i in range(K):\n    U[i] = S\nelse:\n    V[0] = S",
    "U[K + D] = V[D]",
]


def statement(generator, template, may_overlap):
    """Unless its arrays `may_overlap`, each is a field of its own."""

    def choice(*options):
        return generator.choice(options)

    matrices = generator.choices("abc", k=3) if may_overlap else generator.sample("abc", 3)
    vectors = generator.sample("xyz", 3)
    if may_overlap:
        vectors = [choice("x", "x", "y", "a[K]", "a.T[K]", "b[K]") for _ in vectors]
    arrays = dict(zip("ABCUVW", [name + choice("", "", ".T") for name in matrices] + vectors, strict=True))
    makers = {
        "E": lambda: choice("V", "S * V", "V - W", "(U + V) * S", "S - W / 4.0", "V + (E)"),
        "S": lambda: choice("splat(0.5)", "splat(n)", "x[K]", "b[K, K]", "y[-2]"),
        "K": lambda: choice("0", "3", "7", "10", "n", "(n + 1)", "(n * n)"),
        "D": lambda: choice("-1", "0", "1"),
    }

    def expanded(text):
        return re.sub(r"\b[A-EKSUVW]\b", lambda at: expanded(arrays.get(at[0]) or makers[at[0]]()), text)

    # An index that only the running code knows must stay in range.
    return expanded(template.replace("K + D", choice("-12", "-11", "-1", "10", "11")))


def compare(seed, single_run):
    generator, taken = random.Random(seed), []
    for number in range(KERNELS):
        is_safe = number < len(STATEMENTS)
        first = STATEMENTS[number] if is_safe else generator.choice(STATEMENTS + HAZARDS)
        body = "\n".join(
            [
                statement(generator, first, not is_safe),
                statement(generator, generator.choice(STATEMENTS), False),
            ]
        )
        message = refusal(body, single_run)
        assert not (is_safe and message), message
        if not message:
            taken.append(body)
    assert len(STATEMENTS) < len(taken) < KERNELS
    record = record_of(taken, single_run)
    for number, body in enumerate(taken):
        assert_as_python(body, as_kernel(record, number))


@pytest.mark.parametrize("lanes", [4, 8])
@pytest.mark.parametrize(
    "seeds", [(0, 1), pytest.param((1, 10), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_random_kernels_agree_with_numpy_in_both_layouts(lanes, seeds):
    env = os.environ | {"TWINRUN_LANES": str(lanes), "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", __file__, *map(str, seeds)]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.stdout == f"{lanes} lanes agree\n", done.stderr


if __name__ == "__main__":
    for _seed in range(*map(int, sys.argv[1:])):
        for _single_run in (0, 1):
            # The checking mode cuts no loop into pieces, so each layout runs both in it and outside it.
            with checking((_seed + WIDTH // 4 + _single_run) % 2 == 0):
                compare(f"{_seed} {WIDTH} {_single_run}", _single_run)
    print(WIDTH, "lanes agree")
