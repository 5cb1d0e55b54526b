"""Random numbers on lanes, from the counter-based Philox4x32-10 of Salmon et al. (2011).

A draw is a pure function of (seed, member, purpose, step, place), so it cannot depend on how runs are
grouped. A place holds two numbers. Row i starts at place i * 2^16, unless the rows are too long for that.

The key is the seed. The counter's words are: the low half of place; the low half of step; member; and
purpose + 2^8 * the high half of step. The high half of place borrows bits of the step that no run reaches.
"""

import math

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from .arrays import across
from .instructions import (
    Builder,
    Code,
)
from .kernels import kernel
from .kinds import (
    LANES,
    IntType,
    Kind,
    LanesType,
    Span,
)
from .lanes import doubles, integers, repeat, sqrt, words
from .logarithm import log, polynomial
from .records import PerRun, Record, zeros
from .rules import Meaning, builtin, implements
from .values import Lanes, Matrix, Vector

# Purposes. Every stored result depends on these numbers: add to them, and never change one.
TRUTH, ESTIMATE, BASIS, OBSERVATION_NOISE, MODEL_NOISE, OPERATOR, PROPAGATOR, ERROR_BASIS = range(8)
PARTICLES, PERTURBATION, ROTATION, PARTICLE_NOISE = range(8, 12)
OBSERVATION_MIXING, RESAMPLING, JITTER, FORECAST_ORIGINS = range(12, 16)
FIRST_PARTICLES = 16
RANK_NOISE = 24
TRUE_DRAWS, PARTICLE_DRAWS = 30, 31
FINER_NOISE = 32  # is added to a purpose, once for each further term of the noise within a step

ROW = 1 << 16  # places from one row to the next

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))

_philox = builtin("philox")


class Stream(Record):
    """Whose random numbers to draw."""

    seed: PerRun = zeros()
    member: PerRun = zeros()


@implements(_philox, (LanesType, LanesType, IntType, IntType, (IntType, Span)))
def _(*kinds: Kind) -> Meaning | None:
    """Two uniform numbers in (0, 1), of 52 bits each."""

    def emit(builder: Builder, seed: Code, member: Code, purpose: Code, step: Code, place: Code) -> Code:
        def constant(number: int) -> Code:
            return ir.Constant(words(), number)

        def low(x: Code) -> Code:
            return builder.and_(x, constant(0xFFFFFFFF))

        def high(x: Code) -> Code:
            return builder.lshr(x, constant(32))

        def uniform(top: Code, bottom: Code) -> Code:
            fraction = builder.lshr(builder.or_(builder.shl(top, constant(32)), low(bottom)), constant(12))
            one_to_two = builder.bitcast(builder.or_(fraction, constant(0x3FF << 52)), doubles())
            return builder.fsub(one_to_two, ir.Constant(doubles(), 1 - 2.0**-53))

        # Only the low half of each word counts; the rest is dropped where it would matter.
        k0 = builder.fptosi(seed, words())
        k1 = high(k0)
        c0 = integers(builder, kinds[-1], place)
        # Bits 32 to 37 of the place go to bits 50 to 55 of the step, and bits 38 to 47 to bits 40 to 49.
        borrowed = builder.or_(
            builder.shl(high(c0), constant(50)), builder.shl(builder.lshr(c0, constant(38)), constant(40))
        )
        c1 = builder.add(repeat(builder, step), borrowed)
        c2 = builder.fptosi(member, words())
        c3 = builder.or_(repeat(builder, purpose), builder.shl(high(c1), constant(8)))
        for _ in range(10):
            p0, p1 = builder.mul(low(c0), constant(0xD2511F53)), builder.mul(low(c2), constant(0xCD9E8D57))
            c0, c2 = builder.xor(builder.xor(high(p1), c1), k0), builder.xor(builder.xor(high(p0), c3), k1)
            c1, c3 = p1, p0
            k0, k1 = builder.add(k0, constant(0x9E3779B9)), builder.add(k1, constant(0xBB67AE85))
        return uniform(c0, c1), uniform(c2, c3)

    return (LANES, LANES), emit


@kernel
def pair(stream: Stream, purpose: int, step: int, place: int, normal: bool) -> tuple[Lanes, Lanes]:
    """Two standard normal or uniform numbers. Places below 2^48 all differ."""
    u, v = _philox(stream.seed, stream.member, purpose, step, place)
    if not normal:
        return u, v
    # Box-Muller with the angle 2 pi (v - 1/2). A quarter of it needs no range reduction.
    quarter = (v - 0.5) * (math.pi / 2)
    sine = quarter * polynomial(_SINE, quarter * quarter)
    cosine = polynomial(_COSINE, quarter * quarter)
    for _ in range(2):
        sine, cosine = 2.0 * sine * cosine, (cosine - sine) * (cosine + sine)
    radius = sqrt(-2.0 * log(u))
    return radius * cosine, radius * sine


@kernel
def draw_row(stream: Stream, purpose: int, step: int, row: int, out: Vector, normal: bool) -> None:
    """One row of what `draw` gives. A long row takes the places of several."""
    first = row * (ROW * ((len(out) + 2 * ROW - 1) // (2 * ROW)))
    for j in across(len(out) // 2):
        out[j << 1], out[(j << 1) + 1] = pair(stream, purpose, step, first + j, normal)
    if len(out) % 2:
        out[len(out) - 1], _ = pair(stream, purpose, step, first + len(out) // 2, normal)


@kernel
def draw(stream: Stream, purpose: int, step: int, out: Matrix, normal: bool) -> None:
    """Fill a matrix with standard normal or uniform numbers. One with more rows begins with the same."""
    for i in across(len(out)):
        draw_row(stream, purpose, step, i, out[i], normal)


def uniform_rows(
    seed: int, member: int, purpose: int, step: int, rows: int, columns: int
) -> NDArray[np.float64]:
    """In Python: the uniform numbers with which `draw` fills a matrix of a few columns."""
    low, half = np.uint64(0xFFFFFFFF), np.uint64(32)
    c0 = (np.arange(rows)[:, None] * ROW + np.arange((columns + 1) // 2)).astype(np.uint64)
    c1 = np.uint64(step) + ((c0 >> half << np.uint64(50)) | (c0 >> np.uint64(38) << np.uint64(40)))
    c2, c3 = np.full_like(c0, member), np.uint64(purpose) | (c1 >> half << np.uint64(8))
    for n in range(10):
        k0, k1 = np.uint64(seed + n * 0x9E3779B9), np.uint64((seed >> 32) + n * 0xBB67AE85)
        p0, p1 = (c0 & low) * np.uint64(0xD2511F53), (c2 & low) * np.uint64(0xCD9E8D57)
        c0, c1, c2, c3 = (p1 >> half) ^ c1 ^ k0, p1, (p0 >> half) ^ c3 ^ k1, p0
    fractions = np.stack(
        [(top << half | bottom & low) >> np.uint64(12) for top, bottom in ((c0, c1), (c2, c3))], -1
    )
    return (fractions.reshape(rows, -1)[:, :columns].astype(np.float64) + 0.5) * 2.0**-52
